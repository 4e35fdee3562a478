"""The central computer: the estimator and the planner."""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from rain_core.fleet.coordinator import Coordinator, Mode, PlanJob
from rain_core.fleet.estimation import TeamEstimator, Tolerances
from rain_core.fleet.frames import Pose
from rain_core.fleet.fusion import Timeouts
from rain_core.fleet.schedule import PlanSegment
from rain_core.fleet.schema import Fleet
from rain_core.fleet.team import Team
from rain_core.fleet.testing.robot import Process
from rain_core.mission.agents import MissionPlanner
from rain_core.mission.checkpoint import Checkpoint, newest_checkpoint, save_checkpoint
from rain_core.mission.plan_report import PlanReport
from rain_core.models.observations import Observation
from rain_core.sensing.scans import Mounting
from rain_core.tasks.base import Task

_LATENCY, _LEAD_TIME, _MOST_AHEAD = 0.1, 1.0, 0.5
"""In seconds, as the nodes have them by default."""


class CentralComputer:
    """The mission starts at time 0. `send` takes a robot's name and its plan."""

    def __init__(
        self,
        task: Task,
        fleet: Fleet,
        events: Counter[str],
        send: Callable[[str, PlanSegment], object],
        folder: Path | None,
    ) -> None:
        self._task, self._fleet, self._events, self._send = task, fleet, events, send
        self._checkpoint = folder and folder / "estimator.npz"
        self.time = self.offset = 0.0
        self.planning_seconds = 0.2
        """How long each plan takes on simulated time."""
        self.processes = {name: Process() for name in ("estimator", "planner")}
        self.stopped = False
        self.team: Team | None = None
        self._step, self._saved = -1, list[Checkpoint]()
        self._job: tuple[float, PlanJob, PlanReport] | None = None
        self._start_estimator(None)
        self._start_planner(None)

    @property
    def now(self) -> float:
        return self.time + self.offset

    def runs(self, process: str) -> bool:
        return self.processes[process].runs(self.time)

    def take_pose(self, robot: str, stamp: float, pose: Pose) -> None:
        if self.runs("estimator") and stamp < self.now + _MOST_AHEAD:
            self.estimation.fusion.add_pose(robot, stamp, pose)

    def take_observation(self, seen: Observation) -> None:
        if self.runs("estimator") and seen.time < self.now + _MOST_AHEAD:
            mounting = Mounting(radius=self._fleet.members[seen.robot].radius)
            self.estimation.fusion.add_observation(seen, mounting)

    def change_mode(self, mode: Mode) -> None:
        if self.coordinator.change_mode(mode):
            self._halt_all()

    def take_stop(self, raised: bool) -> None:
        self.stopped = raised
        if raised and self.runs("planner"):
            self._halt_all()

    def tick(self) -> PlanReport | None:
        """Returns the plan that was sent, if one was."""
        if self.processes["estimator"].fresh(self.time):
            self._start_estimator(self._resume())
        if self.processes["planner"].fresh(self.time):
            self._start_planner(self.coordinator.mode)
        dt = self._task.scenario.dt
        if self.runs("estimator") and (step := math.floor((self.now - _LATENCY) / dt)) > self._step:
            self._step, estimator = step, self.estimation.estimator
            self.team = team = self.estimation.step(step, round(step * dt * 1e9), 0, self.now)
            if self._checkpoint is not None:
                self._saved = [
                    *self._saved[-1:],
                    Checkpoint(0, step, team.poses, estimator.snapshot()),
                ]
            if self.runs("planner"):
                self._plan(team)
        return self._finish() if self.runs("planner") else None

    def _plan(self, team: Team) -> None:
        belief, may_plan = self.estimation.estimator.belief(), not (self._job or self.stopped)
        halted, job = self.coordinator.step(team, belief, self.now, may_plan=may_plan)
        for name in halted:
            self._send(name, PlanSegment(team.time))
        if job is not None:
            self._job = self.time + self.planning_seconds, job, job.run(self._planner, math.inf)

    def _finish(self) -> PlanReport | None:
        if self._job is None or self.time < self._job[0]:
            return None
        (_, job, made), self._job = self._job, None
        if report := self.coordinator.finish(job, made, self.now):
            for name, start, controls in zip(
                report.robots, report.starts, report.controls, strict=True
            ):
                twists = () if report.finished else tuple(map(tuple, controls.tolist()))
                self._send(name, PlanSegment(report.time, tuple(start.tolist()), report.dt, twists))
        return report

    def _halt_all(self) -> None:
        self.coordinator.handover.reset()
        for name in self._fleet.members:
            self._send(name, PlanSegment(0.0))

    def _resume(self) -> Checkpoint | None:
        """Through real files, of which the newer is damaged every other time."""
        if (path := self._checkpoint) is None or not self._saved:
            return None
        for checkpoint in self._saved:
            save_checkpoint(path, self._task.scenario, checkpoint)
        if self._step % 2 and len(self._saved) > 1:
            path.write_bytes(path.read_bytes()[:200])
        found = newest_checkpoint(path, self._task.scenario, self._task.make_guarded_estimator)
        return found[1] if found else None

    def _start_estimator(self, saved: Checkpoint | None) -> None:
        waiting = self._task.scenario.dt + 0.01  # No attacker runs.
        tolerances = Tolerances(Timeouts(1.0, 2.0, waiting), 3.0)
        self.estimation = TeamEstimator(
            self._task, self._fleet, tolerances, self._note, self.now, saved
        )
        self._step = saved.step if saved else -1

    def _start_planner(self, mode: Mode | None) -> None:
        self.coordinator = Coordinator(self._task, self._fleet, _LEAD_TIME, self._note)
        self.coordinator.mode = mode or self.coordinator.mode
        self._planner = MissionPlanner(self._task)
        self.coordinator.replans_early = self._planner.adapts
        self._job = None

    def _note(self, kind: str, _detail: str) -> None:
        self._events[kind] += 1
