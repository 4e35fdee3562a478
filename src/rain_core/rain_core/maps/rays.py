"""Following a ray from cell to cell. Lengths are in metres."""

import math
from typing import NamedTuple

from rain_core.arrays import hot_kernel
from rain_core.maps.grid import Grid
from rain_core.maps.terrain import Terrain, open_terrain, to_local


class Ray(NamedTuple):
    """A start and a unit direction along the grid's own axes, and the side of a cell."""

    u: float
    v: float
    du: float
    dv: float
    cell: float


def frame_of(grid: Grid) -> Terrain:
    """A grid's place in the world, without its cells."""
    x, y, yaw = map(float, grid.origin)
    return open_terrain(*grid.size)._replace(
        x=x, y=y, cos=math.cos(yaw), sin=math.sin(yaw), resolution=float(grid.resolution)
    )


@hot_kernel
def aim(frame: Terrain, x: float, y: float, dx: float, dy: float) -> Ray:
    """The ray from a world point along the world's unit direction (dx, dy)."""
    u, v = to_local(frame, x, y)
    du, dv = frame.cos * dx + frame.sin * dy, frame.cos * dy - frame.sin * dx
    return Ray(u, v, du, dv, frame.resolution)


@hot_kernel
def first_cell(frame: Terrain, x: float, y: float) -> tuple[int, int]:
    """The (row, column) that holds a world point, which may lie outside the grid."""
    u, v = to_local(frame, x, y)
    return math.floor(v / frame.resolution), math.floor(u / frame.resolution)


@hot_kernel
def next_cell(ray: Ray, row: int, column: int) -> tuple[int, int, float]:
    """The cell that follows across an edge, and how far along the ray that edge lies."""
    u, v, du, dv, cell = ray
    to_column = ((column + (du > 0.0)) * cell - u) / du if du != 0.0 else math.inf
    to_row = ((row + (dv > 0.0)) * cell - v) / dv if dv != 0.0 else math.inf
    if to_column < to_row:
        return row, column + (1 if du > 0.0 else -1), to_column
    return row + (1 if dv > 0.0 else -1), column, to_row
