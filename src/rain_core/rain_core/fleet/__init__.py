"""Real robots on a real clock, without ROS. What a follower needs here loads no Numba."""
