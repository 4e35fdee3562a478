"""The time-averaged drop in log-determinant, as a `Problem`."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rain_core.arrays import Bools, Floats, Ints
from rain_core.maps.terrain import Terrain
from rain_core.models.collision import Traffic, arc_is_free, keeps_distance
from rain_core.models.sensing import SOFT_EDGE, View, view_of
from rain_core.models.standoff import Standoff
from rain_core.planning.gaussian.arvi import arvi, make_mover
from rain_core.planning.gaussian.channels import Channels, make_channels
from rain_core.planning.gaussian.forecast import Forecast, Routes, follow, rows_in_reach
from rain_core.planning.gaussian.gibbs import LookTable, empty_table
from rain_core.planning.gaussian.objective import (
    Keys,
    Looks,
    Memo,
    blind_determinants,
    subset_rewards,
    subset_values,
)
from rain_core.planning.gaussian.routing import NO_ROUTES, Router
from rain_core.planning.gaussian.sampler import GibbsSampler
from rain_core.planning.gaussian.tree import Mover, Search
from rain_core.problem import Plans, Problem, Situation, SurvivorValues, Trajectory

_LEAST_MEMO, _MEMO_PER_ROBOT = 40_000, 500
_CALLED = 16
"""So many of the nearest robots are drawn to an overdue hypothesis that is out of their reach."""
_CHAINS, _ANNEALED_CHAINS = 32, 4
_NEGLIGIBLE = 1e-3
"""Cases lighter than this share of the heaviest are not planned for."""
_NUDGE = 1e-9
"""An urgency that only breaks ties, for a robot with nothing in reach."""
_FEW = 40
"""Of more teammates, only the neighbours are looked at."""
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
    """The hypotheses within its reach, and the overdue ones that it is called to."""
    overdue: Ints
    """The places of its overdue rows among those of the whole team."""
    forecast: Forecast
    routes: Routes

    def search(self, urgencies: Floats, channels: Channels, traffic: Traffic) -> Search:
        forecast = self.forecast._replace(urgencies=urgencies)
        return Search(self.mover, self.view, self.terrain, traffic, forecast, self.routes, channels)


class Sightline(NamedTuple):
    """What one trajectory sees."""

    seen: Bools
    """By row in the robot's reach. The next three have an entry for each row that is seen."""
    rows: Ints
    keys: Keys
    information: Floats
    advance: Floats
    """By row in the robot's reach, its progress towards it if it is overdue."""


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
        ends = forecast.places[:, -1, :2] @ (1, 1j)
        strays = np.abs(forecast.places[:, :, :2] @ (1, 1j) - ends[:, None]).max(axis=1)
        self._extents = ends, strays + SOFT_EDGE * forecast.places[:, :, 3].max(axis=1)
        """Where each hypothesis ends up, and how far from there it may be seen to be."""
        gaps = np.abs(ends[self._overdue, None] - situation.poses[:, :2] @ (1, 1j))
        called = np.zeros(gaps.shape, bool)
        np.put_along_axis(called, gaps.argsort(axis=1)[:, :_CALLED], values=True, axis=1)
        self._members = [self._member(i, self._overdue[called[:, i]]) for i in range(self.size)]
        self._sightlines: list[WeakKeyDictionary[Trajectory, Sightline]] = [
            WeakKeyDictionary() for _ in range(self.size)
        ]
        size = 1 << max(_MEMO_PER_ROBOT * self.size, _LEAST_MEMO).bit_length()
        self._memo = Memo(np.zeros(size, np.uint64), np.empty(size))
        self._labels = np.random.PCG64(0)
        self._lock = threading.Lock()
        self._recent_looks: deque[tuple[Plans, tuple[Looks, Floats]]] = deque(maxlen=3)

    def value(self, plans: Plans) -> float:
        return float(self.survivor_values(plans)(np.ones((1, self.size), bool))[0])

    def survivor_values(self, plans: Plans) -> SurvivorValues:
        looks, _ = self._looks(plans)

        def values(cases: Bools) -> Floats:
            with self._lock:
                cases = np.ascontiguousarray(cases)
                return subset_values(self._forecast, self._blind, looks, self._memo, cases)

        return values

    def survivor_scores(self, plans: Plans) -> SurvivorValues:
        values = self.survivor_values(plans)
        if not len(self._overdue):
            return values
        rewards = self._looks(plans)[1] * self._forecast.urgencies[self._overdue, None]
        ranking = np.argsort(-rewards, axis=1)
        return lambda cases: values(cases) + subset_rewards(rewards, ranking, cases)

    def best_trajectory(self, robot: int, teammates: Plans, avoid: Plans) -> Trajectory:
        everyone = np.ones((1, self.size), bool)
        search = self.search(robot, teammates, avoid, everyone, np.ones(1))
        return self._first_answer(robot, search, avoid, self._budget)

    def _first_answer(self, robot: int, search: Search, avoid: Plans, budget: int) -> Trajectory:
        now = self.situation
        guide = now.remaining.get(now.robots[robot].name, np.zeros((0, 2)))
        controls, gain = arvi(search, budget, guide, now.deadline)
        if controls is None and (standoff := self.standoff(robot)):
            return self._back_off(robot, search, standoff, avoid)
        if gain == 0.0 and len(self._blind):
            controls, _ = arvi(self._wander(robot, avoid), budget, guide, now.deadline)
        return self.standstill(robot) if controls is None else self._traced(robot, controls)

    def _better_answer(self, robot: int, search: Search, old: Trajectory, budget: int) -> Trajectory:
        controls, _ = arvi(search, budget, old.controls, self.situation.deadline)
        if controls is None or np.array_equal(controls, old.controls):
            return old
        return self._traced(robot, controls)

    def _traced(self, robot: int, controls: Floats) -> Trajectory:
        """Its sightline is worked out at once, while other threads are still searching."""
        trajectory = self.trajectory(robot, controls)
        self.sightline(robot, trajectory)
        return trajectory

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
        search = self.search(robot, plans, plans, *_likely(alive, weights))
        return self._better_answer(robot, search, plans[robot], self._budget // _HEDGE_SHARE)

    def search(
        self, robot: int, teammates: Plans, avoid: Plans, alive: Bools, shares: Floats
    ) -> Search:
        """One robot's problem, with its teammates surviving as in the weighted cases."""
        if len(teammates) > _FEW:
            teammates = {i: teammates[i] for i in self.neighbours(robot).tolist() if i in teammates}
        looks, advances = self._looks(teammates)
        member, others = self._members[robot], alive.copy()
        others[:, robot] = False
        urgencies = member.forecast.urgencies
        if len(member.overdue):
            best = (advances[member.overdue, None, :] * others).max(axis=2)
            urgencies = urgencies.copy()
            urgencies[urgencies > 0] *= np.maximum(1.0 - best @ shares, 0.0)
        channels = make_channels(self._forecast, member.view, looks, member.rows, others, shares)
        return member.search(urgencies, channels, self.traffic(robot, avoid))

    def neighbours(self, robot: int) -> Ints:
        """The robots that have a hypothesis within reach that this one has too; itself as well."""
        table, rows = self._empty_table, self._members[robot].rows.tolist()
        spans = (table.looks.robots[table.looks.first[r] : table.looks.first[r + 1]] for r in rows)
        return np.unique(np.concatenate([[robot], *spans]))

    def attack_sampler(self, alpha: int, rng: np.random.Generator) -> GibbsSampler | None:
        if type(self) is not GaussianProblem:  # A subclass may value plans in another way.
            return None
        return GibbsSampler(self, self._new_table(self._forecast), alpha, _CHAINS if alpha else 1, rng)

    def harmful_attacks(self, plans: Plans, alpha: int, deadline: float) -> Bools | None:
        if type(self) is not GaussianProblem:
            return None
        table = self._new_table(self._forecast._replace(urgencies=0.0 * self._forecast.urgencies))
        sampler = GibbsSampler(self, table, alpha, _ANNEALED_CHAINS, np.random.default_rng(0))
        for robot, trajectory in plans.items():
            sampler.offer(robot, trajectory)
        with self._lock:
            return sampler.worst_attacks(deadline)

    def answer_samples(
        self, robot: int, plans: Plans, table: LookTable, alive: Bools, weights: Floats, share: float
    ) -> Trajectory:
        """As `hedged_trajectory`, for the looks in `table`. The robot may have no plan yet."""
        member, (others, shares) = self._members[robot], _likely(alive, weights)
        others[:, robot] = False
        urgencies, looks = member.forecast.urgencies.copy(), table.looks
        for local in np.flatnonzero(urgencies).tolist():
            span = slice(*looks.first[member.rows[local] :][:2])
            covered = (table.rewards[span] * others[:, looks.robots[span]]).max(axis=1) @ shares
            urgencies[local] = max(urgencies[local] - covered, 0.0)
        channels = make_channels(self._forecast, member.view, looks, member.rows, others, shares)
        search = member.search(urgencies, channels, self.traffic(robot, plans))
        if robot in plans:
            return self._better_answer(robot, search, plans[robot], int(share * self._budget))
        return self._first_answer(robot, search, plans, int(share * self._budget))

    @cached_property
    def _empty_table(self) -> LookTable:
        return self._new_table(self._forecast)

    def _new_table(self, forecast: Forecast) -> LookTable:
        return empty_table(forecast, self._blind, [m.rows for m in self._members], self._memo)

    def _wander(self, robot: int, avoid: Plans) -> Search:
        """Where every path gains nothing, prefer those that lead to the nearest target."""
        offsets = self._forecast.places[:, -1, :2] - self.situation.poses[robot, :2]
        nearest = np.linalg.norm(offsets, axis=1).argmin(keepdims=True)
        member = self._member(robot, nearest)
        nobody = self._looks({})[0], member.rows, np.zeros((1, self.size), bool), np.ones(1)
        channels = make_channels(self._forecast, member.view, *nobody)
        return member.search(
            _NUDGE * (member.rows == nearest), channels, self.traffic(robot, avoid)
        )

    def _member(self, robot: int, wanted: Ints) -> _Member:
        body, start = self.situation.robots[robot], self.situation.poses[robot]
        mover, view = make_mover(body, start, self.situation.dt), view_of(body.sensor)
        centres, radii = self._extents
        reach = view.range + mover.stride * self.situation.horizon + 1e-6
        near = np.flatnonzero(np.abs(centres - complex(*start[:2])) <= radii + reach)
        rows = near[rows_in_reach(self._forecast.select(near), view, start, mover.stride)]
        rows = np.union1d(rows, wanted) if len(wanted) else rows
        forecast = self._forecast.select(rows)
        terrain, router = self._grounds[robot]
        routes = router.routes(forecast, view) if router else NO_ROUTES
        overdue = np.searchsorted(self._overdue, rows[forecast.urgencies > 0])
        return _Member(mover, view, terrain, rows, overdue, forecast, routes)

    def sightline(self, robot: int, trajectory: Trajectory) -> Sightline:
        known = self._sightlines[robot].get(trajectory)
        if known is None:
            m = self._members[robot]
            reach = m.mover.stride * self.situation.horizon
            information, advance = follow(
                m.forecast, m.view, m.terrain, m.routes, m.mover.start, trajectory.poses, reach
            )
            seen = information.any(axis=(1, 2))
            rows = m.rows[seen]
            keys = self._labels.random_raw(len(rows))
            known = Sightline(seen, rows, keys, information[seen], advance)
            self._sightlines[robot][trajectory] = known
        return known

    def _looks(self, plans: Plans) -> tuple[Looks, Floats]:
        """Who sees what, and `advances[overdue hypothesis, robot]`."""
        for known, looks in tuple(self._recent_looks):
            if known == plans:
                return looks
        looks = self._gather_looks(sorted(plans.items()))
        self._recent_looks.appendleft((dict(plans), looks))
        return looks

    def _gather_looks(self, plans: list[tuple[int, Trajectory]]) -> tuple[Looks, Floats]:
        lines = [self.sightline(*plan) for plan in plans]
        robots = np.array([robot for robot, _ in plans], np.int64)
        rows = np.concatenate([np.zeros(0, np.int64), *(line.rows for line in lines)])
        keys = np.concatenate([np.zeros(0, np.uint64), *(line.keys for line in lines)])
        nothing = np.zeros((0, self.situation.horizon, 6))
        information = np.concatenate([nothing, *(line.information for line in lines)])
        owners = robots.repeat([len(line.rows) for line in lines])
        order = rows.argsort(kind="stable")
        first = rows[order].searchsorted(np.arange(len(self._blind) + 1))
        advances = np.zeros((len(self._overdue), self.size))
        for (robot, _), line in zip(plans, lines, strict=True) if len(advances) else ():
            member = self._members[robot]
            advances[member.overdue, robot] = line.advance[member.forecast.urgencies > 0]
        return Looks(first, owners[order], keys[order], information[order]), advances


def _likely(alive: Bools, weights: Floats) -> tuple[Bools, Floats]:
    """A copy of the cases that are worth planning for, and their shares."""
    likely = weights >= _NEGLIGIBLE * weights.max()
    return alive[likely], weights[likely] / weights[likely].sum()
