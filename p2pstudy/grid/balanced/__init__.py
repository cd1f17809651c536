"""Balanced grids: their model, their DC and AC power flows, sensitivities and distances."""
