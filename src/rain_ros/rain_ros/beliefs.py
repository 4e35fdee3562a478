"""Beliefs, to and from messages."""

from array import array
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid
from numpy.typing import NDArray
from rain_msgs import msg

from rain_core.arrays import Floats
from rain_core.config.tasks import task_class
from rain_core.maps.grid import OCCUPIED, UNKNOWN, Grid
from rain_core.models.beliefs import Belief, Modes, TargetBelief
from rain_ros import topics
from rain_ros.geometry import header, pose_message, require, require_finite


def belief_topic(task: str) -> tuple[str, type]:
    """The topic of a task's belief, and its type."""
    return (
        (topics.MAP, OccupancyGrid)
        if task_class(task).builds_map
        else (topics.BELIEF, msg.TargetBelief)
    )


def belief_message(belief: Belief, stamp: int) -> Any:
    """An OccupancyGrid or a TargetBelief."""
    if isinstance(belief, Grid):
        grid = OccupancyGrid(header=header(stamp), data=array("b", belief.cells.tobytes()))
        grid.info.height, grid.info.width = belief.cells.shape
        grid.info.resolution = float(belief.resolution)
        grid.info.origin = pose_message(belief.origin)
        return grid
    rows = zip(belief.names, belief.means, belief.covariances, belief.unseen.tolist(), strict=True)
    targets = [
        msg.TargetEstimate(name=name, mean=mean.tolist(), covariance=P.ravel().tolist(), unseen=age)
        for name, mean, P, age in rows
    ]
    modes = belief.modes
    for index, weight, mean, covariance in zip(
        modes.targets, modes.weights.tolist(), modes.means, modes.covariances, strict=True
    ):
        targets[index].modes.append(
            msg.Mode(weight=weight, mean=mean, covariance=covariance.ravel())
        )
    return msg.TargetBelief(header=header(stamp), time=float(belief.time), targets=targets)


def belief_from(message: Any, prior: Belief) -> Belief:
    """`prior` gives the shapes, and a map's geometry, which its message rounds to 32 bits."""
    if isinstance(prior, Grid):
        shape, cells = (message.info.height, message.info.width), np.array(message.data, np.int8)
        fits = shape == prior.cells.shape and cells.size == prior.cells.size
        require(fits, "the map is not of the scenario's size")
        require(cells.min() >= UNKNOWN and cells.max() <= OCCUPIED, "a cell is out of range")
        return replace(prior, cells=cells.reshape(shape))
    size, targets = prior.means.shape[1], message.targets
    fits = all((len(t.mean), len(t.covariance)) == (size, size**2) for t in targets)
    require(fits, f"a state is not of length {size}")
    modes = [
        (index, mode.weight, mode.mean, mode.covariance.reshape(4, 4))
        for index, target in enumerate(targets)
        for mode in target.modes
    ]
    belief = TargetBelief(
        message.time,
        tuple(target.name for target in targets),
        np.array([target.mean for target in targets]).reshape(-1, size),
        np.array([target.covariance for target in targets]).reshape(-1, size, size),
        np.array([target.unseen for target in targets]),
        Modes(*map(np.array, zip(*modes, strict=True))) if modes else Modes(),
    )
    numbers = (np.array(belief.time), belief.means, belief.covariances, belief.unseen)
    for values in (*numbers, *vars(belief.modes).values()):
        require_finite(values, "the belief")
    return belief


def search_message(belief: Belief, cells: Floats, stamp: int) -> msg.SearchGrid:
    """The part of a belief that its released message has no room for."""
    assert isinstance(belief, TargetBelief)
    return msg.SearchGrid(
        header=header(stamp),
        cells=[Point(x=x, y=y) for x, y in cells.tolist()],
        unobserved=array("f", belief.unobserved.tobytes()),
    )


def unobserved_from(message: msg.SearchGrid, cells: Floats) -> NDArray[np.float32]:
    ages = np.array(message.unobserved, np.float32)
    require(len(ages) == len(cells), "the search grid is not of the scenario's size")
    require_finite(ages, "the search grid")
    return np.maximum(ages, np.float32(0))
