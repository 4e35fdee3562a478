"""One target's filter, with the gate that keeps outliers from it."""

import math
from dataclasses import dataclass, field

import numpy as np

from rain_core.arrays import Floats
from rain_core.estimation.ekf import correct, locate
from rain_core.estimation.particles import ParticleFilter
from rain_core.models.observations import Sightings
from rain_core.models.sensing import View, noise_scale

CERTAIN = math.inf
_LEAST_EXISTENCE, _MOST_EXISTENCE = -10.0, 12.0
"""Log-odds stay within these, so that a track can follow a change."""
_ID_EVIDENCE = 4.0
"""In nats, for each sighting of a global id."""


@dataclass(eq=False)
class Estimate:
    mean: Floats
    covariance: Floats
    support: float
    """How many recent sightings agree with it."""

    @property
    def sigma(self) -> float:
        """Of the position in m, averaged over the two axes."""
        return math.sqrt((self.covariance[0, 0] + self.covariance[1, 1]) / 2)


def stack(estimates: list[Estimate]) -> tuple[Floats, Floats]:
    """The means and the covariances."""
    means = np.array([estimate.mean for estimate in estimates]).reshape(-1, 4)
    return means, np.array([estimate.covariance for estimate in estimates]).reshape(-1, 4, 4)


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


def sightings_of(observation: Sightings, view: View) -> list[Sighting]:
    """Each with the noise of `view`, and that of the observation's extent on top."""
    pose, found = np.array(observation.pose, np.float64), []
    for distance, bearing in zip(observation.ranges, observation.bearings, strict=True):
        own = view
        if observation.extent:
            variance = observation.extent**2 / noise_scale(view, float(distance))
            across = variance / max(float(distance), observation.extent) ** 2
            own = view._replace(
                range_variance=view.range_variance + variance,
                bearing_variance=view.bearing_variance + across,
            )
        found.append(Sighting(own, pose, float(distance), float(bearing)))
    return found


@dataclass
class TrackRecord:
    """The evidence that a track is a target, and which one. The defaults are a known target's."""

    existence: float = CERTAIN
    """In log-odds."""
    confirmed: bool = True
    identified: bool = True
    """Whether its name is a global id or the scenario's."""
    born: float = 0.0
    hits: int = 0
    misses: float = 0.0
    """In nats, how unlikely the views since its last sighting were to miss it."""
    local_ids: dict[str, str] = field(default_factory=dict)
    """By robot."""
    overlaps: dict[str, int] = field(default_factory=dict)
    """By neighbouring track, how much speaks for the two being one target."""

    @property
    def probability(self) -> float:
        return 1.0 / (1.0 + math.exp(-self.existence))

    @property
    def seniority(self) -> tuple[bool, bool, float]:
        """Of two tracks that merge, the lower keeps its name."""
        return not self.identified, not self.confirmed, self.born

    def hit(self, evidence: float) -> None:
        self.hits, self.misses = self.hits + 1, 0.0
        self._add(evidence)

    def miss(self, evidence: float) -> None:
        self.misses += evidence
        self._add(-evidence)

    def survive(self, chance: float) -> None:
        """The target has stayed with this chance."""
        if self.existence < CERTAIN:
            real = max(self.probability * chance, 1e-9)
            self._add(math.log(real / (1.0 - real)) - self.existence)

    def absorb(self, other: "TrackRecord") -> None:
        self.existence = max(self.existence, other.existence)
        self.confirmed, self.identified = True, self.identified or other.identified
        self.born, self.hits = min(self.born, other.born), self.hits + other.hits
        self.local_ids = other.local_ids | self.local_ids
        self.overlaps = {}

    def _add(self, evidence: float) -> None:
        if self.existence < CERTAIN:
            self.existence = min(max(self.existence + evidence, _LEAST_EXISTENCE), _MOST_EXISTENCE)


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
    record: TrackRecord = field(default_factory=TrackRecord)

    @property
    def shown(self) -> bool:
        """Whether it is in the belief. A confirmed track that is not keeps its name for later."""
        return self.record.confirmed and self.record.existence > 0.0

    def take(self, sighting: Sighting, time: float, evidence: float) -> None:
        """Fuse a sighting that association has gated already. `evidence` is in nats."""
        best = self.best
        best.mean, best.covariance, _ = sighting.fused(best.mean, best.covariance)
        self.last_seen, self.cloud = time, None
        self.record.hit(evidence)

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
        self.record.hit(_ID_EVIDENCE)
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
