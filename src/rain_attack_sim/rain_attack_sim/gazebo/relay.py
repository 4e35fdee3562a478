"""The half of the bridge that speaks to Gazebo.

Gazebo's bindings are built for their own Python and C++ library, which ROS's need not match. So
Gazebo's Python runs this file, and passes plain values to the other half over a socket.
"""

import sys
import threading
from array import array
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from gz.msgs.clock_pb2 import Clock
from gz.msgs.laserscan_pb2 import LaserScan
from gz.msgs.odometry_pb2 import Odometry
from gz.msgs.twist_pb2 import Twist
from gz.transport import Node

_Values = dict[str, Any]
"""The fields of a ROS message, by their dotted paths."""


def _fields(path: str, source: Any, names: str) -> _Values:
    return {f"{path}.{name}": getattr(source, name) for name in names}


def _header(message: Any) -> _Values:
    stamp = message.header.stamp
    return {
        "header.stamp.sec": stamp.sec,
        "header.stamp.nanosec": stamp.nsec,
        "header.frame_id": _frame(message, "frame_id"),
    }


def _frame(message: Any, key: str) -> str:
    names = (entry.value[0] for entry in message.header.data if entry.key == key and entry.value)
    return str(next(names, "")).replace("::", "/")


def _odometry(message: Any) -> _Values:
    return {
        **_header(message),
        "child_frame_id": _frame(message, "child_frame_id"),
        **_fields("pose.pose.position", message.pose.position, "xyz"),
        **_fields("pose.pose.orientation", message.pose.orientation, "xyzw"),
        **_fields("twist.twist.linear", message.twist.linear, "xyz"),
        **_fields("twist.twist.angular", message.twist.angular, "xyz"),
    }


def _scan(message: Any) -> _Values:
    limits = ("angle_min", "angle_max", "range_min", "range_max")
    return {
        **_header(message),
        **{name: getattr(message, name) for name in limits},
        "angle_increment": message.angle_step,
        "ranges": array("f", message.ranges),
    }


class _ClockThrottle:
    """Gazebo tells the time at every step, which would keep all of the nodes busy."""

    def __init__(self, period: int) -> None:
        self._period, self._tick = period, -1

    def __call__(self, message: Any) -> _Values:
        tick = (message.sim.sec * 10**9 + message.sim.nsec) // self._period
        if tick == self._tick:
            return {}
        self._tick = tick
        return {"clock.sec": message.sim.sec, "clock.nanosec": message.sim.nsec}


def relay(connection: Connection) -> None:
    """Serve the entries that come first on `connection`, until it is closed."""
    entries, clock_period = connection.recv()
    node, sending, publishers = Node(), threading.Lock(), {}
    readers: dict[str, tuple[type, Callable[[Any], _Values]]] = {
        "gz.msgs.Clock": (Clock, _ClockThrottle(clock_period)),
        "gz.msgs.LaserScan": (LaserScan, _scan),
        "gz.msgs.Odometry": (Odometry, _odometry),
    }

    def subscribe(index: int, topic: str, kind: type, read: Callable[[Any], _Values]) -> None:
        def forward(message: Any) -> None:
            if values := read(message):
                with sending, suppress(OSError):
                    connection.send((index, values))

        if not node.subscribe(kind, topic, forward):
            sys.exit(f"bridge: Gazebo refuses the topic {topic}")

    for index, entry in enumerate(entries):
        if entry["direction"] == "ROS_TO_GZ":
            publishers[index] = node.advertise(entry["gz_topic_name"], Twist)
        else:
            subscribe(index, entry["gz_topic_name"], *readers[entry["gz_type_name"]])
    with suppress(EOFError, OSError):
        while True:
            index, linear, angular = connection.recv()
            publishers[index].publish(Twist(linear=linear, angular=angular))


if __name__ == "__main__":
    relay(Connection(int(sys.argv[1])))
