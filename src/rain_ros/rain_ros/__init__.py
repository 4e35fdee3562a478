"""What the RAIN nodes share: conversions, QoS, parameters and diagnostics."""

import rain_core.moved  # noqa: F401
