"""What a follower knows of its robot: its pose, and what its scanners see."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rain_core.fleet.costmap import ObstacleLayer
from rain_core.fleet.frames import Pose, arc, compose, inverse
from rain_core.fleet.localiser import Localiser
from rain_core.fleet.obstacles import ObstacleMemory, placed
from rain_core.fleet.schedule import STOP, Control
from rain_core.fleet.schema import Member
from rain_core.models.observations import Scan
from rain_core.sensing.scans import Mounting, Points
from rain_core.sensing.sweep import place_scan

_FRESH_SECONDS = 0.1


class LocalPerception:
    """Times are in seconds. `steady` is a clock that goes on when that of the stamps does not."""

    def __init__(
        self, member: Member, pose_timeout: float, scan_timeout: float, steady: Callable[[], float]
    ) -> None:
        self.localiser = Localiser(member)
        self.pose_timeout, self._scan_timeout, self._steady = pose_timeout, scan_timeout, steady
        self.skew = 0.0
        """By how much the last odometry was stamped ahead."""
        self._odometry_heard = -math.inf
        self._unsent: float | None = None
        self._scan_heard = {scanner.topic: -math.inf for scanner in member.sensors("scan")}
        self._memories: dict[str, ObstacleMemory] = {}
        """In the odometry frame, so that their points stay put between scans."""
        self._layer = ObstacleLayer()
        self._moving: Control = STOP
        # A follower that has restarted cannot know how its robot was moving.
        self._moving_at_odometry: Control = (member.limits.linear, member.limits.angular)
        self._last_returns: dict[str, Points] = {}
        """Each scanner's, in the map."""
        self._restarted = False

    def add_odometry(self, stamp: float, pose: Pose, now: float) -> bool:
        """False if it has jumped. Odometry from a clock that is too far off is not used."""
        self._odometry_heard, self.skew = self._steady(), stamp - now
        if abs(self.skew) > self.pose_timeout:
            return True
        self._unsent = stamp
        moving, self._moving_at_odometry = self._moving_at_odometry, self._moving
        # A robot that waits for each command has no driver that could restart.
        if self.localiser.add_odometry(
            stamp, pose, moving if self.pose_timeout < math.inf else None
        ):
            return True
        self._layer, self._restarted = ObstacleLayer(), True
        for memory in self._memories.values():
            memory.forget()
        return False

    def add_scan(self, scan: Scan, mounting: Mounting, now: float) -> None:
        if not (odometry := self.localiser.odometry).times:
            return
        # A scanner with a wrong clock must still stop the robot.
        if abs(scan.time - now) >= self._scan_timeout:
            scan = replace(scan, time=now)
        self._scan_heard[mounting.name] = self._steady()
        if scan.time > odometry.times[-1] + self.pose_timeout / 2:
            return  # It cannot be placed.
        if mounting.name not in self._memories:
            self._memories[mounting.name] = ObstacleMemory(mounting)
        moving = place_scan(
            scan, mounting, lambda dt: odometry.at(scan.time + dt), np.zeros((0, 3))
        )
        clean = self._memories[mounting.name].add(moving)
        self._layer.add(clean, scan.time, abs(scan.angle_increment))
        if self._restarted and mounting.name in self._last_returns:
            on_robot = placed(clean.obstacles, inverse(odometry.poses[0]))
            self.localiser.match_scans(self._last_returns[mounting.name], on_robot)
        self._restarted = False
        if scan.time <= odometry.times[-1] + _FRESH_SECONDS:
            self._last_returns[mounting.name] = placed(clean.obstacles, self.localiser.origin)

    def standing_obstacles(self) -> Points:
        """In the map, walls included."""
        return placed(self._layer.standing, self.localiser.origin)[
            : 0 if self.localiser.doubt else None
        ]

    def pose(self, now: float, moving: Control) -> Pose | None:
        """In the map, carried forward from the last odometry; None if that is stale or in doubt."""
        history, self._moving = self.localiser.odometry, moving
        if self.localiser.doubt:
            return None
        if not history.times or self.localiser.awaits_fix or self.odometry_is_stale:
            return None
        if (age := now - history.times[-1]) > self.pose_timeout:
            return None
        return compose(self.localiser.origin, compose(history.poses[-1], arc(*moving, age)))

    def take_pose(self) -> tuple[float, Pose] | None:
        """The newest stamp and pose in the map, unless they have been taken."""
        stamp, localiser = self._unsent, self.localiser
        if stamp is None or localiser.awaits_fix or localiser.doubt:
            return None
        self._unsent = None
        return stamp, compose(localiser.origin, localiser.odometry.at(stamp))

    def obstacles(self, pose: Pose) -> Points | None:
        """What the scanners that are not stale have seen, from `pose`; None if all are."""
        stale = self.stale_scanners()
        seen = [memory.points for topic, memory in self._memories.items() if topic not in stale]
        if not seen:
            return None
        return placed(np.concatenate(seen), compose(inverse(pose), self.localiser.origin))

    @property
    def odometry_is_stale(self) -> bool:
        return self._steady() - self._odometry_heard > self.pose_timeout

    def stale_scanners(self) -> list[str]:
        oldest = self._steady() - self._scan_timeout
        return [topic for topic, heard in self._scan_heard.items() if heard < oldest]

    def complaints(self) -> dict[str, str]:
        """By topic, what is wrong with each scanner that is mostly unusable."""
        found = {topic: memory.filter.complaint for topic, memory in self._memories.items()}
        return {topic: complaint for topic, complaint in found.items() if complaint}
