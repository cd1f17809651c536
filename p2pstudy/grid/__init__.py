"""Grids as immutable arrays: reading them, and their DC and AC physics."""
