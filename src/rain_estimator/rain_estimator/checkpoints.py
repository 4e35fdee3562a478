"""Writes checkpoints beside the executor, which a slow or full disk must not hold up."""

from concurrent.futures import Future, ThreadPoolExecutor

from rain_core.mission.checkpoint import Checkpoint, save_checkpoint
from rain_ros.mission import MissionNode


class CheckpointWriter:
    """Lock step has none, since its simulator cannot resume."""

    def __init__(self, node: MissionNode) -> None:
        self.path = node.checkpoint(".npz") if node.fleet else None
        self._node = node
        self._writer = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None
        node.closing.callback(self._writer.shutdown)

    def is_free(self) -> bool:
        if self._writing is not None and self._writing.done():
            if error := self._writing.exception():
                self._node.health.count("failed checkpoints", str(error))
            self._writing = None
        return self.path is not None and self._writing is None

    def save(self, checkpoint: Checkpoint) -> None:
        assert self.path is not None
        self._writing = self._writer.submit(
            save_checkpoint, self.path, self._node.scenario, checkpoint
        )
