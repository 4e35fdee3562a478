"""The target estimator over recorded sightings, with or without an attacker."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import Field

from rain_core.arrays import Floats
from rain_core.attacks.attackers import ATTACKERS
from rain_core.config.scenario import EstimatorSettings, Length, Sigma, TargetModelSettings
from rain_core.config.streams import random_stream
from rain_core.errors import InputError
from rain_core.estimation.ekf import locate
from rain_core.estimation.tracker import TargetEstimator, Viewer
from rain_core.files.complaints import suggest
from rain_core.files.validation import Settings
from rain_core.maps.terrain import open_terrain
from rain_core.models.beliefs import TargetBelief
from rain_core.models.observations import Sightings
from rain_core.models.robot import Robot, Sensor
from rain_core.models.sensing import view_of
from rain_core.plugins import find_plugin
from rain_core.problem import Plans, Problem, Situation, Trajectory

# A log has no arena, so nothing may bounce.
_EVERYWHERE = open_terrain(4e7, 4e7, -2e7, -2e7)


class ReplaySettings(Settings):
    static: bool = False
    q: float = Field(0.001, ge=0, le=1e4)
    sigma_velocity: Sigma = 1.0
    sensor_range: Length = 10.0
    sigma_range: Sigma = 0.15
    sigma_bearing_deg: float = Field(5.0, ge=1e-4, le=180)
    gate: float = Field(5.0, ge=1)
    attacker: str = "none"
    alpha: int = Field(0, ge=0)
    period: float = Field(12.5, ge=1e-3)
    blind: list[str] = Field(default_factory=list)
    seed: int = Field(0, ge=0)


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


class _RecordedProblem(Problem):
    """What an attacker weighs: the log-determinant gain of a period's sightings on a 1 m prior."""

    def __init__(self, robots: tuple[Robot, ...], log: Sequence[Sightings]) -> None:
        super().__init__(Situation(log[0].time, robots, np.zeros((len(robots), 3)), 1.0, 1))
        self._log = log

    def best_trajectory(self, robot: int, teammates: Plans, avoid: Plans) -> Trajectory:
        """A recording cannot be replanned."""
        return self.standstill(robot)

    def value(self, plans: Plans) -> float:
        robots = {
            self.situation.robots[index].name: self.situation.robots[index] for index in plans
        }
        information: dict[str, Floats] = {}
        for seen in (item for item in self._log if item.robot in robots):
            view = view_of(robots[seen.robot].sensor)
            for name, *reading in zip(seen.targets, seen.ranges, seen.bearings, strict=True):
                added = np.linalg.inv(locate(view, seen.pose, *reading)[1])
                information[name] = information.get(name, np.eye(2)) + added
        return sum(math.log(np.linalg.det(matrix)) for matrix in information.values())


def replay(log: Sequence[Sightings], settings: ReplaySettings) -> Replay:
    """The belief at the log's end. The attacker chooses anew every `period` seconds."""
    bearing = math.radians(settings.sigma_bearing_deg)
    sensor = Sensor(settings.sensor_range, math.pi, settings.sigma_range, bearing)
    robots = {
        name: Robot(name, np.zeros((1, 2)), sensor) for name in sorted({s.robot for s in log})
    }
    _check(settings, robots)
    attacker = find_plugin(settings.attacker, "rain.attackers", ATTACKERS)
    q, speed = (0.0, 1e-6) if settings.static else (settings.q, settings.sigma_velocity)
    estimator = TargetEstimator(
        _EVERYWHERE,
        dict.fromkeys(robots, Viewer(view_of(sensor), _EVERYWHERE)),
        TargetModelSettings(q=q, prior_sigma_velocity=speed),
        EstimatorSettings(gate=settings.gate),
    )
    rng, names, withheld = random_stream(settings.seed, "attacker"), list(robots), 0
    for _, group in groupby(log, key=lambda seen: seen.time // settings.period):
        period = list(group)
        problem = _RecordedProblem(tuple(robots.values()), period)
        plans = {robot: problem.standstill(robot) for robot in range(problem.size)}
        attacked = {
            *settings.blind,
            *(names[i] for i in attacker(problem, plans, settings.alpha, rng)),
        }
        for seen in period:
            # For targets at rest time plays no part, and predicting would only add rounding.
            now = replace(seen, time=0.0) if settings.static else seen
            estimator.update(now.time, [now], attacked)
            withheld += len(seen.targets) * (seen.robot in attacked)
    total = sum(len(seen.targets) for seen in log)
    return Replay(estimator.belief(), total, withheld, estimator.gated)


def _check(settings: ReplaySettings, robots: Mapping[str, Robot]) -> None:
    if settings.alpha > len(robots):
        raise InputError(f"--alpha: the log has {len(robots)} robots; use 0 to {len(robots)}")
    for name in settings.blind:
        if name not in robots:
            raise InputError(f"--blind: the log has no robot {name!r}; {suggest(name, robots)}")
