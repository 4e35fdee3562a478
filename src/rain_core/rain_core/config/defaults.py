"""What a scenario leaves out: first its task's defaults, then its preset's."""

from typing import Any

TASKS: dict[str, dict[str, Any]] = {
    "tracking": {
        "steps": 500,
        "dt": 0.5,
        "alpha": 2,
        "world": {"size": [64, 64]},
        "robots": 10,
        "controls": {"linear": [1, 3], "angular": [0, 1, -1, 3, -3]},
        "sensor": {"range": 10, "fov_deg": 94, "sigma_range": 0.15},
        "targets": 10,
        "planner": {"horizon": 25},
    },
    "mapping": {
        "steps": 50,
        "dt": 1.0,
        "alpha": 2,
        "world": {"map": "squares"},
        "robots": 6,
        "controls": {"linear": [0, 1, 2], "angular": [0, 1, -1, 2, -2]},
        "sensor": {"range": 1.5, "fov_deg": 360, "sigma_range": 0.01},
        "planner": {"horizon": 4},
    },
    "surveillance": {
        "steps": 300,
        "dt": 1.0,
        "alpha": 2,
        "world": {"size": [100, 80]},
        "robots": 5,
        "height": 5.0,
        "controls": {"linear": [1, 3], "angular": [0, 1, 2]},
        "sensor": {"range": 10, "fov_deg": 360, "sigma_range": 0.15},
        "targets": 12,
        "target_model": {"q": 0.01},
        "planner": {"horizon": 10, "budget": 1500, "patience": 40},
    },
}

# Without a replan period of its own, a preset replans when the horizon ends, as the paper does.
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        # Plans this rare leave maximin, if it is chosen, the time for more rounds.
        "tracking": {"planner": {"name": "rtp", "rounds": 16}},
        "mapping": {"planner": {"name": "rtp"}},
        "surveillance": {"planner": {"name": "rtp"}},
    },
    "best": {
        "tracking": {
            "planner": {
                "name": "maximin",
                "replan": 5,
                "visibility": "probabilistic",
                "patience": 25,
            },
            "estimator": {"search": True},
        },
        "mapping": {"planner": {"name": "maximin", "replan": 1}},
        "surveillance": {"planner": {"name": "maximin", "replan": 2}},
    },
}

# Recorded targets are first met in motion, change course as people do, and leave.
RECORDED_TRACKS: dict[str, Any] = {
    "targets": 0,
    "target_model": {"q": 0.1, "prior_sigma_velocity": 1.0},
    "estimator": {"retire_after": 5.0},
}
