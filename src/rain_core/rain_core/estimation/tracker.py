"""The estimator for moving targets: a filter for each, started and retired by its name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rain_core.arrays import Arrays, Floats
from rain_core.config.scenario import MAX_TARGETS, EstimatorSettings, TargetModelSettings
from rain_core.config.streams import random_stream
from rain_core.estimation.base import Estimator
from rain_core.estimation.particles import PARTICLES, ParticleFilter, moments
from rain_core.estimation.track import Estimate, Gate, Sighting, Track
from rain_core.maps.terrain import Terrain
from rain_core.models.beliefs import Modes, TargetBelief
from rain_core.models.observations import Observation, Sightings
from rain_core.models.sensing import View
from rain_core.models.targets import predict_gaussians

_SUPPORT_HALF_LIFE = 2.0
"""Seconds. A moving target that was long unseen is believed to be where it is next sighted."""
_LOST_SIGMA = 0.06
_MODE_SIGMA = 0.25
"""As shares of the shortest sensor range: when a target counts as lost, and a mode's size."""


@dataclass(frozen=True, eq=False)
class SensorModel:
    """A robot's sensor, and the arena as that sensor sees it."""

    view: View
    terrain: Terrain


class TargetEstimator(Estimator):
    def __init__(
        self,
        terrain: Terrain,
        viewers: Mapping[str, SensorModel],
        model: TargetModelSettings,
        settings: EstimatorSettings,
        seed: int = 0,
    ) -> None:
        self.time = 0.0
        self.gated = 0
        """How many sightings were set aside as outliers."""
        self._terrain = terrain
        self._viewers = viewers
        self._model = model
        self._settings = settings
        self._seed = seed
        self._draws = 0
        self._tracks: dict[str, Track] = {}
        self._reach = min(viewer.view.range for viewer in viewers.values())
        # Only an outlier can contradict a target that never moves, however long the run of them.
        self._gate = Gate(settings.gate, model.prior_sigma_velocity, 3.0 if model.q else 1000.0)

    def expect(self, name: str, position: Floats) -> None:
        """Start a target from its prior: at rest at `position`."""
        sigmas = [self._model.prior_sigma_position] * 2 + [self._model.prior_sigma_velocity] * 2
        prior = Estimate(np.array([*position, 0.0, 0.0]), np.diag(np.square(sigmas)), 0.0)
        self._tracks[name] = Track(prior, self.time)

    def advance(self, time: float) -> None:
        dt = time - self.time
        if dt <= 0.0:
            return
        self.time = time
        if (patience := self._settings.retire_after) is not None:
            self._tracks = {n: t for n, t in self._tracks.items() if time - t.last_seen <= patience}
        tracks = self._tracks.values()
        estimates = [e for track in tracks for e in (track.best, track.rival) if e is not None]
        means, covariances = predict_gaussians(self._terrain, *_stack(estimates), dt, self._model.q)
        fading = 0.5 ** (dt / _SUPPORT_HALF_LIFE) if self._model.q else 1.0
        for estimate, mean, covariance in zip(estimates, means, covariances, strict=True):
            estimate.mean, estimate.covariance = mean, covariance
            estimate.support *= fading
        if self._settings.search:
            self._advance_clouds(dt)

    def fuse(self, observation: Observation) -> None:
        assert isinstance(observation, Sightings)
        self.advance(observation.time)
        viewer, pose = self._viewers[observation.robot], np.array(observation.pose, np.float64)
        readings = zip(observation.targets, observation.ranges, observation.bearings, strict=True)
        for name, distance, bearing in readings:
            sighting = Sighting(viewer.view, pose, float(distance), float(bearing))
            if name in self._tracks:
                self.gated += not self._tracks[name].see(sighting, self.time, self._gate)
            elif len(self._tracks) < MAX_TARGETS:
                self._tracks[name] = Track(sighting.alone(self._gate.velocity_sigma**2), self.time)
        miss_chance = max(1.0 - self._settings.detection_probability, 1e-6)
        for name, track in self._tracks.items():
            if track.cloud is not None and name not in observation.targets:
                track.cloud.not_seen(viewer.view, viewer.terrain, pose, miss_chance)

    def belief(self) -> TargetBelief:
        tracks = list(self._tracks.values())
        means, covariances = _stack([track.best for track in tracks])
        modes: list[tuple[int, float, Floats, Floats]] = []
        for index, track in enumerate(tracks):
            if (cloud := track.cloud) is not None:
                means[index], covariances[index] = moments(cloud.states, cloud.weights)
                found = cloud.modes(covariances[index], _MODE_SIGMA * self._reach)
                modes += [(index, *mode) for mode in found]
        unseen = np.array([self.time - track.last_seen for track in tracks])
        mixture = Modes(*map(np.array, zip(*modes, strict=True))) if modes else Modes()
        return TargetBelief(self.time, tuple(self._tracks), means, covariances, unseen, mixture)

    def snapshot(self) -> Arrays:
        tracks = list(self._tracks.values())
        estimates = [track.best for track in tracks] + [t.rival for t in tracks if t.rival]
        clouds = [track.cloud for track in tracks if track.cloud]
        means, covariances = _stack(estimates)
        return {
            "time": np.array(self.time),
            "counts": np.array([self.gated, self._draws]),
            "names": np.array(list(self._tracks), np.str_),
            "last_seen": np.array([track.last_seen for track in tracks]),
            "has_rival": np.array([track.rival is not None for track in tracks], bool),
            "has_cloud": np.array([track.cloud is not None for track in tracks], bool),
            "means": means,
            "covariances": covariances,
            "supports": np.array([estimate.support for estimate in estimates]),
            "cloud_states": np.array([c.states for c in clouds]).reshape(-1, PARTICLES, 4),
            "cloud_weights": np.array([c.weights for c in clouds]).reshape(-1, PARTICLES),
        }

    def restore(self, snapshot: Arrays) -> None:
        data = {name: array.copy() for name, array in snapshot.items()}
        self.time = float(data["time"])
        self.gated, self._draws = data["counts"].tolist()
        estimates = map(Estimate, data["means"], data["covariances"], data["supports"].tolist())
        clouds = map(ParticleFilter, data["cloud_states"], data["cloud_weights"])
        tracks = [Track(next(estimates), seen) for seen in data["last_seen"].tolist()]
        for track, rival, cloud in zip(tracks, data["has_rival"], data["has_cloud"], strict=True):
            track.rival = next(estimates) if rival else None
            track.cloud = next(clouds) if cloud else None
        self._tracks = dict(zip(data["names"].tolist(), tracks, strict=True))

    def _advance_clouds(self, dt: float) -> None:
        # A stream per step, so that a snapshot needs only the count.
        self._draws += 1
        rng = random_stream(self._seed, "clouds", self._draws)
        for track in self._tracks.values():
            best = track.best
            sigma = math.sqrt((best.covariance[0, 0] + best.covariance[1, 1]) / 2)
            if track.cloud is not None:
                track.cloud.advance(self._terrain, dt, self._model.q, rng)
            elif sigma > _LOST_SIGMA * self._reach:
                track.cloud = ParticleFilter.around(self._terrain, best.mean, best.covariance, rng)


def _stack(estimates: list[Estimate]) -> tuple[Floats, Floats]:
    means = np.array([estimate.mean for estimate in estimates]).reshape(-1, 4)
    return means, np.array([estimate.covariance for estimate in estimates]).reshape(-1, 4, 4)


Viewer = SensorModel  # Its name in the first release.
