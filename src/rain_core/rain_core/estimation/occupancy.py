"""A log-odds occupancy grid, built from laser scans at known poses."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rain_core.arrays import Arrays, Floats, hot_kernel, kernel
from rain_core.errors import InputError
from rain_core.estimation.base import Estimator
from rain_core.maps.grid import FREE, FREE_UP_TO, UNKNOWN, Grid
from rain_core.maps.rays import Ray, aim, first_cell, frame_of, next_cell
from rain_core.maps.terrain import Terrain
from rain_core.models.beams import NOISE_SIGMAS, beam_angles
from rain_core.models.observations import Observation, Scan
from rain_core.models.robot import Sensor

HIT = math.log(95 / 5)
PASS = math.log(10 / 90)
LIMIT = math.log(99 / 1)
"""Log-odds stay within this, so that the map can follow a change."""
_PASSED, _STRUCK = 1, 2
_Cells = NDArray[np.int8]


class _Window(NamedTuple):
    """What one scan says of the cells from (bottom, left), and what the map said before."""

    bottom: int
    left: int
    marks: _Cells
    percent: _Cells


class OccupancyEstimator(Estimator):
    """Maps the extent of `like`, whose cells it never reads. `sensors` is by robot name."""

    def __init__(self, like: Grid, sensors: Mapping[str, Sensor]) -> None:
        self._frame = frame_of(like)
        self._place = like.resolution, like.origin
        self._sensors = sensors
        self._log_odds = np.zeros(like.cells.shape, np.float32)
        self._percent = np.full(like.cells.shape, UNKNOWN, np.int8)

    def advance(self, time: float) -> None:
        """Walls do not move."""

    def fuse(self, observation: Observation) -> None:
        """Readings follow REP 117. A scan without a finite pose and angles changes nothing."""
        if not isinstance(observation, Scan) or observation.robot not in self._sensors:
            raise InputError(f"{observation.robot}: mapping takes scans from the team's robots")
        scan, sensor = observation, self._sensors[observation.robot]
        x, y, yaw = map(float, scan.pose)
        if not all(map(math.isfinite, (x, y, yaw, scan.angle_min, scan.angle_increment))):
            return
        limit = scan.range_max if 0.0 < scan.range_max < math.inf else sensor.range
        with np.errstate(invalid="ignore"):  # a driver's NaN may be a signalling one
            ranges = np.asarray(scan.ranges, np.float64)
        valid = (ranges > 0.0) & ~(ranges < scan.range_min)
        headings = yaw + beam_angles(scan.angle_min, scan.angle_increment, len(ranges))
        # No beam that runs further than this can still be in the map.
        frame = self._frame
        diagonal = math.hypot(frame.width, frame.height)
        away = math.hypot(x - frame.x, y - frame.y)
        if away > 3.0 * diagonal:
            return
        limit = min(float(limit), away + diagonal + NOISE_SIGMAS * sensor.sigma_range)
        beams = np.column_stack([headings[valid], ranges[valid]])
        _fuse_scan(self._log_odds, self._percent, frame, x, y, beams, limit, sensor.sigma_range)

    def belief(self) -> Grid:
        return Grid(self._percent.copy(), *self._place)

    def snapshot(self) -> Arrays:
        return {"log_odds": self._log_odds.copy(), "percent": self._percent.copy()}

    def restore(self, snapshot: Arrays) -> None:
        shape = self._percent.shape
        if any(np.shape(snapshot.get(key, ())) != shape for key in ("log_odds", "percent")):
            raise InputError(f"the checkpoint holds no map with the rows and columns {shape}")
        self._log_odds = np.array(snapshot["log_odds"], np.float32, order="C")
        self._percent = np.array(snapshot["percent"], np.int8, order="C")


@kernel
def _fuse_scan(
    log_odds: NDArray[np.float32],
    percent: _Cells,
    frame: Terrain,
    x: float,
    y: float,
    beams: Floats,
    limit: float,
    sigma: float,
) -> None:
    """Update each cell once per scan. A hit outweighs any passes, so grazing erodes no wall."""
    rows, columns = percent.shape
    row, column = first_cell(frame, x, y)
    span = int((limit + NOISE_SIGMAS * sigma) / frame.resolution) + 2
    bottom, left = max(row - span, 0), max(column - span, 0)
    height, width = min(row + span, rows) - bottom, min(column + span, columns) - left
    marks = np.zeros((max(height, 0), max(width, 0)), np.int8)
    window = _Window(bottom, left, marks, percent[bottom:, left:])
    margin = NOISE_SIGMAS * sigma
    for heading, reading in beams:
        ray = aim(frame, x, y, math.cos(heading), math.sin(heading))
        r, c, entry = row, column, 0.0
        while entry < min(reading, limit) - margin:
            _mark(window, r, c, _PASSED)
            r, c, entry = next_cell(ray, r, c)
    for heading, reading in beams[beams[:, 1] < limit]:
        ray = aim(frame, x, y, math.cos(heading), math.sin(heading))
        r, c = _struck_cell(window, ray, row, column, reading, margin)
        _mark(window, r, c, _STRUCK)
    for r in range(bottom, bottom + height):
        for c in range(left, left + width):
            mark = marks[r - bottom, c - left]
            if mark:
                odds = min(max(log_odds[r, c] + (HIT if mark == _STRUCK else PASS), -LIMIT), LIMIT)
                log_odds[r, c] = odds
                percent[r, c] = round(100.0 / (1.0 + math.exp(-odds)))


@hot_kernel
def _mark(window: _Window, row: int, column: int, mark: int) -> None:
    r, c = row - window.bottom, column - window.left
    if 0 <= r < window.marks.shape[0] and 0 <= c < window.marks.shape[1]:
        window.marks[r, c] = mark


@hot_kernel
def _seems_free(window: _Window, row: int, column: int) -> bool:
    r, c = row - window.bottom, column - window.left
    if not (0 <= r < window.marks.shape[0] and 0 <= c < window.marks.shape[1]):
        return False
    return bool(window.marks[r, c] == _PASSED or FREE <= window.percent[r, c] <= FREE_UP_TO)


@hot_kernel
def _struck_cell(
    window: _Window, ray: Ray, row: int, column: int, reading: float, margin: float
) -> tuple[int, int]:
    """Of the cells that hold a reading or begin within `margin` of it, the likeliest wall.

    That is the one whose near edge is closest, unless it seems free and another does not. Taking
    the cell that holds the reading would blame the free cell before a wall for half of its hits.
    """
    struck, least, entry = (row, column), math.inf, 0.0
    while entry <= reading + margin:
        r, c, beyond = next_cell(ray, row, column)
        if beyond > reading or entry >= reading - margin:
            doubt = abs(entry - reading) + _seems_free(window, row, column) * (
                margin + 2 * ray.cell
            )
            if doubt < least:
                struck, least = (row, column), doubt
        row, column, entry = r, c, beyond
    return struck
