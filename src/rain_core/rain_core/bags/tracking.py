"""Tracks of what moves through the scans of any bags."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from pydantic import Field
from scipy import ndimage

from rain_core.bags.mapping import BagReplay, MapSettings, Progress, map_bags, ticker
from rain_core.bags.placing import ScanPlacer
from rain_core.bags.reader import ODOMETRY, SCAN, TF, Bag
from rain_core.bags.survey import Hints, survey
from rain_core.config.defaults import RECORDED_TRACKS
from rain_core.config.scenario import Length, Sigma
from rain_core.estimation.trust.guard import GuardedEstimator
from rain_core.estimation.trust.targets import TargetCheck
from rain_core.maps.grid import OCCUPIED_FROM, Grid
from rain_core.maps.terrain import Terrain, walled_terrain
from rain_core.mission.replay import ReplaySettings
from rain_core.mission.replay_attack import AttackedEstimator
from rain_core.mission.track_history import TrackHistory
from rain_core.sensing.clusters import ClusterDetector
from rain_core.sensing.detections import DetectorSettings
from rain_core.sensing.messages import frame_name
from rain_core.sensing.scans import PlacedScan
from rain_core.sensing.sweep import trace_rays
from rain_core.sensing.transforms import Transform

_MAPPING_SHARE = 0.5
_SCANS_COMPARED = 400
_LEAST_STRUCK, _NEAR = 0.15, 0.1
"""A wall stops this share of the beams that reach it, to within that many m."""
_SHADOW = 0.5
"""In m. Unknown floor further than this from any that was seen free counts as a wall."""


class ScanTrackingSettings(ReplaySettings):
    """The defaults suit walking people, seen by a lidar."""

    q: float = Field(0.5, ge=0, le=1e4)
    sensor_range: Length = 8.0
    sigma_range: Sigma = 0.05
    sigma_bearing_deg: float = Field(1.0, ge=1e-4, le=180)
    retire_after: float | None = Field(RECORDED_TRACKS["estimator"]["retire_after"], gt=0)
    resolution: float = Field(0.05, ge=0.005, le=10)


def track_bags(
    bags: Sequence[Bag], settings: ScanTrackingSettings, hints: Hints, progress: Progress
) -> tuple[BagReplay, Grid, TrackHistory]:
    """The first pass maps what stays, and the second tracks what that map does not explain."""
    hints = _standing_scanner(bags, hints)
    mapping = MapSettings(resolution=settings.resolution, sensor_range=settings.sensor_range)
    mapped = map_bags(bags, mapping, hints, lambda share: progress(share * _MAPPING_SHARE))
    assert isinstance(mapped.belief, Grid)
    every = max(mapped.observations // _SCANS_COMPARED, 1) | 1
    scans = ScanPlacer(*survey(bags, hints, lambda: None)).scans(lambda: None)
    grid = _without_passers_by(mapped.belief, islice(scans, 0, None, every))
    terrain = _background(grid)
    placer = ScanPlacer(*survey(bags, hints, lambda: None))
    members = hints.fleet.members if hints.fleet else {}
    sensors = dict.fromkeys(mapped.trails, settings.sensor)
    tracker = settings.make_estimator(sensors, terrain)
    check = TargetCheck(tracker.sensors, tracker.velocity)
    history = TrackHistory(GuardedEstimator(tracker, check, sensors))
    estimator = AttackedEstimator(history, settings, sensors)
    detectors: dict[tuple[str, str], ClusterDetector] = {}
    start = math.nan
    for scan in placer.scans(ticker(progress, placer.size, _MAPPING_SHARE, 1.0)):
        if (key := (scan.robot, scan.mounting.name)) not in detectors:
            own = members[scan.robot].detector if scan.robot in members else DetectorSettings()
            detectors[key] = ClusterDetector(terrain, settings.sensor_range, own)
        start = scan.time if math.isnan(start) else start
        estimator.fuse(replace(detectors[key].detect(scan), time=scan.time - start))
    result = replace(mapped, belief=estimator.belief(), attacked=estimator.withheld)
    suspects = tuple(dict.fromkeys([*mapped.suspects, *history.trust().suspects]))
    return replace(result, suspects=suspects), grid, history


def _standing_scanner(bags: Sequence[Bag], hints: Hints) -> Hints:
    """One scanner in a recording without any pose is its own origin."""
    topics = {*hints.topics} or {topic for bag in bags for topic in bag.topics(SCAN)}
    posed = any(bag.topics(kind) for bag in bags for kind in (TF, ODOMETRY))
    if posed or hints.mounts or hints.fleet or len(topics) != 1:
        return hints
    return replace(hints, mounts={frame_name(topics.pop()): Transform()})


def _without_passers_by(grid: Grid, scans: Iterable[PlacedScan]) -> Grid:
    """Free the occupied cells that seldom stop a beam.

    A map lets no missing return clear a wall, and so keeps legs that had nothing behind them.
    """
    cells = np.argwhere(grid.cells >= OCCUPIED_FROM)
    corner, turn = complex(*grid.origin[:2]), np.exp(1j * grid.origin[2])
    places = corner + turn * grid.resolution * ((cells + 0.5) @ (1j, 1))
    struck, looked = np.zeros(len(cells)), np.zeros(len(cells))
    for scan in scans:
        rays, middle = trace_rays(scan, 0.0, 0.0), len(scan.ranges) // 2
        offsets = places - rays.origins[middle]
        step = scan.angle_increment * np.sign(scan.mounting.mount.uprightness) or 1.0
        beams = middle + np.round(np.angle(offsets / np.exp(1j * rays.headings[middle])) / step)
        inside = (beams >= 0) & (beams < len(scan.ranges)) & (abs(offsets) < scan.range_max)
        ranges = scan.ranges[np.where(inside, beams, 0).astype(np.intp)]
        with np.errstate(invalid="ignore"):  # A driver's NaN may be a signalling one.
            beyond = np.where(ranges > scan.range_min, ranges - abs(offsets), math.inf)
        struck += inside & (abs(beyond) < _NEAR + grid.resolution)
        looked += inside & (beyond > -_NEAR - grid.resolution)
    freed = grid.cells.copy()
    freed[tuple(cells[struck < _LEAST_STRUCK * looked].T)] = 0
    return replace(grid, cells=freed)


def _background(grid: Grid) -> Terrain:
    far = ndimage.distance_transform_edt(~grid.free) * grid.resolution > _SHADOW
    walls = np.asarray((grid.cells >= OCCUPIED_FROM) | far)
    return walled_terrain(walls, grid.resolution, grid.origin)
