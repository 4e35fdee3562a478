"""ARVI's reduction: drop a child when a better one nearby knows as much, up to a tolerance."""

import math
from typing import NamedTuple

from rain_core.arrays import hot_kernel
from rain_core.planning.gaussian.tree import Children, Indices

_NONE = -1


class Tolerance(NamedTuple):
    width: int
    """The most nodes in a layer."""
    delta: float
    """The side of a cell of poses, in m of position and rad of heading; 0 drops nothing."""
    epsilon: float
    """By how many nats a child must lead a kept neighbour on some target to be kept too."""


@hot_kernel
def _sort(children: Children, count: int) -> None:
    """Order the children from the best rank down, to within one bucket, in linear time."""
    ranks, buckets, homes = children.ranks, children.buckets, children.chains
    high, low = -math.inf, math.inf
    for child in range(count):
        high, low = max(high, ranks[child]), min(low, ranks[child])
    scale = (count - 1) / (high - low) if high - low > 1e-200 else 0.0
    for bucket in range(count + 1):
        buckets[bucket] = 0
    for child in range(count):
        homes[child] = min(max(math.ceil((high - ranks[child]) * scale), 0), count - 1)
        buckets[homes[child] + 1] += 1
    for bucket in range(count):
        buckets[bucket + 1] += buckets[bucket]
    for child in range(count):
        children.order[buckets[homes[child]]] = child
        buckets[homes[child]] += 1


@hot_kernel
def _cell(children: Children, child: int, per_unit: float) -> int:
    cell = 0
    for axis in range(4):
        cell = (cell + math.floor(children.poses[axis, child] * per_unit)) * 0x1E3779B97F4A7C15
        cell ^= cell >> 29
    return cell


@hot_kernel
def _dominates(children: Children, keeper: int, child: int, tolerance: Tolerance) -> bool:
    for axis in range(4):
        if abs(children.poses[axis, keeper] - children.poses[axis, child]) > tolerance.delta:
            return False
    for row in range(len(children.tails)):
        if children.tails[row, child] > children.tails[row, keeper] + tolerance.epsilon:
            return False
    return True


@hot_kernel
def prune(
    children: Children, count: int, tolerance: Tolerance, cells: Indices, kept: Indices
) -> int:
    """Write the children that stay into `kept`; returns how many."""
    _sort(children, count)
    table = 2
    while table < 2 * tolerance.width:
        table *= 2
    for cell in range(table):
        cells[cell] = _NONE
    nodes = 0
    for child in children.order[:count]:
        if tolerance.delta > 0.0:
            cell = _cell(children, child, 1.0 / tolerance.delta) & (table - 1)
            keeper = cells[cell]
            while keeper != _NONE and not _dominates(children, keeper, child, tolerance):
                keeper = children.chains[keeper]
            if keeper != _NONE:
                continue
            children.chains[child], cells[cell] = cells[cell], child
        kept[nodes] = child
        nodes += 1
        if nodes == tolerance.width:
            break
    return nodes
