"""The planner and the attacker that a scenario names, as both the loop and the nodes run them."""

import math
import time as clock
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from rain_core.arrays import Floats
from rain_core.attacks.attackers import ATTACKERS
from rain_core.attacks.worst_case import worst_case
from rain_core.config.scenario import Scenario
from rain_core.config.streams import random_stream
from rain_core.errors import InputError
from rain_core.maps.obstacles import with_obstacles
from rain_core.mission.knowledge import TeamKnowledge
from rain_core.mission.plan_report import PlanReport
from rain_core.mission.vetting import vetted_attack, vetted_controls
from rain_core.models.beliefs import Belief, TargetBelief
from rain_core.models.motion import rollout
from rain_core.planning.maximin import maximin
from rain_core.planning.navigation import Navigation
from rain_core.planning.reserves import plan_around
from rain_core.planning.team import (
    PlannerContext,
    TeamPlanner,
    coordinate_descent,
    plan_in_turn,
    rtp,
)
from rain_core.plugins import find_plugin
from rain_core.problem import Plans, Problem, Situation
from rain_core.tasks.base import Task

PLANNERS: dict[str, TeamPlanner] = {
    "coordinate-descent": coordinate_descent,
    "rtp": rtp,
    "maximin": maximin,
}
ProblemFactory = Callable[[Task, Belief, Situation], Problem]
_Plugin = TypeVar("_Plugin")
_SEARCH_SHARE, _RATING_SHARE = 0.65, 0.9
"""Of the time until a deadline: when the search ends, and when that for its worst case does."""
_MOST_ENUMERATED_TEAM = 20
"""Whatever alpha is, every attack on such a team is tried, and none is sampled."""
_EMPTY_PLANS_TO_FINISH = 2
"""One empty search is not final: the next scan may open a way."""


def _named(
    scenario: Scenario, key: str, name: str, group: str, built_in: Mapping[str, _Plugin]
) -> _Plugin:
    try:
        return find_plugin(name, group, built_in)
    except InputError as error:
        raise scenario.mistake(key, str(error)) from error


class Agent:
    """Builds problems. `alpha` may be changed between plans."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.alpha = task.scenario.alpha
        self._robots = {robot.name: robot for robot in task.site.robots}
        self._factory: ProblemFactory = type(task).make_problem
        if name := task.scenario.planner.problem:
            built_in: dict[str, ProblemFactory] = {}
            self._factory = _named(
                task.scenario, "planner.problem", name, "rain.problems", built_in
            )

    def situation(self, time: float, poses: Mapping[str, Floats]) -> Situation:
        """The robots in `poses`, in the scenario's order."""
        scenario = self.task.scenario
        robots = tuple(robot for name, robot in self._robots.items() if name in poses)
        starts = np.array([poses[robot.name] for robot in robots], np.float64).reshape(-1, 3)
        horizon = scenario.planner.horizon
        return Situation(time, robots, starts, scenario.dt, horizon, scenario.separation)

    def revisit(self, belief: Belief, report: PlanReport) -> tuple[Problem, Plans]:
        """The problem that a plan answered, and its trajectories."""
        situation = self.situation(
            report.time, dict(zip(report.robots, report.starts, strict=True))
        )
        problem = self._factory(self.task, belief, situation)
        controls = dict(zip(report.robots, report.controls, strict=True))
        names = [robot.name for robot in situation.robots]
        return problem, {i: problem.trajectory(i, controls[name]) for i, name in enumerate(names)}


class MissionPlanner(Agent):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.use(task.scenario.planner.name)
        self._last: PlanReport | None = None
        self._empty_plans = 0
        self.knowledge = TeamKnowledge()
        """Of the next plan's robots. Whoever runs the planner keeps it up to date."""

    @property
    def adapts(self) -> bool:
        """Whether it plans around blind robots. The paper's planners and your own do not."""
        return self._plan is maximin

    def use(self, name: str) -> None:
        """Switch to another team planner; InputError if there is none of that name."""
        self._plan = _named(self.task.scenario, "planner.name", name, "rain.planners", PLANNERS)
        self.name = name

    def warm_up(self) -> None:
        """Compile or load every kernel of a mission, so that no plan's time includes that."""
        simulator, estimator = self.task.make_simulator(), self.task.make_estimator()
        simulator.move(np.zeros((len(simulator.poses), 2)), self.task.scenario.dt)
        estimator.update(simulator.time, simulator.observe()[:2], ())
        poses = dict(zip(list(self._robots)[:2], simulator.poses, strict=False))
        situation = replace(self.situation(simulator.time, poses), deadline=0.0)
        problem = self._factory(self.task, estimator.belief(), situation)
        # The search comes last, since another process may still be compiling it.
        standing = {robot: problem.standstill(robot) for robot in range(problem.size)}
        problem.value(standing)
        if len(self._robots) > _MOST_ENUMERATED_TEAM:
            problem.harmful_attacks(standing, 1, math.inf)
        plans = rtp(problem, 1, PlannerContext()).trajectories
        alive = np.ones((1, problem.size), bool)
        problem.hedged_trajectory(0, plans, alive, problem.survivor_scores(plans)(alive) + 1.0)

    def warm_up_fleet(self) -> None:
        """The same for the kernels that only a fleet needs: for goals, and for obstacles."""
        self.task.warm_up()
        site = self.task.site
        poses = {site.robots[0].name: site.starts[0]}
        belief = self.task.make_estimator().belief()
        far = site.starts[:1, :2] + 2 * site.robots[0].radius + 0.5
        self.plan(0, 0.0, belief, poses, deadline=0.0, obstacles=far)
        self.plan(0, 0.0, belief, poses, goals={site.robots[0].name: far[0] - (0.0, 0.3)})
        self._last, self._empty_plans = None, 0

    def plan(
        self,
        step: int,
        time: float,
        belief: Belief,
        poses: Mapping[str, Floats],
        *,
        parked: Floats | None = None,
        deadline: float = math.inf,
        obstacles: Floats | None = None,
        goals: Mapping[str, Sequence[float]] | None = None,
    ) -> PlanReport:
        """Plan for the robots in `poses`, from where they are at `time`.

        `parked` holds the (x, y) of absent robots, and `obstacles` of what the map lacks. The
        robots in `goals` just drive to those poses. `deadline` is a `time.monotonic()`.
        """
        started, nothing = clock.monotonic(), np.zeros((0, 2))
        situation = replace(
            self.situation(time, poses),
            parked=nothing if parked is None else parked,
            obstacles=nothing if obstacles is None else obstacles,
            remaining=self._remaining(time),
            deadline=started + _SEARCH_SHARE * (deadline - started),
            vouching=self.knowledge.vouching if self.adapts else {},
            **self._standoff(belief, time),
        )
        driven, rest = self._navigate(belief, situation, goals or {})
        report = PlanReport(
            step, time, situation.dt, (), nothing, nothing, (), 0.0, 0.0, (), True, 0.0
        )
        if rest.robots:
            report = self._gather(
                step, belief, rest, started + _RATING_SHARE * (deadline - started)
            )
        controls = driven | dict(zip(report.robots, report.controls, strict=True))
        names = tuple(robot.name for robot in situation.robots)
        self._last = replace(
            report,
            robots=names,
            starts=situation.poses,
            controls=np.array([controls[name] for name in names]),
            seconds=clock.monotonic() - started,
            finished=report.finished and not driven,
        )
        return self._last

    def _standoff(self, belief: Belief, time: float) -> dict[str, Any]:
        standoff = self.task.scenario.standoff
        if not (standoff and self.task.targets_move and isinstance(belief, TargetBelief)):
            return {}
        targets = belief.means.copy()
        targets[:, :2] += (time - belief.time) * targets[:, 2:]
        # The uncertainty at the time of the next plan, along its longest axis.
        ahead = time - belief.time + self.task.scenario.planner.replan * self.task.scenario.dt
        carry = np.hstack([np.eye(2), ahead * np.eye(2)])
        sigmas = np.sqrt(np.linalg.eigvalsh(carry @ belief.covariances @ carry.T)[:, 1:].clip(0))
        return {"standoff": standoff, "targets": np.hstack([targets, sigmas])}

    def _navigate(
        self, belief: Belief, situation: Situation, goals: Mapping[str, Sequence[float]]
    ) -> tuple[dict[str, Floats], Situation]:
        """The controls of the robots with goals, and the situation that is left for the others."""
        robots = situation.robots
        chosen = {i: goals[robot.name] for i, robot in enumerate(robots) if robot.name in goals}
        if not chosen:
            return {}, situation
        grounds = [self.task.ground(belief, situation, robot) for robot in robots]
        grounds = [g if g.has_walls else with_obstacles(g, np.zeros((0, 2))) for g in grounds]
        plans = plan_in_turn(Navigation(situation, grounds, chosen), chosen, {})
        paths = [rollout(situation.poses[i], p.controls, situation.dt, 2) for i, p in plans.items()]
        taken = np.vstack([situation.poses[list(chosen)], *paths])[:, :2]
        others = [index for index in range(len(robots)) if index not in chosen]
        rest = replace(
            situation,
            robots=tuple(robots[index] for index in others),
            poses=situation.poses[others],
            parked=np.vstack([situation.parked, np.unique(taken, axis=0)]),
        )
        return {robots[index].name: plan.controls for index, plan in plans.items()}, rest

    def _gather(
        self, step: int, belief: Belief, situation: Situation, deadline: float
    ) -> PlanReport:
        """The team planner's plan, and its worst case as far as that is found by `deadline`."""
        scenario = self.task.scenario
        problem = self._factory(self.task, belief, situation)
        alpha = min(self.alpha, problem.size)
        rng = random_stream(scenario.seed, "planner", step)
        context = PlannerContext(rng, scenario.planner.rounds, scenario.planner.options)
        names = tuple(robot.name for robot in situation.robots)
        blind = {robot for robot, name in enumerate(names) if name in self.knowledge.out}
        if self.adapts and 0 < len(blind) < problem.size:
            make = partial(self._factory, self.task, belief)
            plan, worst = plan_around(blind, problem, make, self._plan, alpha, context, deadline)
            controls = vetted_controls(self.name, plan, situation)
        else:
            plan = self._plan(problem, alpha, context)
            controls = vetted_controls(self.name, plan, situation)
            worst = worst_case(problem, plan.trajectories, alpha, deadline)
        self._empty_plans = self._empty_plans + 1 if problem.exhausted else 0
        return PlanReport(
            step=step,
            time=situation.time,
            dt=situation.dt,
            robots=names,
            starts=situation.poses,
            controls=controls,
            bait=tuple(names[robot] for robot in plan.bait),
            value=float(problem.value(plan.trajectories)),
            worst_value=worst.value,
            worst_attack=tuple(names[robot] for robot in worst.attack),
            exact=worst.exact,
            seconds=0.0,
            finished=self._empty_plans >= _EMPTY_PLANS_TO_FINISH,
        )

    def _remaining(self, time: float) -> dict[str, Floats]:
        if self._last is None:
            return {}
        done = max(round((time - self._last.time) / self._last.dt), 0)
        return dict(zip(self._last.robots, self._last.controls[:, done:], strict=True))


class MissionAttacker(Agent):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.name = task.scenario.attacker.name
        self._attack = _named(
            task.scenario, "attacker.name", self.name, "rain.attackers", ATTACKERS
        )
        self._chosen: tuple[str, ...] = ()
        self._chosen_at = -math.inf
        self._answered: PlanReport | None = None

    def victims(
        self, step: int, belief: Belief, plan: PlanReport | None, also: Sequence[str] = ()
    ) -> tuple[str, ...]:
        """The robots that are attacked or have failed after `step`, given the plan in force.

        Those that a user has `also` chosen count against alpha, as failed ones do.
        """
        scenario, hold = self.task.scenario, self.task.scenario.attacker.hold
        failed = list(dict.fromkeys([*scenario.attacker.failed(step), *also]))
        if plan is not None and not plan.finished:
            due = not 0 <= step - self._chosen_at < hold if hold else plan is not self._answered
            if due:
                self._chosen = self._choose(belief, _rest_of(plan, step if hold else 0), failed)
                self._chosen_at, self._answered = step, plan
        spared = max(self.alpha - len(failed), 0)
        return (*failed, *[name for name in self._chosen if name not in failed][:spared])

    def choose(self, belief: Belief, report: PlanReport) -> tuple[str, ...]:
        """The robots that it would attack under this plan."""
        return self._choose(belief, report, ())

    def _choose(self, belief: Belief, report: PlanReport, failed: Sequence[str]) -> tuple[str, ...]:
        """Failed sensors count against alpha."""
        if not (working := [i for i, name in enumerate(report.robots) if name not in failed]):
            return ()
        names = tuple(report.robots[index] for index in working)
        starts, controls = report.starts[working], report.controls[working]
        rest = replace(report, robots=names, starts=starts, controls=controls)
        problem, plans = self.revisit(belief, rest)
        alpha = min(max(self.alpha - len(failed), 0), problem.size)
        rng = random_stream(self.task.scenario.seed, "attacker", report.step)
        attack = self._attack(problem, plans, alpha, rng)
        attack = vetted_attack(self.name, attack, problem.size, alpha)
        return tuple(problem.situation.robots[robot].name for robot in attack)


def _rest_of(plan: PlanReport, step: int) -> PlanReport:
    """The plan from `step` on, and then standing still for as long as was driven."""
    if (done := min(step - plan.step, plan.controls.shape[1])) <= 0:
        return plan
    starts = np.array([plan.path(robot)[done] for robot in range(len(plan.robots))])
    controls = np.pad(plan.controls[:, done:], ((0, 0), (0, done), (0, 0)))
    time = plan.time + (step - plan.step) * plan.dt
    return replace(plan, step=step, time=time, starts=starts, controls=controls)
