"""One bag of any format, with errors that name their cause."""

import heapq
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from rain_core.bags.formats import bag_parts, storage_of
from rain_core.errors import InputError
from rain_core.files.text import reason
from rain_core.sensing.messages import MalformedError

SCAN, TF, ODOMETRY = "sensor_msgs/msg/LaserScan", "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Odometry"
_OLD_TF = "tf/msg/tfMessage"
_CAUSES = {
    "end magic": "it ends early, as when the recorder is killed or a copy is cut short",
    "not indexed": "it has no index, as when the recorder is killed",
    "index looks damaged": "its index is damaged or cut off",
    "malformed": "its database is damaged or cut short",
    "seems to be empty": "it is empty",
}
_REPAIRS = {".bag": "rosbag reindex", ".mcap": "mcap recover", ".db3": "sqlite3's .recover"}


class Entry(NamedTuple):
    """A message that has not been decoded yet. `time` is when it was recorded, in ns."""

    time: int
    topic: str
    data: bytes
    bag: "Bag"

    def decode(self) -> Any:
        """Raises MalformedError."""
        return self.bag.decode(self.topic, self.data)


@cache
def _standard_types(*, ros1: bool) -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


class Bag:
    """A ROS 1 file, an MCAP or sqlite file, or a ROS 2 folder. It is open until `stack` closes.

    Only the types that are asked for are looked at, so a lab's own cannot get in the way.
    """

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self._storage = "" if path.is_dir() else storage_of(path)
        if self._storage is None:
            empty = "is empty" if not path.stat().st_size else "does not begin as a bag does"
            remedy = "give its folder" if path.suffix == ".zstd" else "use another copy"
            raise InputError(f"{path}: {empty}; {remedy}")
        self._ros1 = self._storage == ".bag"
        if self._storage and not self._ros1 and path.suffix != self._storage:
            raise InputError(f"{path}: is a {self._storage} file; give it that suffix")
        with self._explaining():
            self._reader: Any = (rosbag1.Reader if self._ros1 else rosbag2.Reader)(path)
            stack.enter_context(self._reader)
        self.types: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        """Both are by absolute topic, of those that have messages."""
        for connection in self._reader.connections:
            if connection.msgcount:
                topic = _absolute(connection.topic)
                self.types[topic] = TF if connection.msgtype == _OLD_TF else connection.msgtype
                self.counts[topic] = self.counts.get(topic, 0) + connection.msgcount
        self.start, self.end = self._reader.start_time, self._reader.end_time
        self._types = _standard_types(ros1=self._ros1)

    @property
    def name(self) -> str:
        return self.path.resolve().stem

    def topics(self, kind: str) -> list[str]:
        return sorted(topic for topic, found in self.types.items() if found == kind)

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """In the order of recording."""
        wanted = [c for c in self._reader.connections if _absolute(c.topic) in topics]
        names = {connection.id: _absolute(connection.topic) for connection in wanted}
        with self._explaining():
            for connection, time, data in self._reader.messages(wanted) if wanted else ():
                yield Entry(time, names[connection.id], data, self)

    def decode(self, topic: str, data: bytes) -> Any:
        kind, store = self.types[topic], self._types
        try:
            if kind not in store.types:
                known = next(c for c in self._reader.connections if c.msgtype == kind)
                store.register(get_types_from_msg(known.msgdef.data, kind))
            return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(data, kind)
        except Exception as error:  # Damaged bytes raise whatever they happen to.
            raise MalformedError(f"it is not a valid {kind}") from error

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001 (each storage and codec has errors of its own)
            text = reason(error).rstrip(".")
            cause = next((words for sign, words in _CAUSES.items() if sign in text), text)
            files = [self.path, *(self.path.iterdir() if self.path.is_dir() else ())]
            tools = [_REPAIRS[file.suffix] for file in files if file.suffix in _REPAIRS]
            repair = f", or repair it with {tools[0]}" if tools else ""
            raise InputError(
                f"{self.path}: is damaged or cannot be read: {cause}; use another copy{repair}"
            ) from None


def open_bags(paths: Sequence[Path], stack: ExitStack) -> list[Bag]:
    """A bag that is named twice is opened once."""
    parts = {part.resolve(): part for path in paths for part in bag_parts(path)}
    return [Bag(part, stack) for part in parts.values()]


def merged(topics: Mapping[Bag, Collection[str]]) -> Iterator[Entry]:
    """The messages on each bag's topics, in the order of recording."""
    return heapq.merge(*(bag.entries(names) for bag, names in topics.items()), key=lambda e: e.time)


def _absolute(topic: str) -> str:
    return f"/{topic.lstrip('/')}"
