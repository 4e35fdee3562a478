"""Where the scenario wants its targets. Points and velocities are x + iy."""

import math

from rain_core.tasks.base import Task

MAX_MOVING_TARGETS = 100
"""Each costs the adapter two topics."""


class Script:
    """The targets of `rain run` with the same seed, going straight from step to step."""

    def __init__(self, task: Task) -> None:
        self._world, self._dt = task.make_world(), task.scenario.dt
        self._step = -1
        self._before = self._after = self._places()

    def at(self, time: float) -> dict[str, tuple[complex, complex]]:
        """The place and velocity of each target that is present. It cannot be wound back."""
        while self._step < math.floor(time / self._dt + 1e-9):
            self._step += 1
            self._world.advance(round((self._step + 1) * self._dt, 9))
            self._before, self._after = self._after, self._places()
        since = max(time - self._step * self._dt, 0.0)
        velocities = {
            name: (self._after[name] - place) / self._dt
            for name, place in self._before.items()
            if name in self._after
        }
        return {name: (self._before[name] + since * v, v) for name, v in velocities.items()}

    def _places(self) -> dict[str, complex]:
        truth = self._world.truth()
        return {n: complex(*at) for n, at in zip(truth.names, truth.positions, strict=True)}


def moving_targets(task: Task) -> dict[str, complex]:
    """Where each target that moves first appears. Landmarks do not move."""
    scenario = task.scenario
    if not scenario.traits.targets_move:
        return {}
    script = Script(task)
    first: dict[str, complex] = {}
    for step in range(scenario.steps if scenario.tracks else 1):
        for name, (place, _) in script.at(step * scenario.dt).items():
            first.setdefault(name, place)
        if len(first) > MAX_MOVING_TARGETS:
            raise scenario.mistake(
                "tracks" if scenario.tracks else "targets",
                f"Gazebo moves up to {MAX_MOVING_TARGETS} targets; use fewer, or the backend sim",
            )
    return first
