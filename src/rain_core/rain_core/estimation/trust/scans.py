"""Checks scanners against each other by where they find walls and floor."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from rain_core.estimation.trust.base import CrossCheck
from rain_core.models.observations import Observation, Scan
from rain_core.sensing.scans import Mounting, PlacedScan, Points
from rain_core.sensing.sweep import place_scan, trace_rays

_CELL = 0.2
"""In m. Walls in neighbouring cells count as the same."""
_ROW = 1 << 32
_AROUND = [row * _ROW + column for row in (-1, 0, 1) for column in (-1, 0, 1)]
_SECONDS, _BEAMS, _REACH = 0.9, 120, 6.0
"""How often a robot's scans are checked, by how many beams, and up to how many m."""
_LEAST_CELLS = 5
_NEUTRAL = 0.2
"""The share of walls on a teammate's floor that speaks neither for nor against the two."""
_BODY = 0.2
"""In m beyond a robot's radius."""
_WEIGHT = 2.0
_MOST_CELLS = 2_000_000


class ScanCheck(CrossCheck):
    """Keeps a coarse map of who saw what. Its entries have one bit for each robot."""

    history = 400

    def __init__(self, radii: Mapping[str, float]) -> None:
        self._names, self._radii = list(radii), radii
        self._bits = {name: 1 << index for index, name in enumerate(radii)}
        self._walls: dict[int, int] = {}
        self._floor: dict[int, int] = {}
        self._checked: dict[tuple[str, str], float] = {}

    def votes(self, observation: Observation, suspects: Collection[str]) -> dict[str, float]:
        if (beams := self._beams(observation)) is None:
            return {}
        origins, ends = beams
        own, walls = self._bits[observation.robot], _cells(ends)
        ignored = sum(self._bits[name] for name in suspects) | own
        agreeing, differing = Counter[int](), Counter[int]()
        for cell in walls:
            near = 0
            for offset in _AROUND:
                near |= self._walls.get(cell + offset, 0)
            agreeing[near & ~ignored] += 1
            differing[self._floor.get(cell, 0) & ~near & ~ignored] += 1
        self._note(own, walls, origins, ends)
        votes = {}
        for name in self._names if any(agreeing) or any(differing) else ():
            same, other = (
                sum(count for mask, count in each.items() if mask & self._bits[name])
                for each in (agreeing, differing)
            )
            if same + other >= _LEAST_CELLS:
                votes[name] = _WEIGHT * min(other / (same + other) / _NEUTRAL - 1.0, 1.0)
        return votes

    def forget(self, robot: str) -> None:
        for layer in (self._walls, self._floor):
            for cell in layer:
                layer[cell] &= ~self._bits[robot]

    def _beams(self, scan: Observation) -> tuple[Points, Points] | None:
        """The starts and ends of some beams that met no robot; None if it is not this scan's turn."""
        if not (isinstance(scan, Scan) and scan.robot in self._bits and len(self._bits) > 2):
            return None
        key = scan.robot, scan.mounting.name if isinstance(scan, PlacedScan) else ""
        sound = np.isfinite([*scan.pose, scan.angle_min, scan.angle_increment]).all()
        if not sound or abs(scan.time - self._checked.get(key, -math.inf)) < _SECONDS:
            return None
        self._checked[key] = scan.time
        if not isinstance(scan, PlacedScan):
            mounting, pose = Mounting(radius=self._radii[scan.robot]), scan.pose.tolist()
            scan = place_scan(scan, mounting, lambda _: pose, np.zeros((0, 3)))
        rays, every = trace_rays(scan, 0.0, 0.0), slice(None, None, len(scan.ranges) // _BEAMS or 1)
        with np.errstate(invalid="ignore"):  # A driver's NaN may be a signalling one.
            ranges = scan.ranges.astype(np.float64)
        hits = (ranges > scan.range_min) & (ranges < min(scan.range_max or _REACH, _REACH))
        hits &= np.abs(rays.climb) < 0.03
        ends = rays.origins + np.where(hits, ranges, 0.0) * np.exp(1j * rays.headings)
        hits &= np.abs(ends - rays.centres) > scan.mounting.radius + _BODY
        for x, y, radius in scan.teammates.tolist():
            hits &= np.abs(ends - complex(x, y)) > radius + _BODY
        return rays.origins[every][hits[every]], ends[every][hits[every]]

    def _note(self, own: int, walls: list[int], origins: Points, ends: Points) -> None:
        if len(self._floor) > _MOST_CELLS:
            self._walls, self._floor = {}, {}
        for cell in walls:
            self._walls[cell] = self._walls.get(cell, 0) | own
        lengths, steps = np.abs(ends - origins), np.arange(0.0, _REACH, _CELL)[:, None]
        for cell in _cells((origins + steps * (ends - origins) / lengths)[steps < lengths - _CELL]):
            self._floor[cell] = self._floor.get(cell, 0) | own


def _cells(points: Points) -> list[int]:
    rows, columns = (np.floor(axis / _CELL).astype(np.int64) for axis in (points.imag, points.real))
    return list(np.unique(rows * _ROW + columns).tolist())
