"""Launch files, configuration and start-up of the RAIN nodes."""
