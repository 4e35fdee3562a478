"""Ranking children by what they have gained and what they can still reach.

Without the second part a target out of sight gives no pull, and the search stays at home.
"""

import math

from rain_core.arrays import hot_kernel
from rain_core.planning.gaussian.forecast import (
    distance_to_view,
    flat_range,
    progress,
    route_length,
)
from rain_core.planning.gaussian.tree import Children, Layer, Search

_BEST_SHARE = 0.7
_REST_SHARE = 0.15
"""A robot can go for its best prospect, but for only part of the others."""
_APPROACH = 0.4
"""The share of the sensor's range at which a target counts as reached."""


@hot_kernel
def _fill_delays(search: Search, children: Children, count: int, row: int, step: int) -> None:
    """The steps until each child could see a hypothesis."""
    x, y, cos, sin = children.poses[0], children.poses[1], children.poses[2], children.poses[3]
    delays, per_metre = children.scratch[0], 1.0 / search.mover.stride
    if search.routes.distances.size:
        for child in range(count):
            way = route_length(search.terrain, search.routes, row, x[child], y[child])
            delays[child] = min(way * per_metre, 1e9)
        return
    place = search.forecast.places[row, step]
    to_x, to_y, about_turn = place[0], place[1], search.mover.about_turn
    reach = _APPROACH * flat_range(search.forecast.process, search.sensor, place)
    for child in range(count):
        dx, dy = to_x - x[child], to_y - y[child]
        distance = math.sqrt(dx * dx + dy * dy + 1e-12)
        facing = (dx * cos[child] + dy * sin[child]) / distance
        delays[child] = max(distance - reach, 0.0) * per_metre + about_turn * (1.0 - facing)


@hot_kernel
def _add_rewards(search: Search, children: Children, count: int, row: int) -> None:
    forecast, view, terrain, routes = search.forecast, search.sensor, search.terrain, search.routes
    start, reach = search.mover.start, search.mover.stride * forecast.places.shape[1]
    way = distance_to_view(forecast, view, terrain, routes, row, start[0], start[1])
    for child in range(count):
        x, y = children.poses[0, child], children.poses[1, child]
        left = distance_to_view(forecast, view, terrain, routes, row, x, y)
        done = 1.0 if children.tails[row, child] > 0.0 else progress(way, left, reach)
        children.rewards[child] += forecast.urgencies[row] * done


@hot_kernel
def rank(search: Search, layer: Layer, children: Children, count: int, step: int) -> None:
    """Estimate each child's final gain. At the last step the estimate is exact."""
    rows, steps, _ = search.forecast.places.shape
    left = steps - 1.0 - step
    ranks, delays, best, total = (
        children.ranks,
        children.scratch[0],
        children.scratch[1],
        children.scratch[2],
    )
    for child in range(count):
        ranks[child] = layer.gains[children.parents[child]]
        children.rewards[child] = best[child] = total[child] = 0.0
    for row in range(rows):
        if search.forecast.urgencies[row] > 0.0:
            _add_rewards(search, children, count, row)
        tails, rate = children.tails[row], search.channels.rates[row, step]
        _fill_delays(search, children, count, row, step)
        for child in range(count):
            ranks[child] += tails[child]
        for child in range(count):
            prospect = max(rate * (left - delays[child]) - max(tails[child], 0.0), 0.0)
            best[child] = max(best[child], prospect)
            total[child] += prospect
    for child in range(count):
        ahead = _BEST_SHARE * best[child] + _REST_SHARE * (total[child] - best[child])
        ranks[child] += ahead + (left + 1.0) * children.rewards[child]
