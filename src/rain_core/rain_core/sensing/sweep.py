"""Where each beam of a scan started and pointed, given that the robot moved as it swept."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rain_core.models.observations import Floats, Scan, Sightings
from rain_core.sensing.scans import Bools, Mounting, PlacedScan, Points
from rain_core.sensing.transforms import Transform, Vector

_LONGEST_SWEEP = 0.5
"""In seconds. No rotating scanner is slower, though some drivers say so."""
_PATH_SAMPLES = 5
_TELLING_MOTION = 0.03
"""In rad or m over a sweep. With less, all timings look alike."""
_MISMATCH = 0.1
"""In m. A point that is further from the reference scan counts as no worse."""
_CLEARLY_BETTER = 0.85
_ENOUGH_COMPARISONS = 150
_COMPARED_BEAMS = 180
_REFERENCE_SECONDS = 2.0


class Timing(NamedTuple):
    """When the first and the last beam were measured, in sweep times from the stamp."""

    first: float
    last: float


_TIMINGS = {
    ("start", "forward"): Timing(0, 1),
    ("start", "reverse"): Timing(1, 0),
    ("end", "forward"): Timing(-1, 0),
    ("end", "reverse"): Timing(0, -1),
}
_INSTANT = Timing(0, 0)


class Rays(NamedTuple):
    """`spread` and `climb` are the level and the upward metres per metre of range."""

    centres: Points
    """Where the robot was."""
    origins: Points
    headings: Floats
    spread: Floats
    climb: Floats


def stated_sweep(scan: Scan, mounting: Mounting) -> float:
    """The most seconds that a scan may have taken."""
    if mounting.settings.sweep_time is not None:
        return mounting.settings.sweep_time
    seconds = abs(scan.time_increment) * (len(scan.ranges) - 1) or scan.scan_time
    return min(seconds, _LONGEST_SWEEP) if seconds > 0 else 0.0


def place_scan(
    scan: Scan, mounting: Mounting, pose_at: Callable[[float], Vector], teammates: Floats
) -> PlacedScan:
    """`pose_at` gives the robot's pose at some seconds from the stamp."""
    sweep = stated_sweep(scan, mounting)
    offsets = np.linspace(-sweep, sweep, _PATH_SAMPLES).tolist() if sweep else [0.0]
    rows = [[offset, *pose_at(offset)] for offset in offsets]
    for before, row in pairwise(rows):
        row[3] = before[3] + math.remainder(row[3] - before[3], math.tau)
    sensor = Transform.from_pose(rows[len(rows) // 2][1:]) @ mounting.mount
    given = {field.name: getattr(scan, field.name) for field in fields(Scan)}
    given["pose"] = np.array(sensor.planar)
    return PlacedScan(**given, mounting=mounting, path=np.array(rows), teammates=teammates)


def trace_rays(scan: PlacedScan, first: float, last: float) -> Rays:
    """`first` and `last` are those beams' seconds from the stamp."""
    count, mount = len(scan.ranges), scan.mounting.mount
    angles = scan.angle_min + scan.angle_increment * np.arange(count, dtype=np.float64)
    bearings, spread, climb = _fan(mount, angles)
    times = np.linspace(first, last, count) if first != last else np.array([first])
    x, y, yaw = (np.interp(times, scan.path[:, 0], scan.path[:, axis]) for axis in (1, 2, 3))
    centres = np.full(count, x + 1j * y, np.complex128)
    origins = centres + complex(mount.x, mount.y) * np.exp(1j * yaw)
    return Rays(centres, origins, yaw + bearings, spread, climb)


def levelled(seen: Sightings, mount: Transform) -> Sightings:
    """A tilted or inverted sensor's bearings as a level one in its place would give them."""
    return replace(seen, bearings=_fan(mount, seen.bearings)[0] - mount.planar[2])


def _fan(mount: Transform, angles: Floats) -> tuple[Floats, Floats, Floats]:
    """For angles about a sensor's z axis: the bearing on the robot, the spread and the climb."""
    count = len(angles)
    if abs(mount.uprightness) > 1 - 1e-9:
        side = math.copysign(1.0, mount.uprightness)
        return mount.planar[2] + side * angles, np.ones(count), np.zeros(count)
    x, y, z = np.outer(mount.rotate(1, 0, 0), np.cos(angles)) + np.outer(
        mount.rotate(0, 1, 0), np.sin(angles)
    )
    return np.arctan2(y, x), np.hypot(x, y), z


class _View(NamedTuple):
    time: float
    motion: float
    points: Callable[[Timing], Points]


class SweepTimer:
    """Finds out when one scanner measures its beams.

    LaserScan says that the stamp is the first beam's, but drivers also stamp the sweep's end, and
    list a clockwise sweep backwards. The right timing makes scans from a turning robot agree.
    """

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=8)
        self._costs = dict.fromkeys([*_TIMINGS.values(), _INSTANT], 0.0)
        self._comparisons = 0
        self._reference: _View | None = None

    def rays(self, scan: PlacedScan, ranges: Floats, returned: Bools) -> Rays:
        settings, sweep = scan.mounting.settings, self._duration(scan)
        if not sweep or len(scan.path) == 1:
            return trace_rays(scan, 0.0, 0.0)
        timings = [
            timing
            for (stamp, order), timing in _TIMINGS.items()
            if settings.stamp in (None, stamp) and settings.beam_order in (None, order)
        ]
        if scan.time_increment < 0:
            timings.reverse()
        if len(timings) == len(_TIMINGS) and settings.sweep_time is None:
            timings.insert(len(timings) if scan.time_increment else 0, _INSTANT)
        if len(timings) > 1 and self._comparisons < _ENOUGH_COMPARISONS:
            self._compare(scan, ranges, returned, sweep, timings)
        stated, best = timings[0], min(timings, key=self._costs.__getitem__)
        timing = best if self._costs[best] < _CLEARLY_BETTER * self._costs[stated] else stated
        return trace_rays(scan, timing.first * sweep, timing.last * sweep)

    def _duration(self, scan: PlacedScan) -> float:
        """A sweep cannot outlast the time between scans."""
        self._stamps.append(scan.time)
        sweep, stamps = stated_sweep(scan, scan.mounting), sorted(self._stamps)
        if scan.mounting.settings.sweep_time is not None or stamps[0] == stamps[-1]:
            return sweep
        period = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
        return period if sweep > 1.2 * period else sweep

    def _compare(
        self, scan: PlacedScan, ranges: Floats, returned: Bools, sweep: float, timings: list[Timing]
    ) -> None:
        beams = np.flatnonzero(returned)
        if len(beams) < 20:
            return

        @cache
        def points(timing: Timing) -> Points:
            rays = trace_rays(scan, timing.first * sweep, timing.last * sweep)
            lengths = (ranges[beams] * rays.spread[beams]) * np.exp(1j * rays.headings[beams])
            return np.asarray(rays.origins[beams] + lengths)

        view = _View(scan.time, float(np.ptp(scan.path[:, 1:], axis=0).max()) / 2, points)
        reference = self._reference
        if reference is not None and max(view.motion, reference.motion) > _TELLING_MOTION:
            self._comparisons += 1
            centre = complex(*scan.pose[:2])
            for timing in timings:
                self._costs[timing] += _mismatch(
                    points(timing) - centre, reference.points(timing) - centre
                )
        if (
            reference is None
            or view.motion < max(_TELLING_MOTION, reference.motion / 2)
            or abs(view.time - reference.time) > _REFERENCE_SECONDS
        ):
            self._reference = view


def _mismatch(points: Points, reference: Points) -> float:
    """The mean distance in m from `reference` to the outline of `points`, along rays from 0."""
    sample = reference[:: -(-len(reference) // _COMPARED_BEAMS)]
    outline = np.interp(np.angle(sample), np.angle(points), np.abs(points), period=math.tau)
    return float(np.minimum(np.abs(np.abs(sample) - outline), _MISMATCH).mean())
