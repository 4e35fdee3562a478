"""Path following with feedback and within limits, and the stop for obstacles."""

import math

import numpy as np
from numpy.typing import NDArray

from rain_core.fleet.frames import Pose, arc, relative
from rain_core.fleet.schedule import STOP, Control, Schedule
from rain_core.fleet.schema import Limits

Points = NDArray[np.complex128]
"""Each is x + iy in m."""
_RAMP_SHARE = 0.9
"""Of the acceleration limits. The rest is for feedback."""
_REACTION_SECONDS = 0.2
_CLEARANCE = 0.03
_ARC_SAMPLES = 8


def steer(schedule: Schedule, time: float, pose: Pose, limits: Limits, gain: float) -> Control:
    """The planned twist plus Kanayama's feedback. Errors fade at about `gain` per second."""
    if (leg := schedule.leg(time)) is None:
        return STOP
    # A plan's twist jumps. A ramp centred on the jump ends where the plan does, with no lag.
    jump = leg.time + round((time - leg.time) / leg.dt) * leg.dt
    before, after = (schedule.control(jump + side * leg.dt / 2) for side in (-1, 1))
    v = _ramp(before[0], after[0], time - jump, limits.linear_acceleration, leg.dt)
    w = _ramp(before[1], after[1], time - jump, limits.angular_acceleration, leg.dt)
    ahead, left, turn = relative(pose, leg.pose(time))
    sideways = (gain / limits.linear) ** 2 * v * left
    return v * math.cos(turn) + gain * ahead, w + sideways + 1.5 * gain * math.sin(turn)


def limited(last: Control, wanted: Control, limits: Limits, seconds: float) -> Control:
    """The twist nearest to `wanted` that a robot can reach from `last` in `seconds`."""
    return (
        _approach(last[0], wanted[0], limits.linear, limits.linear_acceleration * seconds),
        _approach(last[1], wanted[1], limits.angular, limits.angular_acceleration * seconds),
    )


def scan_points(
    ranges: NDArray[np.float64], angle_min: float, increment: float, least: float, most: float
) -> Points:
    """The returns of a scan in the scanner's frame. By REP 117, -inf is one that is too close."""
    ranges = np.where(np.isneginf(ranges), max(least, 1e-3), ranges)
    beams = np.flatnonzero((ranges > 0) & (ranges >= least) & (ranges < most))
    return np.asarray(ranges[beams] * np.exp(1j * (angle_min + beams * increment)), np.complex128)


def placed(points: Points, frame: Pose) -> Points:
    """Points that are given in `frame`, in the frame that `frame` is in."""
    return points * complex(math.cos(frame[2]), math.sin(frame[2])) + complex(*frame[:2])


def blocked(points: Points, control: Control, radius: float, braking: float) -> bool:
    """Whether a disc that holds `control` would touch a point before it could stop.

    `points` are in the robot's frame. It may always drive away from one that is already close.
    """
    v, w = control
    if not v or not len(points):
        return False
    seconds = _REACTION_SECONDS + abs(v) / (2 * braking)
    times = np.linspace(0, seconds, _ARC_SAMPLES + 1)[1:].tolist()
    path = np.array([complex(*arc(v, w, time)[:2]) for time in times])
    nearest = np.abs(points[:, None] - path).min(axis=1)
    return bool((nearest < np.minimum(radius + _CLEARANCE, np.abs(points))).any())


def _ramp(before: float, after: float, since: float, acceleration: float, longest: float) -> float:
    seconds = min(abs(after - before) / (_RAMP_SHARE * acceleration), longest)
    share = min(max(0.5 + since / seconds, 0.0), 1.0) if seconds else 0.0
    return before + share * (after - before)


def _approach(last: float, wanted: float, top: float, change: float) -> float:
    return min(max(wanted, last - change, -top), last + change, top)
