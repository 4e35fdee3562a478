"""The central planner node."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from rain_core.arrays import Floats
from rain_core.fleet.anticipation import Anticipation
from rain_core.fleet.handover import Handover, Request
from rain_core.fleet.keep_out import target_places
from rain_core.mission.plan_report import PlanReport
from rain_planner.planning import Planning
from rain_ros.emergency import EmergencyStop
from rain_ros.geometry import to_nanoseconds
from rain_ros.mission import MissionNode, Moment, follow_steps
from rain_ros.node import run

_SEARCH_SHARE = 0.6
"""Of the time until a plan starts. The rest is for rating the plan and for the network."""
_STOPPING_SECONDS = 0.05
"""From sending a halt until the robot stands."""


class LockStepPlanner:
    """Plans from the present step, while the simulator waits."""

    def __init__(self, node: MissionNode) -> None:
        self._node = node
        self._planning = Planning(node)
        follow_steps(node, self._on_step)

    def _on_step(self, moment: Moment) -> None:
        team = moment.team
        if self._node.plan_is_due(team.step):
            publish = partial(self._planning.publish, stamp=moment.stamp)
            self._planning.start(team.step, team.time, moment.belief, team.poses, publish)


class FleetPlanner:
    """Plans ahead, from where the robots will be when the plan starts."""

    def __init__(self, node: MissionNode, margin: float) -> None:
        self._node = node
        lead = node.positive("lead_time", 1.0, "Seconds from a belief to the start of its plan.")
        self._handover = Handover(node.scenario, margin, lead)
        self._anticipation = Anticipation(node.task.site, self._handover, margin)
        members = node.fleet.members if node.fleet else {}
        self._stops_at_targets = any(
            members[robot.name].topic("scan") and not robot.sensor.height
            for robot in node.task.site.robots
        )
        self._planning = Planning(node)
        self._stop = EmergencyStop(node, self._halt_all)
        node.health.values |= {"plans": 0, "missed deadlines": 0, "recalls": 0}
        node.closing.callback(self._planning.courier.flush)
        node.closing.callback(self._halt_all)
        follow_steps(node, self._on_step)

    def _on_step(self, moment: Moment) -> None:
        node, team = self._node, moment.team
        age = node.now() - moment.stamp / 1e9
        if age < -node.scenario.dt:
            node.health.count("clock skew", f"the estimator's clock is {-age:.1f} s ahead")
            return
        if age > self._handover.lead * node.scenario.dt:
            node.health.count("late beliefs", f"{age:.1f} s old, from clock skew or overload")
            return
        halted = self._handover.review(team)
        misled = self._anticipation.misled(moment.belief, team)
        recalled = self._handover.recall(misled, team, team.time + age + _STOPPING_SECONDS)
        self._planning.halt([*halted, *recalled], moment.stamp)
        node.health.values["recalls"] += len(misled)
        if halted or self._planning.busy or self._stop.raised:
            return
        if request := self._handover.request(team):
            left = request.time - team.time - age
            belief = self._anticipation.belief(moment.belief, team, request)
            self._planning.start(
                request.step,
                request.time,
                belief,
                request.poses,
                partial(self._on_plan, moment, belief is not moment.belief),
                parked=self._in_the_way(moment, request),
                deadline=time.monotonic() + _SEARCH_SHARE * left,
            )

    def _in_the_way(self, moment: Moment, request: Request) -> Floats:
        parked, scenario = np.array(request.parked).reshape(-1, 2), self._node.scenario
        if not self._stops_at_targets:
            return parked
        seconds = scenario.planner.replan * scenario.dt
        return np.vstack([parked, target_places(moment.belief, request.time, seconds)])

    def _on_plan(self, moment: Moment, anticipated: bool, report: PlanReport) -> None:
        team, health = moment.team, self._node.health
        stamp = moment.stamp + (report.step - team.step) * to_nanoseconds(report.dt)
        spare = stamp / 1e9 - self._node.now()
        health.values["spare seconds"] = spare
        if spare < 0:
            self._handover.miss()
            lead = self._handover.lead * report.dt
            health.count("missed deadlines", f"by {-spare:.2f} s; now planning {lead:g} s ahead")
            return
        # What a missing robot or sensor, or a scan yet to come, could still add is not known.
        unsure = team.absent or team.silent or anticipated
        report = replace(report, finished=report.finished and not unsure)
        if self._handover.accept(report):
            health.values["plans"] += 1
            self._planning.publish(report, stamp)

    def _halt_all(self) -> None:
        self._handover.reset()
        self._planning.halt(self._node.scenario.robot_names, 0)


def make_node() -> MissionNode:
    """The node, ready to spin."""
    node = MissionNode("planner")
    if node.fleet is None:
        LockStepPlanner(node)
    else:
        FleetPlanner(node, node.fleet.margin)
    return node


def main() -> int:
    """Run the node."""
    return run(lambda: [make_node()])
