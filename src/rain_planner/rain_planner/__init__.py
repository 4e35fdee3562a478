"""The central planner node and the follower node of each robot."""
