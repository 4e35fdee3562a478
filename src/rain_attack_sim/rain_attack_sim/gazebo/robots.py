"""The driver of one robot in Gazebo."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.duration import Duration

from rain_attack_sim.gazebo.models import SENSOR_RATE, robot_model
from rain_attack_sim.outputs import odometry_message
from rain_core.fleet.bodies import COMMAND_TIMEOUT
from rain_core.fleet.control import limited
from rain_core.fleet.frames import Pose, relative
from rain_core.fleet.schedule import STOP
from rain_core.fleet.schema import Member
from rain_ros import topics
from rain_ros.driving import COMMAND_TYPES, Transforms, control_from, twist_message
from rain_ros.geometry import header, nanoseconds, pose_from
from rain_ros.node import RainNode


class Driver:
    """Adds what Gazebo's plugins lack: a command timeout, and odometry that starts at zero."""

    def __init__(self, node: RainNode, member: Member, look: Callable[[int], object]) -> None:
        """`look` is called with the stamp of each pose from which the sensor is due to report."""
        self.pose: Pose = member.start
        self.heard = -math.inf
        """When Gazebo last gave the pose, on the monotonic clock."""
        self._member, self._look = member, look
        self._commanded = -math.inf
        self._view = -1
        model = robot_model(member.name)
        self._commands = node.publisher(Twist, model.commands, topics.COMMANDS)
        self._odometry = node.publisher(Odometry, member.topic("odom"), topics.RELIABLE)
        self._transforms = Transforms(node, member.topic("tf"))
        kind = COMMAND_TYPES[member.cmd_vel_type]
        node.listen(kind, member.topic("cmd_vel"), self._on_command, topics.COMMANDS)
        node.listen(Odometry, model.odometry, self._on_odometry, topics.SENSOR)
        node.closing.callback(self._close)

    def watch(self) -> None:
        """Gazebo holds the last twist for ever, so silence must become a stop."""
        if time.monotonic() - self._commanded > COMMAND_TIMEOUT:
            self._commands.publish(Twist())

    def _on_command(self, message: Any) -> None:
        control = limited(STOP, control_from(message), self._member.limits, math.inf)
        self._commanded = time.monotonic()
        self._commands.publish(twist_message(control))

    def _on_odometry(self, message: Odometry) -> None:
        member, stamp = self._member, nanoseconds(message)
        self.pose, velocity = pose_from(message.pose.pose), control_from(message.twist.twist)
        self.heard = time.monotonic()
        frame, travelled = header(stamp, f"{member.name}/odom"), relative(member.start, self.pose)
        odometry = odometry_message(frame, member.name, travelled, velocity)
        self._odometry.publish(odometry)
        self._transforms.send(frame, odometry.child_frame_id, travelled)
        if (view := int(stamp * SENSOR_RATE / 1e9)) != self._view:
            self._view = view
            self._look(stamp)

    def _close(self) -> None:
        self._commands.publish(Twist())
        self._commands.wait_for_all_acked(Duration(seconds=0.2))
