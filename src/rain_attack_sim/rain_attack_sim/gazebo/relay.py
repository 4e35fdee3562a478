"""The half of the bridge that speaks to Gazebo.

Gazebo's bindings are built for their own Python and C++ library, which ROS's need not match. So
Gazebo's Python runs this file, and passes plain values to the other half over a socket.
"""

import multiprocessing
import os
import sys
import threading
from array import array
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from gz.msgs.boolean_pb2 import Boolean
from gz.msgs.clock_pb2 import Clock
from gz.msgs.laserscan_pb2 import LaserScan
from gz.msgs.odometry_pb2 import Odometry
from gz.msgs.twist_pb2 import Twist
from gz.msgs.world_control_pb2 import WorldControl
from gz.transport import Node

_Values = dict[str, Any]
"""The fields of a ROS message, by their dotted paths."""
_LONGEST_DELAY = 30_000_000
"""In simulated ns, from a clock message until the commands that answer it take effect."""
_PATIENCE_SECONDS = 1.0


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


def _send_limits(service: str, limits: Connection, other_end: Connection) -> None:
    """Runs in its own process: a request holds Python's lock, which a subscriber would wait for."""
    other_end.close()
    node = Node()
    with suppress(EOFError, OSError):
        while True:
            seconds, nanoseconds = divmod(limits.recv(), 10**9)
            request = WorldControl(run_to_sim_time={"sec": seconds, "nsec": nanoseconds})
            limits.send(node.request(service, request, WorldControl, Boolean, 1000)[0])


class Pacer:
    """Holds Gazebo back while the commands that answer the last clock message are on their way.

    Without it, a busy computer would let the robots drive on with old commands.
    """

    def __init__(self, service: str, period: int) -> None:
        """`period` is in simulated ns. It forks, so it must be made before any node."""
        self._period = period
        self._limits, theirs = multiprocessing.Pipe()
        arguments = service, theirs, self._limits
        multiprocessing.get_context("fork").Process(
            target=_send_limits, args=arguments, daemon=True
        ).start()
        self._changed = threading.Condition()
        self._time = self._limit = 0
        self._paused = True
        """By the user, or before the start."""
        self._answered: set[int] = set()
        self._awaited: set[int] = set()

    def on_clock(self, message: Any) -> _Values:
        """Passes on one message per period. Gazebo sends one at every step, even while paused."""
        with self._changed:
            before, self._time = self._time, message.sim.sec * 10**9 + message.sim.nsec
            self._paused = before == self._time < max(self._limit, 1)
            self._changed.notify()
            if before // self._period == self._time // self._period:
                return {}
            # Only those that answered last time, so that a dead node holds nothing up.
            self._awaited, self._answered = self._answered, set()
        return {"clock.sec": message.sim.sec, "clock.nanosec": message.sim.nsec}

    def on_command(self, index: int) -> None:
        with self._changed:
            self._answered.add(index)
            self._changed.notify()

    def run(self) -> None:
        """Let Gazebo run one period further, again and again."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._next_limit() != self._limit)
                self._changed.wait_for(lambda: self._awaited <= self._answered, _PATIENCE_SECONDS)
                self._changed.wait_for(lambda: not self._paused)
                self._limit = self._next_limit()
            self._limits.send(self._limit)
            while not self._limits.recv():
                self._limits.send(self._limit)

    def _next_limit(self) -> int:
        return (self._time // self._period + 1) * self._period + _LONGEST_DELAY


def relay(connection: Connection) -> None:
    """Serve the entries that come first on `connection`, until it is closed."""
    entries, robots, service, period = connection.recv()
    pacer = Pacer(service, period)
    node, sending, publishers = Node(), threading.Lock(), {}
    readers: dict[str, tuple[type, Callable[[Any], _Values]]] = {
        "gz.msgs.Clock": (Clock, pacer.on_clock),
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
    # Without its pacer, Gazebo would stay paused for ever.
    threading.excepthook = lambda _: os._exit(1)
    threading.Thread(target=pacer.run, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            index, linear, angular = connection.recv()
            publishers[index].publish(Twist(linear=linear, angular=angular))
            if index in robots:
                pacer.on_command(index)


if __name__ == "__main__":
    relay(Connection(int(sys.argv[1])))
