"""One target's filter, with the gate that keeps outliers from it."""

from dataclasses import dataclass

import numpy as np

from rain_core.arrays import Floats
from rain_core.estimation.ekf import correct, locate
from rain_core.estimation.particles import ParticleFilter
from rain_core.models.sensing import View


@dataclass(eq=False)
class Estimate:
    mean: Floats
    covariance: Floats
    support: float
    """How many recent sightings agree with it."""


@dataclass(frozen=True)
class Gate:
    sigmas: float
    velocity_sigma: float
    """Of a target first seen, in m/s."""
    most_support: float
    """A run of this many sightings elsewhere overturns any estimate."""


@dataclass(frozen=True, eq=False)
class Sighting:
    view: View
    pose: Floats
    distance: float
    bearing: float

    def alone(self, velocity_variance: float) -> Estimate:
        position, noise = locate(self.view, self.pose, self.distance, self.bearing)
        covariance = np.eye(4) * velocity_variance
        covariance[:2, :2] = noise
        return Estimate(np.array([*position, 0.0, 0.0]), covariance, 1.0)

    def fused(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, float]:
        return correct(mean, covariance, self.view, self.pose, self.distance, self.bearing)


@dataclass(eq=False)
class Track:
    """Sightings outside the gate feed a rival, which takes over when it has more support.

    So neither an outlier, even as the first sighting, nor a prediction gone wrong can hold a
    track for long.
    """

    best: Estimate
    last_seen: float
    rival: Estimate | None = None
    cloud: ParticleFilter | None = None

    def see(self, sighting: Sighting, time: float, gate: Gate) -> bool:
        """Returns whether the estimate took the sighting."""
        best = self.best
        prior = best.mean, best.covariance
        if self.cloud is not None:
            prior = self.cloud.near(sighting.alone(1.0).mean[:2])
        if _accept(best, prior, sighting, gate):
            if self.rival is not None:
                self.rival.support -= 1.0
                self.rival = self.rival if self.rival.support > -gate.most_support else None
        else:
            rival = self.rival
            if rival is None or not _accept(rival, (rival.mean, rival.covariance), sighting, gate):
                # The target may have turned or bounced, so its speed is known but not its course.
                speed = best.mean[2:] @ best.mean[2:] + np.trace(best.covariance[2:, 2:]) / 2
                rival = sighting.alone(max(speed, gate.velocity_sigma**2))
            if rival.support <= min(best.support, gate.most_support - 1.0):
                self.rival = rival
                return False
            self.best, self.rival = rival, best
        self.last_seen, self.cloud = time, None
        return True


def _accept(
    estimate: Estimate, prior: tuple[Floats, Floats], sighting: Sighting, gate: Gate
) -> bool:
    mean, covariance, mahalanobis_squared = sighting.fused(*prior)
    if not mahalanobis_squared <= gate.sigmas**2:
        return False
    estimate.mean, estimate.covariance = mean, covariance
    estimate.support = min(max(estimate.support, 0.0) + 1.0, gate.most_support)
    return True
