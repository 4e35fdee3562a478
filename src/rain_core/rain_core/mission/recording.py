"""Collects a mission's steps and plans, and scores them against the truth."""

import math

import numpy as np

from rain_core.mission.plan_report import PlanReport
from rain_core.mission.trace import Frame, Trace
from rain_core.models.beliefs import Belief
from rain_core.tasks.base import Task


class Recording:
    def __init__(self, task: Task) -> None:
        self._task = task
        self.trace = Trace(task.scenario, task.site.grid)
        self._counters = task.make_counters()

    def add_plan(self, report: PlanReport) -> None:
        self.trace.plans.append(report)

    def add_frame(self, frame: Frame, belief: Belief) -> None:
        """The state after a step; the first frame is the state before any."""
        counts = {name: count(frame.truth, belief) for name, count in self._counters.items()}
        self.trace.append(frame, belief, self._task.measure(frame.truth, belief) | counts)

    def metrics(self) -> dict[str, float | None]:
        """The contents of metrics.json; None where the steps so far do not define a figure."""
        trace = self.trace
        seconds = [plan.seconds for plan in trace.plans] or [math.nan]
        robot_steps = len(trace.frames) * len(trace.scenario.robot_names)
        figures = {
            "steps": trace.frames[-1].step if trace.frames else 0,
            "collisions": trace.frames[-1].collisions if trace.frames else 0,
            "plan_seconds_median": float(np.median(seconds)),
            "plan_seconds_max": max(seconds),
            **(self._task.summarise(trace.series) if trace.frames else {}),
            "suspected": sum(len(frame.suspects) for frame in trace.frames) / (robot_steps or 1),
        }
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}
