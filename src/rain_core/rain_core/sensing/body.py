"""The returns that come from the robot itself."""

import math

import numpy as np
from numpy.typing import NDArray

from rain_core.models.observations import Floats
from rain_core.sensing.missing import BINS
from rain_core.sensing.scans import Bools

_OVERHANG = 0.4
"""How far beyond its radius a part of a robot may be, in m."""
_STEADY = 0.03
"""In m."""
_DRIVEN, _TURNED = 0.3, math.radians(60)


class BodyOutline:
    """Learns the parts that stick out: returns that keep their range as the robot drives and turns.

    Only an obstacle that the robot circles does the same, and that one comes no closer.
    """

    def __init__(self) -> None:
        self._ranges = np.full(BINS, math.inf)
        self._places = np.zeros(BINS, np.complex128)
        self._yaws = np.zeros(BINS)
        self._driven, self._turned = np.zeros(BINS, bool), np.zeros(BINS, bool)

    def holds(self, ranges: Floats, bins: NDArray[np.intp], beyond: Floats, pose: Floats) -> Bools:
        """`ranges` is +inf without a return; `beyond` is each return's distance past the radius."""
        if not (beyond < _OVERHANG).any() and np.isinf(self._ranges).all():
            return np.zeros(len(ranges), bool)
        nearest, place = np.full(BINS, math.inf), complex(*pose[:2])
        np.minimum.at(nearest, bins, ranges)
        close = np.zeros(BINS, bool)
        close[bins[beyond < _OVERHANG]] = True
        seen = np.isfinite(nearest)
        steady = seen & (np.abs(np.where(seen, nearest, 0.0) - self._ranges) < _STEADY)
        known = self._driven & self._turned
        # Something may pass in front of a known part; only a look through it proves it gone.
        fresh = seen & ~steady & (~known | (nearest > self._ranges))
        self._ranges[fresh] = np.where(close, nearest, math.inf)[fresh]
        self._places[fresh], self._yaws[fresh] = place, pose[2]
        self._driven = ~fresh & (self._driven | (steady & (np.abs(self._places - place) > _DRIVEN)))
        turned = np.cos(self._yaws - pose[2]) < math.cos(_TURNED)
        self._turned = ~fresh & (self._turned | (steady & turned))
        parts = np.where(self._driven & self._turned, self._ranges, -1.0)
        return np.asarray(np.abs(ranges - parts[bins]) < _STEADY)
