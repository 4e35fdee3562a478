"""The default tracking mission, 10 robots and 10 targets, in real time with every node running.

The 2D simulator plays the robots, whose limits leave the default controls as they are.
"""

import argparse
import tempfile
import time
from bisect import bisect_left
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil

from common import FIRST_SEED, heading, row, same_density
from lab.journal import Journal
from lab.trial import Trial
from rain_bringup.gazebo.fleet import generate_fleet
from rain_core import load_scenario
from rain_core.config.loading import dump_scenario
from rain_core.files.documents import dump_yaml

_NAMESPACE = "/sim"
_SETTLING_SHARE = 0.2
"""Of the run. Caches and queues fill in that time, so the slope leaves it out."""
Usage = dict[str, list[tuple[float, float, float]]]
"""By node: the time in s, its resident memory in MB, and its processor time in s."""


def run(trial: Trial, minutes: float, robots: int) -> tuple[Journal, Usage]:
    dt = load_scenario("tracking").dt
    steps = max(round(60 * minutes / dt), 20)
    team = {key.replace("__", "."): value for key, value in same_density(robots).items()}
    keys = {"preset": "best", "seed": FIRST_SEED, "steps": steps, "alpha": robots // 5, **team}
    scenario = load_scenario("tracking", keys)
    trial.scenario.write_text(dump_scenario(scenario))
    trial.fleet.write_text(dump_yaml(generate_fleet(scenario).model_dump(mode="json")))
    heard, mission = trial.witness(scenario.robot_names, _NAMESPACE), trial.up(backend="sim")
    trial.until(lambda: heard["plan"], 600)
    usage: Usage = defaultdict(list)
    nodes = mission.nodes()
    while heard["team"][-1].step < steps - 4 and mission.process.poll() is None:
        for name, node in nodes.items():
            try:
                used = node.memory_info().rss / 1e6, sum(node.cpu_times()[:2])
            except psutil.NoSuchProcess:
                raise SystemExit(f"{name} died:\n{mission.stderr}") from None
            usage[name].append((time.time(), *used))
        time.sleep(1)
    if mission.wait():
        raise SystemExit(mission.stderr)
    print(mission.stdout)
    return heard, usage


def belief_to_plan(heard: Journal) -> list[float]:
    """From the arrival of the last belief before a search began to the arrival of its plan."""
    beliefs = heard["belief"]
    stamps = [belief.stamp for belief in beliefs]
    return [
        plan.at - beliefs[index - 1].at
        for plan in heard["plan"]
        if (index := bisect_left(stamps, plan.at - plan.seconds))
    ]


def measurement_to_belief(heard: Journal) -> list[float]:
    """From the stamp of an unattacked sighting to the arrival of the first belief as recent."""
    teams, beliefs, delays = heard["team"], heard["belief"], []
    team_stamps, stamps = ([event.stamp for event in events] for events in (teams, beliefs))
    for view in heard["view"]:
        step = bisect_left(team_stamps, view.stamp)
        if view.targets and 0 < step < len(teams) and view.robot not in teams[step].attacked:
            holding = (
                belief.at - view.stamp
                for belief in beliefs[bisect_left(stamps, view.stamp) :]
                if any(belief.seen[target] > view.stamp - 1e-3 for target in view.targets)
            )
            if (delay := next(holding, None)) is not None:
                delays.append(delay)
    return delays


def report(heard: Journal, usage: Usage) -> None:
    values = {health.node: health.values for health in heard["health"]}
    heading("Steps", "Plans", "Missed deadlines", "Late beliefs", "Skipped steps", "Robots halted")
    first, teams = heard["plan"][0], heard["team"]
    halts = {(leg.robot, leg.stamp) for leg in heard["leg"] if not leg.controls}
    row(
        teams[-1].step,
        len(heard["plan"]),
        int(values["planner"]["missed deadlines"]),
        int(values["planner"].get("late beliefs", 0)),
        teams[-1].step - teams[0].step + 1 - len(teams),
        sum(stamp > first.stamp for _, stamp in halts),
    )
    heading("Seconds", "Median", "99th percentile", "Worst")
    for name, delays in (
        ("Search", [plan.seconds for plan in heard["plan"]]),
        ("Belief to plan", belief_to_plan(heard)),
        ("Measurement to belief", measurement_to_belief(heard)),
    ):
        row(name, *(f"{value:.3f}" for value in np.percentile(delays, [50, 99, 100])))
    heading("Node", "MB at the start", "MB at the end", "MB per minute", "Share of a core")
    for name, samples in sorted(usage.items()):
        times, memory, busy = np.array(samples).T
        times -= times[0]
        settled = times >= _SETTLING_SHARE * times[-1]
        slope = np.polyfit(times[settled] / 60, memory[settled], 1)[0]
        share = (busy[-1] - busy[0]) / times[-1]
        row(name, f"{memory[0]:.1f}", f"{memory[-1]:.1f}", f"{slope:+.2f}", f"{share:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--robots", type=int, default=10, help="and as many targets")
    parser.add_argument("--domain", type=int, default=75, help="an unused ROS domain")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Trial(Path(folder), options.domain) as trial:
        psutil.cpu_times_percent()  # The next call measures from this one.
        report(*run(trial, options.minutes, options.robots))
    shares = psutil.cpu_times_percent()
    print(f"\nCore time: {shares.idle:.0f}% idle, {shares.steal:.0f}% taken by a hypervisor.")


if __name__ == "__main__":
    main()
