"""An occupancy grid and its place in the world."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rain_core.arrays import Bools, Floats

UNKNOWN = -1
FREE = 0
OCCUPIED = 100
# Graded cells (percent) are split where Nav2's map saver splits them by default.
FREE_UP_TO = 25
OCCUPIED_FROM = 65


@dataclass(frozen=True, eq=False)
class Grid:
    """A map laid out like `nav_msgs/OccupancyGrid`.

    Attributes:
        cells: `[row, column]` with row 0 at the bottom; UNKNOWN, or occupancy from 0 to 100.
        resolution: The side of a cell [m].
        origin: The pose of the outer corner of cell (0, 0): x [m], y [m], yaw [rad].
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float]

    @property
    def size(self) -> tuple[float, float]:
        """Width and height along the grid's own axes [m]."""
        rows, columns = self.cells.shape
        return columns * self.resolution, rows * self.resolution

    @cached_property
    def free(self) -> Bools:
        """The cells known to be free. Computed once, so `cells` must not change afterwards."""
        return (self.cells >= FREE) & (self.cells <= FREE_UP_TO)

    def to_cells(self, points: ArrayLike) -> Floats:
        """World points `(..., 2)` as continuous (column, row); the floor is the cell's index."""
        offsets = np.asarray(points, dtype=np.float64) - self.origin[:2]
        return offsets @ self._rotation() / self.resolution

    def to_world(self, coordinates: ArrayLike) -> Floats:
        """The inverse of `to_cells`; a cell's centre is at its (column, row) plus one half."""
        offsets = np.asarray(coordinates, dtype=np.float64) * self.resolution
        return np.asarray(offsets @ self._rotation().T + self.origin[:2])

    def _rotation(self) -> Floats:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])
