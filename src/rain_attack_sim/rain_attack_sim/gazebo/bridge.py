"""RAIN's own bridge to Gazebo, for a ROS without ros_gz_bridge. It reads the same file."""

import socket
import subprocess
import threading
from contextlib import suppress
from functools import partial, reduce
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from rain_attack_sim.gazebo.models import ODOMETRY_RATE, WORLD, robot_model
from rain_core.errors import InputError, RainError
from rain_ros import topics
from rain_ros.geometry import to_nanoseconds
from rain_ros.node import RainNode, run

_TYPES = {
    ("GZ_TO_ROS", "gz.msgs.Clock"): Clock,
    ("GZ_TO_ROS", "gz.msgs.LaserScan"): LaserScan,
    ("GZ_TO_ROS", "gz.msgs.Odometry"): Odometry,
    ("ROS_TO_GZ", "gz.msgs.Twist"): Twist,
}
_RELAY = Path(__file__).with_name("relay.py")


class Bridge:
    """Starts the relay, and converts between its values and ROS messages."""

    def __init__(self, node: RainNode, entries: list[dict[str, str]], python: str) -> None:
        self._outputs: dict[int, tuple[Any, Any]] = {}
        for index, entry in enumerate(entries):
            kind, topic = _TYPES[entry["direction"], entry["gz_type_name"]], entry["ros_topic_name"]
            if kind is Twist:
                node.listen(Twist, topic, partial(self._on_command, index), topics.COMMANDS)
            else:
                # One message is filled again and again, as making one costs more than sending it.
                self._outputs[index] = node.publisher(kind, topic, topics.RELIABLE), kind()
        ours, theirs = socket.socketpair()
        with theirs:
            command = [python, "-I", str(_RELAY), str(theirs.fileno())]
            try:
                self._relay = subprocess.Popen(command, pass_fds=[theirs.fileno()])
            except OSError as error:
                raise InputError(f"parameter python: {python}: {error.strerror}") from None
        self._connection = Connection(ours.detach())
        prefix = f"/model/{robot_model('').name}"
        robots = {i for i, entry in enumerate(entries) if entry["gz_topic_name"].startswith(prefix)}
        period = to_nanoseconds(1 / ODOMETRY_RATE)
        self._connection.send((entries, robots, f"/world/{WORLD}/control", period))
        self._reader = threading.Thread(target=self._publish_all)
        self._reader.start()
        node.closing.callback(self._close)
        node.every(0.5, self._check)

    def _on_command(self, index: int, twist: Twist) -> None:
        parts = ({"x": part.x, "y": part.y, "z": part.z} for part in (twist.linear, twist.angular))
        with suppress(OSError):
            self._connection.send((index, *parts))

    def _publish_all(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                index, values = self._connection.recv()
                publisher, message = self._outputs[index]
                for path, value in values.items():
                    *parents, field = path.split(".")
                    setattr(reduce(getattr, parents, message), field, value)
                publisher.publish(message)

    def _check(self) -> None:
        if not self._reader.is_alive():
            raise RainError("the relay to Gazebo has ended")

    def _close(self) -> None:
        self._relay.kill()
        self._relay.wait()
        self._reader.join()
        self._connection.close()


def read_entries(path: str) -> list[dict[str, str]]:
    """The entries of a ros_gz_bridge configuration; InputError for any that cannot be served."""
    try:
        entries = list(yaml.safe_load(Path(path).read_bytes()))
    except (OSError, TypeError, yaml.YAMLError) as error:
        raise InputError(f"parameter config_file: {path!r} is no list of topics: {error}") from None
    for entry in entries:
        named = isinstance(entry, dict) and {"ros_topic_name", "gz_topic_name"} <= entry.keys()
        if not named or (entry.get("direction"), entry.get("gz_type_name")) not in _TYPES:
            served = ", ".join(f"{kind} {direction}" for direction, kind in _TYPES)
            raise InputError(f"{path}: {entry}: needs both topic names, and one of {served}")
    return entries


def make_node() -> RainNode:
    """The node, ready to spin."""
    node = RainNode("bridge")
    entries = read_entries(node.setting("config_file", "", "The topics, as for ros_gz_bridge."))
    Bridge(node, entries, node.setting("python", "python3", "A Python with Gazebo's bindings."))
    return node


def main() -> int:
    """Run the node."""
    return run(lambda: [make_node()])
