"""Keeps the modules that have moved since the first release importable under their old names."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SEARCH = ("frontiers", "overlap", "problem", "route", "search", "surroundings", "tree", "views")
MOVED = {
    **{f"rain_core.tasks.mapping.{name}": f"rain_core.planning.mapping.{name}" for name in _SEARCH},
    "rain_core.tasks.mapping.task": "rain_core.tasks.mapping",
    "rain_core.estimation.cloud": "rain_core.estimation.particles",
    "rain_core.fleet.bodies": "rain_core.fleet.simulation",
    "rain_estimator.outlet": "rain_estimator.belief_publisher",
    "rain_planner.courier": "rain_planner.plan_publisher",
    "rain_planner.fleet_follower": "rain_planner.follower",
    "rain_planner.senses": "rain_planner.robot_inputs",
    "rain_ros.join": "rain_ros.synchronizer",
}


class _Importer:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.append(_Importer())
