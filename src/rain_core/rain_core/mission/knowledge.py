"""What a team knows of its own sensors, and when that calls for a plan ahead of time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from rain_core.config.scenario import Scenario
from rain_core.models.trust import Trust, Vouching
from rain_core.planning.outages import OutageModel


@dataclass(frozen=True)
class TeamKnowledge:
    out: frozenset[str] = frozenset()
    """The robots that are likely to stay blind, and the suspects."""
    vouching: Mapping[str, Vouching] = field(default_factory=dict)
    """As in `Trust`."""


class SensorWatch:
    """Sees only what the estimator publishes: whose readings are missing, and whom it doubts."""

    def __init__(self, scenario: Scenario) -> None:
        self._outages, self._follows_plans = OutageModel(), scenario.attacker.follows_plans
        self._signs: tuple[frozenset[str], ...] = (frozenset(),) * 2
        self.knowledge = TeamKnowledge()
        self.lost: frozenset[str] = frozenset()
        """The robots that are blind or suspect now."""

    def observe(
        self, step: int, blind: Collection[str], trust: Trust, silent: Collection[str] = ()
    ) -> bool:
        """Returns whether the plan in force is out of date."""
        self._outages.observe(step, blind)
        self.lost = frozenset({*blind, *trust.suspects})
        out = frozenset({*self._outages.lasting(), *trust.suspects})
        self.knowledge = TeamKnowledge(out, trust.vouching)
        # An attacker that chooses anew for every plan would only answer an early one.
        signs = out, frozenset(silent if self._follows_plans else blind)
        changed, self._signs = signs != self._signs, signs
        return changed

    def excess(self, alpha: int) -> str:
        """Empty unless more robots are lost than the plans allow for."""
        if len(self.lost) <= alpha:
            return ""
        names = ", ".join(sorted(self.lost))
        return f"{len(self.lost)} sensors are lost ({names}), and alpha is {alpha}"
