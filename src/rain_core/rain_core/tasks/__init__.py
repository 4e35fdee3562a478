"""Tracking, mapping and surveillance: each a world, an estimator and a problem."""
