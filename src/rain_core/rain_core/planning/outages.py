"""Learns how long sensors stay blind, from which were blind when."""

from collections import deque
from collections.abc import Collection

_AHEAD = 6
"""In steps: about how long a team needs to regroup."""
_LIKELY = 0.7
_REMEMBERED, _FADING = 100, 0.95
"""Outages that have ended. Each counts a little less than the next, as attackers change."""


class OutageModel:
    """A survival estimate of an outage's length, with the prior that what has lasted will last."""

    def __init__(self) -> None:
        self._step = -1
        self._began: dict[str, int] = {}
        self._lengths: deque[int] = deque(maxlen=_REMEMBERED)
        """In steps, the newest first."""

    @property
    def blind(self) -> Collection[str]:
        return self._began.keys()

    def observe(self, step: int, blind: Collection[str]) -> None:
        """Steps may be skipped. An earlier one begins a new mission."""
        if step < self._step:
            self._began.clear()
        self._step = step
        self._lengths.extendleft(step - at for name, at in self._began.items() if name not in blind)
        self._began = {name: self._began.get(name, step) for name in blind}

    def chance_to_last(self, robot: str) -> float:
        """That a blind robot is still blind when the team has regrouped."""
        age = self._step + 1 - self._began[robot]
        reached, outlasted = 1.0, age / (age + _AHEAD)
        for rank, length in enumerate(self._lengths):
            reached += _FADING**rank * (length >= age)
            outlasted += _FADING**rank * (length >= age + _AHEAD)
        return outlasted / reached

    def lasting(self) -> set[str]:
        """The robots that are likely to stay blind."""
        return {robot for robot in self._began if self.chance_to_last(robot) >= _LIKELY}
