"""The built-in maps, drawn from rectangles."""

from collections.abc import Callable, Iterable

import numpy as np

from rain_core.maps.grid import FREE, OCCUPIED, Grid

Box = tuple[float, float, float, float]
"""Left, bottom, right and top, in m."""
RESOLUTION = 0.1


def room(width: float, height: float, obstacles: Iterable[Box] = ()) -> Grid:
    """A floor from (0, 0) whose outermost cells are walls."""
    cells = np.full((round(height / RESOLUTION), round(width / RESOLUTION)), OCCUPIED, np.int8)
    cells[1:-1, 1:-1] = FREE
    for box in obstacles:
        left, bottom, right, top = (round(edge / RESOLUTION) for edge in box)
        cells[bottom:top, left:right] = OCCUPIED
    return Grid(cells, RESOLUTION, (0.0, 0.0, 0.0))


def _squares() -> Grid:
    """A hall of 16 m by 16 m with nine square obstacles."""
    corners = (2.5, 7.0, 11.5)
    return room(16, 16, [(x, y, x + 2, y + 2) for x in corners for y in corners])


def _corridor() -> Grid:
    """A corridor 3 m wide that winds through 30 m by 16 m."""
    baffles = [(0, 3, 27, 3.25), (3, 6.25, 30, 6.5), (0, 9.5, 27, 9.75), (3, 12.75, 30, 13)]
    return room(30, 16, baffles)


DRAWN_MAPS: dict[str, Callable[[], Grid]] = {"squares": _squares, "corridor": _corridor}
