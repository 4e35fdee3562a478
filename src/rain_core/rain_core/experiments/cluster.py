"""Runs on an existing Dask cluster, which moves a lost worker's runs to the others."""

import logging
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from rain_core.config.scenario import Scenario
from rain_core.errors import InputError, RainError
from rain_core.experiments.runs import Failure, Outcome, Run, execute
from rain_core.report.console import note

_CONNECT_SECONDS = 10


def run_on_cluster(
    runs: Mapping[Run, Scenario], address: str
) -> Generator[tuple[Run, Outcome], None, None]:
    """Connect now, and yield each run as it ends. Workers need no shared folder for results."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in RAIN\'s folder, run pip install ".[dask]"'
        ) from None
    # Dask would log tracebacks for the lost connection that `_outcomes` reports in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: {error}; give a running scheduler's tcp://HOST:PORT"
        ) from None
    return _outcomes(client, runs, address)


def _outcomes(
    client: Any, runs: Mapping[Run, Scenario], address: str
) -> Generator[tuple[Run, Outcome], None, None]:
    from distributed import as_completed

    with client:
        if not client.nthreads():
            note(f"Waiting for a worker to join {address}")
        futures = {
            client.submit(execute, run, scenario, pure=False, priority=-place): run
            for place, (run, scenario) in enumerate(runs.items())
        }
        for future in as_completed(futures, loop=client.loop):
            outcome: Outcome
            try:
                outcome = future.result()
            except CancelledError:
                raise RainError(f"lost the scheduler at {address}; run again to resume") from None
            except Exception as error:  # noqa: BLE001
                outcome = Failure(f"{type(error).__name__}: {error}")
            yield futures.pop(future), outcome
