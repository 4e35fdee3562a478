"""Decides when to plan and from where, while the robots keep driving."""

import math
from dataclasses import dataclass

import numpy as np

from rain_core.config.scenario import Scenario
from rain_core.fleet.frames import Pose
from rain_core.fleet.schedule import PlanSegment, Schedule
from rain_core.fleet.team import Team
from rain_core.mission.plan_report import PlanReport

Point = tuple[float, float]
_MAX_LEAD_GROWTH = 10
_PLANS_TO_SHRINK, _MOST_PLANS_TO_SHRINK = 5, 40
"""The plans in a row that must be on time until the lead shrinks. Each miss doubles it."""
_CLOSE_SAMPLES, _WAKE_SAMPLES = 8, 2
"""Per step."""


@dataclass(frozen=True)
class Request:
    """A plan to be made, which starts at a later step."""

    step: int
    time: float
    poses: dict[str, Pose]
    parked: list[Point]


class Handover:
    """Mirrors what each follower was sent. Times are on the mission's clock."""

    def __init__(self, scenario: Scenario, margin: float, lead_seconds: float) -> None:
        self._scenario = scenario
        self._margin = margin
        self.lead = math.ceil(lead_seconds / scenario.dt - 1e-9)
        """The steps from a belief to the start of its plan."""
        self._shortest_lead, self._on_time, self._proof = self.lead, 0, _PLANS_TO_SHRINK
        self._longest_lead = _MAX_LEAD_GROWTH * self.lead
        self.reset()

    def reset(self) -> None:
        """Take every robot to be stopped, and void a plan that is being made."""
        self._schedules = {name: Schedule() for name in self._scenario.robot_names}
        self._obstacles: list[tuple[float, Point]] = []
        self._wakes: dict[str, list[Point]] = {}
        self._stops: dict[str, Pose] = {}
        """Where the robots that were recalled at this step come to stand."""
        self._present: set[str] = set()
        self._step: float = math.inf
        self._due: float = 0
        self._void = True

    def review(self, team: Team) -> list[str]:
        """The robots to stop now: those that have vanished or strayed, and any in their way."""
        self._stops = {}
        if team.step < self._step:
            # The start, or a new mission. Robots may be driving plans that are not known here.
            self.reset()
            self._step, self._present = team.step, set(team.present)
            return list(team.poses) if self.lead else []
        for schedule in self._schedules.values():
            schedule.forget(team.time - self._scenario.dt)
        strayed = [
            name
            for name, pose in team.present.items()
            if self._schedules[name].strays(team.time, pose, self._margin)
        ]
        self._obstacles = [(until, at) for until, at in self._obstacles if until > team.time]
        self._obstacles += [self._obstacle(name, team) for name in strayed]
        vanished = [name for name in team.absent if name in self._present]
        # One that is only cut off drives on, and may come to stand anywhere along its plan.
        self._wakes |= {name: self._path(name, team, _WAKE_SAMPLES) for name in vanished}
        halted = self._halt([*strayed, *vanished], team)
        if self._present != set(team.present):
            self._due = 0
        self._step, self._present = team.step, set(team.present)
        return halted

    def recall(self, robots: list[str], team: Team, now: float) -> list[str]:
        """Stop these robots at the time `now`, and any in their way. Returns all of them.

        They were on their paths, so it is known where they stop, and a plan may begin at once.
        """
        poses = {name: self.pose(name, team, now) for name in team.present}
        halted = self._halt(list(robots), team)
        self._stops = {name: poses[name] for name in halted if name in poses}
        return halted

    def pose(self, name: str, team: Team, time: float) -> Pose:
        """Where a robot will be at `time`, by the plans that it has."""
        standing = self._stops.get(name, team.poses[name])
        return self._schedules[name].pose(time, team.time) or standing

    def request(self, team: Team) -> Request | None:
        """The plan to begin now, if one is due."""
        step = team.step + self.lead
        if not (team.present and self._due <= step < self._scenario.steps):
            return None
        time = team.time + self.lead * self._scenario.dt
        poses = {name: self.pose(name, team, time) for name in team.present}
        poses = poses if self.lead else team.present
        parked = [at for _, at in self._obstacles]
        for name in team.absent:
            parked += dict.fromkeys([team.poses[name][:2], *self._wakes.get(name, ())])
        self._void, self._due = False, step + self._scenario.planner.replan
        return Request(step, time, poses, parked)

    def accept(self, report: PlanReport) -> bool:
        """False for a plan that must not be sent, as a robot was stopped since it was requested."""
        self._on_time += 1
        if self._on_time >= self._proof and self.lead > self._shortest_lead:
            self.lead, self._on_time = self.lead - 1, 0
        elif self._on_time >= _MOST_PLANS_TO_SHRINK:
            self._proof = _PLANS_TO_SHRINK
        if self._void:
            return False
        for name, start, controls in zip(
            report.robots, report.starts, report.controls, strict=True
        ):
            twists = () if report.finished else tuple(map(tuple, controls.tolist()))
            self._schedules[name].add(
                PlanSegment(report.time, tuple(start.tolist()), report.dt, twists)
            )
        return True

    def miss(self) -> None:
        """A plan came too late. Ask again, and earlier, or a slow computer would never catch up."""
        if self._on_time:
            self._proof = min(2 * self._proof, _MOST_PLANS_TO_SHRINK)
        self.lead = min(self.lead + 1, self._longest_lead)
        self._due = self._on_time = 0

    def hurry(self) -> None:
        """Make the next plan due at once, in place of one that is being made."""
        self._due, self._void = 0, True

    def bring_forward(self) -> None:
        """Make the next plan due at once, after any that is being made."""
        self._due = 0

    def stands(self, name: str) -> None:
        """An absent robot is known not to drive on."""
        self._wakes.pop(name, None)

    def _halt(self, halted: list[str], team: Team) -> list[str]:
        if not halted:
            return halted
        least = self._scenario.separation - self._margin
        paths = {
            name: np.array(self._path(name, team, _CLOSE_SAMPLES)).reshape(-1, 2) @ (1, 1j)
            for name in team.poses
            if name not in halted
        }
        for name in halted:  # The list grows: a robot that stops is in the way of others.
            self._schedules[name], place = Schedule(), complex(*team.poses[name][:2])
            blocked = [other for other, path in paths.items() if (abs(path - place) < least).any()]
            paths = {other: path for other, path in paths.items() if other not in blocked}
            halted += blocked
        self._due, self._void = 0, True
        return halted

    def _obstacle(self, name: str, team: Team) -> tuple[float, Point]:
        """Whatever held a robot back lies towards where it should be. Avoid it for one horizon."""
        scenario, (x, y, _) = self._scenario, team.poses[name]
        to_x, to_y, _ = self._schedules[name].pose(team.time, team.time) or team.poses[name]
        bearing, distance = math.atan2(to_y - y, to_x - x), scenario.separation
        until = team.time + (self.lead + scenario.planner.horizon) * scenario.dt
        return until, (x + distance * math.cos(bearing), y + distance * math.sin(bearing))

    def _path(self, name: str, team: Team, samples: int) -> list[Point]:
        """Where a robot has yet to drive."""
        scenario, schedule = self._scenario, self._schedules[name]
        count = (self.lead + scenario.planner.horizon) * samples + 1
        times = (team.time + index * scenario.dt / samples for index in range(count))
        return [pose[:2] for time in times if (pose := schedule.pose(time, team.time))]
