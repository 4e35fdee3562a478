"""Occupancy mapping: coverage, the three planners under attack, and growth with the map's area.

Run `python benchmarks/mapping.py --help`. Each study prints the rows of a table.
"""

import math
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from scipy import stats

from rain_core.config.loading import read_scenario
from rain_core.maps.drawn import room
from rain_core.maps.nav2 import save_map
from rain_core.mission.loop import Mission
from rain_core.tasks.mapping.task import MappingTask

FIRST_SEED = 1000
BUILT_IN = ("mapping-squares", "mapping-corridor")
app = typer.Typer(help=__doc__, add_completion=False)


def fly(name: str, settings: dict[str, Any], prior: float | None = None) -> dict[str, float]:
    """One mission's metrics, with the processor time of its steps that plan."""
    mission = Mission(read_scenario(name, settings))
    assert isinstance(mission.task, MappingTask)
    if prior is not None:
        mission.task.objective = replace(mission.task.objective, prior=prior)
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
        "mean_entropy": float(series["map_entropy"].mean()),
        "cpu": float(np.median(spent)),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def fly_seeds(
    name: str, settings: dict[str, Any], seeds: int, prior: float | None = None
) -> dict[str, Any]:
    """Each figure as an array over the seeds."""
    runs = [fly(name, {**settings, "seed": FIRST_SEED + k}, prior) for k in range(seeds)]
    return {key: np.array([run[key] for run in runs]) for key in runs[0]}


def row(*cells: object) -> None:
    """Print one row of a table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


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
    prior: Annotated[float | None, typer.Option(help="An unknown cell's occupancy.")] = None,
) -> None:
    """Coverage by six robots under RTP, with no attack."""
    settings: dict[str, Any] = {"attacker.name": "none", "planner.replan": replan}
    if nav2_map:
        settings |= {"world.map": str(nav2_map), "sensor.range": 5, "steps": 2000}
    runs = fly_seeds(scenario, settings, seeds, prior)
    row("Seed", "Coverage", "95% at step", "Steps", "Collisions")
    for k in range(seeds):
        counts = (f"{runs[key][k]:.0f}" for key in ("covered_at", "steps", "collisions"))
        row(FIRST_SEED + k, f"{runs['coverage'][k]:.1%}", *counts)
    print(f"Mean coverage {runs['coverage'].mean():.1%}; median / longest / CPU {timing(runs)} s")


@app.command()
def planners(seeds: int = 10, attacker: str = "greedy") -> None:
    """The planners at the paper's settings, with paired 95% intervals against the baseline."""
    row("Map", "Planner", "Final bits", "Mean bits", "Coverage", "Collisions", "Plan s")
    for name in BUILT_IN:
        baseline = None
        for planner in ("coordinate-descent", "rtp", "maximin"):
            runs = fly_seeds(name, {"planner.name": planner, "attacker.name": attacker}, seeds)
            baseline = baseline or runs
            entropies = []
            for key in ("map_entropy", "mean_entropy"):
                gaps = runs[key] - baseline[key]
                margin = stats.t.ppf(0.975, seeds - 1) * stats.sem(gaps)
                paired = "" if runs is baseline else f" ({gaps.mean():+.0f} ± {margin:.0f})"
                entropies.append(f"{runs[key].mean():.0f}{paired}")
            covered = f"{runs['coverage'].mean():.1%}"
            row(name, planner, *entropies, covered, int(runs["collisions"].sum()), timing(runs))


@app.command()
def area() -> None:
    """The paper's mission in the squares' pattern, spread over 1, 10 and 100 times the area."""
    row("Map", "Cells", "Plan s", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for width, height in ((16, 16), (64, 40), (160, 160)):
            xs, ys = np.arange(2.5, width - 3, 4.5), np.arange(2.5, height - 3, 4.5)
            grid = room(width, height, [(x, y, x + 2, y + 2) for x in xs for y in ys])
            path = Path(folder) / f"squares-{width}.yaml"
            save_map(grid, path)
            # A fresh process, so that its peak memory is this mission's alone.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                settings = {"world.map": str(path), "seed": FIRST_SEED}
                run = pool.submit(fly, BUILT_IN[0], settings).result()
            row(f"{width} × {height} m", grid.cells.size, timing(run), f"{run['megabytes']:.0f}")


if __name__ == "__main__":
    app()
