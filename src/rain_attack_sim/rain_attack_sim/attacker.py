"""The attacker node."""

from rain_msgs.msg import AttackedSet

from rain_core.mission.agents import MissionAttacker, MissionPlanner
from rain_core.mission.plan_report import PlanReport
from rain_ros import topics
from rain_ros.geometry import header
from rain_ros.mission import MissionNode, PlanFeed, StepEstimate, follow_steps
from rain_ros.node import run


class Attacker:
    """Chooses its victims anew when a plan starts, and names them at every step."""

    def __init__(self, node: MissionNode) -> None:
        self._attacker = MissionAttacker(node.task)
        if node.fleet is not None:
            MissionPlanner(node.task).warm_up()
        self._estimate: StepEstimate | None = None
        self._plan: PlanReport | None = None
        self._victims: tuple[str, ...] = ()
        self._publisher = node.publisher(AttackedSet, topics.ATTACKED)
        self._plans = PlanFeed(node, self._attack)
        follow_steps(node, self._on_step)

    def _on_step(self, estimate: StepEstimate) -> None:
        self._estimate = estimate
        self._attack()

    def _attack(self) -> None:
        estimate = self._estimate
        if estimate is None or self._plans.awaited(estimate):
            return
        plan = self._plans.in_force(estimate)
        if plan is not None and plan is not self._plan and not plan.finished:
            self._plan, self._victims = plan, self._attacker.choose(estimate.belief, plan)
        self._estimate = None
        self._publisher.publish(
            AttackedSet(
                header=header(estimate.stamp), step=estimate.team.step, robots=self._victims
            )
        )


def make_node() -> MissionNode:
    """The node, ready to spin."""
    node = MissionNode("attacker")
    Attacker(node)
    return node


def main() -> int:
    """Run the node."""
    return run(lambda: [make_node()])
