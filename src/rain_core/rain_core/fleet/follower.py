"""Turns one robot's plans into commands. It is the last guard before the wheels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from rain_core.fleet.control import limited, steer
from rain_core.fleet.frames import Pose, relative
from rain_core.fleet.obstacles import blocked
from rain_core.fleet.perception import LocalPerception
from rain_core.fleet.schedule import STOP, Control, PlanSegment, Schedule
from rain_core.fleet.schema import Limits, Member, Topics
from rain_core.sensing.messages import require

_TRANSIT_SECONDS = 0.015
_CLOCK_STEP = 0.1
_STUCK_MARGINS, _STUCK_TURN = 2.5, 3.0
"""How far a robot is commanded in vain, in margins or in rad, until it counts as stuck."""


@dataclass(frozen=True)
class FollowerSettings:
    margin: float = math.inf
    period: float = 0.0
    """The seconds between commands; 0 for a robot that waits for each."""
    gain: float = 0.0
    require_scan: bool = False


def ideal_robot(name: str) -> Member:
    """A robot of `rain run`: it has no limits, and its odometry is its pose in the map."""
    rates = (math.inf,) * 4
    limits = Limits.model_construct(None, **dict(zip(Limits.model_fields, rates, strict=False)))
    return Member.model_construct(
        name=name,
        start=(0.0, 0.0, 0.0),
        radius=0.0,
        limits=limits,
        cmd_vel_type="TwistStamped",
        topics=Topics(scan=None, tf=None),
    )


class PathFollower:
    """`on_event` gets the name of a passing fault, and a detail."""

    def __init__(
        self,
        member: Member,
        perception: LocalPerception,
        settings: FollowerSettings,
        on_event: Callable[[str, str], object],
    ) -> None:
        self._member, self._perception, self._settings = member, perception, settings
        self._on_event = on_event
        # A command holds for a period, and so acts half a period later than it arrives.
        self._delay = settings.period and settings.period / 2 + _TRANSIT_SECONDS
        self._schedule, self._sent, self._ticked = Schedule(), STOP, -math.inf
        self._squares, self._samples = 0.0, 0
        self._anchor: Pose | None = None
        self._asked = (0.0, 0.0)
        """The m and the rad that were commanded since the robot was at `_anchor`."""
        self.stuck = False
        """It did not move as commanded, and stands until it is moved or `retry` is called."""
        self.figures: dict[str, float] = {}
        """How well it has followed."""

    def add_plan(self, segment: PlanSegment) -> None:
        """Raises MalformedError for one that the robot cannot drive."""
        limits = self._member.limits
        within = all(
            abs(v) <= limits.linear and abs(w) <= limits.angular for v, w in segment.controls
        )
        require(within, "the plan exceeds the robot's limits; give all nodes one fleet file")
        if not segment.controls:  # A halt holds at once, even if this clock is behind.
            segment = replace(segment, time=min(segment.time, self._ticked))
        self._schedule.add(segment)

    def halt(self) -> None:
        """Drop every plan."""
        self._schedule, self._sent = Schedule(), STOP

    def retry(self) -> None:
        self.stuck, self._anchor = False, None

    def command(self, now: float) -> Control:
        """Zero, unless all is well and a plan covers the moment. Stops are not ramped."""
        period = self._settings.period
        seconds = min(max(now - self._ticked, 0.0), 3 * period) if period else math.inf
        if now < self._ticked - _CLOCK_STEP:
            self._on_event("clock skew", "the clock was set back, so all plans were dropped")
            self.halt()
        self._ticked = now
        self._schedule.forget(now - 1.0)
        segment = self._schedule.segment(now) or self._schedule.segment(now + self._delay)
        pose = self._perception.pose(now, self._sent)
        if pose is not None and period:
            self._watch_motion(pose, seconds)
        if segment is None or pose is None or self.stuck:
            self._sent = STOP
        elif self._schedule.strays(now, pose, self._settings.margin):
            self._on_event("path error above margin", "standing until the next plan")
            self._sent = STOP
        else:
            self._note_error(math.hypot(*relative(pose, segment.pose(now))[:2]))
            limits, gain = self._member.limits, self._settings.gain
            wanted = steer(self._schedule, now, pose, limits, gain, self._delay)
            self._sent = self._guarded(limited(self._sent, wanted, limits, seconds), pose)
        return self._sent

    def _watch_motion(self, pose: Pose, seconds: float) -> None:
        distance = _STUCK_MARGINS * self._settings.margin
        driven, turned = (
            a + abs(b) * seconds for a, b in zip(self._asked, self._sent, strict=True)
        )
        dx, dy, turn = relative(self._anchor or pose, pose)
        if self._anchor is None or math.hypot(dx, dy) > distance / 8:
            self._anchor, self._asked, self.stuck = pose, (0.0, 0.0), False
        elif abs(turn) > _STUCK_TURN / 8:
            self._anchor, self._asked = (*self._anchor[:2], pose[2]), (driven, 0.0)
        else:
            self._asked = driven, turned
            self.stuck = self.stuck or driven > distance or turned > _STUCK_TURN

    def _guarded(self, control: Control, pose: Pose) -> Control:
        member, perception = self._member, self._perception
        points = perception.obstacles(pose)
        if self._settings.require_scan and (
            points is None or perception.stale_scanners() or perception.complaints()
        ):
            return STOP
        braking = member.limits.linear_acceleration
        if points is not None and blocked(points, control, member.radius, braking, cleaned=True):
            self._on_event("obstacle ahead", "the scan shows something in the way")
            return 0.0, control[1]
        return control

    def _note_error(self, metres: float) -> None:
        self._squares, self._samples = self._squares + metres**2, self._samples + 1
        self.figures["rms path error"] = math.sqrt(self._squares / self._samples)
        self.figures["max path error"] = max(self.figures.get("max path error", 0.0), metres)
