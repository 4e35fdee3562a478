"""What the RAIN nodes share: conversions, QoS, parameters and diagnostics."""
