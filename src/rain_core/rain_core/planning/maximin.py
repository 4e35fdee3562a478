"""A planner that raises the worst case directly, by replanning robots against the worst attacks."""

import time
from dataclasses import dataclass

import numpy as np

from rain_core.arrays import Bools, Floats
from rain_core.attacks.worst_case import (
    attack_count,
    descend,
    every_attack,
    searched_attack,
    worst_case,
)
from rain_core.parallel import parallel_map
from rain_core.planning.team import (
    PlannerContext,
    TeamPlan,
    bait_and_rest,
    plan_alone,
    plan_in_turn,
)
from rain_core.problem import Plans, Problem, Trajectory

_ENUMERATED = 2000
"""Up to this many attacks are all kept in view; of more, a pool of the worst found so far."""
_SOFTNESS = (0.3, 0.05)
"""The soft minimum's temperature in the first and the last round, in robots' worth of score."""
_BATCH = 2
"""Robots replanned side by side. It is fixed, so that the thread count changes no result."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    plans: Plans
    left: Floats
    """The score that each attack in view leaves."""

    def soft_minimum(self, temperature: float) -> float:
        return float(self.left.min() - temperature * np.log(self.weights(temperature).sum()))

    def weights(self, temperature: float) -> Floats:
        return np.asarray(np.exp((self.left.min() - self.left) / temperature))


def maximin(problem: Problem, alpha: int, context: PlannerContext) -> TeamPlan:
    """Never returns a plan whose exact worst-case value is below RTP's."""
    alone = plan_alone(problem) if alpha else {}
    starts = [
        lambda: bait_and_rest(problem, alpha, alone),
        lambda: TeamPlan(plan_in_turn(problem, range(problem.size), {})),
    ]
    paper = parallel_map(lambda start: start(), starts if alpha else starts[:1])
    if alpha == problem.size:
        return paper[0]
    found = _improve(problem, alpha, [plan.trajectories for plan in paper], context.rounds)
    floor = worst_case(problem, paper[0].trajectories, alpha).value
    for plans in found:
        if plans is paper[0].trajectories:
            break
        if worst_case(problem, plans, alpha).value >= floor:
            return TeamPlan(plans)
    return paper[0]


def _improve(problem: Problem, alpha: int, starts: list[Plans], rounds: int) -> list[Plans]:
    """The plans met on the way, the best worst case first."""
    pooled = attack_count(problem, alpha) > _ENUMERATED
    if pooled:
        scores = [problem.survivor_scores(plans) for plans in starts]
        attacks = np.array([searched_attack(score, problem.size, alpha) for score in scores])
    else:
        attacks = every_attack(problem.size, alpha, problem.monotone)

    def assess(plans: Plans) -> _Candidate:
        return _Candidate(plans, problem.survivor_scores(plans)(attacks))

    met = [assess(plans) for plans in starts]
    current = max(met, key=lambda candidate: candidate.left.min())
    worth = max(current.left.mean() / (problem.size - alpha), 1e-9)
    batch = 1 if problem.situation.separation else _BATCH
    for temperature in worth * np.geomspace(*_SOFTNESS, rounds):
        for first in range(0, problem.size, batch):
            if time.monotonic() > problem.situation.deadline:
                break
            robots = range(first, min(first + batch, problem.size))
            proposals = _propose(problem, robots, current, attacks, temperature)
            for robot, proposal in zip(robots, proposals, strict=True):
                if np.array_equal(proposal.controls, current.plans[robot].controls):
                    continue
                trial = assess({**current.plans, robot: proposal})
                if trial.soft_minimum(temperature) > current.soft_minimum(temperature) + 1e-9:
                    current = trial
                    met.append(trial)
            if pooled:
                worst = attacks[int(np.argmin(current.left))]
                worse = descend(problem.survivor_scores(current.plans), worst)
                attacks = np.unique(np.vstack([attacks, worse]), axis=0)
                current = assess(current.plans)
    if pooled:
        met = [assess(plans) for plans in (*starts, current.plans)]
    return [candidate.plans for candidate in sorted(met, key=lambda c: -c.left.min())]


def _propose(
    problem: Problem, robots: range, current: _Candidate, attacks: Bools, temperature: float
) -> list[Trajectory]:
    def respond(robot: int) -> Trajectory:
        # An attack that blinds the robot leaves the same score wherever it goes.
        spared = attacks[:, robot]
        if not spared.any():
            return current.plans[robot]
        weights = _Candidate(current.plans, current.left[spared]).weights(temperature)
        return problem.hedged_trajectory(robot, current.plans, attacks[spared], weights)

    return parallel_map(respond, robots)
