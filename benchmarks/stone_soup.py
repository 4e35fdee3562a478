"""RAIN's tracking problem, solved by Stone Soup's sensor manager with its own Kalman filter.

Its brute-force manager is given one robot at a time, with whole control sequences as actions:
coordinate descent, as its joint search over ten robots would not end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from itertools import product
from typing import Any

import numpy as np
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.sensormanager import BruteForceSensorManager
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from rain_core import Plans, Problem, TargetBelief, Trajectory, arc_is_free
from rain_core.mission.loop import Mission

_START = datetime(2000, 1, 1, tzinfo=timezone.utc)
_ORDER = [0, 2, 1, 3]
"""Stone Soup's state is (x, vx, y, vy)."""


@dataclass(eq=False)
class _Platform:
    choices: list[Trajectory]

    def actions(self, timestamp: datetime) -> list[list[Trajectory]]:
        return [self.choices]


class StoneSoupPlanner:
    """For the initial state, in which the targets are predicted to stay where they are."""

    def __init__(self, mission: Mission, problem: Problem) -> None:
        belief = mission.belief
        assert isinstance(belief, TargetBelief)
        self._problem, self._terrain = problem, mission.task.site.terrain
        self._sensor = problem.situation.robots[0].sensor
        axis = ConstantVelocity(mission.scenario.target_model.q)
        self._predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([axis, axis]))
        self._updater = ExtendedKalmanUpdater(None)
        self._priors = [
            GaussianState(mean[_ORDER], covariance[np.ix_(_ORDER, _ORDER)], _START)
            for mean, covariance in zip(belief.means, belief.covariances, strict=True)
        ]
        self._costs: dict[tuple[int, tuple[Any, ...]], float] = {}

    def plan(self) -> Plans:
        plans: dict[int, Trajectory] = {}

        def reward(config: dict[_Platform, Any], tracks: object, timestamp: datetime) -> float:
            return self.value([*plans.values(), *next(iter(config.values()))])

        for robot in range(self._problem.size):
            platform = _Platform(self._choices(robot))
            manager = BruteForceSensorManager(sensors={platform}, reward_function=reward)
            plans[robot] = manager.choose_actions(self._priors, _START)[0][platform][0]
        return plans

    def value(self, team: Sequence[Trajectory]) -> float:
        total = 0.0
        for target, prior in enumerate(self._priors):
            looks = tuple(
                (step, *pose)
                for plan in team
                for step, pose in enumerate(plan.poses.tolist())
                if self._sees(pose, prior)
            )
            total += self._cost(target, ()) - self._cost(target, looks)
        return total / self._problem.situation.horizon

    def _choices(self, robot: int) -> list[Trajectory]:
        now = self._problem.situation
        paths = product(now.robots[robot].controls.tolist(), repeat=now.horizon)
        every = (self._problem.trajectory(robot, np.array(path)) for path in paths)
        return [
            plan
            for plan in every
            if all(
                arc_is_free(self._terrain, x, y, yaw, v, w, now.dt, 0.0)
                for (x, y, yaw), (v, w) in zip(
                    [now.poses[robot], *plan.poses], plan.controls, strict=False
                )
            )
        ] or [self._problem.standstill(robot)]

    def _sees(self, pose: list[float], prior: Any) -> bool:
        dx, dy = prior.mean[0, 0] - pose[0], prior.mean[2, 0] - pose[1]
        bearing = math.remainder(math.atan2(dy, dx) - pose[2], math.tau)
        return math.hypot(dx, dy) <= self._sensor.range and abs(bearing) <= self._sensor.half_fov

    def _cost(self, target: int, looks: tuple[Any, ...]) -> float:
        """The sum of log-determinants. It is remembered, as RAIN's terms are."""
        if (target, looks) not in self._costs:
            state, total, now = self._priors[target], 0.0, self._problem.situation
            for step in range(now.horizon):
                state = self._predictor.predict(
                    state, _START + timedelta(seconds=now.dt * (step + 1))
                )
                for _, x, y, _ in (look for look in looks if look[0] == step):
                    state = self._update(state, x, y)
                total += np.linalg.slogdet(state.covar)[1]
            self._costs[target, looks] = total
        return self._costs[target, looks]

    def _update(self, state: Any, x: float, y: float) -> Any:
        sensor = self._sensor
        scale = max(math.hypot(state.mean[0, 0] - x, state.mean[2, 0] - y) / sensor.range, 0.1)
        noise = np.diag([sensor.sigma_bearing**2, sensor.sigma_range**2]) * scale
        model = CartesianToBearingRange(4, (0, 2), noise, translation_offset=np.array([[x], [y]]))
        seen = Detection(model.function(state), state.timestamp, measurement_model=model)
        return self._updater.update(SingleHypothesis(state, seen))
