"""The target estimator over recorded sightings, with or without an attacker."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import Field

from rain_core.config.scenario import EstimatorSettings, Length, Sigma, TargetModelSettings
from rain_core.estimation.base import EstimatorWrapper
from rain_core.estimation.tracker import SensorModel, TargetEstimator
from rain_core.estimation.trust.guard import GuardedEstimator
from rain_core.estimation.trust.targets import TargetCheck
from rain_core.maps.terrain import Terrain, open_terrain
from rain_core.mission.replay_attack import AttackSettings, ReplayAttacker
from rain_core.models.beliefs import TargetBelief
from rain_core.models.observations import Observation, Sightings
from rain_core.models.robot import Sensor
from rain_core.models.sensing import view_of

# A log has no arena, so nothing may bounce.
_EVERYWHERE = open_terrain(4e7, 4e7, -2e7, -2e7)
_LEAST_HALF_FOV, _LEAST_REACH = 0.3, 1.0


class ReplaySettings(AttackSettings):
    static: bool = False
    q: float = Field(0.001, ge=0, le=1e4)
    sigma_velocity: Sigma = 1.0
    sensor_range: Length = 10.0
    sigma_range: Sigma = 0.15
    sigma_bearing_deg: float = Field(5.0, ge=1e-4, le=180)
    gate: float = Field(5.0, ge=1)
    confirm_after: int | None = Field(None, ge=1, le=1000)
    """By default a log's own ids need no confirmation."""
    retire_after: float | None = Field(None, gt=0)

    def make_estimator(
        self, sensors: Mapping[str, Sensor], walls: Terrain = _EVERYWHERE
    ) -> TargetEstimator:
        """`walls` block the sensors' view."""
        q, speed = (0.0, 1e-6) if self.static else (self.q, self.sigma_velocity)
        chosen = self.model_dump(
            include={"gate", "confirm_after", "retire_after"}, exclude_none=True
        )
        return TargetEstimator(
            _EVERYWHERE,
            {name: SensorModel(view_of(sensor), walls) for name, sensor in sensors.items()},
            TargetModelSettings(q=q, prior_sigma_velocity=speed),
            EstimatorSettings(**chosen),
            trust_ids=self.confirm_after is None,
        )

    @property
    def sensor(self) -> Sensor:
        bearing = math.radians(self.sigma_bearing_deg)
        return Sensor(self.sensor_range, math.pi, self.sigma_range, bearing)


@dataclass(frozen=True)
class Replay:
    belief: TargetBelief
    sightings: int
    attacked: int
    """How many of the sightings were withheld from the estimator."""
    gated: int
    suspects: tuple[str, ...] = ()
    """The robots that the estimator distrusts at the end."""
    suspected: Mapping[str, float] = field(default_factory=dict)
    """By robot, the share of its observations that came while it was a suspect."""

    def as_json(self) -> dict[str, Any]:
        belief = self.belief
        targets = {
            name: {
                "position": mean[:2].tolist(),
                "covariance": covariance[:2, :2].tolist(),
                "velocity": mean[2:].tolist(),
            }
            for name, mean, covariance in zip(
                belief.names, belief.means, belief.covariances, strict=True
            )
        }
        counts = {"sightings": self.sightings, "attacked": self.attacked, "gated": self.gated}
        trust = {"suspects": list(self.suspects), "suspected": dict(self.suspected)}
        return {"targets": dict(sorted(targets.items())), **counts, **trust}


def replay(log: Sequence[Sightings], settings: ReplaySettings) -> Replay:
    """The belief at the log's end. The attacker chooses anew every `period` seconds."""
    robots = dict.fromkeys(sorted({seen.robot for seen in log}), settings.sensor)
    attacker = ReplayAttacker(settings, robots)
    tracker = settings.make_estimator(robots)
    labelled = all(name for seen in log for name in seen.targets)
    timeless = settings.static and labelled and settings.retire_after is None
    check = TargetCheck(tracker.sensors, None if settings.static else tracker.velocity)
    inner = _Timeless(tracker) if timeless else tracker
    estimator = GuardedEstimator(inner, check, robots, history=4 * len(log))
    log, withheld = _with_fields_of_view(log), 0
    for _, group in groupby(log, key=lambda seen: seen.time // settings.period):
        period = list(group)
        victims = attacker.victims(period)
        for seen in period:
            withheld += len(seen.targets) * (seen.robot in victims)
            passed = attacker.tamper(seen, victims)
            estimator.update(seen.time, [passed] if passed else [], ())
    belief, total = tracker.belief(), sum(len(seen.targets) for seen in log)
    trust = estimator.trust().suspects, estimator.suspected_shares()
    return Replay(belief, total, withheld, estimator.gated, *trust)


class _Timeless(EstimatorWrapper):
    """For labelled targets at rest time plays no part, and predicting would only add rounding."""

    def advance(self, time: float) -> None:
        pass

    def fuse(self, observation: Observation) -> None:
        self.inner.fuse(replace(observation, time=0.0))


def _with_fields_of_view(log: Sequence[Sightings]) -> list[Sightings]:
    """A log does not say what its sensors cover, so each gets the sector of most of its rows."""
    rows: dict[str, list[tuple[float, float]]] = {}
    for seen in log:
        rows.setdefault(seen.robot, []).extend(zip(seen.ranges, seen.bearings, strict=True))
    sectors = {}
    for robot, readings in rows.items():
        ranges, bearings = np.reshape(readings or [(0.0, 0.0)], (-1, 2)).T
        reach, angle = np.quantile([ranges, np.arccos(np.cos(bearings))], 0.98, axis=1).tolist()
        sectors[robot] = max(reach, _LEAST_REACH), max(angle, _LEAST_HALF_FOV)
    return [replace(s, reach=sectors[s.robot][0], half_fov=sectors[s.robot][1]) for s in log]
