"""The operator's commands, `rain fleet`."""
