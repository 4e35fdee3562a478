"""The task that a scenario names."""

from rain_core.config.scenario import Scenario
from rain_core.tasks.base import Task


def make_task(scenario: Scenario) -> Task:
    """Raises InputError if the scenario's files are bad or its robots do not fit."""
    # Imported on demand: a node pays only for the kernels of its own task.
    if scenario.task == "mapping":
        from rain_core.tasks.mapping.task import MappingTask

        return MappingTask(scenario)
    if scenario.task == "surveillance":
        from rain_core.tasks.surveillance import SurveillanceTask

        return SurveillanceTask(scenario)
    from rain_core.tasks.tracking import TrackingTask

    return TrackingTask(scenario)
