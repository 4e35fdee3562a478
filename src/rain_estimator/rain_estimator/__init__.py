"""The target and occupancy estimator nodes."""
