"""The time-averaged drop in log-determinant, as a `Problem`."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rain_core.arrays import Bools, Floats, Ints
from rain_core.maps.terrain import Terrain
from rain_core.models.collision import Traffic, arc_is_free, keeps_distance
from rain_core.models.sensing import View, view_of
from rain_core.models.standoff import Standoff
from rain_core.planning.gaussian.arvi import arvi, make_mover
from rain_core.planning.gaussian.channels import Channels, make_channels
from rain_core.planning.gaussian.forecast import Forecast, Routes, follow, rows_in_reach
from rain_core.planning.gaussian.objective import (
    Keys,
    Looks,
    Memo,
    blind_determinants,
    subset_rewards,
    subset_values,
)
from rain_core.planning.gaussian.routing import NO_ROUTES, Router
from rain_core.planning.gaussian.tree import Mover, Search
from rain_core.problem import Plans, Problem, Situation, SurvivorValues, Trajectory

_MEMO_SIZE = 1 << 16
_NEGLIGIBLE = 1e-3
"""Cases lighter than this share of the heaviest are not planned for."""
_NUDGE = 1e-9
"""An urgency that only breaks ties, for a robot with nothing in reach."""
_HEDGE_SHARE = 4
"""Replanning starts from a good trajectory, so it gets the budget divided by this."""


class Ground(NamedTuple):
    """The arena as one robot meets it; it has a router if it has walls."""

    terrain: Terrain
    router: Router | None


@dataclass(frozen=True, eq=False)
class _Member:
    """What stays the same for a robot across searches."""

    mover: Mover
    view: View
    terrain: Terrain
    rows: Ints
    """The hypotheses within its reach, and the overdue ones."""
    forecast: Forecast
    routes: Routes

    def search(self, urgencies: Floats, channels: Channels, traffic: Traffic) -> Search:
        forecast = self.forecast._replace(urgencies=urgencies)
        return Search(self.mover, self.view, self.terrain, traffic, forecast, self.routes, channels)


class _Sightline(NamedTuple):
    """What one trajectory sees."""

    rows: Ints
    keys: Keys
    information: Floats
    advance: Floats
    """Its progress towards each overdue hypothesis."""


class GaussianProblem(Problem):
    def __init__(
        self, situation: Situation, forecast: Forecast, grounds: Sequence[Ground], budget: int
    ) -> None:
        super().__init__(situation)
        self._forecast = forecast
        self._grounds = grounds
        self._budget = budget
        self._blind = blind_determinants(forecast)
        self._overdue = np.flatnonzero(forecast.urgencies)
        self._members = [self._member(robot, self._overdue) for robot in range(self.size)]
        self._sightlines: list[WeakKeyDictionary[Trajectory, _Sightline]] = [
            WeakKeyDictionary() for _ in range(self.size)
        ]
        self._memo = Memo(np.zeros(_MEMO_SIZE, np.uint64), np.empty(_MEMO_SIZE))
        self._labels = np.random.PCG64(0)
        self._lock = threading.Lock()

    def value(self, plans: Plans) -> float:
        return float(self.survivor_values(plans)(np.ones((1, self.size), bool))[0])

    def survivor_values(self, plans: Plans) -> SurvivorValues:
        looks = self._looks(plans)

        def values(cases: Bools) -> Floats:
            with self._lock:
                cases = np.ascontiguousarray(cases)
                return subset_values(self._forecast, self._blind, looks, self._memo, cases)

        return values

    def survivor_scores(self, plans: Plans) -> SurvivorValues:
        values = self.survivor_values(plans)
        if not len(self._overdue):
            return values
        rewards = self._advances(plans) * self._forecast.urgencies[self._overdue, None]
        ranking = np.argsort(-rewards, axis=1)
        return lambda cases: values(cases) + subset_rewards(rewards, ranking, cases)

    def best_trajectory(self, robot: int, teammates: Plans, avoid: Plans) -> Trajectory:
        guide = self.situation.remaining.get(self.situation.robots[robot].name, np.zeros((0, 2)))
        everyone = np.ones((1, self.size), bool)
        search = self.search(robot, teammates, avoid, everyone, np.ones(1))
        controls, gain = arvi(search, self._budget, guide, self.situation.deadline)
        if controls is None and (standoff := self.standoff(robot)):
            return self._back_off(robot, search, standoff, avoid)
        if gain == 0.0 and len(self._blind):
            controls, _ = arvi(
                self._wander(robot, avoid), self._budget, guide, self.situation.deadline
            )
        return self.standstill(robot) if controls is None else self.trajectory(robot, controls)

    def _back_off(self, robot: int, search: Search, standoff: Standoff, avoid: Plans) -> Trajectory:
        """For a robot that cannot keep the standoff: it regains it as quickly as it can."""
        others, now = self._other_robots(robot, avoid), self.situation
        terrain, radius = search.terrain, now.robots[robot].radius

        def drivable(controls: Floats) -> bool:
            poses = [now.poses[robot].tolist(), *self.trajectory(robot, controls).poses.tolist()]
            return not controls.any() or all(
                arc_is_free(terrain, x, y, yaw, v, w, now.dt, radius)
                and keeps_distance(others, step, x, y, yaw, v, w, now.dt)
                for step, ((x, y, yaw), (v, w)) in enumerate(zip(poses, controls, strict=False))
            )

        retreat = standoff.retreat(drivable)
        search = search._replace(traffic=self.traffic(robot, avoid, retreat))
        controls, _ = arvi(search, self._budget, retreat, now.deadline)
        return self.trajectory(robot, retreat if controls is None else controls)

    def hedged_trajectory(
        self, robot: int, plans: Plans, alive: Bools, weights: Floats
    ) -> Trajectory:
        others = {index: plan for index, plan in plans.items() if index != robot}
        likely = weights >= _NEGLIGIBLE * weights.max()
        shares = weights[likely] / weights[likely].sum()
        search = self.search(robot, others, others, alive[likely], shares)
        budget, guide = self._budget // _HEDGE_SHARE, plans[robot].controls
        controls, _ = arvi(search, budget, guide, self.situation.deadline)
        return plans[robot] if controls is None else self.trajectory(robot, controls)

    def search(
        self, robot: int, teammates: Plans, avoid: Plans, alive: Bools, shares: Floats
    ) -> Search:
        """One robot's problem, with its teammates surviving as in the weighted cases."""
        member = self._members[robot]
        urgencies = self._forecast.urgencies.copy()
        if len(self._overdue):
            covered = (self._advances(teammates)[:, None, :] * alive).max(axis=2) @ shares
            urgencies[self._overdue] *= np.maximum(1.0 - covered, 0.0)
        looks = self._looks(teammates)
        channels = make_channels(self._forecast, member.view, looks, member.rows, alive, shares)
        return member.search(urgencies[member.rows], channels, self.traffic(robot, avoid))

    def _wander(self, robot: int, avoid: Plans) -> Search:
        """Where every path gains nothing, prefer those that lead to the nearest target."""
        offsets = self._forecast.places[:, -1, :2] - self.situation.poses[robot, :2]
        nearest = np.linalg.norm(offsets, axis=1).argmin(keepdims=True)
        member = self._member(robot, nearest)
        nobody = np.zeros((1, self.size), bool), np.ones(1)
        channels = make_channels(self._forecast, member.view, self._looks({}), member.rows, *nobody)
        return member.search(
            _NUDGE * (member.rows == nearest), channels, self.traffic(robot, avoid)
        )

    def _member(self, robot: int, wanted: Ints) -> _Member:
        body, start = self.situation.robots[robot], self.situation.poses[robot]
        mover, view = make_mover(body, start, self.situation.dt), view_of(body.sensor)
        rows = np.union1d(rows_in_reach(self._forecast, view, start, mover.stride), wanted)
        forecast = self._forecast.select(rows)
        terrain, router = self._grounds[robot]
        routes = router.routes(forecast, view) if router else NO_ROUTES
        return _Member(mover, view, terrain, rows, forecast, routes)

    def _sightline(self, robot: int, trajectory: Trajectory) -> _Sightline:
        known = self._sightlines[robot].get(trajectory)
        if known is None:
            m = self._members[robot]
            reach = m.mover.stride * self.situation.horizon
            information, advance = follow(
                m.forecast, m.view, m.terrain, m.routes, m.mover.start, trajectory.poses, reach
            )
            seen = information.any(axis=(1, 2))
            keys = self._labels.random_raw(int(seen.sum()))
            overdue = m.forecast.urgencies > 0
            known = _Sightline(m.rows[seen], keys, information[seen], advance[overdue])
            self._sightlines[robot][trajectory] = known
        return known

    def _advances(self, plans: Plans) -> Floats:
        """`advances[overdue hypothesis, robot]`."""
        advances = np.zeros((len(self._overdue), self.size))
        for robot, trajectory in plans.items():
            advances[:, robot] = self._sightline(robot, trajectory).advance
        return advances

    def _looks(self, plans: Plans) -> Looks:
        robots = sorted(plans)
        lines = [self._sightline(robot, plans[robot]) for robot in robots]
        rows = np.concatenate([np.zeros(0, np.int64), *(line.rows for line in lines)])
        keys = np.concatenate([np.zeros(0, np.uint64), *(line.keys for line in lines)])
        nothing = np.zeros((0, self.situation.horizon, 6))
        information = np.concatenate([nothing, *(line.information for line in lines)])
        owners = np.repeat(np.array(robots, np.int64), [len(line.rows) for line in lines])
        order = np.argsort(rows, kind="stable")
        first = np.searchsorted(rows[order], np.arange(len(self._blind) + 1))
        return Looks(first, owners[order], keys[order], information[order])
