"""A lost target as weighted particles, which walls and empty views can shape."""

import math
from dataclasses import dataclass

import numpy as np

from rain_core.arrays import Floats, Ints, kernel
from rain_core.maps.rays import in_sight
from rain_core.maps.terrain import Terrain
from rain_core.models.sensing import View, in_view
from rain_core.models.targets import draw_noise, move_targets

PARTICLES = 1000
_JITTER = 0.1
"""Copies of a particle are spread by this share of the cloud's sigma."""
_IMPLAUSIBLE = 1e-3
"""Once the empty views are this unlikely, the cloud is taken to have missed the target."""
_LEAST_EFFECTIVE = 30
_MOST_MODES = 10
_FLOOR = np.eye(4) * 1e-8


def moments(states: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shares = weights / weights.sum()
    mean = shares @ states
    offsets = (states - mean) * np.sqrt(shares)[:, None]
    return mean, offsets.T @ offsets + _FLOOR


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(eq=False)
class ParticleFilter:
    states: Floats
    weights: Floats
    """They sum to the chance of all the empty views since the cloud was last widened."""

    @classmethod
    def around(
        cls, terrain: Terrain, mean: Floats, covariance: Floats, rng: np.random.Generator
    ) -> "ParticleFilter":
        cloud = cls(np.tile(mean, (PARTICLES, 1)), np.full(PARTICLES, 1 / PARTICLES))
        cloud._scatter(terrain, covariance, rng)
        return cloud

    def advance(self, terrain: Terrain, dt: float, q: float, rng: np.random.Generator) -> None:
        plausibility = float(self.weights.sum())
        missed = plausibility < _IMPLAUSIBLE
        if missed or _effective(self.weights) < PARTICLES / 2:
            spread = moments(self.states, self.weights)[1]
            marks = (np.arange(PARTICLES) + rng.random()) * (plausibility / PARTICLES)
            picks = np.searchsorted(np.cumsum(self.weights), marks)
            self.states = self.states[np.minimum(picks, PARTICLES - 1)]
            self.weights = np.full(PARTICLES, (1.0 if missed else plausibility) / PARTICLES)
            self._scatter(terrain, _capped(spread, terrain) if missed else spread * _JITTER**2, rng)
        move_targets(terrain, self.states, draw_noise(rng, PARTICLES, dt, q), dt)

    def not_seen(self, view: View, terrain: Terrain, pose: Floats, miss_chance: float) -> None:
        _discount(self.states, self.weights, view, terrain, pose, miss_chance)
        # A long stare at the whole cloud must not round every weight to zero.
        if (total := self.weights.sum()) < 1e-100:
            self.weights *= 1e-100 / total

    def share_in_view(self, view: View, terrain: Terrain, pose: Floats) -> float:
        outside = self.weights.copy()
        _discount(self.states, outside, view, terrain, pose, 0.0)
        return float(1.0 - outside.sum() / self.weights.sum())

    def near(self, position: Floats) -> tuple[Floats, Floats]:
        """The Gaussian of the part around a sighting, whose velocity may differ from the rest's."""
        whole = moments(self.states, self.weights)
        squared = ((self.states[:, :2] - position) ** 2).sum(axis=1)
        weights = self.weights * np.exp(-squared / np.trace(whole[1][:2, :2]) * 2)
        if weights.sum() < 0.02 * self.weights.sum() or _effective(weights) < _LEAST_EFFECTIVE:
            return whole
        return moments(self.states, weights)

    def modes(self, covariance: Floats, sigma: float) -> list[tuple[float, Floats, Floats]]:
        """(weight, mean, covariance) of clusters of about `sigma` metres; none if one would do."""
        area = math.sqrt(max(np.linalg.det(covariance[:2, :2]), 0.0))
        count = min(math.ceil(area / sigma**2), _MOST_MODES)
        if count < 2:
            return []
        shares = self.weights / self.weights.sum()
        labels = _cluster(self.states, shares, count)
        clusters = [labels == label for label in range(count)]
        return [
            (float(shares[members].sum()), *moments(self.states[members], shares[members]))
            for members in clusters
            if shares[members].sum() > 0.0
        ]

    def _scatter(self, terrain: Terrain, covariance: Floats, rng: np.random.Generator) -> None:
        half = rng.standard_normal((PARTICLES // 2, 4)) @ np.linalg.cholesky(covariance + _FLOOR).T
        # Mirrored pairs leave the mean where it was.
        move_targets(terrain, self.states, np.vstack([half, -half]), 0.0)


def _capped(spread: Floats, terrain: Terrain) -> Floats:
    """Widen positions alone, and not past the arena: speeds would double without end."""
    variance = min(np.trace(spread[:2, :2]), max(terrain.width, terrain.height) ** 2)
    return np.diag([variance, variance, 0.0, 0.0])


@kernel
def _discount(
    states: Floats, weights: Floats, view: View, terrain: Terrain, pose: Floats, factor: float
) -> None:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for index in range(len(states)):
        x, y = states[index, 0], states[index, 1]
        if in_view(view, x - pose[0], y - pose[1], 0.0, cos, sin) and in_sight(
            terrain, pose[0], pose[1], x, y
        ):
            weights[index] *= factor


@kernel
def _cluster(states: Floats, shares: Floats, count: int) -> Ints:
    """Weighted k-means on position; each centre starts where most is still unexplained."""
    xs, ys = states[:, 0].copy(), states[:, 1].copy()
    centres, gaps = np.empty((count, 2)), np.full(len(xs), 1e30)
    for label in range(count):
        seed = (gaps * shares).argmax()
        centres[label, 0], centres[label, 1] = xs[seed], ys[seed]
        for i in range(len(xs)):
            gaps[i] = min(gaps[i], (xs[i] - xs[seed]) ** 2 + (ys[i] - ys[seed]) ** 2)
    labels = np.zeros(len(xs), np.int64)
    for _ in range(6):
        sums = np.zeros((count, 3))
        for i in range(len(xs)):
            nearest = math.inf
            for label in range(count):
                gap = (xs[i] - centres[label, 0]) ** 2 + (ys[i] - centres[label, 1]) ** 2
                if gap < nearest:
                    nearest, labels[i] = gap, label
            sums[labels[i], 0] += shares[i] * xs[i]
            sums[labels[i], 1] += shares[i] * ys[i]
            sums[labels[i], 2] += shares[i]
        for label in range(count):
            if sums[label, 2] > 0.0:
                centres[label, 0] = sums[label, 0] / sums[label, 2]
                centres[label, 1] = sums[label, 1] / sums[label, 2]
    return labels


Cloud = ParticleFilter  # Its name in the first release.
