"""Tracking without ids, and the search for unseen targets. docs/tracking.md has the results."""

import argparse
import math
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from common import FIRST_SEED, heading, row
from rain_core import TargetBelief, load_scenario
from rain_core.mission.loop import Mission
from rain_core.models.observations import Observation, Truth
from rain_core.models.sensing import view_of
from rain_core.tasks.tracking_metrics import IdentitySwitches, gospa, position_errors

_Step = tuple[float, list[Observation], Truth]
_STREET = {
    "robots": 5,
    "world": {"origin": [-8, 4], "size": [15, 18]},
    "sensor": {"ids": "none", "detection_probability": 0.9, "clutter": 1},
    "planner": {"horizon": 10},
}


def finished(settings: dict[str, Any]) -> Mission:
    mission = Mission(load_scenario(settings))
    while not mission.done:
        mission.advance()
    return mission


def record_street(tracks: Path, seed: int, steps: int) -> tuple[Mission, list[_Step]]:
    """The views that reach the estimator of a mission among the pedestrians."""
    mission = Mission(load_scenario(_STREET | {"tracks": str(tracks), "seed": seed}))
    log: list[_Step] = []
    update = mission.estimator.update

    def tap(now: float, views: Any, attacked: Any) -> None:
        live = [view for view in views if view.robot not in attacked]
        log.append((now, live, mission.simulator.world.truth()))
        update(now, views, attacked)

    mission.estimator.update = tap  # type: ignore[assignment]
    for _ in range(steps):
        mission.advance()
    return mission, log


def score(tracker: Any, log: list[_Step]) -> list[float]:
    """The means of GOSPA, missed and false tracks; the switches; and processor ms for a view."""
    seconds, scores, switches, count = 0.0, [], IdentitySwitches(), 0.0
    for now, views, truth in log:
        started = time.process_time()
        tracker.update(now, views, ())
        belief = tracker.belief()
        seconds += time.process_time() - started
        found = gospa(truth.positions, belief.means[:, :2])
        scores.append((found.distance, found.missed, found.false))
        count = switches(truth, belief)
    return [*np.mean(scores, axis=0), count, 1e3 * seconds / sum(len(step[1]) for step in log)]


def pedestrians(options: argparse.Namespace, *, tune: bool = False) -> None:
    from association_peer import StoneSoupTracker, Tuning

    tunings = [Tuning()]
    if tune:
        tunings = [Tuning(g, n, 0.6, s) for g, n, s in product((3, 4), (2, 3, 4), (0.6, 1.1, 2.1))]
    heading("Seed", "Tracker", "GOSPA (m)", "Missed", "False", "Switches", "ms for a view")
    for seed in options.seeds:
        mission, log = record_street(options.tracks, seed, options.steps or 720)
        row(seed, "RAIN", *score(mission.task.make_estimator(), log))
        view = view_of(mission.task.site.robots[0].sensor)
        for tuning in tunings:
            name = str(tuning) if tune else "Stone Soup"
            row(seed, name, *score(StoneSoupTracker(mission.scenario, view, tuning), log))


def paper(options: argparse.Namespace) -> None:
    """The paper's 10 robots, 10 targets and alpha 2, with and without ids."""
    heading("Preset", "Ids", "Mean RMSE (m)", "By name (m)", "GOSPA (m)", "Switches", "Each RMSE")
    for preset, ids in product(options.presets, ("global", "none")):
        rows = []
        for seed in options.seeds:
            keys = {"preset": preset, "seed": seed, "steps": options.steps or 500}
            recording = finished(keys | {"sensor": {"ids": ids}}).recording
            by_name = [
                math.sqrt(np.mean(position_errors(frame.truth, belief, by_name=True) ** 2))
                for frame, belief in zip(
                    recording.trace.frames, recording.trace.beliefs(), strict=True
                )
                if frame.step and isinstance(belief, TargetBelief)
            ]
            metrics: dict[str, Any] = recording.metrics() | {"by_name": float(np.mean(by_name))}
            rows.append(
                [
                    metrics[key]
                    for key in ("mean_rmse", "by_name", "mean_gospa", "identity_switches")
                ]
            )
        row(preset, ids, *np.mean(rows, axis=0), " ".join(f"{each[0]:.2f}" for each in rows))


def search(options: argparse.Namespace) -> None:
    """Five robots, one of them attacked, look for eight targets in the paper's arena."""
    heading("Planner", "Search weight", "Share tracked", "At the end", "Mean RMSE (m)")
    cases = [("maximin", 0.0), ("maximin", 1.0), ("maximin", 4.0), ("coordinate-descent", 1.0)]
    for planner, weight in cases:
        rows = []
        for seed in options.seeds:
            keys = {"robots": 5, "alpha": 1, "targets": 0, "hidden_targets": 8, "seed": seed}
            more = {"planner": {"name": planner, "search_weight": weight}}
            recording = finished(keys | more | {"steps": options.steps or 120}).recording
            metrics: dict[str, Any] = recording.metrics()
            last = recording.trace.series["tracked"][-1]
            rows.append([metrics["mean_tracked"], last, metrics["mean_rmse"] or math.nan])
        row(planner, weight, *np.nanmean(rows, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("pedestrians", "tune", "paper", "search"))
    parser.add_argument("--tracks", type=Path, default=Path("zara01.csv"))
    parser.add_argument("--presets", nargs="+", default=["paper", "best"])
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--steps", type=int)
    options = parser.parse_args()
    options.seeds = range(options.first_seed, options.first_seed + options.runs)
    if options.part in ("pedestrians", "tune"):
        pedestrians(options, tune=options.part == "tune")
    else:
        {"paper": paper, "search": search}[options.part](options)


if __name__ == "__main__":
    main()
