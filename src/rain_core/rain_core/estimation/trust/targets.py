"""Checks robots against each other by where they place the same targets."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from rain_core.arrays import Floats
from rain_core.estimation.ekf import locate
from rain_core.estimation.track import sightings_of
from rain_core.estimation.tracker import SensorModel, covered_view
from rain_core.estimation.trust.base import CrossCheck, vote_of
from rain_core.maps.rays import in_sight
from rain_core.models.observations import Observation, Sightings
from rain_core.models.sensing import chance_in_view

_TOLERANCE = 0.05
"""The sigma in m by which an honest robot may be off for good."""
_ALONG, _ACROSS = 0.05, 0.01
"""What is added to that, along the line of sight and across it, as shares of the range. Real
cameras' ranges are that far off, towards the edge of the image for many readings in a row."""
_FAULT, _SMALL_FAULT = 0.7, 0.3
"""In m: the faults that are looked for at one target, and over many."""
_POOLED, _POOLED_SECONDS, _POOLED_TOLERANCE = (5, 30), 120.0, 0.09
"""How many targets are taken together, how recent they are, and the honest sigma of that in m."""
_STANDING = 0.5
"""The weight of votes on standing targets. Their averages make each much like the last."""
_MEMORY = 0.95
"""The share of an average that each new reading leaves."""
_SIMULTANEOUS = 0.45
"""In seconds. Only such readings of a moving target are compared."""
_SPEED_ERROR, _UNKNOWN_SPEED = 0.3, 1.5
_ISOLATED = 2.5
"""In m. Detections without ids are compared only if no other lies this close."""
_JUMP = 3.0
"""The vote on a target that is further from its last place than it can have gone."""
_EMPTY_SECONDS = 2.5
"""For this long, a teammate's sighting speaks against an empty view of the same place."""
_MOST_TARGETS = 500
"""For each robot. The ids of clutter must not pile up."""


class _Gaussian(NamedTuple):
    """Of a place or a gap in the plane, as x + iy in m."""

    mean: complex
    xx: float
    xy: float
    yy: float

    def widened(self, variance: float) -> "_Gaussian":
        return _Gaussian(self.mean, self.xx + variance, self.xy, self.yy + variance)

    def minus(self, other: "_Gaussian") -> "_Gaussian":
        spread = self.xx + other.xx, self.xy + other.xy, self.yy + other.yy
        return _Gaussian(self.mean - other.mean, *spread)

    @property
    def determinant(self) -> float:
        return self.xx * self.yy - self.xy**2

    def solve(self, vector: complex) -> complex:
        x, y = vector.real, vector.imag
        return complex(self.yy * x - self.xy * y, self.xx * y - self.xy * x) / self.determinant

    def times(self, vector: complex) -> complex:
        x, y = vector.real, vector.imag
        return complex(self.xx * x + self.xy * y, self.xy * x + self.yy * y)

    @property
    def squared_sigmas(self) -> float:
        """Of the mean from zero."""
        return (self.mean.conjugate() * self.solve(self.mean)).real

    def averaged(self, old: "_Gaussian | None", tolerance: "_Gaussian") -> "_Gaussian":
        """With a fading average of earlier readings, which it replaces if it is far from that."""
        if old is None:
            return self
        old = _Gaussian(old.mean, old.xx / _MEMORY, old.xy / _MEMORY, old.yy / _MEMORY)
        return self.fused(old) if self.minus(old).minus(tolerance).squared_sigmas < 16.0 else self

    def fused(self, other: "_Gaussian") -> "_Gaussian":
        gap = self.minus(other)
        first = other.times(gap.solve(complex(self.xx, self.xy)))
        second = other.times(gap.solve(complex(self.xy, self.yy)))
        mean = other.mean + other.times(gap.solve(gap.mean))
        return _Gaussian(mean, first.real, first.imag, second.imag)


class _Fix(NamedTuple):
    time: float
    place: _Gaussian
    tolerance: _Gaussian
    """The error that averaging does not remove."""
    speed: float
    """Of its target, as the estimator had it."""


class TargetCheck(CrossCheck):
    """`velocity` gives that of a target by its id. Without it, targets stand still."""

    def __init__(
        self,
        sensors: Mapping[str, SensorModel],
        velocity: Callable[[str], Floats | None] | None,
    ) -> None:
        self._sensors, self._velocity = sensors, velocity
        self._fixes: dict[str, dict[str, _Fix]] = defaultdict(dict)
        """By target and robot. A standing target's is that robot's average."""
        self._gaps: dict[tuple[str, str, str], tuple[float, _Gaussian]] = {}
        """By two robots and a moving target, the time and the average of their difference."""
        self._recent: dict[str, tuple[float, list[_Fix], list[_Fix]]] = {}
        """By robot, its last view of anything: the time, the fixes, and the isolated ones."""
        self._lately: dict[str, dict[str, float]] = defaultdict(dict)
        """By robot and target, when it last saw that; the latest last."""
        self._pooled: dict[tuple[str, str], tuple[float, float]] = {}
        """By two robots, the time and the result of their last `_common_offset`."""
        self._last: dict[str, tuple[str, float]] = {}
        self._tidied = -math.inf

    def votes(self, observation: Observation, suspects: Collection[str]) -> dict[str, float]:
        assert isinstance(observation, Sightings)
        robot, time = observation.robot, observation.time
        named, anonymous = self._read(observation)
        found: dict[str, list[float]] = defaultdict(list)
        for target, fix in named.items():
            known = self._fixes[target]
            if self._velocity is None and robot in known:
                fix = fix._replace(place=fix.place.averaged(known[robot].place, fix.tolerance))  # noqa: PLW2901
            for other, theirs in known.items():
                fresh = abs(time - theirs.time) <= _SIMULTANEOUS
                if other != robot and (fresh or robot in suspects or other not in suspects):
                    found[other] += self._against(robot, other, target, fix, theirs)
            known[robot] = fix
            self._lately[robot].pop(target, None)
            self._lately[robot][target] = time
            if robot not in suspects:
                self._last[target] = robot, self._last.get(target, (robot, time))[1]
        isolated = [fix for fix in anonymous if len(_near(fix, anonymous)) == 1]
        if isolated or not observation.targets:
            for other, vote in self._by_place(observation, isolated, suspects):
                found[other].append(vote)
        if observation.targets:
            self._recent[robot] = time, [*named.values(), *anonymous], isolated
        self._tidy(time)
        votes = {other: sum(each) / len(each) for other, each in found.items() if each}
        for other in votes if self._velocity is None and named else ():
            if not 0 <= time - self._pooled.get((robot, other), (-math.inf, 0.0))[0] < 2.0:
                self._pooled[robot, other] = time, self._common_offset(robot, other, time)
            votes[other] = _STANDING * min(max(votes[other], self._pooled[robot, other][1]), 1.0)
        return votes

    def _common_offset(self, robot: str, other: str, time: float) -> float:
        """The vote on a shift of all standing targets that is too small to show at any one."""
        gaps: list[_Gaussian] = []
        for target, seen in reversed(self._lately[robot].items()):
            if time - seen > _POOLED_SECONDS or len(gaps) == _POOLED[1]:
                break
            if other in (fixes := self._fixes[target]):
                ours, theirs = fixes[robot], fixes[other]
                gaps.append(
                    ours.place.minus(theirs.place).minus(ours.tolerance).minus(theirs.tolerance)
                )
        if len(gaps) < _POOLED[0]:
            return -1.0
        return _vote(reduce(_Gaussian.fused, gaps).widened(_POOLED_TOLERANCE**2), _SMALL_FAULT)

    def forget(self, robot: str) -> None:
        for fixes in self._fixes.values():
            fixes.pop(robot, None)
        self._lately.pop(robot, None)

    def last_witnesses(self) -> dict[str, tuple[str, float]]:
        return self._last

    def state(self) -> Any:
        return dict(self._last)

    def restore(self, state: Any) -> None:
        self._last = {target: (robot, time) for target, (robot, time) in state.items()}

    def _read(self, observation: Sightings) -> tuple[dict[str, _Fix], list[_Fix]]:
        """The fixes with a global id, and the others."""
        sensor, named, anonymous = self._sensors[observation.robot], {}, []
        sightings = sightings_of(observation, sensor.view) if observation.targets else []
        for name, seen in zip(observation.targets, sightings, strict=True):
            position, noise = locate(seen.view, seen.pose, seen.distance, seen.bearing)
            (xx, xy), (_, yy) = noise.tolist()
            tolerance = _tolerance(*(position - seen.pose[:2]).tolist())
            place = _Gaussian(complex(*position.tolist()), xx, xy, yy).widened(1e-8)
            velocity = self._velocity and self._velocity(name)
            speed = _UNKNOWN_SPEED if velocity is None else math.hypot(*velocity)
            fix = _Fix(observation.time, place, tolerance.widened(observation.extent**2), speed)
            if name and sensor.ids == "global":
                named[name] = fix
            else:
                anonymous.append(fix)
        return named, anonymous

    def _against(
        self, robot: str, other: str, target: str, ours: _Fix, theirs: _Fix
    ) -> list[float]:
        """The vote on two fixes of one target, if they allow any."""
        seconds = abs(ours.time - theirs.time)
        if self._velocity is None or seconds <= _SIMULTANEOUS:
            return [self._compare(robot, other, target, ours, theirs)]
        own = self._fixes[target].get(robot)
        if own is not None and own.time > theirs.time - _SIMULTANEOUS:
            return []
        # On taking a target over, only a jump that it cannot have made says anything.
        reach = seconds * (theirs.speed + _SPEED_ERROR)
        gap = ours.place.minus(theirs.place).minus(ours.tolerance).minus(theirs.tolerance)
        return [_JUMP] if gap.widened((reach / 3) ** 2).squared_sigmas > 30.0 else []

    def _compare(self, robot: str, other: str, target: str, ours: _Fix, theirs: _Fix) -> float:
        gap, tolerance = ours.place.minus(theirs.place), ours.tolerance.minus(theirs.tolerance)
        if self._velocity is not None:
            seconds, velocity = ours.time - theirs.time, self._velocity(target)
            moved = 0j if velocity is None else complex(*velocity) * seconds
            unsure = seconds * (_UNKNOWN_SPEED if velocity is None else _SPEED_ERROR)
            tolerance = tolerance.widened(unsure**2 + abs(moved) ** 2)
            sign, key = (
                (1, (robot, other, target)) if robot < other else (-1, (other, robot, target))
            )
            gap = gap._replace(mean=sign * (gap.mean - moved))
            gap = gap.averaged(self._gaps[key][1] if key in self._gaps else None, tolerance)
            self._gaps[key] = ours.time, gap
        return _vote(gap.minus(tolerance), _FAULT)

    def _by_place(
        self, observation: Sightings, isolated: list[_Fix], suspects: Collection[str]
    ) -> Iterator[tuple[str, float]]:
        """The votes on detections without ids, and on an empty view."""
        for other, (time, fixes, theirs) in self._recent.items():
            seconds = abs(observation.time - time)
            if other == observation.robot or seconds > _EMPTY_SECONDS:
                continue
            empty = not observation.targets and other not in suspects
            if empty and any(self._in_view(observation, fix) for fix in fixes):
                yield other, 1.0
            for fix in isolated if seconds <= _SIMULTANEOUS else ():
                if len(matches := _near(fix, theirs)) == 1:
                    yield other, self._compare(observation.robot, other, "", fix, matches[0])

    def _in_view(self, observation: Sightings, fix: _Fix) -> bool:
        """Whether the place lies so deep in the view that the robot cannot have missed it."""
        sensor, (x, y, yaw) = self._sensors[observation.robot], observation.pose.tolist()
        offset = (fix.place.mean - complex(x, y)) * complex(math.cos(yaw), -math.sin(yaw))
        if abs(offset) > sensor.view.range:
            return False
        moved = (fix.speed + _SPEED_ERROR) / 2 * (observation.time - fix.time)
        place = fix.place.minus(fix.tolerance)
        spread = math.sqrt(max(place.xx, place.yy) + moved**2)
        field, to = covered_view(sensor.view, observation), fix.place.mean
        deep = chance_in_view(field, offset.real, offset.imag, spread) > 0.99
        return deep and in_sight(sensor.terrain, x, y, to.real, to.imag)

    def _tidy(self, time: float) -> None:
        if abs(time - self._tidied) < 10.0:
            return
        self._tidied, most = time, _MOST_TARGETS * len(self._sensors)
        self._gaps = {key: gap for key, gap in self._gaps.items() if time - gap[0] < 10.0}
        last = {
            t: max((f.time for f in fixes.values()), default=-np.inf)
            for t, fixes in self._fixes.items()
        }
        for rank, target in enumerate(sorted(last, key=last.__getitem__, reverse=True)):
            if rank >= most or (self._velocity is not None and time - last[target] > 60.0):
                for robot in self._fixes.pop(target):
                    self._lately[robot].pop(target, None)
                self._last.pop(target, None)


def _vote(gap: _Gaussian, fault: float) -> float:
    """On whether a gap is noise, or a fault of about that many m."""
    faulty = gap.widened(fault**2)
    spread = math.log(faulty.determinant / gap.determinant) / 2
    return vote_of(gap.squared_sigmas - faulty.squared_sigmas, spread)


def _near(fix: _Fix, others: list[_Fix]) -> list[_Fix]:
    return [other for other in others if abs(other.place.mean - fix.place.mean) < _ISOLATED]


def _tolerance(x: float, y: float) -> _Gaussian:
    """For a target at this offset from the sensor."""
    along, across = _ALONG**2, _ACROSS**2
    spread = (
        along * x * x + across * y * y,
        (along - across) * x * y,
        along * y * y + across * x * x,
    )
    return _Gaussian(0j, *spread).widened(_TOLERANCE**2)
