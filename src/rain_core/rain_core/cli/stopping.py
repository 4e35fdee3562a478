"""Ctrl-C and SIGTERM as a request to stop."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class StopRequest:
    """Set by the first signal."""

    exit_code: int = 0
    """As shells report a signal; 0 while none has come."""


@contextmanager
def stop_on_signal(*, at_once: bool = False) -> Iterator[StopRequest]:
    """Unless `at_once`, the first signal is only noted, so that no step is torn.

    Any other raises KeyboardInterrupt.
    """
    request = StopRequest()

    def handle(number: int, _frame: object) -> None:
        interrupt = at_once or request.exit_code
        request.exit_code = 128 + number
        if interrupt:
            raise KeyboardInterrupt
        # Not print: the signal may have come in the middle of one.
        os.write(2, b"\nStopping after this step; press Ctrl-C again to stop at once.\n")

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
