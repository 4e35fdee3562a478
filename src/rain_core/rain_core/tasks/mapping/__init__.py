"""Occupancy mapping: explore an unknown floor with laser scanners."""
