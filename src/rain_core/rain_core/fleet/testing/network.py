"""The link between the central computer and one robot."""

from collections import deque
from collections.abc import Callable

import numpy as np

Delivery = Callable[[], object]
_DEPTH = 20


class Channel:
    """One direction. As in DDS, reliable messages wait for each other, and the rest may be lost."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.loss = 0.0
        self._rng = rng
        self._reliable: deque[Delivery] = deque(maxlen=_DEPTH)
        self._best_effort: deque[Delivery] = deque(maxlen=_DEPTH)

    def send(self, delivery: Delivery, *, reliable: bool = False) -> None:
        if reliable:
            self._reliable.append(delivery)
        elif self._passes():
            self._best_effort.append(delivery)

    def deliver(self) -> None:
        """To a receiver that is running."""
        while self._reliable and self._passes():
            self._reliable.popleft()()
        while self._best_effort:
            self._best_effort.popleft()()

    def _passes(self) -> bool:
        return not self.loss or self._rng.random() >= self.loss
