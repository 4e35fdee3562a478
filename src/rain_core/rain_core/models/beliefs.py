"""What estimators tell planners. A mapping belief is a `Grid` of occupancy in percent."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rain_core.arrays import Floats, Ints
from rain_core.maps.grid import Grid


@dataclass(frozen=True, eq=False)
class Modes:
    """The places where lost targets may be: a Gaussian mixture for each, over (x, y, vx, vy)."""

    targets: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The index of the target that each mode belongs to."""
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    means: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    covariances: Floats = field(default_factory=lambda: np.zeros((0, 4, 4)))


@dataclass(frozen=True, eq=False)
class TargetBelief:
    """A Gaussian per target over (x, y, vx, vy), or per landmark over (x, y, z)."""

    time: float
    names: tuple[str, ...]
    means: Floats
    covariances: Floats
    unseen: Floats
    """Seconds since each was last seen."""
    modes: Modes = field(default_factory=Modes)
    unobserved: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32))
    """In a search for unseen targets, the seconds since each of its cells was last observed."""


Belief = TargetBelief | Grid
