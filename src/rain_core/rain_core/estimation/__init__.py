"""Filters that turn observations into beliefs."""
