"""Stops a base that would obey its last command for ever. It imports nothing, to start at once."""

from collections import deque

TIMEOUT = 0.2
"""In seconds."""
_STOPS = 10
"""A stop is repeated, as one may be lost."""


class CommandWatchdog:
    """It begins as after a silence, since the robot may be moving when it starts."""

    def __init__(self, now: float, timeout: float = TIMEOUT) -> None:
        self._timeout, self._heard, self._owed = timeout, now, _STOPS
        self._intervals: deque[float] = deque(maxlen=9)

    def hear(self, now: float, *, moving: bool) -> None:
        """Note a command, which may be one of its own stops."""
        if moving:
            self._intervals.append(min(now - self._heard, 1.0))
            self._owed = _STOPS
        if moving or not self._is_silent(now):
            self._heard = now
            self._owed *= moving

    def must_stop(self, now: float) -> bool:
        """Whether to send a stop now."""
        due = self._owed > 0 and self._is_silent(now)
        self._owed -= due
        return due

    @property
    def robot_may_move(self) -> bool:
        return self._owed > 0

    def _is_silent(self, now: float) -> bool:
        # A follower with a low rate has not ceased between two commands.
        usual = min(self._intervals) if len(self._intervals) > 2 else 0.0
        return now - self._heard > max(self._timeout, 2.5 * usual)
