"""The target and occupancy estimator nodes."""

import rain_core.moved  # noqa: F401
