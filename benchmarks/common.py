"""What the tracking benchmarks share."""

import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rain_core import Problem, load_scenario
from rain_core.mission.loop import Mission

FIRST_SEED = 1000
"""Nothing was tuned on seeds from here up."""
ROWS = [(5, 10, 1), (5, 10, 2), (5, 10, 4), (10, 5, 2), (10, 5, 4), (10, 5, 6)]
ROWS += [(10, 10, 2), (10, 10, 4), (10, 10, 6)]
"""The robots, targets and alpha of the paper's table."""
_Result = TypeVar("_Result")


def tracking(seed: int, steps: int = 0, **settings: Any) -> Mission:
    """The paper's tracking mission after some steps; `planner__name` sets `planner.name`."""
    keys = {key.replace("__", "."): value for key, value in settings.items()}
    mission = Mission(load_scenario("tracking", {"seed": FIRST_SEED + seed, **keys}))
    mission.planner.warm_up()
    for _ in range(steps):
        mission.advance()
    return mission


def same_density(robots: int) -> dict[str, Any]:
    side = 64 * math.sqrt(robots / 10)
    return {"robots": robots, "targets": robots, "world__size": [side, side]}


def problem_of(mission: Mission) -> Problem:
    poses = dict(zip(mission.scenario.robot_names, mission.simulator.poses, strict=True))
    situation = mission.planner.situation(mission.simulator.time, poses)
    return mission.task.make_problem(mission.belief, situation)


def timed(work: Callable[..., _Result], *arguments: Any) -> tuple[_Result, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def peak_megabytes() -> float:
    """Of this process. `ru_maxrss` would include the peak of the one that started it."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def geometric_mean(values: Iterable[float]) -> float:
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(list(values)).mean()))


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
