"""What is wrong with a node, on /diagnostics and in its log."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

WARN, ERROR = DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_RECENT_SECONDS = 10.0
_REPORTS_BEFORE_LOGGING = 4
"""Faults that pass sooner are the normal course of starting."""


class Fault(NamedTuple):
    """The name stays the same while the fault lasts; the detail may change."""

    level: bytes
    name: str
    detail: str


class Health:
    """Asks its `checks` for faults at each `report`, and shows its `values` beside them."""

    def __init__(self, node: Node, publisher: Any) -> None:
        self.checks: list[Callable[[], Iterable[Fault]]] = []
        self.values: dict[str, float] = {}
        self._node = node
        self._publisher = publisher
        self._recent: dict[str, tuple[float, Fault]] = {}
        self._ages: Counter[str] = Counter()

    def count(self, name: str, detail: str) -> None:
        """Note a passing fault, such as a dropped message. It is a warning for some seconds."""
        self.values[name] = self.values.get(name, 0) + 1
        self._recent[name] = time.monotonic(), Fault(WARN, name, detail)

    def report(self) -> None:
        since = time.monotonic() - _RECENT_SECONDS
        faults = [fault for check in self.checks for fault in check()]
        faults += [fault for when, fault in self._recent.values() if when > since]
        self._ages = Counter({fault.name: self._ages[fault.name] + 1 for fault in faults})
        for fault in faults:
            if self._ages[fault.name] == _REPORTS_BEFORE_LOGGING:
                self._node.get_logger().warning(f"{fault.name}: {fault.detail}")
        status = DiagnosticStatus(
            level=max((fault.level for fault in faults), default=DiagnosticStatus.OK),
            name=self._node.get_fully_qualified_name(),
            message="; ".join(f"{fault.name}: {fault.detail}" for fault in faults) or "OK",
            hardware_id="rain",
            values=[KeyValue(key=key, value=f"{value:.9g}") for key, value in self.values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def mismatches(
    node: Node, topic: str, kind: type, qos: QoSProfile, *, publishing: bool
) -> Iterator[Fault]:
    """The other ends of a topic that DDS will not connect to this one, and says nothing about."""
    name = node.resolve_topic_name(topic)
    own = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    find = node.get_subscriptions_info_by_topic if publishing else node.get_publishers_info_by_topic
    for other in find(name):
        ends = (qos, other.qos_profile) if publishing else (other.qos_profile, qos)
        verdict, reason = qos_check_compatible(*ends)
        if other.topic_type != own:
            detail = f"{other.node_name} has {other.topic_type}, not {own}; see the fleet file"
            yield Fault(ERROR, f"mismatched type on {name}", detail)
        elif verdict == QoSCompatibility.ERROR:
            yield Fault(ERROR, f"mismatched QoS on {name}", f"{other.node_name}: {reason}")
