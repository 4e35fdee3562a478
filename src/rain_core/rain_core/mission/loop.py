"""The RAIN loop (Algorithm 1) in one process."""

import numpy as np

from rain_core.config.scenario import Scenario
from rain_core.mission.agents import MissionAttacker, MissionPlanner
from rain_core.mission.plan_report import PlanReport
from rain_core.mission.recording import Recording
from rain_core.mission.trace import Frame
from rain_core.tasks.registry import make_task


class Mission:
    """Call `advance` until `done`; `recording` holds the results so far at any time.

    Building one checks all that the scenario refers to, and raises InputError.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        scenario.traits.compile_ahead()
        self.task = make_task(scenario)
        self.planner = MissionPlanner(self.task)
        self.attacker = MissionAttacker(self.task)
        self.simulator = self.task.make_simulator()
        self.estimator = self.task.make_estimator()
        self.recording = Recording(self.task)
        self.step = 0
        self.done = False
        self._attacked: tuple[str, ...] = ()
        self._controls = np.zeros((0, 0, 2))
        if self.task.senses_at_start:
            self.estimator.update(0.0, self.simulator.observe(), ())
        self._record()

    def plan(self) -> PlanReport:
        """One plan from the present state."""
        if self.step == 0:
            self.planner.warm_up()
        poses = dict(zip(self.scenario.robot_names, self.simulator.poses, strict=True))
        return self.planner.plan(self.step, self.simulator.time, self.belief, poses)

    def advance(self) -> None:
        """Replan if it is time, move, and fuse what the robots that are not attacked see."""
        phase = self.step % self.scenario.planner.replan
        if phase == 0:
            report = self.plan()
            self.recording.add_plan(report)
            if report.finished:
                self.done = True
                return
            self._attacked = self.attacker.choose(self.belief, report)
            self._controls = report.controls
        self.simulator.move(self._controls[:, phase], self.scenario.dt)
        self.estimator.update(self.simulator.time, self.simulator.observe(), self._attacked)
        self.step += 1
        self.done = self.step == self.scenario.steps
        self._record()

    def _record(self) -> None:
        now = self.simulator
        self.belief = self.estimator.belief()
        truth = now.world.truth()
        frame = Frame(self.step, now.time, now.poses, self._attacked, truth, now.collisions)
        self.recording.add_frame(frame, self.belief)
