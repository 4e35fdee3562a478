"""Attackers, and the search for a plan's worst attack."""
