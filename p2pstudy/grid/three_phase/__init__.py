"""Unbalanced three-phase feeders: their model, readers, power flow and linearisation."""
