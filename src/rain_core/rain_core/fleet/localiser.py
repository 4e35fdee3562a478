"""From a robot's odometry, and its localisation if it has one, to its pose in the map."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rain_core.fleet.frames import Pose, PoseHistory, arc, compose, inverse
from rain_core.fleet.obstacles import placed
from rain_core.fleet.schedule import Control
from rain_core.fleet.schema import Member
from rain_core.sensing.scans import Points

_HISTORY_SECONDS = 10.0
_JUMP_METRES = 0.5
_GAP_SECONDS = 0.5
_RUN_ON_SECONDS = 0.5
"""How long a base may go on with its last command when its driver dies."""
_AT_ZERO, _NEAR_ZERO = 0.02, 0.1
_TOLERABLE_METRES, _TOLERABLE_TURN = 0.15, 0.1
_MISMATCH, _POOR_MATCH, _AS_GOOD = 0.1, 0.06, 0.004
"""In m: the most that one point counts, and two levels of the mean over a scan."""


class _Restart(NamedTuple):
    """The last pose in the map before a driver restarted, the twist then, and the run-on time."""

    last: Pose
    moving: Control
    longest: float


class Localiser:
    """`origin` is the odometry frame in the map (REP 105's map to odom)."""

    def __init__(self, member: Member) -> None:
        self.origin: Pose = member.start
        self.odometry = PoseHistory(_HISTORY_SECONDS)
        # The robot may have driven and drifted before this started, so `start` will not do.
        self.awaits_fix = member.topics.localisation is not None or member.pose_source == "tf"
        self.doubt = ""
        """Why the pose cannot be trusted until a fix comes; empty if it can."""
        self._limits = member.limits
        self._fix: tuple[float, Pose] | None = None
        self._restart: _Restart | None = None

    def add_odometry(self, time: float, pose: Pose, moving: Control | None = None) -> bool:
        """False if the odometry has jumped, as when a driver restarts. The pose then goes on.

        `moving` is the command at the last odometry. With it, a jump after a silence is noticed.
        """
        history, smooth = self.odometry, True
        if history.times and time < history.times[-1] - _GAP_SECONDS / 2:  # The clock was set back.
            last, self._fix = history.poses[-1], None
            history = self.odometry = PoseHistory(_HISTORY_SECONDS)
            history.add(time - 1e-3, last)
        if history.times and time > history.times[-1]:
            gap, last = time - history.times[-1], history.poses[-1]
            if moving is not None and gap > _GAP_SECONDS:
                smooth = self._bridge(gap, last, pose, moving)
            elif math.dist(pose[:2], last[:2]) > 2 * self._limits.linear * gap + _JUMP_METRES:
                self.origin, smooth = compose(compose(self.origin, last), inverse(pose)), False
        if not smooth:
            self.odometry, self._fix = PoseHistory(_HISTORY_SECONDS), None
        self.odometry.add(time, pose)
        self._correct()
        return smooth

    def add_fix(self, time: float, pose: Pose) -> None:
        """Where the robot was in the map at `time`, which may be a while ago."""
        if self._fix is None or time > self._fix[0]:
            self._fix = time, pose
            self._correct()

    def relocate(self, pose: Pose) -> None:
        """Where the robot is as of its last odometry, whatever was believed."""
        if self.odometry.times:
            self._fix = self.odometry.times[-1], pose
            self._correct()

    def snapshot(self) -> dict[str, Any]:
        last = [*self.odometry.times[-1:], *self.odometry.poses[-1:]]
        return {"origin": self.origin, "doubt": self.doubt, "last": last}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """One that is empty or makes no sense changes nothing."""
        with suppress(KeyError, TypeError, ValueError):
            (x, y, yaw), (time, (u, v, turn)) = snapshot["origin"], snapshot["last"]
            self.odometry.add(float(time), (float(u), float(v), float(turn)))
            self.origin, self.doubt = (float(x), float(y), float(yaw)), str(snapshot["doubt"])

    def match_scans(self, before: Points, after: Points) -> None:
        """After a restart, find how far the robot ran on. `before` is in the map, `after` on it."""
        restart, self._restart = self._restart, None
        if restart is None or min(len(before), len(after)) < 20:
            return
        times = np.linspace(0, 2 * restart.longest, 41)
        sample, costs = after[:: -(-len(after) // 120)], []
        for seconds in times.tolist():
            points = placed(sample, compose(restart.last, arc(*restart.moving, seconds)))
            costs.append(np.abs(points[:, None] - before).min(axis=1).clip(max=_MISMATCH).mean())
        likely = times[np.array(costs) < min(costs) + _AS_GOOD]
        if min(costs) > _POOR_MATCH:
            self.doubt = "its scans before and after a driver's restart do not match"
        else:
            self._run_on(restart, likely[0], min(likely[-1], max(likely[0], restart.longest)))
            self.origin = compose(self.origin, inverse(self.odometry.poses[0]))

    def _bridge(self, gap: float, last: Pose, pose: Pose, moving: Control) -> bool:
        """Whether odometry that resumes after a silence has kept counting."""
        limits, distance = self._limits, math.dist(pose[:2], last[:2])
        reach = limits.linear * _RUN_ON_SECONDS + limits.linear**2 / limits.linear_acceleration
        at_zero = math.hypot(*pose[:2]) < (_NEAR_ZERO if distance > reach else _AT_ZERO)
        turned_back = abs(pose[2]) < _AT_ZERO < abs(last[2]) - _NEAR_ZERO
        restarted = at_zero and (distance > _AT_ZERO or turned_back)
        if not restarted and distance <= reach + abs(moving[0]) * gap + _NEAR_ZERO:
            return True
        earlier = self.doubt
        longest = _RUN_ON_SECONDS + abs(moving[0]) / (2 * limits.linear_acceleration)
        restart = _Restart(compose(self.origin, last), moving, longest)
        self._run_on(restart, 0.0, longest)
        self.origin = compose(self.origin, inverse(pose))
        if restarted and not earlier:
            self._restart = restart
        else:
            self.doubt = (
                earlier or f"its odometry came back {distance:.1f} m from where it broke off"
            )
        return False

    def _run_on(self, restart: _Restart, shortest: float, longest: float) -> None:
        """Set `origin` to where the robot stopped, if it ran on for a time between these."""
        self.origin = compose(restart.last, arc(*restart.moving, (shortest + longest) / 2))
        metres, turn = (abs(rate) * (longest - shortest) / 2 for rate in restart.moving)
        self.doubt = ""
        if metres > _TOLERABLE_METRES or turn > _TOLERABLE_TURN:
            self.doubt = (
                f"its driver restarted as it moved, which leaves {metres:.2f} m and "
                f"{math.degrees(turn):.0f} degrees unknown"
            )

    def _correct(self) -> None:
        if self._fix is None or not (times := self.odometry.times):
            return
        time, pose = self._fix
        if self.awaits_fix or time >= times[0]:
            self.origin = compose(pose, inverse(self.odometry.at(time)))
            self.awaits_fix, self.doubt, self._restart = False, "", None
