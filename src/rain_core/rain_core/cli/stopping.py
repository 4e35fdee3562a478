"""Ctrl-C and SIGTERM as a request to stop at the next safe point."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class StopRequest:
    exit_code: int = 0
    """As shells report a signal; 0 while none has come."""


@contextmanager
def stop_on_signal() -> Iterator[StopRequest]:
    """The first signal is only noted, so that no step is torn. A second one interrupts."""
    request = StopRequest()

    def handle(number: int, _frame: object) -> None:
        if request.exit_code:
            raise KeyboardInterrupt
        request.exit_code = 128 + number

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
