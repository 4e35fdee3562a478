"""Start a RAIN mission. `ros2 launch rain_bringup rain.launch.py --show-args` lists the options."""

import os
import sys

from launch.actions import OpaqueFunction

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """The nodes depend on the scenario, so they are chosen once the arguments are known."""
    # Older releases, which come earlier in the alphabet, cannot keep a simulation on localhost.
    if (distro := os.environ.get("ROS_DISTRO") or "jazzy") < "jazzy":
        raise RuntimeError(f"ROS 2 {distro.title()} is sourced, and RAIN needs Jazzy or later.")
    try:
        from rain_bringup.launching import declarations, start_mission
    except (ImportError, AttributeError) as error:
        raise RuntimeError(
            f"{sys.executable} lacks a library that RAIN needs, or has too old a one ({error}). "
            "`ros2` does not see an activated virtual environment. Put the libraries on "
            "PYTHONPATH, as RAIN's docs/install.md shows."
        ) from None
    return LaunchDescription([*declarations(), OpaqueFunction(function=start_mission)])
