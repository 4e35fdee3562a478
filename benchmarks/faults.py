"""A fault campaign and a soak, of the nodes' own logic on simulated time."""

import argparse
import math
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from common import FIRST_SEED, heading, row
from rain_core.fleet.testing.campaign import FAULTS, Campaign, lab_fleet
from rain_core.mission.recording import Recording
from rain_core.mission.trace import Frame
from rain_core.mission.trace_spool import TraceSpool

_FAULTS_PER_MISSION = 50


def campaign(folder: Path, faults: int, first_seed: int) -> bool:
    """Every other mission maps. Returns whether all was safe."""
    heading("Seed", "Task", "Simulated seconds", "Metres driven", "Poses in doubt", "Violations")
    injected, violations = Counter[str](), 0
    for seed in range(first_seed, first_seed + math.ceil(faults / _FAULTS_PER_MISSION)):
        (place := folder / str(seed)).mkdir()
        fleet = lab_fleet(place, seed, mapping=bool(seed % 2))
        trial = Campaign(fleet)
        trial.run(_FAULTS_PER_MISSION)
        injected += trial.faults
        violations += len(trial.violations)
        doubts, found = fleet.events["pose in doubt"], "; ".join(trial.violations) or "none"
        row(seed, fleet.task.scenario.task, round(fleet.time), round(trial.driven), doubts, found)
    heading(*FAULTS, "Violations")
    row(*(injected[fault] for fault in FAULTS), violations)
    return not violations


def soak(folder: Path, hours: int, seed: int) -> None:
    """One process holds what all nodes hold, the recorder's trace included."""
    fleet = lab_fleet(folder, seed, scanners=False)
    recording, spool = Recording(fleet.task), TraceSpool(folder / "trace.npz")
    fleet.on_plan = recording.add_plan
    heading("Hour", "Steps", "Collisions", "Resident MB")
    for hour in range(1, hours + 1):
        while fleet.time < 3600 * hour:
            fleet.run(fleet.task.scenario.dt)
            if (team := fleet.central.team) is not None:
                recording.trace = spool.turn_over(recording.trace)
                poses, truth = (
                    np.array([*team.poses.values()]),
                    fleet.bodies.simulator.world.truth(),
                )
                frame = Frame(team.step, team.time, poses, (), truth, 0)
                recording.add_frame(frame, fleet.central.estimation.estimator.belief())
        megabytes = f"{psutil.Process().memory_info().rss / 1e6:.1f}"
        row(hour, recording.trace.frames[-1].step, fleet.bodies.simulator.collisions, megabytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("campaign", "soak"))
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "soak":
            soak(Path(folder), options.hours, options.first_seed)
        elif not campaign(Path(folder), options.faults, options.first_seed):
            raise SystemExit(1)


if __name__ == "__main__":
    main()
