"""The Python API. Import its names from `rain_core`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rain_core.attacks.attackers import Attacker
from rain_core.attacks.worst_case import worst_case
from rain_core.config.loading import make_scenario, read_scenario
from rain_core.config.scenario import Scenario
from rain_core.errors import InputError, RainError
from rain_core.files.validation import set_dotted
from rain_core.maps.grid import Grid
from rain_core.mission.loop import Mission
from rain_core.mission.plan_report import PlanReport
from rain_core.mission.trace import Frame, Trace
from rain_core.mission.trace_file import load_trace
from rain_core.models.beliefs import Belief, TargetBelief
from rain_core.models.collision import arc_is_free
from rain_core.models.robot import Robot
from rain_core.planning.team import PlannerContext, TeamPlan, TeamPlanner, plan_in_turn
from rain_core.problem import Plans, Problem, Situation, Trajectory
from rain_core.report.results import keeping_results
from rain_core.tasks.base import Task

__all__ = [
    "Attacker",
    "Belief",
    "Frame",
    "Grid",
    "InputError",
    "PlanReport",
    "PlannerContext",
    "Plans",
    "Problem",
    "RainError",
    "Result",
    "Robot",
    "Scenario",
    "Situation",
    "TargetBelief",
    "Task",
    "TeamPlan",
    "TeamPlanner",
    "Trace",
    "Trajectory",
    "arc_is_free",
    "load_scenario",
    "load_trace",
    "plan",
    "plan_in_turn",
    "run",
    "worst_case",
]


@dataclass(frozen=True)
class Result:
    """A finished mission."""

    metrics: dict[str, float | None]
    """The contents of metrics.json."""
    trace: Trace


def load_scenario(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A scenario from a file, a built-in name or a mapping. `overrides` has dotted keys."""
    if not isinstance(source, Mapping):
        return read_scenario(source, overrides)
    for key, value in (overrides or {}).items():
        source = set_dotted(source, key, value)
    return make_scenario(source)


def plan(scenario: Scenario) -> PlanReport:
    """One plan from the initial state."""
    return Mission(scenario).plan()


def run(
    scenario: Scenario,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    animation: bool = True,
    on_step: Callable[[int], object] | None = None,
) -> Result:
    """Run a mission in this process. An exception still leaves the results so far in `out`."""
    mission = Mission(scenario)
    folder = None if out is None else Path(out)
    with keeping_results(mission.recording, folder, overwrite, animation=animation):
        while not mission.done:
            mission.advance()
            if on_step is not None:
                on_step(mission.step)
    return Result(mission.recording.metrics(), mission.recording.trace)
