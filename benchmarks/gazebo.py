"""Gazebo beside the 2D simulator with the same fleet, and beside `rain run`."""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rain_msgs.msg import TeamState

import rain_core
from common import FIRST_SEED, heading, row
from lab.processes import Started
from rain_bringup.gazebo.fleet import generate_fleet
from rain_core.config.loading import dump_scenario
from rain_core.config.scenario import Scenario
from rain_core.files.documents import dump_yaml
from rain_ros import topics
from rain_ros.testing import bench

MISSIONS: dict[str, tuple[str, dict[str, Any], str]] = {
    "tracking": ("demo", {"steps": 40}, "mean_rmse"),
    "mapping": ("mapping-squares", {"steps": 25, "robots": 3, "alpha": 1}, "coverage"),
    "surveillance": ("surveillance", {"steps": 40}, "mean_revisit_steps"),
}
"""The scenario, the changes to it, and the metric to compare."""
COUNTED = ("path error above margin", "obstacle ahead", "missed deadlines", "recalls")
COLUMNS = ("collisions", "max path error", *COUNTED, "real-time factor", "load")


def on_the_clock(scenario: Scenario, backend: str, domain: int) -> dict[str, float]:
    """The mission's metrics, and what its nodes say of themselves."""
    with tempfile.TemporaryDirectory() as name, bench(domain) as ros:
        files = Path(name, "scenario.yaml"), Path(name, "fleet.yaml")
        files[0].write_text(dump_scenario(scenario))
        files[1].write_text(dump_yaml(generate_fleet(scenario).model_dump(mode="json")))
        reports = ros.collect(DiagnosticArray, "/diagnostics", topics.RELIABLE)
        moments: list[float] = []
        ros.probe.create_subscription(
            TeamState, "/sim/team", lambda _: moments.append(time.monotonic()), topics.LATCHED
        )
        command = [sys.executable, "-m", "rain_core", "up", files[0], "--fleet", files[1]]
        started = Started([*command, "--backend", backend, "--json"], Path(name, "up"), domain)
        try:
            ros.until(lambda: started.process.poll() is not None, 1200)
            if started.wait():
                sys.exit(started.stderr)
        finally:
            started.kill()
        results: dict[str, float] = json.loads(started.stdout)
    nodes = {s.name: {v.key: float(v.value) for v in s.values} for r in reports for s in r.status}
    return results | {
        **{key: sum(values.get(key, 0) for values in nodes.values()) for key in COUNTED},
        "max path error": max(values.get("max path error", 0) for values in nodes.values()),
        "real-time factor": results["steps"] * scenario.dt / (moments[-1] - moments[0]),
        "load": os.getloadavg()[0],
    }


def compare(task: str, seeds: range, backends: list[str], domain: int) -> None:
    """Print each run, and then the means."""
    source, changes, metric = MISSIONS[task]
    heading(task, "seed", metric, *COLUMNS)
    found: dict[str, list[float]] = {name: [] for name in ("rain run", *backends)}
    for seed in seeds:
        scenario = rain_core.load_scenario(source, changes | {"seed": seed})
        ideal: dict[str, Any] = rain_core.run(scenario).metrics
        found["rain run"].append(ideal[metric])
        row("rain run", seed, found["rain run"][-1], *[""] * len(COLUMNS))
        for backend in backends:
            results = on_the_clock(scenario, backend, domain)
            found[backend].append(results[metric])
            row(backend, seed, *(results[key] for key in (metric, *COLUMNS)))
    for name, values in found.items():
        row(name, "mean", float(np.mean(values)), *[""] * len(COLUMNS))


def main() -> None:
    """Run the comparisons that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=MISSIONS, default=["tracking", "mapping"])
    backends = ["sim", "gazebo"]
    parser.add_argument("--backends", nargs="+", choices=backends, default=backends)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--domain", type=int, default=39)
    given = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for task in given.tasks:
        compare(task, seeds, given.backends, given.domain)


if __name__ == "__main__":
    main()
