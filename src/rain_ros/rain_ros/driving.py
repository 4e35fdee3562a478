"""The messages that a follower shares with the planner and with its robot."""

from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from rain_msgs.msg import RobotPlan
from std_msgs.msg import Header

from rain_core.fleet.frames import Pose
from rain_core.fleet.schedule import Control, Leg
from rain_ros import topics
from rain_ros.geometry import pose_message, require, require_finite, seconds
from rain_ros.node import RainNode

COMMAND_TYPES = {"Twist": Twist, "TwistStamped": TwistStamped}


def twist_message(control: Control) -> Twist:
    """From (v, w)."""
    message = Twist()
    message.linear.x, message.angular.z = map(float, control)
    return message


def control_from(message: Twist | TwistStamped) -> Control:
    """The (v, w) of either type of command."""
    twist = message.twist if isinstance(message, TwistStamped) else message
    require_finite((twist.linear.x, twist.angular.z), "the twist")
    return twist.linear.x, twist.angular.z


def leg_from(message: RobotPlan, robot: str) -> Leg:
    """A robot's plan, on the clock of the stamps."""
    require(message.robot == robot, f"unknown robot {message.robot!r}")
    require(len(message.linear) == len(message.angular), "linear and angular differ in length")
    require_finite([*message.start, *message.linear, *message.angular, message.dt], "the plan")
    require(message.dt >= 1e-6, "dt is not above 0")
    controls = tuple(zip(message.linear, message.angular, strict=True))
    return Leg(seconds(message), tuple(message.start.tolist()), message.dt, controls)


class Transforms:
    """Publishes on a tf topic where tf2_msgs is installed, and else does nothing."""

    def __init__(self, node: RainNode, topic: str) -> None:
        self._publisher: Any = None
        if topic and find_spec("tf2_msgs"):
            from tf2_msgs.msg import TFMessage

            self._kind = TFMessage
            self._publisher = node.publisher(TFMessage, topic, topics.RELIABLE)

    def send(self, parent: Header, child: str, pose: Pose) -> None:
        if self._publisher is not None and child not in ("", parent.frame_id):
            message = TransformStamped(header=parent, child_frame_id=child)
            message.transform.translation.x, message.transform.translation.y = map(float, pose[:2])
            message.transform.rotation = pose_message(pose).orientation
            self._publisher.publish(self._kind(transforms=[message]))
