"""One robot's computer: its driver, its follower and its watchdog."""

import math
from collections import Counter, deque
from typing import Any

import numpy as np

from rain_core.fleet.coordinator import FollowerReport
from rain_core.fleet.follower import FollowerSettings, PathFollower
from rain_core.fleet.frames import Pose, relative
from rain_core.fleet.perception import LocalPerception
from rain_core.fleet.schedule import STOP, Control, PlanSegment
from rain_core.fleet.schema import Member
from rain_core.fleet.watchdog import CommandWatchdog
from rain_core.models.observations import Scan
from rain_core.sensing.scans import Mounting

TICK = 0.05
"""In seconds."""


class Process:
    """It runs unless it is down. `fresh` tells, once, that it has lost its memory."""

    def __init__(self) -> None:
        self._down_until, self._killed = -math.inf, False

    def fail(self, until: float, *, killed: bool) -> None:
        self._down_until, self._killed = max(self._down_until, until), self._killed or killed

    def runs(self, time: float) -> bool:
        return time >= self._down_until

    def fresh(self, time: float) -> bool:
        fresh = self._killed and self.runs(time)
        self._killed &= not fresh
        return fresh


class RobotComputer:
    """`time` is the true time, and `offset` what this computer's clock is ahead of it."""

    def __init__(self, member: Member, margin: float, events: Counter[str]) -> None:
        self.member, self._events = member, events
        self.time = self.offset = 0.0
        self.processes = {name: Process() for name in ("driver", "follower", "watchdog")}
        self.stopped = False
        """The emergency stop, which is kept in a file."""
        self._settings = FollowerSettings(margin, TICK, 2.0)
        self._odometry_origin: Pose = member.start
        self._saved: dict[str, Any] = {}
        self._latched: deque[PlanSegment] = deque(maxlen=10)
        self._watchdog = CommandWatchdog(0.0)
        self._start_follower()

    @property
    def now(self) -> float:
        return self.time + self.offset

    def runs(self, process: str) -> bool:
        return self.processes[process].runs(self.time)

    def take_plan(self, segment: PlanSegment) -> None:
        self._latched.append(segment)
        if not self.stopped:
            self.follower.add_plan(segment)

    def take_stop(self, raised: bool) -> None:
        self.stopped = raised
        (self.follower.halt if raised else self.follower.retry)()

    def tick(self, pose: Pose, scan: Scan | None) -> Control | None:
        """Takes the true pose. Returns the command that reaches the driver, if any does."""
        if self.processes["driver"].fresh(self.time):
            self._odometry_origin = pose
        if self.processes["watchdog"].fresh(self.time):
            self._watchdog = CommandWatchdog(self.time)
        if self.processes["follower"].fresh(self.time):
            self._start_follower()
        command = None
        if self.runs("follower"):
            if self.runs("driver"):
                self.perception.add_odometry(
                    self.now, relative(self._odometry_origin, pose), self.now
                )
            if scan is not None:
                mounting = Mounting(self.member.topic("scan"), radius=self.member.radius)
                self.perception.add_scan(scan, mounting, self.now)
            command = self.follower.command(self.now)
        if self.runs("watchdog"):
            if command is not None:
                self._watchdog.hear(self.time, moving=any(command))
            elif self.runs("driver") and self._watchdog.must_stop(self.time):
                command = STOP
        return command if self.runs("driver") else None

    def report(self) -> FollowerReport:
        localiser, points = self.perception.localiser, self.perception.standing_obstacles()
        self._saved = localiser.snapshot()
        obstacles = np.column_stack([points.real, points.imag])
        return FollowerReport(self.follower.stuck, bool(localiser.doubt), self.stopped, obstacles)

    def _start_follower(self) -> None:
        self.perception = LocalPerception(self.member, 0.5, 1.0, lambda: self.time)
        self.perception.localiser.restore(self._saved)
        self.follower = PathFollower(
            self.member,
            self.perception,
            self._settings,
            lambda kind, _: self._events.update([kind]),
        )
        for segment in () if self.stopped else self._latched:
            self.follower.add_plan(segment)
