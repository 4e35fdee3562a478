"""The central planner node and the follower node of each robot."""

import rain_core.moved  # noqa: F401
