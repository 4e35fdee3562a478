"""Anytime reduced value iteration: layered searches, each with tighter tolerances than the last."""

import math
import time
from collections.abc import Iterator

import numpy as np

from rain_core.arrays import Floats, Ints, hot_kernel
from rain_core.models.motion import drive
from rain_core.models.robot import Robot
from rain_core.planning.gaussian.expand import expand, grow
from rain_core.planning.gaussian.prune import Tolerance, prune
from rain_core.planning.gaussian.rank import rank
from rain_core.planning.gaussian.tree import UNTOUCHED, Children, Mover, Search, Tree, make_tree

_FIRST_WIDTH = 10
_GROWTH = 4
_MOST_BYTES = 1 << 30


def make_mover(robot: Robot, start: Floats, dt: float) -> Mover:
    moves = []
    for v, w in np.vstack([robot.controls, robot.last_resorts]):
        dx, dy, turn = drive(0.0, 0.0, 0.0, v, w, dt)
        moves.append((v, w, dx, dy, math.cos(turn), math.sin(turn)))
    turn_per_step = max(float(np.abs(robot.controls[:, 1]).max()) * dt, 0.1)
    stride = max(robot.top_speed * dt, 1e-9)
    return Mover(
        np.array(moves), len(robot.controls), start, robot.radius, stride, math.pi / turn_per_step
    )


def arvi(
    search: Search, budget: int, guide: Floats, deadline: float
) -> tuple[Floats | None, float]:
    """The best controls found within `budget` expansions, and their gain; None if all paths end.

    The controls in `guide` are never pruned. The first, greedy round always runs.
    """
    moves = search.mover.moves
    matches = (guide[:, None] == moves[None, :, :2]).all(axis=2)
    guide_moves = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
    path = np.empty(search.forecast.places.shape[1], np.int64)
    best, best_gain, round_seconds = None, -math.inf, 0.0
    schedule = list(_schedule(search, budget))
    tree = make_tree(search, schedule[-1].width)
    for index, tolerance in enumerate(schedule):
        started = time.monotonic()
        if index and started + _GROWTH * round_seconds > deadline:
            break
        gain = search_once(search, tree, tolerance, guide_moves, path)
        round_seconds = time.monotonic() - started
        if gain > best_gain:
            best, best_gain = moves[path, :2], gain
    return best, best_gain


def _schedule(search: Search, budget: int) -> Iterator[Tolerance]:
    """One fixed sequence, of which a larger budget only runs more: so it is never worse."""
    rows, steps, _ = search.forecast.places.shape
    branching = len(search.mover.moves) - search.mover.regular
    branching = max(branching, search.mover.regular)
    node_bytes = 200 * int(search.channels.first[-1]) + (8 * rows + 100) * branching + 8 * steps
    widest = _MOST_BYTES // node_bytes
    yield Tolerance(1, math.inf, math.inf)
    leaves = branching ** (steps - 1)
    if leaves <= widest and sum(branching**depth for depth in range(steps)) <= budget:
        yield Tolerance(leaves, 0.0, 0.0)
        return
    width, spent = _FIRST_WIDTH, steps
    while (spent := spent + width * steps) <= budget and width <= widest:
        tightening = width**-0.25
        yield Tolerance(width, search.mover.stride * tightening, steps * tightening)
        width *= _GROWTH


@hot_kernel
def _guided_child(children: Children, count: int, parent: int, move: int) -> int:
    for child in range(count):
        if children.parents[child] == parent and children.moves[child] == move:
            return child
    return -1


@hot_kernel
def _keep(tree: Tree, nodes: int, child: int) -> tuple[int, int]:
    """Add a child to the kept ones unless it is there; returns its node and their number."""
    for node in range(nodes):
        if tree.kept[node] == child:
            return node, nodes
    tree.kept[nodes] = child
    return nodes, nodes + 1


@hot_kernel
def search_once(search: Search, tree: Tree, tolerance: Tolerance, guide: Ints, path: Ints) -> float:
    """One pass over the layers. Writes the best moves into `path`, and returns their gain."""
    layer, spare, children, start = tree.even, tree.odd, tree.children, search.mover.start
    layer.poses[0, 0], layer.poses[0, 1] = start[0], start[1]
    layer.poses[0, 2], layer.poses[0, 3] = math.cos(start[2]), math.sin(start[2])
    layer.gains[0] = 0.0
    for row in range(layer.slots.shape[1]):
        layer.slots[0, row], layer.tails[0, row] = UNTOUCHED, 0.0
    nodes, guided, count = 1, 0, 0
    for step in range(len(path)):
        count = expand(search, layer, nodes, step, children)
        if count == 0:
            return -math.inf
        rank(search, layer, children, count, step)
        if step == len(path) - 1:
            break
        nodes = prune(children, count, tolerance, tree.cells, tree.kept)
        guided = _guided_child(children, count, guided, guide[step]) if step < len(guide) else -1
        if guided >= 0:
            guided, nodes = _keep(tree, nodes, guided)
        for node in range(nodes):
            tree.parents[step, node] = children.parents[tree.kept[node]]
            tree.moves[step, node] = children.moves[tree.kept[node]]
        grow(search, layer, children, tree.kept[:nodes], step, spare)
        layer, spare = spare, layer
    best = 0
    for child in range(count):
        if children.ranks[child] > children.ranks[best]:
            best = child
    node, path[-1] = children.parents[best], children.moves[best]
    for step in range(len(path) - 2, -1, -1):
        node, path[step] = tree.parents[step, node], tree.moves[step, node]
    return float(children.ranks[best])
