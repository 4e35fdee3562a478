"""From a robot's odometry, and its localisation if it has one, to its pose in the map."""

import math

from rain_core.fleet.frames import Pose, PoseHistory, compose, inverse
from rain_core.fleet.schema import Member

_HISTORY_SECONDS = 10.0
_JUMP_METRES = 0.5


class Localiser:
    """`origin` is the odometry frame in the map (REP 105's map to odom)."""

    def __init__(self, member: Member) -> None:
        self.origin: Pose = member.start
        self.odometry = PoseHistory(_HISTORY_SECONDS)
        # The robot may have driven and drifted before this started, so `start` will not do.
        self.awaits_fix = member.topics.localisation is not None or member.pose_source == "tf"
        self._top_speed = member.limits.linear
        self._fix: tuple[float, Pose] | None = None

    def add_odometry(self, time: float, pose: Pose) -> bool:
        """False if the odometry has jumped, as when a driver restarts; the pose then stays put."""
        history, smooth = self.odometry, True
        if history.times and time > history.times[-1]:
            reach = 2 * self._top_speed * (time - history.times[-1]) + _JUMP_METRES
            smooth = math.dist(pose[:2], history.poses[-1][:2]) <= reach
        if not smooth:
            self.origin = compose(compose(self.origin, history.poses[-1]), inverse(pose))
            self.odometry, self._fix = PoseHistory(_HISTORY_SECONDS), None
        self.odometry.add(time, pose)
        self._correct()
        return smooth

    def add_fix(self, time: float, pose: Pose) -> None:
        """Where the robot was in the map at `time`, which may be a while ago."""
        if self._fix is None or time > self._fix[0]:
            self._fix = time, pose
            self._correct()

    def _correct(self) -> None:
        if self._fix is None or not (times := self.odometry.times):
            return
        time, pose = self._fix
        if self.awaits_fix or time >= times[0]:
            self.origin = compose(pose, inverse(self.odometry.at(time)))
            self.awaits_fix = False
