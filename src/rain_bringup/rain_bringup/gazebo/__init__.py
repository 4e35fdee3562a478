"""Generates what a mission in Gazebo needs from its scenario."""
