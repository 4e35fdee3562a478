"""Saves the estimator's inputs as a bag, in the order in which it took them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_path
from rclpy.serialization import serialize_message

from rain_core.files.text import reason
from rain_core.fleet.estimation import Tolerances
from rain_core.sensing.transforms import Transform
from rain_ros import topics
from rain_ros.mission import MissionNode


class InputRecorder:
    """Does nothing unless the parameter `record` is set. A full disk ends only the recording."""

    def __init__(
        self, node: MissionNode, tolerances: Tolerances, now: float, checkpoint: Path | None
    ) -> None:
        self._node = node
        self._bag: Any = None
        if folder := node.setting("record", "", "The folder for a bag of the inputs. Empty: none."):
            from rain_core.bags.mission_log import MissionLog

            files = get_package_share_path("rain_msgs").glob("msg/*.msg")
            definitions = {f"rain_msgs/msg/{path.stem}": path.read_text("utf-8") for path in files}
            self._bag = MissionLog(Path(folder), definitions)
            self._bag.begin(node.task, node.fleet, tolerances, now, checkpoint)
            node.closing.callback(lambda: self._write(lambda bag: bag.close()))

    def pose(self, robot: str, message: Any) -> None:
        self._write(lambda bag: bag.pose(robot, *_entry(topics.pose_of(robot), message)))

    def observation(self, robot: str, topic: str, message: Any, mount: Transform) -> None:
        self._write(lambda bag: bag.observation(robot, mount, *_entry(topic, message)))

    def attack(self, time: float, message: Any) -> None:
        self._write(lambda bag: bag.attack(time, *_entry(topics.ATTACKED, message)))

    def step(self, step: int, stamp: int, epoch: int, now: float) -> None:
        self._write(lambda bag: bag.step(step, stamp, epoch, now))

    def _write(self, action: Callable[[Any], object]) -> None:
        if self._bag is not None:
            try:
                action(self._bag)
            except OSError as error:
                self._bag = None
                self._node.health.count("failed recording", f"{reason(error)}; the bag ends here")


def _entry(topic: str, message: Any) -> tuple[str, str, Any, bytes]:
    kind = f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"
    return topic, kind, message, serialize_message(message)
