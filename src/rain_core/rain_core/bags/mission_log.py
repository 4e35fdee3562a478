"""The bag of `rain up --record`: an estimator's inputs, in the order in which it took them.

Beside the messages, the topic `LOG` holds JSON: first the mission's settings, then each step,
each change of a mount and the time of each attack.
"""

import base64
import json
import math
import tempfile
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from rain_core.config.loading import dump_scenario
from rain_core.errors import InputError
from rain_core.files.text import reason
from rain_core.fleet.estimation import Tolerances
from rain_core.fleet.schema import Fleet
from rain_core.maps.nav2 import save_map
from rain_core.sensing.messages import nanoseconds
from rain_core.sensing.transforms import Transform
from rain_core.tasks.base import Task

LOG = "/rain/log"
VERSION = 1
WORLD_FILE, CHECKPOINT_FILE = "world.yaml", "checkpoint.npz"
_TEXT = "std_msgs/msg/String"


class MissionLog:
    """`definitions` has the text of each message type that is not a standard one.

    A bag that is already in `folder` moves aside, to the same name with a number.
    """

    def __init__(self, folder: Path, definitions: Mapping[str, str]) -> None:
        self._types = get_typestore(Stores.ROS2_JAZZY)
        for name, text in definitions.items():
            self._types.register(get_types_from_msg(text, name))
        try:
            if folder.exists() and any(folder.iterdir()):
                others = (folder.with_name(f"{folder.name}_{number}") for number in count(1))
                folder.rename(next(other for other in others if not other.exists()))
            elif folder.exists():
                folder.rmdir()
            self._writer = rosbag2.Writer(
                folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP
            )
            self._writer.open()
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({reason(error)})") from None
        self._connections: dict[str, Any] = {}
        self._roles: dict[str, dict[str, Any]] = {}
        self._time = 0

    def begin(
        self,
        task: Task,
        fleet: Fleet | None,
        tolerances: Tolerances,
        now: float,
        checkpoint: Path | None,
    ) -> None:
        """The world's map and the checkpoint go into the bag, which then needs no other file."""
        files = {CHECKPOINT_FILE: checkpoint.read_bytes()} if checkpoint else {}
        if task.site.grid is not None and Path(task.scenario.world.map or "").is_absolute():
            with tempfile.TemporaryDirectory() as folder:
                save_map(task.site.grid, Path(folder, WORLD_FILE))
                files |= {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        settings = {
            "version": VERSION,
            "scenario": dump_scenario(task.scenario),
            "fleet": fleet and fleet.model_dump(mode="json"),
            "tolerances": [None if math.isinf(s) else s for s in tolerances.as_list()],
            "now": now,
            "files": {name: base64.b64encode(data).decode() for name, data in files.items()},
        }
        self._note(round(now * 1e9), mission=settings)

    def pose(self, robot: str, topic: str, kind: str, message: Any, data: bytes) -> None:
        self._write_as({"robot": robot}, topic, kind, message, data)

    def observation(
        self, robot: str, mount: Transform, topic: str, kind: str, message: Any, data: bytes
    ) -> None:
        role = {"robot": robot, "sensor": topic, "mount": list(mount)}
        self._write_as(role, topic, kind, message, data)

    def attack(self, time: float, topic: str, kind: str, message: Any, data: bytes) -> None:
        self._note(round(time * 1e9), attack=[time, list(message.robots)])
        self._write(f"/{topic}", kind, 0, data)

    def step(self, step: int, stamp: int, epoch: int, now: float) -> None:
        self._note(stamp, step=[step, stamp, epoch, now])

    def close(self) -> None:
        self._writer.close()

    def _write_as(
        self, role: dict[str, Any], topic: str, kind: str, message: Any, data: bytes
    ) -> None:
        name = f"/{topic.lstrip('/')}"
        if self._roles.get(name) != role:
            self._roles[name] = role
            self._note(0, topic=name, role=role)
        self._write(name, kind, nanoseconds(message), data)

    def _note(self, time: int, **event: Any) -> None:
        message = self._types.types[_TEXT](json.dumps(event))
        self._write(LOG, _TEXT, time, self._types.serialize_cdr(message, _TEXT))

    def _write(self, topic: str, kind: str, time: int, data: bytes | memoryview) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._types
            )
        # Readers sort by time, so only times that rise keep the order.
        self._time = max(self._time + 1, time)
        self._writer.write(self._connections[topic], self._time, data)
