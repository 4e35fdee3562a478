"""Words and units for a mission's figures."""

import math

from rain_core.config.scenario import Scenario

METRICS = {
    "steps": "steps",
    "collisions": "collisions",
    "plan_seconds_median": "median planning time (s)",
    "plan_seconds_max": "longest planning time (s)",
    "mean_rmse": "mean RMSE (m)",
    "peak_rmse": "peak RMSE (m)",
    "mean_error": "mean error (m)",
    "mean_entropy": "mean entropy per target (nats)",
    "mean_tracked": "mean share of targets tracked",
    "mean_gospa": "mean GOSPA (m)",
    "mean_false_tracks": "mean number of false tracks",
    "identity_switches": "identity switches",
    "suspected": "share of robots suspected",
    "map_entropy": "map entropy (bits)",
    "coverage": "coverage",
    "mean_revisit_steps": "mean revisit time (steps)",
    "max_revisit_steps": "longest revisit time (steps)",
}
SERIES = {
    "rmse": "RMSE (m)",
    "error": "mean error (m)",
    "entropy": "entropy per target (nats)",
    "tracked": "share of targets tracked",
    "gospa": "GOSPA (m)",
    "false_tracks": "false tracks",
    "mean_age": "mean time unseen (steps)",
    "max_age": "longest time unseen (steps)",
    "map_entropy": METRICS["map_entropy"],
    "coverage": METRICS["coverage"],
}
_VERBS = {
    "blind": "blinds",
    "bias": "biases",
    "drift": "drifts",
    "replay": "replays",
    "empty": "empties",
}


def mission_title(scenario: Scenario) -> str:
    """The mission in one line. A plugin goes by its own name, without its file."""
    planner, attacker = (
        part.name.rpartition(":")[2] for part in (scenario.planner, scenario.attacker)
    )
    task, team = scenario.task.rpartition(":")[2], len(scenario.robot_names)
    failed, verb = len(scenario.attacker.failures), _VERBS[scenario.attacker.effect]
    attack = f"{attacker} attacker {verb} {max(scenario.alpha - failed, 0)} of {team}"
    if attacker.lower() == "none" or scenario.alpha <= failed:
        attack = f"team of {team}, no attack"
    attack += f", {failed} failing" * bool(failed)
    return f"{task[0].upper()}{task[1:]} with {planner}: {attack}"


def label(name: str) -> str:
    """What to call a metric or a series."""
    return METRICS.get(name) or SERIES.get(name) or name


def number(value: float | None) -> str:
    """Three significant digits, without an exponent for large values."""
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
