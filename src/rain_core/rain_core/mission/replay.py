"""The target estimator over recorded sightings, with or without an attacker."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from pydantic import Field

from rain_core.config.scenario import EstimatorSettings, Length, Sigma, TargetModelSettings
from rain_core.estimation.tracker import SensorModel, TargetEstimator
from rain_core.maps.terrain import open_terrain
from rain_core.mission.replay_attack import AttackSettings, ReplayAttacker
from rain_core.models.beliefs import TargetBelief
from rain_core.models.observations import Sightings
from rain_core.models.robot import Sensor
from rain_core.models.sensing import view_of

# A log has no arena, so nothing may bounce.
_EVERYWHERE = open_terrain(4e7, 4e7, -2e7, -2e7)


class ReplaySettings(AttackSettings):
    static: bool = False
    q: float = Field(0.001, ge=0, le=1e4)
    sigma_velocity: Sigma = 1.0
    sensor_range: Length = 10.0
    sigma_range: Sigma = 0.15
    sigma_bearing_deg: float = Field(5.0, ge=1e-4, le=180)
    gate: float = Field(5.0, ge=1)


@dataclass(frozen=True)
class Replay:
    belief: TargetBelief
    sightings: int
    attacked: int
    """How many of the sightings were withheld from the estimator."""
    gated: int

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
        return {"targets": dict(sorted(targets.items())), **counts}


def replay(log: Sequence[Sightings], settings: ReplaySettings) -> Replay:
    """The belief at the log's end. The attacker chooses anew every `period` seconds."""
    bearing = math.radians(settings.sigma_bearing_deg)
    sensor = Sensor(settings.sensor_range, math.pi, settings.sigma_range, bearing)
    robots = dict.fromkeys(sorted({seen.robot for seen in log}), sensor)
    attacker = ReplayAttacker(settings, robots)
    q, speed = (0.0, 1e-6) if settings.static else (settings.q, settings.sigma_velocity)
    estimator = TargetEstimator(
        _EVERYWHERE,
        dict.fromkeys(robots, SensorModel(view_of(sensor), _EVERYWHERE)),
        TargetModelSettings(q=q, prior_sigma_velocity=speed),
        EstimatorSettings(gate=settings.gate),
    )
    withheld = 0
    for _, group in groupby(log, key=lambda seen: seen.time // settings.period):
        period = list(group)
        attacked = attacker.victims(period)
        for seen in period:
            # For targets at rest time plays no part, and predicting would only add rounding.
            now = replace(seen, time=0.0) if settings.static else seen
            estimator.update(now.time, [now], attacked)
            withheld += len(seen.targets) * (seen.robot in attacked)
    total = sum(len(seen.targets) for seen in log)
    return Replay(estimator.belief(), total, withheld, estimator.gated)
