"""The services through which an operator starts, pauses, recalls and stops the team."""

from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from rain_core.fleet.coordinator import Coordinator, Mode
from rain_ros import topics
from rain_ros.emergency import EmergencyStop
from rain_ros.node import RainNode
from rain_ros.state import StateFile

_MODES = {"start": Mode.RUNNING, "pause": Mode.PAUSED, "home": Mode.HOMING}


class OperatorServices:
    """The mode outlives the planner's process, but not the launch."""

    def __init__(
        self,
        node: RainNode,
        coordinator: Coordinator,
        stop: EmergencyStop,
        halt_all: Callable[[], object],
    ) -> None:
        self._coordinator, self._stop, self._halt_all = coordinator, stop, halt_all
        self._saved = StateFile(node, node.runtime_file(".mode.json"))
        if (saved := str(self._saved.read().get("mode"))) in Mode.__members__:
            coordinator.mode = Mode[saved]
        self._modes = node.publisher(String, topics.MODE, topics.LATEST)
        self._button = node.publisher(Bool, topics.EMERGENCY_STOP, topics.RELIABLE)
        self._announced: Mode | None = None
        actions: dict[str, Callable[[], tuple[bool, str]]] = {
            name: partial(self._change, mode) for name, mode in _MODES.items()
        }
        actions |= {"stop": partial(self._press, True), "release": partial(self._press, False)}
        for name, action in {**actions, "status": self._status}.items():
            node.create_service(Trigger, topics.service(name), partial(_answer, action))
        self.announce()

    def announce(self) -> None:
        """Publish and save the mode, if it has changed."""
        if (mode := self._coordinator.mode) is not self._announced:
            self._announced = mode
            self._saved.write({"mode": mode.name})
            self._modes.publish(String(data=mode.value))

    def _change(self, mode: Mode) -> tuple[bool, str]:
        if self._stop.raised and mode is not Mode.PAUSED:
            return False, "the emergency stop holds; release it first"
        if mode is Mode.PAUSED and self._coordinator.mode is Mode.WAITING:
            return self._status()
        if self._coordinator.change_mode(mode):
            self._halt_all()
        self.announce()
        return self._status()

    def _press(self, raised: bool) -> tuple[bool, str]:
        self._button.publish(Bool(data=raised))
        self._stop.set(raised)
        return self._status()

    def _status(self) -> tuple[bool, str]:
        coordinator = self._coordinator
        lines = ["emergency stop" if self._stop.raised else coordinator.mode.value]
        lines += [f"{robot}: {state}" for robot, state in coordinator.robot_states().items()]
        return True, "\n".join(lines)


def _answer(action: Callable[[], tuple[bool, str]], _request: Any, response: Any) -> Any:
    response.success, response.message = action()
    return response
