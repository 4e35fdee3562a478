"""Tracks of what moves through the scans of any bags."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy import ndimage

from rain_core.bags.mapping import BagReplay, MapSettings, Progress, map_bags, ticker
from rain_core.bags.placing import ScanPlacer
from rain_core.bags.reader import Bag
from rain_core.bags.survey import Hints, survey
from rain_core.config.defaults import RECORDED_TRACKS
from rain_core.config.scenario import Length, Sigma
from rain_core.maps.grid import OCCUPIED_FROM, Grid
from rain_core.maps.terrain import Terrain, walled_terrain
from rain_core.mission.replay import ReplaySettings
from rain_core.mission.replay_attack import AttackedEstimator
from rain_core.mission.track_history import TrackHistory
from rain_core.sensing.clusters import ClusterDetector
from rain_core.sensing.detections import DetectorSettings

_MAPPING_SHARE = 0.5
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
    mapping = MapSettings(resolution=settings.resolution, sensor_range=settings.sensor_range)
    mapped = map_bags(bags, mapping, hints, lambda share: progress(share * _MAPPING_SHARE))
    assert isinstance(mapped.belief, Grid)
    terrain = _background(mapped.belief)
    placer = ScanPlacer(*survey(bags, hints, lambda: None))
    members = hints.fleet.members if hints.fleet else {}
    sensors = dict.fromkeys(mapped.trails, settings.sensor)
    history = TrackHistory(settings.make_estimator(sensors, terrain))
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
    return result, mapped.belief, history


def _background(grid: Grid) -> Terrain:
    far = ndimage.distance_transform_edt(~grid.free) * grid.resolution > _SHADOW
    walls = np.asarray((grid.cells >= OCCUPIED_FROM) | far)
    return walled_terrain(walls, grid.resolution, grid.origin)
