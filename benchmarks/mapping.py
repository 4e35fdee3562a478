"""Occupancy mapping: coverage, and growth with the map's area.

Run `python benchmarks/mapping.py --help`. Each study prints a Markdown table.
"""

import math
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from common import FIRST_SEED, heading, peak_megabytes, row
from rain_core.config.loading import read_scenario
from rain_core.maps.drawn import room
from rain_core.maps.nav2 import save_map
from rain_core.mission.loop import Mission

app = typer.Typer(help=__doc__, add_completion=False)


def fly(name: str, settings: dict[str, Any]) -> dict[str, float]:
    """One mission's metrics, with the processor time of its steps that plan."""
    mission = Mission(read_scenario(name, settings))
    mission.planner.warm_up()
    spent = []
    while not mission.done:
        plans, started = mission.step % mission.scenario.planner.replan == 0, time.process_time()
        mission.advance()
        if plans and mission.step > 1:
            spent.append(time.process_time() - started)
    series = mission.recording.trace.series
    covered = np.flatnonzero(series["coverage"] >= 0.95)
    return {
        **{key: value or 0.0 for key, value in mission.recording.metrics().items()},
        "covered_at": float(covered[0]) if len(covered) else math.inf,
        "cpu": float(np.median(spent)),
        "megabytes": peak_megabytes(),
    }


def fly_seeds(name: str, settings: dict[str, Any], seeds: int) -> dict[str, Any]:
    """Each figure as an array over the seeds."""
    runs = [fly(name, {**settings, "seed": FIRST_SEED + k}) for k in range(seeds)]
    return {key: np.array([run[key] for run in runs]) for key in runs[0]}


def timing(runs: dict[str, Any]) -> str:
    """Seconds: the median and the longest plan, and the processor time of a step that plans."""
    median, longest = np.median(runs["plan_seconds_median"]), np.max(runs["plan_seconds_max"])
    return f"{median:.2f} / {longest:.2f} / {np.median(runs['cpu']):.2f}"


@app.command()
def coverage(
    scenario: str = "mapping-squares",
    seeds: int = 10,
    replan: int = 4,
    nav2_map: Annotated[Path | None, typer.Option(help="Explore this with a 5 m sensor.")] = None,
) -> None:
    """Coverage by six robots under RTP, with no attack."""
    settings: dict[str, Any] = {"attacker.name": "none", "planner.replan": replan}
    if nav2_map:
        settings |= {"world.map": str(nav2_map), "sensor.range": 5, "steps": 2000}
    runs = fly_seeds(scenario, settings, seeds)
    heading("Seed", "Coverage", "95% at step", "Steps", "Collisions")
    for k in range(seeds):
        counts = (f"{runs[key][k]:.0f}" for key in ("covered_at", "steps", "collisions"))
        row(FIRST_SEED + k, f"{runs['coverage'][k]:.1%}", *counts)
    print(f"Mean coverage {runs['coverage'].mean():.1%}; median / longest / CPU {timing(runs)} s")


@app.command()
def area() -> None:
    """The paper's mission in the squares' pattern, spread over 1, 10 and 100 times the area."""
    heading("Map", "Cells", "Plan s", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for width, height in ((16, 16), (64, 40), (160, 160)):
            xs, ys = np.arange(2.5, width - 3, 4.5), np.arange(2.5, height - 3, 4.5)
            grid = room(width, height, [(x, y, x + 2, y + 2) for x in xs for y in ys])
            path = Path(folder) / f"squares-{width}.yaml"
            save_map(grid, path)
            # A fresh process, so that its peak memory is this mission's alone.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                settings = {"world.map": str(path), "seed": FIRST_SEED}
                run = pool.submit(fly, "mapping-squares", settings).result()
            row(f"{width} × {height} m", grid.cells.size, timing(run), f"{run['megabytes']:.0f}")


if __name__ == "__main__":
    app()
