"""What the standoff buys and costs, and whether a crowded plan meets its deadline."""

import argparse
import time
from typing import Any

import numpy as np

from common import FIRST_SEED, heading, row, tracking
from rain_core import load_scenario
from rain_core.mission.loop import Mission

_TOO_CLOSE = 0.5
_DEADLINE = 0.3


def standoff(runs: int) -> None:
    heading("Standoff", "Steps with a robot within 0.5 m", "Mean RMSE")
    for metres in (0.0, 1.0):
        close, errors = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            mission = Mission(load_scenario("demo", {"seed": seed, "standoff": metres}))
            while not mission.done:
                mission.advance()
            for frame in mission.recording.trace.frames[1:]:
                offsets = frame.poses[:, None, :2] - frame.truth.positions
                close.append(np.linalg.norm(offsets, axis=2).min() < _TOO_CLOSE)
            errors.append(mission.recording.metrics()["mean_rmse"] or np.nan)
        row(metres, f"{np.mean(close):.1%}", f"{np.mean(errors):.3f}")


def deadline(runs: int) -> None:
    heading("Planner", "Median seconds", "Worst", "Most left out of `seconds`")
    crowd: dict[str, Any] = {"preset": "best", "robots": 20, "alpha": 6, "world__size": [16, 16]}
    for planner in ("rtp", "maximin"):
        times, hidden = [], []
        for seed in range(runs):
            mission = tracking(seed, planner__name=planner, **crowd)
            poses = dict(zip(mission.scenario.robot_names, mission.simulator.poses, strict=True))
            began = time.monotonic()
            plan = mission.planner.plan(0, 0.0, mission.belief, poses, deadline=began + _DEADLINE)
            times.append(time.monotonic() - began)
            hidden.append(times[-1] - plan.seconds)
        row(planner, *(f"{value:.3f}" for value in (np.median(times), max(times), max(hidden))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("standoff", "deadline"))
    parser.add_argument("--runs", type=int, default=10)
    options = parser.parse_args()
    {"standoff": standoff, "deadline": deadline}[options.what](options.runs)
