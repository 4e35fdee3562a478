"""The data of one robot's search tree, laid out for the kernels in `expand`, `rank` and `prune`.

Gains are sums over steps, in nats, of the weighted drop in log-determinant.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rain_core.arrays import Floats
from rain_core.maps.terrain import Terrain
from rain_core.models.collision import Traffic
from rain_core.models.covariance import PACKED_SIZE
from rain_core.models.sensing import View
from rain_core.planning.gaussian.channels import Channels
from rain_core.planning.gaussian.forecast import Forecast, Routes

Indices = NDArray[np.int32]
UNTOUCHED = -1
DROP = PACKED_SIZE
"""The column of a pool row that holds its drop in log-determinant below the channel's."""


class Mover(NamedTuple):
    moves: Floats
    """Per control: v, w, then in the robot's frame the step's dx, dy and the turn's cos, sin."""
    regular: int
    """How many of the moves are not last resorts."""
    start: Floats
    radius: float
    stride: float
    """The longest step, in m."""
    about_turn: float
    """The steps that it takes to turn round."""


class Search(NamedTuple):
    """One robot's problem, over the hypotheses that matter to it."""

    mover: Mover
    sensor: View
    terrain: Terrain
    traffic: Traffic
    forecast: Forecast
    routes: Routes
    channels: Channels


class Layer(NamedTuple):
    """The nodes kept at one depth, with their covariances just before the next measurement."""

    poses: Floats
    """`poses[node]` is (x, y, cos yaw, sin yaw)."""
    gains: Floats
    slots: Indices
    """`slots[node, row]`: where its channels start in the pool; UNTOUCHED if it saw none."""
    pool: Floats
    """Packed covariances and their drops. Nodes whose looks at a row were alike share them."""
    tails: Floats
    """`tails[node, row]`: what the looks so far will still bring, this step included."""
    successors: Indices
    """Per pool row, its slot in the next layer if nobody measures, once that is computed."""


class Children(NamedTuple):
    """The candidates for the next layer. The child is the last axis, so that loops vectorise."""

    parents: Indices
    moves: Indices
    poses: Floats
    tails: Floats
    rewards: Floats
    """This step's reward for progress towards overdue targets."""
    ranks: Floats
    scratch: Floats
    order: Indices
    buckets: Indices
    chains: Indices


class Tree(NamedTuple):
    even: Layer
    odd: Layer
    children: Children
    cells: Indices
    """A hash table from a cell of poses to the last child kept in it."""
    kept: Indices
    parents: Indices
    """`parents[step, node]`, and likewise `moves`, to read the best path back."""
    moves: Indices


def make_tree(search: Search, width: int) -> Tree:
    """Room for `width` nodes a layer, and one more for the guide."""
    rows, steps, _ = search.forecast.places.shape
    nodes, pooled = width + 1, (width + 1) * int(search.channels.first[-1])
    most = nodes * (search.mover.regular + 1)

    def indices(*shape: int) -> Indices:
        return np.empty(shape, np.int32)

    def layer() -> Layer:
        poses, gains, tails = np.empty((nodes, 4)), np.empty(nodes), np.empty((nodes, rows))
        pool = np.empty((pooled, PACKED_SIZE + 1))
        return Layer(poses, gains, indices(nodes, rows), pool, tails, indices(pooled))

    children = Children(
        parents=indices(most),
        moves=indices(most),
        poses=np.empty((4, most)),
        tails=np.empty((rows, most)),
        rewards=np.empty(most),
        ranks=np.empty(most),
        scratch=np.empty((3, most)),
        order=indices(most),
        buckets=indices(most + 1),
        chains=indices(most),
    )
    cells = indices(4 * nodes)
    return Tree(
        layer(),
        layer(),
        children,
        cells,
        indices(nodes),
        indices(steps, nodes),
        indices(steps, nodes),
    )
