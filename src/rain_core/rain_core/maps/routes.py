"""Shortest routes over a grid."""

import heapq
import math

import numpy as np

from rain_core.arrays import Bools, Floats, Ints, kernel


def route_distances(passable: Bools, sources: Bools, resolution: float) -> Floats:
    """The distance in m from the nearest source cell; infinite where no route leads.

    Routes step to the eight neighbours and cut no corner. A source need not be passable itself.
    """
    return _spread(np.ascontiguousarray(passable), np.argwhere(sources).copy(), float(resolution))


@kernel
def _spread(passable: Bools, sources: Ints, cell: float) -> Floats:
    rows, columns = passable.shape
    distances = np.full((rows, columns), math.inf)
    queue = [(0.0, row * columns + column) for row, column in sources]
    for row, column in sources:
        distances[row, column] = 0.0
    while queue:
        distance, index = heapq.heappop(queue)
        row, column = divmod(index, columns)
        if distance > distances[row, column]:
            continue
        for r in range(max(row - 1, 0), min(row + 2, rows)):
            for c in range(max(column - 1, 0), min(column + 2, columns)):
                diagonal = r != row and c != column
                if not passable[r, c] or (
                    diagonal and not (passable[row, c] and passable[r, column])
                ):
                    continue
                further = distance + (math.sqrt(2.0) * cell if diagonal else cell)
                if further < distances[r, c]:
                    distances[r, c] = further
                    heapq.heappush(queue, (further, r * columns + c))
    return distances
