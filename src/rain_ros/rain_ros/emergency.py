"""The latched emergency stop."""

from collections.abc import Callable, Iterator

from std_msgs.msg import Bool

from rain_ros import topics
from rain_ros.health import ERROR, Fault
from rain_ros.node import RainNode


class EmergencyStop:
    """True raises it. It stays raised, also over a restart, until a fresh False releases it."""

    def __init__(self, node: RainNode, on_raise: Callable[[], object] = lambda: None) -> None:
        self._node = node
        self._on_raise = on_raise
        self._file = node.checkpoint(".stop")
        self.raised = self._file is not None and self._file.exists()
        # No single QoS both matches every publisher and gets what was latched earlier. A latched
        # False may be older than another publisher's True, so it releases nothing.
        node.listen(Bool, topics.EMERGENCY_STOP, lambda m: self._set(m.data), topics.SENSOR)
        node.listen(
            Bool, topics.EMERGENCY_STOP, lambda m: m.data and self._set(True), topics.LATEST
        )
        node.health.checks.append(self._faults)

    def _set(self, raised: bool) -> None:
        if raised == self.raised:
            return
        self.raised = raised
        if raised:
            self._on_raise()
        try:
            if self._file and raised:
                self._file.parent.mkdir(parents=True, exist_ok=True)
                self._file.touch()
            elif self._file:
                self._file.unlink(missing_ok=True)
        except OSError as error:
            self._node.health.count("failed checkpoints", str(error))

    def _faults(self) -> Iterator[Fault]:
        if self.raised:
            yield Fault(
                ERROR, "emergency stop", f"publish false on {topics.EMERGENCY_STOP} to go on"
            )
