"""The messages that a follower shares with the planner and with its robot."""

from array import array

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from numpy.typing import NDArray
from rain_msgs.msg import FollowerState, RobotPlan

from rain_core.fleet.schedule import Control, PlanSegment
from rain_core.sensing.scans import Points
from rain_ros.geometry import header, require, require_finite, seconds
from rain_ros.tf import TransformBroadcaster

Transforms = TransformBroadcaster
"""Its earlier name."""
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


def segment_from(message: RobotPlan, robot: str) -> PlanSegment:
    """A robot's plan, on the clock of the stamps."""
    require(message.robot == robot, f"unknown robot {message.robot!r}")
    require(len(message.linear) == len(message.angular), "linear and angular differ in length")
    require_finite([*message.start, *message.linear, *message.angular, message.dt], "the plan")
    require(message.dt >= 1e-6, "dt is not above 0")
    controls = tuple(zip(message.linear, message.angular, strict=True))
    return PlanSegment(seconds(message), tuple(message.start.tolist()), message.dt, controls)


def state_message(stamp: int, obstacles: Points, **flags: bool) -> FollowerState:
    """`obstacles` are in the map, whose coordinates may be too large for single precision."""
    origin = obstacles[:1].sum()
    offsets = (obstacles - origin).astype(np.complex64)
    return FollowerState(
        header=header(stamp),
        obstacles_x=array("f", offsets.real.tobytes()),
        obstacles_y=array("f", offsets.imag.tobytes()),
        obstacles_origin=[float(origin.real), float(origin.imag)],
        **flags,
    )


def obstacles_from(message: FollowerState) -> NDArray[np.float64]:
    """Rows of (x, y) in the map."""
    require(len(message.obstacles_x) == len(message.obstacles_y), "the lists differ in length")
    points = np.column_stack([message.obstacles_x, message.obstacles_y]) + message.obstacles_origin
    require_finite(points, "an obstacle")
    return np.asarray(points)


leg_from = segment_from  # Its name in the first release.
