"""What an estimator has learnt of its robots' honesty."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Vouching(NamedTuple):
    """On whose word a target's estimate rests."""

    robots: tuple[str, ...]
    """The one that saw it last, and then any that are in dispute with that one."""
    seconds: float
    """For how long no teammate has confirmed the first."""


@dataclass(frozen=True)
class Trust:
    suspects: tuple[str, ...] = ()
    """The robots whose readings are set aside."""
    vouching: Mapping[str, Vouching] = field(default_factory=dict)
    """By target."""
