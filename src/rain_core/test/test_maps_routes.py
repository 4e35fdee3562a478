import math

import numpy as np
import pytest
from scipy.sparse import csgraph

from rain_core.maps.routes import route_distances


@pytest.mark.parametrize("seed", range(5))
def test_distances_equal_scipys_on_the_same_graph(seed):
    rng = np.random.default_rng(seed)
    passable = rng.random((9, 12)) < 0.7
    sources = passable & (rng.random(passable.shape) < 0.05)
    sources[tuple(np.argwhere(passable)[0])] = True
    cells = [tuple(cell) for cell in np.argwhere(passable)]
    graph = [
        [
            math.dist((r, c), (s, d)) * 0.25
            if max(abs(r - s), abs(c - d)) == 1 and passable[r, d] and passable[s, c]
            else 0
            for s, d in cells
        ]
        for r, c in cells
    ]
    expected = csgraph.dijkstra(graph, indices=np.flatnonzero(sources[passable]), min_only=True)
    distances = route_distances(passable, sources, 0.25)
    np.testing.assert_allclose(distances[passable], expected)
    assert np.isinf(distances[~passable]).all()


def test_no_route_squeezes_between_two_corners_or_starts_without_a_source():
    passable = np.eye(2, dtype=bool)
    assert route_distances(passable, np.array([[1, 0], [0, 0]], bool), 1.0)[1, 1] == math.inf
    assert np.isinf(route_distances(passable, np.zeros((2, 2), bool), 1.0)).all()
