"""Stamps and planar poses, to and from messages."""

import math
from collections.abc import Sequence

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion
from geometry_msgs.msg import Pose as PoseMessage
from std_msgs.msg import Header

from rain_core.sensing.messages import (
    MalformedError,
    nanoseconds,
    pose_from,
    require,
    require_finite,
    seconds,
)
from rain_ros.topics import MAP_FRAME

__all__ = [
    "MalformedError", "header", "nanoseconds", "pose_from", "pose_message", "require",
    "require_finite", "seconds", "to_nanoseconds",
]  # fmt: skip


def to_nanoseconds(time: float) -> int:
    """The nearest stamp."""
    return round(time * 1e9)


def header(stamp: int, frame: str = MAP_FRAME) -> Header:
    """`stamp` is in nanoseconds."""
    return Header(stamp=Time(sec=stamp // 10**9, nanosec=stamp % 10**9), frame_id=frame)


def pose_message(pose: Sequence[float]) -> PoseMessage:
    """From (x, y, yaw)."""
    x, y, yaw = map(float, pose)
    turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return PoseMessage(position=Point(x=x, y=y), orientation=turn)
