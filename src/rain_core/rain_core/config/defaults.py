"""What a scenario leaves out: first its task's defaults, then its preset's."""

from typing import Any

from rain_core.config.tasks import BUILT_IN_TASKS, task_class

# Without a replan period of its own, a preset replans when the horizon ends, as the paper does.
PRESET_PLANNERS = {"paper": "rtp", "best": "maximin"}

# Recorded targets are first met in motion, change course as people do, and leave.
RECORDED_TRACKS: dict[str, Any] = {
    "targets": 0,
    "target_model": {"q": 0.1, "prior_sigma_velocity": 1.0},
    "estimator": {"retire_after": 5.0},
}


def __getattr__(name: str) -> dict[str, Any]:
    """The first release's tables, which are now parts of the tasks."""
    if name == "TASKS":
        return {task: task_class(task).defaults for task in BUILT_IN_TASKS}
    if name == "PRESETS":
        return {p: {t: task_class(t).presets[p] for t in BUILT_IN_TASKS} for p in PRESET_PLANNERS}
    raise AttributeError(name)
