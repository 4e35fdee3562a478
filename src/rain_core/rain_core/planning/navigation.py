"""Drives robots to given poses without collisions, by turns in place and straight runs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rain_core.arrays import Bools, Floats
from rain_core.maps.obstacles import local_points
from rain_core.maps.routes import route_distances
from rain_core.maps.terrain import Terrain
from rain_core.models.collision import Traffic, arc_is_free, keeps_distance
from rain_core.models.motion import drive
from rain_core.problem import Plans, Problem, Situation, Trajectory

ARRIVED = 0.1
"""In m and in rad."""
_HEADINGS = np.linspace(0, math.tau, 36, endpoint=False)
_RUNS = np.array([0.15, 0.4, 1.0, 2.5])
"""The lengths in m of the straight runs that are tried."""
_TURN_COST, _LEAST_GAIN = 0.05, 0.03
"""In m for each rad, and in m."""


def cell_centres(terrain: Terrain) -> np.typing.NDArray[np.complex128]:
    """As x + iy in the world, by row and column."""
    v, u = (np.indices(terrain.clearance.shape) + 0.5) * terrain.resolution
    return np.asarray(
        (u + 1j * v) * complex(terrain.cos, terrain.sin) + complex(terrain.x, terrain.y)
    )


def cells_of(terrain: Terrain, points: Floats) -> tuple[np.typing.NDArray[np.int64], ...]:
    """The rows and the columns nearest to some (x, y)."""
    last = np.array(terrain.clearance.shape[::-1]) - 1
    cells = np.clip(local_points(terrain, points.reshape(-1, 2)) / terrain.resolution, 0, last)
    return tuple(cells.astype(np.int64).T[::-1])


def drivable(
    terrain: Terrain, radius: float, place: Floats, others: Floats, gap: float | Floats
) -> Bools:
    """The cells that fit a robot which is at `place` now, and keep `gap` from `others`."""
    centres = cell_centres(terrain)
    room = min(radius - terrain.resolution, terrain.clearance[cells_of(terrain, place)][0])
    passable = terrain.clearance >= max(room, 0.0)
    for other, wanted in zip(others, np.broadcast_to(gap, len(others)), strict=True):
        nearest = min(wanted, math.dist(place, other) - terrain.resolution)
        passable &= np.abs(centres - complex(*other)) >= nearest
    return passable


def distances_from(terrain: Terrain, passable: Bools, place: Floats) -> Floats:
    sources = np.zeros_like(passable)
    sources[cells_of(terrain, place)] = True
    return route_distances(passable, sources, terrain.resolution)


class Navigation(Problem):
    """A robot that cannot reach its goal goes as near as it can. Every terrain must have cells.

    A goal is (x, y), or (x, y, yaw).
    """

    def __init__(
        self,
        situation: Situation,
        terrains: Sequence[Terrain],
        goals: Mapping[int, Sequence[float]],
    ) -> None:
        super().__init__(situation)
        self._terrains, self._goals = terrains, goals

    def value(self, plans: Plans) -> float:
        """Getting somewhere gathers nothing."""
        return 0.0

    def traffic(self, robot: int, avoid: Plans, retreat: Floats | None = None) -> Traffic:
        """Targets count where they are now, and the standoff yields where it would bar the goal."""
        now, robots = self.situation, self._other_robots(robot, avoid)
        places = now.targets[:, :2]
        to_goal = np.linalg.norm(places - self._goals[robot][:2], axis=1) - 2 * ARRIVED
        to_robot = np.linalg.norm(places - now.poses[robot, :2], axis=1) - 1e-6
        gaps = np.minimum(to_goal.clip(now.separation, now.standoff), to_robot.clip(0))
        paths = np.tile(places[:, None, None], (1, *robots.positions.shape[1:3], 1))
        closing = max(robots.closing, now.robots[robot].top_speed * now.dt)
        return Traffic(
            np.vstack([robots.positions, paths]), np.append(robots.distances, gaps), closing
        )

    def best_trajectory(self, robot: int, teammates: Plans, avoid: Plans) -> Trajectory:
        now, traffic = self.situation, self.traffic(robot, avoid)
        # The others count where their plans end. What happens before that is checked below.
        others = traffic.positions[:, -1, -1]
        controls = self._controls(robot, others, traffic.distances)
        for steps in range(min(len(controls), now.horizon), 0, -1):
            plan = self.trajectory(
                robot, np.pad(controls[:steps], ((0, now.horizon - steps), (0, 0)))
            )
            starts = np.vstack([now.poses[robot], plan.poses[:-1]])
            moves = enumerate(np.hstack([starts, plan.controls]).tolist())
            if all(
                keeps_distance(traffic, k, x, y, a, v, w, now.dt) for k, (x, y, a, v, w) in moves
            ):
                return plan
        return self.standstill(robot)

    def _controls(self, robot: int, others: Floats, gaps: Floats) -> Floats:
        now, member, goal = self.situation, self.situation.robots[robot], self._goals[robot]
        field, (x, y, yaw) = self._field(robot, others, gaps), now.poses[robot].tolist()
        # The turn rates may all be to one side, and the robot is fitted only to their span.
        turn = max(np.ptp(np.append(member.controls[:, 1], 0.0)) / 2, 0.1) * now.dt
        stride, controls = max(member.top_speed * now.dt, 1e-6), np.zeros((0, 2))
        while len(controls) < now.horizon:
            heading, length = self._best_run(robot, (x, y, yaw), field, others, gaps)
            if not length and len(goal) == 3 and math.dist((x, y), goal[:2]) < ARRIVED:
                heading = goal[2]
            angle = math.remainder(heading - yaw, math.tau)
            for axis, amount, most in ((1, angle, turn), (0, length, stride)):
                block = np.zeros((math.ceil(abs(amount) / most - 1e-6), 2))
                block[:, axis] = amount / max(len(block), 1) / now.dt
                controls = np.vstack([controls, block])
            if not length:
                break
            x, y, yaw = drive(x, y, heading, length, 0.0, 1.0)
        return controls

    def _field(self, robot: int, others: Floats, gaps: Floats) -> Floats:
        """The way from each cell to the reachable one that is nearest to the goal."""
        terrain, radius = self._terrains[robot], self.situation.robots[robot].radius
        place, goal = self.situation.poses[robot, :2], np.array(self._goals[robot][:2])
        passable = drivable(terrain, radius, place, others, gaps)
        reachable = np.isfinite(distances_from(terrain, passable, place))
        way = distances_from(terrain, drivable(terrain, radius, goal, others[:0], 0.0), goal)
        way = np.where(np.isfinite(way), way, 1e6 + np.abs(cell_centres(terrain) - complex(*goal)))
        nearest = reachable & (way <= way[reachable].min())
        return route_distances(passable, nearest, terrain.resolution)

    def _best_run(
        self,
        robot: int,
        pose: tuple[float, float, float],
        field: Floats,
        others: Floats,
        gaps: Floats,
    ) -> tuple[float, float]:
        """The heading and the length of the free run that gains most; length 0 if none does."""
        terrain, radius = self._terrains[robot], self.situation.robots[robot].radius
        place, yaw = complex(*pose[:2]), pose[2]
        direct = complex(*self._goals[robot][:2]) - place
        if abs(direct) < ARRIVED / 2:
            return yaw, 0.0
        runs = np.append(np.outer(np.exp(1j * np.append(yaw, _HEADINGS)), _RUNS), direct)
        ends = np.append(place + runs, place)
        left = np.minimum(field[cells_of(terrain, ends.view(np.float64))], 1e9)
        gains = left[-1] - left[:-1] - _TURN_COST * np.abs(np.angle(runs / np.exp(1j * yaw)))
        gains[-1] = math.inf
        offsets = others @ (1, 1j) - place
        shares = np.clip((offsets / runs[:, None]).real, 0, 1)
        wanted = np.minimum(gaps + 0.01, np.abs(offsets) - 1e-9)
        gains[(np.abs(offsets - shares * runs[:, None]) < wanted).any(axis=1)] = 0.0
        for run in np.argsort(-gains)[: np.count_nonzero(gains > _LEAST_GAIN)]:
            heading, length = float(np.angle(runs[run])), float(abs(runs[run]))
            if arc_is_free(terrain, pose[0], pose[1], heading, length, 0.0, 1.0, radius):
                return heading, length
        return yaw, 0.0
