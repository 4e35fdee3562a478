"""Keeps plans clear of the targets, at which a robot with a scanner would stop."""

import numpy as np

from rain_core.arrays import Floats
from rain_core.models.beliefs import Belief, TargetBelief

_VAGUEST = 4.0
"""In m². A target whose place has a larger variance is more likely to be elsewhere."""


def target_places(belief: Belief, start: float, seconds: float) -> Floats:
    """The (x, y) of the well-known targets at the time `start`, and `seconds` later."""
    if not isinstance(belief, TargetBelief):
        return np.zeros((0, 2))
    means = belief.means[belief.covariances[:, 0, 0] + belief.covariances[:, 1, 1] < _VAGUEST]
    if means.shape[1] != 4:  # Landmarks have no velocity.
        return means[:, :2]
    times = (start - belief.time, start - belief.time + seconds)
    return np.vstack([means[:, :2] + time * means[:, 2:] for time in times])
