"""The configuration of the one ros_gz bridge."""

from rain_attack_sim.gazebo.models import Model
from rain_ros import topics

WORLD = "rain"
_TYPES = {
    "Clock": "rosgraph_msgs",
    "LaserScan": "sensor_msgs",
    "Odometry": "nav_msgs",
    "Twist": "geometry_msgs",
}


def gz_topic(model: Model, name: str) -> str:
    """A model's topic inside Gazebo."""
    return f"/model/{model.name}/{name}"


def bridge_entries(models: list[Model], scans: dict[Model, str]) -> list[dict[str, str]]:
    """Every entry runs one way. ROS names are relative, so they follow the team's namespace."""
    entries = [_entry(topics.CLOCK, f"/world/{WORLD}/clock", "Clock")]
    for model in models:
        entries.append(_entry(model.commands, gz_topic(model, "cmd_vel"), "Twist", "ROS_TO_GZ"))
        entries.append(_entry(model.odometry, gz_topic(model, "odometry"), "Odometry"))
    return entries + [_entry(ros, gz_topic(m, "scan"), "LaserScan") for m, ros in scans.items()]


def _entry(ros: str, gz: str, kind: str, direction: str = "GZ_TO_ROS") -> dict[str, str]:
    return {
        "ros_topic_name": ros,
        "gz_topic_name": gz,
        "ros_type_name": f"{_TYPES[kind]}/msg/{kind}",
        "gz_type_name": f"gz.msgs.{kind}",
        "direction": direction,
    }
