"""Growing the tree: children are scored from a 2x2 block, and only survivors get covariances."""

import math

from rain_core.arrays import hot_kernel
from rain_core.maps.terrain import wall_distance
from rain_core.models.collision import WALL_MARGIN, arc_is_free, keeps_distance
from rain_core.models.covariance import (
    NOTHING,
    Symmetric,
    determinant,
    is_informative,
    load,
    load_information,
    predict,
    shrinkage,
    store,
    update,
)
from rain_core.planning.gaussian.forecast import is_near, look
from rain_core.planning.gaussian.tree import DROP, UNTOUCHED, Children, Indices, Layer, Search


@hot_kernel
def _add_moves(
    search: Search, layer: Layer, node: int, step: int, children: Children, count: int
) -> int:
    """Append the node's collision-free moves, or failing any, its last resorts."""
    mover, terrain, dt = search.mover, search.terrain, search.forecast.process.dt
    x, y, cos, sin = (
        layer.poses[node, 0],
        layer.poses[node, 1],
        layer.poses[node, 2],
        layer.poses[node, 3],
    )
    cramped = len(search.traffic.distances) > 0
    margin = mover.radius + WALL_MARGIN
    cramped |= wall_distance(terrain, x, y, margin) < mover.stride + margin
    yaw = math.atan2(sin, cos) if cramped else 0.0
    first = count
    for index in range(len(mover.moves)):
        if index == mover.regular and count > first:
            break
        move = mover.moves[index]
        if cramped and not (
            arc_is_free(terrain, x, y, yaw, move[0], move[1], dt, mover.radius)
            and keeps_distance(search.traffic, step, x, y, yaw, move[0], move[1], dt)
        ):
            continue
        children.parents[count], children.moves[count] = node, index
        children.poses[0, count] = x + cos * move[2] - sin * move[3]
        children.poses[1, count] = y + sin * move[2] + cos * move[3]
        children.poses[2, count] = cos * move[4] - sin * move[5]
        children.poses[3, count] = sin * move[4] + cos * move[5]
        count += 1
    return count


@hot_kernel
def _look_from(search: Search, children: Children, child: int, row: int, step: int) -> Symmetric:
    poses, forecast = children.poses, search.forecast
    pose = poses[0, child], poses[1, child], poses[2, child], poses[3, child]
    return look(forecast.process, search.sensor, search.terrain, pose, forecast.places[row, step])


@hot_kernel
def _look_worth(
    search: Search, layer: Layer, slot: int, row: int, step: int, information: Symmetric
) -> float:
    """What a measurement adds to a node's tail."""
    channels, worth = search.channels, 0.0
    for channel in range(channels.first[row], channels.first[row + 1]):
        if slot == UNTOUCHED:
            covariance = channels.covariances[channel, step]
        else:
            covariance = layer.pool[slot + channel - channels.first[row]]
        drop = math.log(shrinkage(search.forecast.process, covariance, information))
        worth += channels.weights[channel] * channels.carry[channel, step] * drop
    return worth


@hot_kernel
def expand(search: Search, layer: Layer, nodes: int, step: int, children: Children) -> int:
    """List every node's children with their tails; returns how many there are."""
    count, places = 0, search.forecast.places
    for node in range(nodes):
        first = count
        count = _add_moves(search, layer, node, step, children, count)
        x, y = layer.poses[node, 0], layer.poses[node, 1]
        for row in range(len(places)):
            tail, slot = layer.tails[node, row], layer.slots[node, row]
            if not is_near(search.sensor, x, y, places[row, step], search.mover.stride):
                for child in range(first, count):
                    children.tails[row, child] = tail
                continue
            for child in range(first, count):
                information = _look_from(search, children, child, row, step)
                children.tails[row, child] = tail
                if is_informative(information):
                    worth = _look_worth(search, layer, slot, row, step, information)
                    children.tails[row, child] = tail + worth
    return count


@hot_kernel
def _advance(
    search: Search,
    old: Layer,
    slot: int,
    new: Layer,
    free: int,
    row: int,
    step: int,
    information: Symmetric,
) -> float:
    """Measure, and write the row's next covariances at `free`; returns the measurement's gain."""
    channels, process, gain = search.channels, search.forecast.process, 0.0
    for channel in range(channels.first[row], channels.first[row + 1]):
        offset = channel - channels.first[row]
        before = (
            channels.covariances[channel, step] if slot == UNTOUCHED else old.pool[slot + offset]
        )
        if is_informative(information):
            gain += channels.weights[channel] * math.log(shrinkage(process, before, information))
        predicted = predict(process, update(process, load(before), information))
        after = update(
            process, predicted, load_information(channels.information[channel, step + 1])
        )
        store(new.pool[free + offset], after)
        ratio = channels.determinants[channel, step + 1] / determinant(process, after)
        new.pool[free + offset, DROP] = math.log(ratio)
        new.successors[free + offset] = UNTOUCHED
    return gain


@hot_kernel
def grow(
    search: Search, old: Layer, children: Children, kept: Indices, step: int, new: Layer
) -> None:
    """Make the kept children the next layer."""
    channels, free = search.channels, 0
    for node in range(len(kept)):
        child = kept[node]
        parent = children.parents[child]
        gain = old.gains[parent] + children.rewards[child]
        for axis in range(4):
            new.poses[node, axis] = children.poses[axis, child]
        for row in range(len(search.forecast.places)):
            slot = old.slots[parent, row]
            measured = children.tails[row, child] != old.tails[parent, row]
            new.slots[node, row], new.tails[node, row] = UNTOUCHED, 0.0
            if slot == UNTOUCHED and not measured:
                continue
            first, count = channels.first[row], channels.first[row + 1] - channels.first[row]
            if measured or old.successors[slot] == UNTOUCHED:
                information = (
                    _look_from(search, children, child, row, step) if measured else NOTHING
                )
                gain += _advance(search, old, slot, new, free, row, step, information)
                if not measured:
                    old.successors[slot] = free
                new.slots[node, row], free = free, free + count
            else:
                new.slots[node, row] = old.successors[slot]
            for offset in range(count):
                weight = channels.weights[first + offset]
                if slot != UNTOUCHED:
                    gain += weight * old.pool[slot + offset, DROP]
                drop = new.pool[new.slots[node, row] + offset, DROP]
                new.tails[node, row] += weight * drop * channels.carry[first + offset, step + 1]
        new.gains[node] = gain
