"""The central planner node."""

import time
from collections.abc import Iterator
from functools import partial

from rain_msgs.msg import FollowerState

from rain_core.fleet.coordinator import Coordinator, FollowerReport, Mode, PlanJob
from rain_core.mission.plan_report import PlanReport
from rain_planner.operator_services import OperatorServices
from rain_planner.planning import Planning
from rain_ros import topics
from rain_ros.driving import obstacles_from
from rain_ros.emergency import EmergencyStop
from rain_ros.geometry import to_nanoseconds
from rain_ros.health import WARN, Fault
from rain_ros.mission import MissionNode, StepEstimate, follow_steps
from rain_ros.node import run

_REPORT_SECONDS = 0.2
"""How often the followers' reports are read while no step comes."""


class PlannerNode:
    """On the clock it plans ahead of the robots. In lock step they wait for it."""

    def __init__(self, node: MissionNode, margin: float | None = None) -> None:
        """`margin` replaces the fleet file's."""
        self._node, fleet, lead = node, node.fleet, 0.0
        self._stop: EmergencyStop | None = None
        self._planning = Planning(node)
        if fleet is not None:
            fleet = fleet.model_copy(update={"margin": margin or fleet.margin})
            lead = node.positive(
                "lead_time", 1.0, "Seconds from a belief to the start of its plan."
            )
            self._stop = EmergencyStop(node, self._halt_all)
            node.closing.callback(self._planning.publisher.flush)
            node.closing.callback(self._halt_all)
        self._core = Coordinator(node.task, fleet, lead, node.health.count)
        node.health.values |= self._core.figures
        self._operator: OperatorServices | None = None
        if self._stop is not None:
            self._operator = OperatorServices(node, self._core, self._stop, self._halt_all)
            for name in node.scenario.robot_names:
                listener = partial(self._on_state, name)
                node.listen(
                    FollowerState, topics.state_of(name), listener, topics.SENSOR, polled=True
                )
            node.every(_REPORT_SECONDS, node.inbox.drain)
        node.health.checks.append(self._faults)
        follow_steps(node, self._on_step)

    def _now(self, estimate: StepEstimate) -> float:
        """On the mission's clock, which in lock step stands until the plan is there."""
        age = self._node.now() - estimate.stamp / 1e9 if self._node.fleet else 0.0
        return estimate.team.time + age

    def _on_step(self, estimate: StepEstimate) -> None:
        may_plan = not (self._planning.busy or (self._stop and self._stop.raised))
        now, self._core.replans_early = self._now(estimate), self._planning.replans_early
        halted, job = self._core.step(estimate.team, estimate.belief, now, may_plan=may_plan)
        self._planning.halt(halted, estimate.stamp)
        if job is not None:
            then = partial(self._on_plan, estimate, job)
            self._planning.submit(job.run, time.monotonic() + job.seconds, then)
        elif may_plan:
            self._planning.keep(estimate.team.step)
        if self._operator is not None:
            self._operator.announce()

    def _on_state(self, robot: str, message: FollowerState) -> None:
        flags = message.stuck, message.pose_in_doubt, message.emergency_stop
        self._core.add_report(robot, FollowerReport(*flags, obstacles_from(message)))

    def _faults(self) -> Iterator[Fault]:
        if stuck := [robot for robot, report in self._core.reports.items() if report.stuck]:
            yield Fault(WARN, "stuck robots", f"{', '.join(stuck)}; plans leave them out")
        if excess := self._core.watch.excess(self._planning.alpha):
            yield Fault(WARN, "more blind robots than alpha", excess)
        if self._core.mode is Mode.WAITING:
            yield Fault(WARN, "waiting for start", "`rain fleet start` lets the robots begin")

    def _on_plan(self, estimate: StepEstimate, job: PlanJob, made: PlanReport) -> None:
        if report := self._core.finish(job, made, self._now(estimate)):
            ahead = (report.step - estimate.team.step) * to_nanoseconds(report.dt)
            self._planning.publish(report, estimate.stamp + ahead)
        self._node.health.values |= self._core.figures

    def _halt_all(self) -> None:
        self._core.handover.reset()
        self._planning.halt(self._node.scenario.robot_names, 0)


LockStepPlanner = FleetPlanner = PlannerNode  # Its names in the first release.


def make_node() -> MissionNode:
    """The node, ready to spin."""
    node = MissionNode("planner")
    PlannerNode(node)
    return node


def main() -> int:
    """Run the node."""
    return run(lambda: [make_node()])
