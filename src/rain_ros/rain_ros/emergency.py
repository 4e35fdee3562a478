"""The latched emergency stop."""

from collections.abc import Callable, Iterator

from std_msgs.msg import Bool, Empty

from rain_ros import topics
from rain_ros.health import ERROR, Fault
from rain_ros.node import RainNode


class EmergencyStop:
    """True raises it. It stays raised, also over a restart, until a fresh False releases it."""

    def __init__(
        self,
        node: RainNode,
        on_raise: Callable[[], object] = lambda: None,
        on_release: Callable[[], object] = lambda: None,
    ) -> None:
        """`on_release` is called for every release, also when no stop holds."""
        self._node = node
        self._on_raise, self._on_release = on_raise, on_release
        self._file = node.stop_file()
        self.raised = self._file is not None and self._file.exists()
        node.listen(Bool, topics.EMERGENCY_STOP, self._on_button, topics.RELIABLE)
        # These two hear best-effort publishers, and what was latched earlier. A False on either
        # may be older than a True, so it releases nothing.
        for qos in (topics.SENSOR, topics.LATEST):
            node.listen(Bool, topics.EMERGENCY_STOP, self._raise_only, qos)
        # A short-lived publisher may discover only some nodes, so whoever hears it tells the rest.
        self._relay = None
        if node.fleet is not None:
            self._relay = node.publisher(Empty, topics.EMERGENCY_RELAY, topics.RELIABLE)
            node.listen(Empty, topics.EMERGENCY_RELAY, lambda _: self.set(True), topics.RELIABLE)
        node.health.checks.append(self._faults)

    def _raise_only(self, message: Bool) -> None:
        if message.data:
            self._on_button(message)

    def _on_button(self, message: Bool) -> None:
        if message.data and not self.raised and self._relay is not None:
            self._relay.publish(Empty())
        self.set(message.data)
        if not message.data:
            self._on_release()

    def set(self, raised: bool) -> None:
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
            yield Fault(ERROR, "emergency stop", "`rain fleet release` lets the robots go on")
