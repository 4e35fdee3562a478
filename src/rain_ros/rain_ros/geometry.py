"""Stamps and planar poses, to and from messages."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion
from geometry_msgs.msg import Pose as PoseMessage
from numpy.typing import ArrayLike
from std_msgs.msg import Header
from transforms3d.euler import quat2euler

from rain_core.fleet.frames import Pose
from rain_ros.topics import MAP_FRAME

_LARGEST = 1e30


class MalformedError(ValueError):
    """A message that makes no sense, and is to be counted and dropped."""


def require(condition: object, otherwise: str) -> None:
    """Drop the message at hand unless `condition` holds."""
    if not condition:
        raise MalformedError(otherwise)


def require_finite(values: ArrayLike, what: str) -> None:
    """Values so large that their squares overflow count as infinite."""
    require((np.abs(values) < _LARGEST).all(), f"{what} holds NaN or infinity")


def nanoseconds(message: Any) -> int:
    """The stamp of a message with a header."""
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)


def seconds(message: Any) -> float:
    """The stamp of a message with a header."""
    return nanoseconds(message) / 1e9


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


def pose_from(message: PoseMessage) -> Pose:
    """The (x, y, yaw), whatever the height and the tilt."""
    at, q = message.position, message.orientation
    require_finite((at.x, at.y, q.w, q.x, q.y, q.z), "the pose")
    require(abs(math.hypot(q.w, q.x, q.y, q.z) - 1) < 0.1, "the quaternion is not of unit length")
    return at.x, at.y, quat2euler((q.w, q.x, q.y, q.z))[2]
