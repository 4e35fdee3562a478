"""Robots, sensors and targets: how they move and what they measure."""
