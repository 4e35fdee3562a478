"""Start a RAIN mission. `ros2 launch rain_bringup rain.launch.py --show-args` lists the options."""

from launch.actions import OpaqueFunction

from launch import LaunchDescription
from rain_bringup.launching import declarations, start_mission


def generate_launch_description() -> LaunchDescription:
    """The nodes depend on the scenario, so they are chosen once the arguments are known."""
    return LaunchDescription([*declarations(), OpaqueFunction(function=start_mission)])
