"""Where two robots meet in a passage that fits only one, one of them backs out and waits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from rain_core.arrays import Bools
from rain_core.fleet.frames import Pose
from rain_core.maps.rays import in_sight
from rain_core.maps.terrain import Terrain
from rain_core.models.robot import Robot
from rain_core.planning.navigation import cell_centres, cells_of, distances_from, drivable

_MEETING_SEPARATIONS, _ASIDE_SEPARATIONS = 3.0, 2.0
_STALLED_SECONDS = 6.0
_PROGRESS = 0.3
"""In m."""


@dataclass
class _Yield:
    """`place` and `since` say where the one with the right of way was, and when it got there."""

    to: str
    goal: tuple[float, float]
    place: tuple[float, float]
    since: float
    until: float


class RightOfWay:
    """`on_event` gets the name of what happened, and a detail."""

    def __init__(
        self, robots: Mapping[str, Robot], separation: float, on_event: Callable[[str, str], object]
    ) -> None:
        self._robots, self._separation, self._on_event = robots, separation, on_event
        self._yields: dict[str, _Yield] = {}
        self._met: dict[tuple[str, str], tuple[float, Pose, Pose]] = {}

    def goals(
        self, time: float, poses: Mapping[str, Pose], ground: Callable[[str], Terrain | None]
    ) -> dict[str, tuple[float, float]]:
        """Where each robot that gives way is to wait. `ground` is None for one in the open."""
        for name in [name for name in self._yields if self._is_over(name, time, poses)]:
            del self._yields[name]
        near = _MEETING_SEPARATIONS * self._separation
        pairs = [
            p for p in combinations(poses, 2) if math.dist(poses[p[0]][:2], poses[p[1]][:2]) < near
        ]
        self._met = {pair: self._met[pair] for pair in pairs if pair in self._met}
        for a, b in pairs:
            if not {a, b} & self._yields.keys() and self._conflict(a, b, time, poses):
                self._resolve(a, b, time, poses, ground)
        return {name: each.goal for name, each in self._yields.items()}

    def _conflict(self, a: str, b: str, time: float, poses: Mapping[str, Pose]) -> bool:
        """Whether they face each other, or have both stood for a while."""
        since, *places = self._met.setdefault((a, b), (time, poses[a], poses[b]))
        if any(
            math.dist(poses[n][:2], at[:2]) > _PROGRESS
            for n, at in zip((a, b), places, strict=True)
        ):
            since, *_ = self._met[a, b] = time, poses[a], poses[b]
        bearing = math.atan2(poses[b][1] - poses[a][1], poses[b][0] - poses[a][0])
        facing = math.cos(poses[a][2] - bearing) > 0.7 > -0.7 > math.cos(poses[b][2] - bearing)
        return facing or time - since > _STALLED_SECONDS

    def _resolve(
        self,
        a: str,
        b: str,
        time: float,
        poses: Mapping[str, Pose],
        ground: Callable[[str], Terrain | None],
    ) -> None:
        options = []
        for name, other in ((a, b), (b, a)):
            terrain, robot = ground(name), self._robots[name]
            here, there = np.array(poses[name][:2]), np.array(poses[other][:2])
            if terrain is None or not in_sight(terrain, *here, *there):
                return
            narrow = self._narrow(terrain, robot)
            if not narrow[cells_of(terrain, (here + there) / 2)][0]:
                return
            passable = drivable(terrain, robot.radius, here, there[None], self._separation)
            way = distances_from(terrain, passable, here)
            aside = ndimage.distance_transform_edt(~(narrow & passable)) * terrain.resolution
            way[
                (aside < _ASIDE_SEPARATIONS * self._separation) | (terrain.clearance < robot.radius)
            ] = math.inf
            end = complex(cell_centres(terrain).flat[way.argmin()])
            options.append((float(way.min()), name, other, (end.real, end.imag)))
        length, name, other, goal = min(options)
        if length < math.inf:
            speed = max(min(self._robots[n].top_speed for n in (a, b)), 1e-3)
            until = time + 4 * length / speed + 2 * _STALLED_SECONDS
            self._yields[name] = _Yield(other, goal, poses[other][:2], time, until)
            self._on_event("giving way", f"{name} backs out of a passage for {other}")

    def _is_over(self, name: str, time: float, poses: Mapping[str, Pose]) -> bool:
        """Once it is out, the other has come out too or does not come."""
        each = self._yields[name]
        if name not in poses or each.to not in poses or time > each.until:
            return True
        here, there = poses[name][:2], poses[each.to][:2]
        arrived = math.dist(here, each.goal) < _PROGRESS
        if (
            not arrived
            or math.dist(there, each.goal) < math.dist(each.place, each.goal) - _PROGRESS
        ):
            each.place, each.since = there, time
        passed = math.dist(here, there) < 1.5 * self._separation
        return arrived and (passed or time - each.since > _STALLED_SECONDS)

    def _narrow(self, terrain: Terrain, robot: Robot) -> Bools:
        """The cells with no room nearby for two robots side by side."""
        needed = robot.radius + self._separation / 2
        wide = terrain.clearance >= needed - terrain.resolution / 2
        return np.asarray(ndimage.distance_transform_edt(~wide) * terrain.resolution > 1.5 * needed)
