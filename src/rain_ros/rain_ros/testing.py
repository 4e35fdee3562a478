"""Runs nodes inside a test's own process, over real DDS."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from rain_ros import topics
from rain_ros.geometry import seconds
from rain_ros.node import RainNode

_Node = TypeVar("_Node", bound=RainNode)


class Bench:
    """Nodes under test, and a `probe` node to speak to them."""

    def __init__(self) -> None:
        self.probe = Node("probe")
        self.nodes: list[RainNode] = []
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.probe)
        self._reports: dict[str, DiagnosticArray] = {}
        self.probe.create_subscription(
            DiagnosticArray,
            "/diagnostics",
            self._on_report,
            50,
        )

    def _on_report(self, report: DiagnosticArray) -> None:
        self._reports[report.status[0].name] = report

    def add(self, node: _Node) -> _Node:
        self.nodes.append(node)
        self._executor.add_node(node)
        return node

    def end(self, node: RainNode) -> None:
        """As a signal would."""
        self.nodes.remove(node)
        self._executor.remove_node(node)
        node.closing.close()
        Node.destroy_node(node)

    def collect(self, kind: type, topic: str, qos: QoSProfile = topics.LATCHED) -> list[Any]:
        """A list that fills with a topic's messages."""
        messages: list[Any] = []
        self.probe.create_subscription(kind, topic, messages.append, qos)
        return messages

    @contextmanager
    def stranger(self) -> Iterator[Node]:
        """A node in a DDS participant of its own, which may give a topic another type."""
        context = Context()
        rclpy.init(args=[], context=context, domain_id=self.probe.context.get_domain_id())
        with ExitStack() as stack:
            stack.callback(context.shutdown)
            node = Node("stranger", context=context)
            stack.callback(node.destroy_node)
            yield node

    def diagnose(self, node: RainNode) -> DiagnosticStatus:
        """The node's next report on /diagnostics, without the wait for its timer."""
        name, reports = node.get_fully_qualified_name(), self._reports
        self.until(lambda: node.count_subscribers("/diagnostics"))
        asked = node.now()
        node.health.report()
        self.until(lambda: name in reports and seconds(reports[name]) >= asked)
        return reports[name].status[0]

    def spin(self, duration: float) -> None:
        end = time.monotonic() + duration
        self.until(lambda: time.monotonic() > end, duration + 60)

    def until(self, condition: Callable[[], object], timeout: float = 60.0) -> None:
        """Spin until `condition` holds; TimeoutError if it does not."""
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the condition did not hold within {timeout:g} s")
            self._executor.spin_once(timeout_sec=0.02)


@contextmanager
def bench(domain: int, namespace: str = "/", **parameters: object) -> Iterator[Bench]:
    """Every node that is made inside the block gets these parameters."""
    arguments = ["--ros-args", "--disable-external-lib-logs", "-r", f"__ns:={namespace}"]
    for name, value in parameters.items():
        arguments += ["-p", f"{name}:={value}"]
    rclpy.init(args=arguments, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
    with ExitStack() as stack:
        stack.callback(rclpy.shutdown)
        made = Bench()
        stack.callback(made.probe.destroy_node)
        try:
            yield made
        finally:
            for node in list(made.nodes):
                made.end(node)
