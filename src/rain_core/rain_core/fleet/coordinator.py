"""Decides at each step which robots to stop and what to plan, whatever keeps the time."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from rain_core.arrays import Floats
from rain_core.fleet.anticipation import Anticipation
from rain_core.fleet.costmap import CELL
from rain_core.fleet.frames import relative
from rain_core.fleet.handover import Handover, Request
from rain_core.fleet.keep_out import target_places
from rain_core.fleet.right_of_way import RightOfWay
from rain_core.fleet.schema import Fleet
from rain_core.fleet.team import Team
from rain_core.maps.obstacles import unmapped
from rain_core.maps.terrain import Terrain
from rain_core.mission.agents import MissionPlanner
from rain_core.mission.knowledge import SensorWatch, TeamKnowledge
from rain_core.mission.plan_report import PlanReport
from rain_core.models.beliefs import Belief, TargetBelief
from rain_core.planning.navigation import ARRIVED
from rain_core.problem import Situation
from rain_core.tasks.base import Task

_PLANNING_SHARE = 0.75
"""Of the time until a plan starts. The rest is for the network, and for a busy computer."""
_REPORT_SECONDS = 3.0
"""How long a follower's report holds."""
_WALL_TOLERANCE, _TARGET_RADIUS = 0.15, 0.6
"""In m. Returns this close to a mapped wall or to a target are taken to be of those."""
_STOPPING_SECONDS = 0.05
"""From sending a halt until the robot stands."""


class Mode(str, Enum):
    """What the operator wants of the team."""

    WAITING = "waiting for start"
    RUNNING = "running"
    PAUSED = "paused"
    HOMING = "going home"
    HOME = "at home"


@dataclass(frozen=True, eq=False)
class FollowerReport:
    stuck: bool = False
    pose_in_doubt: bool = False
    emergency_stop: bool = False
    obstacles: Floats = field(default_factory=lambda: np.zeros((0, 2)))


@dataclass(frozen=True, eq=False)
class PlanJob:
    """A plan to be made within `seconds`."""

    request: Request
    belief: Belief
    parked: Floats
    seconds: float
    conclusive: bool
    """Whether it may end the mission. A missing robot, or a scan yet to come, may add more."""
    obstacles: Floats
    goals: Mapping[str, Sequence[float]]
    knowledge: TeamKnowledge = field(default_factory=TeamKnowledge)

    def run(self, planner: MissionPlanner, deadline: float) -> PlanReport:
        """`deadline` is a `time.monotonic()`."""
        request, planner.knowledge = self.request, self.knowledge
        poses = {name: np.array(pose) for name, pose in request.poses.items()}
        more = {"parked": self.parked, "obstacles": self.obstacles}
        return planner.plan(
            request.step,
            request.time,
            self.belief,
            poses,
            deadline=deadline,
            goals=self.goals,
            **more,
        )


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
        self._task, self._scenario, self._on_event = task, task.scenario, on_event
        margin, members = (fleet.margin, fleet.members) if fleet else (math.inf, {})
        self.handover = Handover(task.scenario, margin, lead_time)
        self._anticipation = Anticipation(task.site, self.handover, margin)
        self._robots = {robot.name: robot for robot in task.site.robots}
        self._right_of_way = RightOfWay(self._robots, task.scenario.separation, on_event)
        self._homes = {name: member.start for name, member in members.items()}
        self._reports: dict[str, tuple[float, FollowerReport]] = {}
        self._recent: deque[Team] = deque(
            maxlen=math.ceil(_REPORT_SECONDS / 2 / task.scenario.dt) + 1
        )
        self.mode = Mode.WAITING if fleet and fleet.wait_for_start else Mode.RUNNING
        self._stops_at_targets = not task.scenario.standoff and any(
            robot.name in members and members[robot.name].topic("scan") and not robot.sensor.height
            for robot in task.site.robots
        )
        self.watch = SensorWatch(task.scenario)
        self.replans_early = False
        """Whether a change among the sensors makes the next plan due at once."""
        self.figures: dict[str, float] = {"plans": 0, "missed deadlines": 0, "recalls": 0}

    @property
    def reports(self) -> dict[str, FollowerReport]:
        """Each follower's last."""
        return {name: report for name, (_, report) in self._reports.items()}

    def robot_states(self) -> dict[str, str]:
        """In words, for the operator."""
        team, states = self._recent[-1] if self._recent else None, {}
        for name in self._robots:
            report = self.reports.get(name)
            flags = {
                "no word from its follower": report is None,
                "absent": team and name in team.absent,
                "stuck": report and report.stuck,
                "pose in doubt": report and report.pose_in_doubt,
                "emergency stop": report and report.emergency_stop,
                "attacked": team and name in team.attacked,
                "suspect": team and name in team.trust.suspects,
            }
            place = " at ({:.2f}, {:.2f})".format(*team.poses[name]) if team else ""
            states[name] = (", ".join(filter(flags.get, flags)) or "ready") + place
        return states

    def add_report(self, robot: str, report: FollowerReport) -> None:
        self._reports[robot] = self._recent[-1].time if self._recent else 0.0, report

    def change_mode(self, mode: Mode) -> bool:
        """Returns whether every robot is to be stopped now."""
        changed, self.mode = mode is not self.mode, mode
        if mode not in (Mode.RUNNING, Mode.HOMING):
            self.handover.reset()
            return True
        if changed:
            self.handover.hurry()
        return False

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
        self._recent.append(team)
        outdated = self.watch.observe(team.step, team.attacked, team.trust, team.silent)
        unfit = [
            n for n, r in self.reports.items() if r.stuck or r.pose_in_doubt or r.emergency_stop
        ]
        team = replace(team, absent=tuple(n for n in team.poses if n in team.absent or n in unfit))
        halted = handover.review(team)
        if outdated and self.replans_early:
            handover.bring_forward()
        for name in unfit:
            handover.stands(name)
        if self.mode is Mode.HOMING and self._is_home(team):
            self.mode = Mode.HOME
        may_plan = may_plan and self.mode in (Mode.RUNNING, Mode.HOMING)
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
        seconds = _PLANNING_SHARE * (request.time - now) if handover.lead else math.inf
        conclusive = expected is belief and not (team.absent or team.silent)
        obstacles = self._obstacles(team, belief)
        goals = self._goals(request, belief, obstacles) if handover.lead else {}
        known = obstacles, goals, self.watch.knowledge
        return recalled, PlanJob(request, expected, parked, seconds, conclusive, *known)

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

    def _is_home(self, team: Team) -> bool:
        offsets = [relative(self._homes[name], pose) for name, pose in team.poses.items()]
        return all(math.hypot(x, y) < ARRIVED and abs(yaw) < 2 * ARRIVED for x, y, yaw in offsets)

    def _obstacles(self, team: Team, belief: Belief) -> Floats:
        """What followers see that is no wall, teammate or target. A map being built has it all."""
        seen = [
            r.obstacles
            for time, r in self._reports.values()
            if abs(team.time - time) < _REPORT_SECONDS
        ]
        if not seen or self._task.builds_map:
            return np.zeros((0, 2))
        points = unmapped(self._task.site.terrain, np.vstack(seen), _WALL_TOLERANCE)
        places = [
            (p, self._robots[n].radius + CELL) for t in self._recent for n, p in t.present.items()
        ]
        if self._task.targets_move and isinstance(belief, TargetBelief):
            places += [
                (mean, _TARGET_RADIUS) for mean in belief.means[belief.unseen < _REPORT_SECONDS]
            ]
        for place, radius in places:
            points = points[np.linalg.norm(points - place[:2], axis=1) > radius]
        return points

    def _goals(
        self, request: Request, belief: Belief, obstacles: Floats
    ) -> dict[str, Sequence[float]]:
        robots = tuple(self._robots[name] for name in request.poses)
        poses, scenario = np.array(list(request.poses.values())), self._scenario
        situation = Situation(request.time, robots, poses, scenario.dt, 1, obstacles=obstacles)

        def ground(name: str) -> Terrain | None:
            terrain = self._task.ground(belief, situation, self._robots[name])
            return terrain if terrain.has_walls else None

        aside = self._right_of_way.goals(request.time, request.poses, ground)
        return {**(self._homes if self.mode is Mode.HOMING else {}), **aside}
