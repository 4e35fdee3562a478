"""Gets each robot's plan across a network that loses packets."""

from collections.abc import Iterable

from rain_msgs.msg import RobotPlan
from rclpy.duration import Duration

from rain_ros import topics
from rain_ros.node import RainNode

_REPEAT_SECONDS, _REPEATS = 0.1, 10


class PlanPublisher:
    """On the clock, it repeats a robot's newest plan until that is acknowledged.

    Fast DDS notices a loss only with the next message or after 3 s, when the plan has started.
    """

    def __init__(self, node: RainNode, robots: Iterable[str]) -> None:
        self._publishers = {
            name: node.publisher(RobotPlan, topics.plan_of(name)) for name in robots
        }
        self._unconfirmed: dict[str, tuple[RobotPlan, int]] = {}
        if node.fleet is not None:
            node.every(_REPEAT_SECONDS, self._repeat)

    def send(self, plan: RobotPlan, repeats: int = _REPEATS) -> None:
        self._publishers[plan.robot].publish(plan)
        self._unconfirmed[plan.robot] = plan, repeats

    def flush(self) -> None:
        """Give what was sent a moment to arrive, before the node ends."""
        for _ in range(_REPEATS):
            self._repeat(_REPEAT_SECONDS / len(self._publishers))

    def _repeat(self, wait: float = 0.0) -> None:
        pending, self._unconfirmed = self._unconfirmed, {}
        for robot, (plan, repeats) in pending.items():
            if repeats and not self._publishers[robot].wait_for_all_acked(Duration(seconds=wait)):
                self.send(plan, repeats - 1)


Courier = PlanPublisher  # Its name in the first release.
