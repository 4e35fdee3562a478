"""What the adapter and the generated world must agree on."""

from typing import NamedTuple

ODOMETRY_RATE = 20.0
SENSOR_RATE = 5.0
"""Both are messages per simulated second."""


class Model(NamedTuple):
    """Something that moves in Gazebo, and the ROS topics to which it is bridged."""

    name: str

    @property
    def commands(self) -> str:
        return f"gazebo/{self.name}/cmd_vel"

    @property
    def odometry(self) -> str:
        """Its true pose in the map."""
        return f"gazebo/{self.name}/odometry"


def robot_model(robot: str) -> Model:
    """The prefix keeps a robot from taking a name that the world uses, such as `walls`."""
    return Model(f"robot_{robot}")


def target_model(index: int) -> Model:
    """Numbered, since a target's name may be any text."""
    return Model(f"target_{index}")
