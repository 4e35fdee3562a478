"""What tracking and surveillance share: point targets, Gaussian beliefs and one problem."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rain_core.arrays import Floats
from rain_core.config.scenario import Scenario
from rain_core.models.beliefs import Belief, TargetBelief
from rain_core.planning.gaussian.arvi import compile_search_aside
from rain_core.planning.gaussian.forecast import Forecast
from rain_core.planning.gaussian.members import Ground
from rain_core.planning.gaussian.problem import GaussianProblem
from rain_core.planning.gaussian.routing import Router
from rain_core.problem import Situation
from rain_core.tasks.base import Task

_URGENCY = 10.0
"""In nats: about what watching one target is worth."""


class Opinion(NamedTuple):
    heard: list[int]
    """The robots whose opinion is known."""
    lateness: float
    """From 1 up, as for a target that is overdue."""


class GaussianTask(Task):
    def __init__(self, scenario: Scenario, prefix: str) -> None:
        super().__init__(scenario)
        self.names, self.places = self.site.place_targets(prefix)
        """The targets at the start, and their (x, y, z)."""
        self.terrains = {robot.name: self.site.terrain_for(robot) for robot in self.site.robots}

    @classmethod
    def compile_ahead(cls) -> None:
        compile_search_aside()

    @abstractmethod
    def forecast(self, belief: TargetBelief, situation: Situation) -> Forecast:
        """The belief carried to the situation's time, and on over the horizon."""

    def make_problem(self, belief: Belief, situation: Situation) -> GaussianProblem:
        assert isinstance(belief, TargetBelief)
        grounds = [self._grounds[robot.name] for robot in situation.robots]
        routers: dict[float, Router] = {}
        for index, robot in enumerate(situation.robots if len(situation.obstacles) else ()):
            if (terrain := self.ground(belief, situation, robot)).has_walls:
                if robot.radius not in routers:
                    routers[robot.radius] = Router(terrain, robot.radius)
                grounds[index] = Ground(terrain, routers[robot.radius])
        forecast = self.forecast(belief, situation)
        urgencies, exempt = forecast.urgencies.copy(), {}
        for row, opinion in self.second_opinions(belief, situation).items():
            if not urgencies[row]:
                urgencies[row], exempt[row] = (
                    _URGENCY * (opinion.lateness**1.5 - 1.0),
                    opinion.heard,
                )
        forecast = forecast._replace(urgencies=urgencies)
        return GaussianProblem(situation, forecast, grounds, self.scenario.planner.budget, exempt)

    def second_opinions(self, belief: TargetBelief, situation: Situation) -> dict[int, Opinion]:
        """By row of the forecast, where a further robot should look."""
        return {}

    def urgencies(self, unseen_steps: Floats) -> Floats:
        """Zero until patience runs out, then growing as a drifting target's sigma does."""
        patience = self.scenario.planner.patience or math.inf
        return _URGENCY * np.maximum((unseen_steps / patience) ** 1.5 - 1.0, 0.0)

    @cached_property
    def _grounds(self) -> dict[str, Ground]:
        routers: dict[float, Router] = {}
        grounds = {}
        for robot in self.site.robots:
            terrain = self.terrains[robot.name]
            if terrain.has_walls:
                if robot.radius not in routers:
                    routers[robot.radius] = Router(terrain, robot.radius)
                grounds[robot.name] = Ground(terrain, routers[robot.radius])
            else:
                # Robots that are kept apart have bodies, and the edge may be a room's wall.
                body = robot.radius if self.scenario.separation else 0.0
                grounds[robot.name] = Ground(terrain.inset(body), None)
        return grounds


def mean_entropy(belief: TargetBelief) -> float:
    """The differential entropy of a target's whole state, in nats, averaged over targets."""
    log_determinants = np.linalg.slogdet(2 * math.pi * math.e * belief.covariances)[1]
    return mean_of(log_determinants) / 2


def mean_of(values: Floats) -> float:
    """The mean of what is defined; NaN if nothing is."""
    defined = values[~np.isnan(values)]
    return float(defined.mean()) if len(defined) else math.nan
