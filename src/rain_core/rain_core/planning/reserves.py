"""Plans for a team of which some robots are known to be blind."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from rain_core.attacks.attackers import greedy
from rain_core.attacks.worst_case import WorstCase, worst_case
from rain_core.planning.team import PlannerContext, TeamPlan, TeamPlanner
from rain_core.problem import Problem, Situation


def plan_around(
    blind: Collection[int],
    problem: Problem,
    make_problem: Callable[[Situation], Problem],
    planner: TeamPlanner,
    alpha: int,
    context: PlannerContext,
    deadline: float,
) -> tuple[TeamPlan, WorstCase]:
    """The others plan against what is left of alpha, and the worst case is theirs.

    The blind robots are the reserve. They give way to the others, and go where they would help
    most if they recovered because the attacker had turned on those.
    """
    now = problem.situation
    live = [robot for robot in range(problem.size) if robot not in blind]
    theirs = make_problem(
        replace(
            now,
            robots=tuple(now.robots[robot] for robot in live),
            poses=now.poses[live],
            parked=np.vstack([now.parked, now.poses[sorted(blind), :2]]),
        )
    )
    spare = min(max(alpha - len(blind), 0), len(live))
    made = planner(theirs, spare, context)
    worst = worst_case(theirs, made.trajectories, spare, deadline)
    victims = greedy(theirs, made.trajectories, min(max(alpha, len(blind)), len(live)), context.rng)
    plans = {live[index]: plan for index, plan in made.trajectories.items()}
    survivors = {live[i]: plan for i, plan in made.trajectories.items() if i not in victims}
    for robot in sorted(blind):
        plans[robot] = survivors[robot] = problem.best_trajectory(robot, survivors, plans)
    attack = tuple(sorted([*blind, *(live[index] for index in worst.attack)]))
    bait = tuple(live[index] for index in made.bait)
    return TeamPlan(dict(sorted(plans.items())), bait), replace(worst, attack=attack)
