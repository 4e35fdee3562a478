"""Decides at each step which robots to stop and what to plan, whatever keeps the time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rain_core.arrays import Floats
from rain_core.fleet.anticipation import Anticipation
from rain_core.fleet.handover import Handover, Request
from rain_core.fleet.keep_out import target_places
from rain_core.fleet.schema import Fleet
from rain_core.fleet.team import Team
from rain_core.mission.plan_report import PlanReport
from rain_core.models.beliefs import Belief
from rain_core.tasks.base import Task

_SEARCH_SHARE = 0.6
"""Of the time until a plan starts. The rest is for rating the plan and for the network."""
_STOPPING_SECONDS = 0.05
"""From sending a halt until the robot stands."""


@dataclass(frozen=True, eq=False)
class PlanJob:
    """A plan to be made within `seconds`."""

    request: Request
    belief: Belief
    parked: Floats
    seconds: float
    conclusive: bool
    """Whether it may end the mission. A missing robot, or a scan yet to come, may add more."""


class Coordinator:
    """With a `lead_time` of 0 the robots wait for each plan. Times are on the mission's clock.

    `on_event` gets the name of a passing fault, and a detail.
    """

    def __init__(
        self,
        task: Task,
        fleet: Fleet | None,
        lead_time: float,
        on_event: Callable[[str, str], object],
    ) -> None:
        self._scenario, self._on_event = task.scenario, on_event
        margin, members = (fleet.margin, fleet.members) if fleet else (math.inf, {})
        self.handover = Handover(task.scenario, margin, lead_time)
        self._anticipation = Anticipation(task.site, self.handover, margin)
        self._stops_at_targets = any(
            robot.name in members and members[robot.name].topic("scan") and not robot.sensor.height
            for robot in task.site.robots
        )
        self.figures: dict[str, float] = {"plans": 0, "missed deadlines": 0, "recalls": 0}

    def step(
        self, team: Team, belief: Belief, now: float, *, may_plan: bool
    ) -> tuple[list[str], PlanJob | None]:
        """The robots to stop at once, and the plan to begin if one is due."""
        handover, age, dt = self.handover, now - team.time, self._scenario.dt
        if age < -dt:
            self._on_event("clock skew", f"the estimator's clock is {-age:.1f} s ahead")
            return [], None
        if age > handover.lead * dt:
            self._on_event("late beliefs", f"{age:.1f} s old, from clock skew or overload")
            return [], None
        halted = handover.review(team)
        misled = self._anticipation.misled(belief, team)
        recalled = handover.recall(misled, team, now + _STOPPING_SECONDS)
        self.figures["recalls"] += len(misled)
        if halted or not may_plan or (request := handover.request(team)) is None:
            return [*halted, *recalled], None
        expected = self._anticipation.belief(belief, team, request)
        parked = np.array(request.parked).reshape(-1, 2)
        if self._stops_at_targets:
            seconds = self._scenario.planner.replan * dt
            parked = np.vstack([parked, target_places(belief, request.time, seconds)])
        seconds = _SEARCH_SHARE * (request.time - now) if handover.lead else math.inf
        conclusive = expected is belief and not (team.absent or team.silent)
        return recalled, PlanJob(request, expected, parked, seconds, conclusive)

    def finish(self, job: PlanJob, report: PlanReport, now: float) -> PlanReport | None:
        """The plan to send; None if it is late, or a robot has been stopped since it was begun."""
        spare = self.figures["spare seconds"] = report.time - now
        if spare < 0:
            self.handover.miss()
            self.figures["missed deadlines"] += 1
            lead = self.handover.lead * report.dt
            self._on_event("missed deadlines", f"by {-spare:.2f} s; now planning {lead:g} s ahead")
            return None
        report = replace(report, finished=report.finished and job.conclusive)
        if not self.handover.accept(report):
            return None
        self.figures["plans"] += 1
        return report
