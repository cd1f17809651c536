"""What every other package stands on: errors, units, settings, tables in and out, solver calls."""
