"""Planning times of this checkout beside those of another, such as the first release.

Run `git worktree add ../first b3c35ca`, and then `python benchmarks/scale.py ../first` on an idle
machine. Each measurement has a process of its own, and the two checkouts take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from common import heading, peak_megabytes, row, same_density, timed, tracking
from rain_core.mission.loop import Mission

_HERE = Path(__file__).resolve().parents[1]
_MISSION_STEPS = 30
Figures = dict[str, float]


def _team(robots: int, seed: int, steps: int = 0) -> Mission:
    return tracking(seed, steps, preset="best", alpha=robots // 5, **same_density(robots))


def first_plans(robots: int, seeds: int) -> Figures:
    plans = [_team(robots, seed).plan() for seed in range(seeds)]
    return {
        "median (s)": float(np.median([plan.seconds for plan in plans])),
        "mean worst-case J": float(np.mean([plan.worst_value for plan in plans])),
        "peak MB": peak_megabytes(),
    }


def mission_plans(robots: int) -> Figures:
    plans = _team(robots, 0, _MISSION_STEPS).recording.trace.plans
    return {"median (s)": float(np.median([plan.seconds for plan in plans]))}


def first_command() -> Figures:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "rain_core", "plan", "demo"]
        empty = os.environ | {"NUMBA_CACHE_DIR": cache}
        _, seconds = timed(
            lambda: subprocess.run(command, env=empty, check=True, capture_output=True)
        )
    return {"whole command (s)": seconds}


def measure(checkout: Path, work: Callable[..., Figures], *arguments: Any) -> Figures:
    # A spawned process takes its path from this one, and its own children from the variable.
    os.environ["PYTHONPATH"] = source = str(checkout.resolve() / "src/rain_core")
    sys.path.insert(0, source)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout")
    options = parser.parse_args()
    cases: dict[str, tuple[Any, ...]] = {
        "First plan, 10 robots": (first_plans, 10, 10),
        "First plan, 100 robots": (first_plans, 100, 3),
        f"{_MISSION_STEPS} steps, 100 robots": (mission_plans, 100),
        "`rain plan demo` with an empty cache": (first_command,),
    }
    heading("Work", "Figure", "Other checkout", "This one", "Ratio")
    for title, case in cases.items():
        theirs, ours = measure(options.other, *case), measure(_HERE, *case)
        for name, figure in ours.items():
            row(title, name, theirs[name], figure, figure / theirs[name])
    for name, figure in measure(_HERE, first_plans, 1000, 3).items():
        row("First plan, 1,000 robots", name, "", figure, "")


if __name__ == "__main__":
    main()
