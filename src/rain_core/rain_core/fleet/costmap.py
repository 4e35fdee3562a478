"""What stands in a robot's way that the map may lack: found by followers, used by the planner."""

import math

import numpy as np

from rain_core.sensing.scan_filter import CleanScan
from rain_core.sensing.scans import Points

CELL = 0.1
_RANGE = 6.0
_SEEN_THROUGH = 0.15
"""In m. A beam that ends this far behind a point shows it to be gone."""
_STANDING_SECONDS = 0.6
_FADE_SECONDS = 30.0


class ObstacleLayer:
    """One point for each cell that beams strike. It goes when they pass it, or when long unseen."""

    def __init__(self) -> None:
        self._points: Points = np.zeros(0, np.complex128)
        self._first, self._last = np.zeros(0), np.zeros(0)

    @property
    def standing(self) -> Points:
        """What has been there too long to be passing by."""
        return self._points[self._last - self._first >= _STANDING_SECONDS]

    def add(self, clean: CleanScan, time: float, step: float) -> None:
        """`step` is the rad between beams."""
        beams = clean.beams.only(clean.usable)
        kept = np.abs(time - self._last) < _FADE_SECONDS
        if len(beams.lengths):
            offsets = self._points - beams.origins.mean()
            order = np.argsort(beams.headings % math.tau)
            after = np.searchsorted(beams.headings[order] % math.tau, np.angle(offsets) % math.tau)
            flanks = order[[after - 1, after % len(order)]]
            close = np.cos(beams.headings[flanks] - np.angle(offsets)) >= math.cos(min(2 * step, 1))
            kept &= ~(close & (beams.lengths[flanks] > np.abs(offsets) + _SEEN_THROUGH)).all(axis=0)
        struck = beams.only(beams.hits & (beams.lengths < _RANGE)).ends
        points = np.append(struck, self._points[kept])
        _, newest, cell = np.unique(np.round(points / CELL), return_index=True, return_inverse=True)
        first = np.full(len(newest), float(time))
        first[cell[len(struck) :]] = self._first[kept]
        last = np.append(np.full(len(struck), time), self._last[kept])
        self._points, self._first, self._last = points[newest], first, last[newest]
