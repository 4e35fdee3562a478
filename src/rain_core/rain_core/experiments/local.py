"""Runs on this computer's cores. Each worker has its own pipe, so a crash costs only its run."""

import multiprocessing
import signal
import sys
from collections.abc import Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import cast

from rain_core.config.scenario import Scenario
from rain_core.experiments.runs import Failure, Outcome, Run, execute


class _Worker:
    def __init__(self) -> None:
        # A forked child would inherit locks that the progress bar's thread may hold.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,))
        # Ctrl-C reaches the whole process group, and is for the sweep alone to handle.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        far_end.close()

    def begin(self, run: Run, scenario: Scenario) -> None:
        self.run = run
        with suppress(OSError):  # `outcome` reports a worker that has died.
            self.pipe.send((run, scenario))

    def outcome(self) -> Outcome:
        try:
            return cast(Outcome, self.pipe.recv())
        except (EOFError, OSError):
            self.end()
        code = self._process.exitcode or 0
        cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return Failure(f"the worker process died ({cause})")

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def run_locally(
    runs: Mapping[Run, Scenario], jobs: int
) -> Generator[tuple[Run, Outcome], None, None]:
    """Start the runs in order, and yield each as it ends. Closing this ends the workers."""
    waiting = list(runs)[::-1]
    workers: list[_Worker] = []
    idle: list[_Worker] = []
    busy: dict[object, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                if not idle:
                    workers.append(_Worker())
                worker = idle.pop() if idle else workers[-1]
                run = waiting.pop()
                worker.begin(run, runs[run])
                busy[worker.pipe] = worker
            for pipe in wait([worker.pipe for worker in busy.values()]):
                worker = busy.pop(pipe)
                yield worker.run, worker.outcome()
                if not worker.pipe.closed:
                    idle.append(worker)
    finally:
        for worker in workers:
            worker.end()


def _serve(pipe: Connection) -> None:
    sys.stdout = sys.stderr
    with suppress(EOFError, OSError):
        while True:
            pipe.send(execute(*pipe.recv()))
