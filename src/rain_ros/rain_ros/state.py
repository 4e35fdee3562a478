"""A few values that outlive a node's process."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from rain_core.files.text import reason
from rain_ros.node import RainNode


class StateFile:
    """With no path it keeps nothing. A file that cannot be read counts as empty."""

    def __init__(self, node: RainNode, path: Path | None) -> None:
        self._node, self._path = node, path

    def read(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._path.read_bytes())) if self._path else {}
        return {}

    def write(self, values: dict[str, Any]) -> None:
        """With one call, in place. Renaming a draft makes ext4 wait for the disk."""
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
            try:
                os.write(file, json.dumps(values).encode().ljust(os.fstat(file).st_size))
            finally:
                os.close(file)
        except OSError as error:
            self._node.health.count("failed checkpoints", f"{self._path}: {reason(error)}")
