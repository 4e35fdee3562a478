"""Occupancy grids, their geometry and their files."""
