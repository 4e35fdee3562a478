"""The RAIN loop, and the parts that it shares with the ROS nodes."""
