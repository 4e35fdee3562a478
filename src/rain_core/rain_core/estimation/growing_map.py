"""An occupancy grid for a floor whose extent is not known beforehand."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rain_core.errors import InputError
from rain_core.estimation.occupancy import OccupancyEstimator
from rain_core.files.images import MAX_CELLS
from rain_core.maps.grid import FREE_UP_TO, OCCUPIED_FROM, UNKNOWN, Grid
from rain_core.models.robot import Sensor
from rain_core.sensing.scans import Beams

_SPARE = 100
"""The cells added on a side beyond those that are needed, so that growing is rare."""
_RIM = 4
_SURELY_FREE = 20
"""In scans."""


class GrowingOccupancyEstimator(OccupancyEstimator):
    """Cells' corners lie at multiples of `resolution`. The belief is cropped to what is known."""

    def __init__(self, resolution: float, sensors: Mapping[str, Sensor]) -> None:
        self._resolution = resolution
        self._low = self._high = np.zeros(2, np.int64)
        """The (column, row) of the grid's two corners, counted from the frame's origin."""
        super().__init__(self._blank(self._low, self._high), sensors)

    def belief(self) -> Grid:
        """With hindsight: what mostly stopped beams is a wall, and a passer-by is none."""
        cells, balance = super().belief().cells, self._layers.balance
        cells[(balance >= 0) & (cells != UNKNOWN) & (cells < OCCUPIED_FROM)] = OCCUPIED_FROM
        cells[(balance < -_SURELY_FREE) & (cells > FREE_UP_TO)] = FREE_UP_TO
        rows, columns = (np.flatnonzero((cells != UNKNOWN).any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return self._blank(self._low, self._low + 1)
        known = cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        corner = self._low + np.array([columns[0], rows[0]]) - _RIM
        return Grid(
            np.pad(known, _RIM, constant_values=UNKNOWN), self._resolution, self._at(corner)
        )

    def _add(self, beams: Beams, sigma: float) -> None:
        if not len(beams.lengths):
            return
        points = np.append(beams.origins, beams.ends) / self._resolution
        low = np.floor([points.real.min(), points.imag.min()]) - _RIM
        high = np.ceil([points.real.max(), points.imag.max()]) + _RIM
        if not self._layers.percent.size:
            self._low = self._high = low.astype(np.int64)
        if (low < self._low).any() or (high > self._high).any():
            self._grow(
                np.where(low < self._low, low - _SPARE, self._low),
                np.where(high > self._high, high + _SPARE, self._high),
            )
        super()._add(beams, sigma)

    def _grow(self, low: NDArray[Any], high: NDArray[Any]) -> None:
        if math.prod(high - low) > MAX_CELLS:
            width, height = (high - low) * self._resolution
            raise InputError(
                f"the scans span {width:,.0f} m by {height:,.0f} m, more than the limit of "
                f"{MAX_CELLS:,} cells; raise --resolution, or look for a jump in the poses"
            )
        before, (left, bottom) = self._layers, (self._low - low).astype(np.int64)
        self._low, self._high = low.astype(np.int64), high.astype(np.int64)
        self._start(self._blank(self._low, self._high))
        for old, new in zip(
            before._asdict().values(), self._layers._asdict().values(), strict=True
        ):
            new[bottom : bottom + old.shape[0], left : left + old.shape[1]] = old

    def _blank(self, low: NDArray[Any], high: NDArray[Any]) -> Grid:
        return Grid(np.full((high - low)[::-1], UNKNOWN, np.int8), self._resolution, self._at(low))

    def _at(self, corner: NDArray[Any]) -> tuple[float, float, float]:
        x, y = (round(float(count) * self._resolution, 9) for count in corner)
        return x, y, 0.0
