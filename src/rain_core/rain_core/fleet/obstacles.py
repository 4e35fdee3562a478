"""The stop for obstacles."""

import math

import numpy as np
from numpy.typing import NDArray

from rain_core.fleet.frames import Pose, arc
from rain_core.fleet.schedule import Control

Points = NDArray[np.complex128]
"""Each is x + iy in m."""
_REACTION_SECONDS = 0.2
_CLEARANCE = 0.03
_ARC_SAMPLES = 8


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
