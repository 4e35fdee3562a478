"""The adapter, which makes a fleet out of the models in Gazebo."""
