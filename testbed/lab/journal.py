"""Events as lines of JSON, which another process can follow from any network."""

import json
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from typing import Any


class Journal:
    """`journal[kind]` lists the events so far. Each has the wall time `at`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._events: dict[str, list[SimpleNamespace]] = defaultdict(list)
        self._read = 0
        path.touch()

    def write(self, kind: str, **fields: Any) -> None:
        with self.path.open("a") as file:
            file.write(json.dumps({"kind": kind, "at": time.time(), **fields}) + "\n")

    def __getitem__(self, kind: str) -> list[SimpleNamespace]:
        with self.path.open("rb") as file:
            file.seek(self._read)
            lines = file.read().split(b"\n")[:-1]
        for line in lines:
            self._read += len(line) + 1
            event = SimpleNamespace(**json.loads(line))
            self._events[event.kind].append(event)
        return self._events[kind]

    def between(self, kind: str, start: float, end: float = float("inf")) -> list[SimpleNamespace]:
        return [event for event in self[kind] if start < event.at <= end]
