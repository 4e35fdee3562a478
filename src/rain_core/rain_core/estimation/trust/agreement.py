"""Who agrees with whom, and whom that leaves outvoted."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import astuple, dataclass
from typing import Any

_AGREED, _DISPUTED, _MOST = -2.0, 10.0, 14.0
"""A pair's score runs from the first to the last. A vote moves it by about 1."""
_VOTE_SECONDS = 0.4
"""Readings that follow each other faster than this share their errors, and so share one vote."""


@dataclass
class _Pair:
    """A cumulative sum test on the votes of two witnesses. Times are in seconds."""

    score: float = 0.0
    disputed: bool = False
    voted: float = -math.inf
    agreed: float = -math.inf
    """When the two were last seen to agree."""
    began: float = -math.inf
    """When the run of votes began that leads to a dispute."""

    def add(self, evidence: float, time: float) -> bool:
        """Returns whether that begins or ends a dispute."""
        before = self.disputed
        if self.score <= 0.0 and not self.disputed:
            self.began = time
        self.score = min(max(self.score + evidence, _AGREED), _MOST)
        if self.score >= _DISPUTED:
            self.disputed = True
        elif self.score <= _AGREED:
            self.disputed, self.agreed = False, time
        return self.disputed != before


class Agreement:
    """A witness is a robot, or anything else that can vouch for a reading, such as a landmark."""

    def __init__(self) -> None:
        self.suspects: set[str] = set()
        self._pairs: dict[str, dict[str, _Pair]] = defaultdict(dict)
        self._disputing: set[str] = set()
        self._judged = -math.inf

    def vote(self, witness: str, other: str, against: float, time: float) -> None:
        """`against` is below 0 for agreement."""
        pair = self._pairs[other][witness] = self._pairs[witness].setdefault(other, _Pair())
        evidence = against * min(max(time - pair.voted, 0.0) / _VOTE_SECONDS, 1.0)
        pair.voted, changed = time, pair.add(evidence, time)
        if pair.agreed == time and witness in self.suspects and other not in self.suspects:
            # A suspect may never meet its accusers again, so their allies speak for them.
            for opponent in self._opponents(witness, ()):
                dispute = self._pairs[witness][opponent]
                if other in self._camp(opponent, -math.inf, ()):
                    changed |= dispute.add(evidence / 2, time)
        if changed:
            self._disputing = {name for name in self._pairs if self._opponents(name, ())}
        if changed or (self._disputing and time >= self._judged + _VOTE_SECONDS):
            self._judged = time
            self._judge()

    def last_agreed(self, name: str) -> float:
        """When it last agreed with a witness that is no suspect."""
        pairs = self._pairs.get(name, {}).items()
        return max(
            (p.agreed for other, p in pairs if other not in self.suspects), default=-math.inf
        )

    def doubters(self, name: str) -> tuple[str, ...]:
        """Those with whom it is in dispute, suspects aside."""
        pairs = self._pairs.get(name, {}).items()
        return tuple(n for n, p in pairs if p.disputed and n not in self.suspects)

    def state(self) -> dict[str, Any]:
        pairs = [
            [a, b, *astuple(pair)]
            for a, others in self._pairs.items()
            for b, pair in others.items()
            if a < b
        ]
        return {"suspects": sorted(self.suspects), "pairs": pairs}

    def restore(self, state: dict[str, Any]) -> None:
        self.suspects, self._pairs = set(state["suspects"]), defaultdict(dict)
        for a, b, *values in state["pairs"]:
            self._pairs[a][b] = self._pairs[b][a] = _Pair(*values)
        self._disputing = {name for name in self._pairs if self._opponents(name, ())}
        self._judged = -math.inf

    def _judge(self) -> None:
        """From scratch, so that a verdict falls once its victim has found enough allies."""
        found: set[str] = set()
        # Only the clearest case is decided at a time, since it removes an accuser of the others.
        while cases := [c for name in self._disputing if (c := self._case_against(name, found))]:
            found.add(max(cases)[1])
        self.suspects = found

    def _case_against(self, name: str, out: Collection[str]) -> tuple[int, str] | None:
        """By how many it is outvoted, and its name."""
        if name in out or not (opponents := self._opponents(name, out)):
            return None
        pairs, camps = self._pairs[name], []
        began = min(pairs[other].began for other in opponents)
        own = self._camp(name, began, out)
        for leader in opponents:
            alike = set(opponents).difference(self._opponents(leader, out))
            camps.append((self._camp(leader, pairs[leader].began, out) | alike) - own)
        margin = max(map(len, camps)) - len(own)
        return (margin, name) if margin > 0 else None

    def _opponents(self, name: str, out: Collection[str]) -> list[str]:
        pairs = self._pairs[name]
        return [other for other, pair in pairs.items() if pair.disputed and other not in out]

    def _camp(self, name: str, since: float, out: Collection[str]) -> set[str]:
        """A witness, and those that have agreed with it since then."""
        return {name} | {
            other
            for other, pair in self._pairs[name].items()
            if pair.agreed > since and pair.score < _DISPUTED / 2 and other not in out
        }
