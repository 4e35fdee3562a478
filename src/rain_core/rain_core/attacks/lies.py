"""What an attacker makes of its victims' readings, if it does not just blind them."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from rain_core.config.scenario import EffectSettings
from rain_core.config.streams import random_stream
from rain_core.models.observations import Observation, Scan, Sightings
from rain_core.sensing.scans import PlacedScan


class Tampering:
    """Stands between the sensors and the estimator, and must be shown every observation."""

    def __init__(self, settings: EffectSettings, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self._since: dict[str, float] = {}
        """By victim, when its attack began."""
        self._earlier: dict[tuple[str, str], deque[Observation]] = defaultdict(deque)

    def all(
        self, observations: Iterable[Observation], victims: Collection[str]
    ) -> list[Observation]:
        return [self.one(each, attacked=each.robot in victims) for each in observations]

    def one(self, observation: Observation, *, attacked: bool) -> Observation:
        settings, robot, time = self._settings, observation.robot, observation.time
        old = self._remember(observation) if settings.effect == "replay" else observation
        if not attacked:
            self._since.pop(robot, None)
            return observation
        seconds = time - self._since.setdefault(robot, time)
        if settings.effect in ("bias", "drift"):
            # Each robot errs in a direction of its own.
            angle = random_stream(self._seed, f"bias {robot}").uniform(0.0, math.tau)
            metres = settings.bias if settings.effect == "bias" else settings.drift * seconds
            return _shifted(observation, cmath.rect(metres, angle))
        return _emptied(observation) if settings.effect == "empty" else _with(observation, old)

    def _remember(self, observation: Observation) -> Observation:
        """The newest of that sensor which is at least `delay` old, or else its oldest."""
        scanner = observation.mounting.name if isinstance(observation, PlacedScan) else ""
        earlier = self._earlier[observation.robot, getattr(observation, "sensor", scanner)]
        earlier.append(observation)
        while (
            len(earlier) > 1 and earlier[1].time <= observation.time - self._settings.delay + 1e-6
        ):
            earlier.popleft()
        return earlier[0]


def _shifted(observation: Observation, offset: complex) -> Observation:
    """As from a robot that is wrong about its place."""
    shift = np.array([offset.real, offset.imag, 0.0])
    if isinstance(observation, PlacedScan):
        path, teammates = observation.path + np.append(0.0, shift), observation.teammates + shift
        return replace(observation, pose=observation.pose + shift, path=path, teammates=teammates)
    return replace(observation, pose=observation.pose + shift)


def _emptied(observation: Observation) -> Observation:
    if isinstance(observation, Scan):
        return replace(observation, ranges=np.full_like(observation.ranges, math.inf))
    assert isinstance(observation, Sightings)
    return replace(observation, targets=(), ranges=np.zeros(0), bearings=np.zeros(0))


def _with(observation: Observation, old: Observation) -> Observation:
    """The readings of `old`, at the time and the pose of `observation`."""
    if isinstance(observation, Scan) and isinstance(old, Scan):
        layout = {"angle_min": old.angle_min, "angle_increment": old.angle_increment}
        return replace(observation, ranges=old.ranges, **layout)  # type: ignore[arg-type]
    assert isinstance(observation, Sightings)
    assert isinstance(old, Sightings)
    return replace(observation, targets=old.targets, ranges=old.ranges, bearings=old.bearings)
