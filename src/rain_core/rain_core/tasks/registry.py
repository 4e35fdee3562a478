"""The task that a scenario names."""

from typing import cast

from rain_core.config.scenario import Scenario
from rain_core.tasks.base import Task


def make_task(scenario: Scenario) -> Task:
    """Raises InputError if the scenario's files are bad or its robots do not fit."""
    return cast(type[Task], scenario.traits)(scenario)
