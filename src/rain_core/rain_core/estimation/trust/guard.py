"""Keeps the readings of outvoted robots from an estimator, and takes their recent ones back."""

import json
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rain_core.arrays import Arrays
from rain_core.estimation.base import Estimator, EstimatorWrapper
from rain_core.estimation.trust.agreement import Agreement
from rain_core.estimation.trust.base import CrossCheck
from rain_core.models.observations import Observation
from rain_core.models.trust import Trust, Vouching


@dataclass(eq=False)
class _Entry:
    """An observation, or without one a prediction up to `time`."""

    time: float
    observation: Observation | None = None
    used: bool = True
    struck: bool = False
    """Whether it was used until its robot became a suspect."""


class GuardedEstimator(EstimatorWrapper):
    def __init__(
        self, inner: Estimator, check: CrossCheck, robots: Collection[str], history: int = 0
    ) -> None:
        """`history` replaces the check's own."""
        super().__init__(inner)
        self._check, self._robots = check, robots
        self._agreement, self._time = Agreement(), 0.0
        self._half = max(history or check.history, 4 * len(robots)) // 2
        self._log: list[_Entry] = []
        self._dropped = 0
        """How many entries came before the log's first."""
        self._marks: list[tuple[int, Arrays]] = []
        """Snapshots of the inner estimator, each with the number of entries before it."""
        self._sound_until: dict[str, float] = {}
        self._heard, self._set_aside = Counter[str](), Counter[str]()

    def suspected_shares(self) -> dict[str, float]:
        """By robot, the share of its observations that came while it was a suspect."""
        return {name: self._set_aside[name] / (self._heard[name] or 1) for name in self._robots}

    def trust(self) -> Trust:
        suspects = tuple(name for name in self._robots if name in self._agreement.suspects)
        checks, agreement = {}, self._agreement
        for target, (robot, first) in self._check.last_witnesses().items():
            seconds = self._time - max(agreement.last_agreed(robot), first)
            checks[target] = Vouching((robot, *agreement.doubters(robot)), seconds)
        return Trust(suspects, checks)

    def advance(self, time: float) -> None:
        if time > self._time:
            self._take(_Entry(time))
        else:
            self.inner.advance(time)

    def fuse(self, observation: Observation) -> None:
        robot, time, agreement = observation.robot, observation.time, self._agreement
        self._take(_Entry(time, observation, robot not in agreement.suspects))
        self._heard[robot] += 1
        self._set_aside[robot] += robot in agreement.suspects
        before = set(agreement.suspects)
        for witness, vote in self._check.votes(observation, before).items():
            agreement.vote(robot, witness, vote, time)
        if agreement.suspects != before:
            self._revise(accused=agreement.suspects - before, cleared=before - agreement.suspects)

    def snapshot(self) -> Arrays:
        state = {
            "agreement": self._agreement.state(),
            "check": self._check.state(),
            "time": self._time,
            "entries": self._dropped + len(self._log),
        }
        return self.inner.snapshot() | {
            "trust": np.frombuffer(json.dumps(state).encode(), np.uint8)
        }

    def restore(self, snapshot: Arrays) -> None:
        self.inner.restore({name: value for name, value in snapshot.items() if name != "trust"})
        entries, self._agreement = 0, Agreement()
        if "trust" in snapshot:  # The first checkpoints had none.
            state = json.loads(snapshot["trust"].tobytes())
            self._agreement.restore(state["agreement"])
            self._check.restore(state["check"])
            entries, self._time = state["entries"], state["time"]
        # Going back for a late observation keeps the log. After a restart there is none.
        if self._dropped < entries <= self._dropped + len(self._log):
            del self._log[entries - self._dropped :]
            self._marks = [mark for mark in self._marks if mark[0] <= entries]
        else:
            self._log, self._dropped, self._marks = [], entries, []

    def _take(self, entry: _Entry) -> None:
        count = self._dropped + len(self._log)
        if not self._marks or count - self._marks[-1][0] >= self._half:
            self._marks = [*self._marks[-1:], (count, self.inner.snapshot())]
            del self._log[: self._marks[0][0] - self._dropped]
            self._dropped = self._marks[0][0]
        self._apply(entry)
        self._log.append(entry)
        self._time = max(self._time, entry.time)

    def _apply(self, entry: _Entry) -> None:
        if entry.observation is None:
            self.inner.advance(entry.time)
        elif entry.used:
            self.inner.fuse(entry.observation)

    def _revise(self, accused: set[str], cleared: set[str]) -> None:
        """Fuse the log again, without the accused, since a slow drift does not show when it began.

        Those who are cleared get back what they said while they still agreed with the team.
        """
        sound = {name: self._sound_until.pop(name, -math.inf) for name in cleared}
        self._sound_until |= {name: self._agreement.last_agreed(name) for name in accused}
        for name in cleared:
            self._check.forget(name)
        changed = []
        for count, entry in enumerate(self._log, self._dropped):
            robot = entry.observation.robot if entry.observation else ""
            if entry.used and robot in accused:
                entry.used, entry.struck = False, True
            elif entry.struck and robot in cleared:
                entry.used, entry.struck = entry.time <= sound[robot], False
            else:
                continue
            changed.append(count)
        if not changed:
            return
        start, snapshot = next(mark for mark in reversed(self._marks) if mark[0] <= changed[0])
        self.inner.restore(snapshot)
        for count, entry in enumerate(self._log[start - self._dropped :], start):
            if count == self._marks[-1][0]:
                self._marks[-1] = count, self.inner.snapshot()
            self._apply(entry)
