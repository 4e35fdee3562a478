"""How good single tracking plans are: against a larger budget, and under the worst attack.

Run `python benchmarks/quality.py`. It prints Markdown tables.
"""

import numpy as np

from common import ROWS, geometric_mean, heading, problem_of, row, tracking
from rain_core import PlannerContext, Plans, Problem, plan_in_turn, worst_case
from rain_core.planning.maximin import maximin
from rain_core.planning.team import coordinate_descent, plan_alone, rtp


def budget() -> None:
    heading("Seed", "Robots alone", "Coordinate descent", "RTP")
    table = []
    for seed in range(5):
        default = tracking(seed)
        large = tracking(seed, planner__budget=100 * default.scenario.planner.budget)
        table.append(np.divide(_values(problem_of(default)), _values(problem_of(large))))
        row(seed, *table[-1])
    row("Mean", *np.mean(table, axis=0))


def _values(problem: Problem) -> list[float]:
    alone = sum(problem.value({robot: plan}) for robot, plan in plan_alone(problem).items())
    teams = [planner(problem, 2, PlannerContext()) for planner in (coordinate_descent, rtp)]
    return [alone, *(problem.value(team.trajectories) for team in teams)]


def worst_cases(steps: int) -> None:
    """Each planner's exact worst case over RTP's, from the state after `steps` steps of RTP."""
    heading(f"Robots, targets, alpha; step {steps}", "Coordinate descent", "maximin", "Ceiling")
    table = []
    for robots, targets, alpha in ROWS:
        ratios = []
        for seed in range(10):
            mission = tracking(seed, steps, robots=robots, targets=targets, alpha=alpha)
            problem = problem_of(mission)
            context = PlannerContext(rounds=mission.scenario.planner.rounds)
            teams = [
                p(problem, alpha, context).trajectories for p in (rtp, coordinate_descent, maximin)
            ]
            papers, *others = (worst_case(problem, team, alpha).value for team in teams)
            ratios.append(np.array([*others, _ceiling(problem, teams[-1], alpha)]) / papers)
        table.append([geometric_mean(column) for column in np.transpose(ratios)])
        row(f"{robots}, {targets}, {alpha}", *table[-1])
    row("Geometric mean", *map(geometric_mean, np.transpose(table)))


def _ceiling(problem: Problem, team: Plans, alpha: int) -> float:
    """What the survivors of one attack reach if they plan knowing it: no plan can promise more.

    It is an estimate of that bound, since the survivors' own plan comes from a search.
    """
    attack = worst_case(problem, team, alpha).attack
    survivors = [robot for robot in team if robot not in attack]
    best = 0.0
    for start in (plan_in_turn(problem, survivors, {}), {i: team[i] for i in survivors}):
        plans = dict(start)
        for robot in survivors * 2:
            others = {i: plan for i, plan in plans.items() if i != robot}
            trial = {**others, robot: problem.best_trajectory(robot, others, {})}
            plans = max(plans, trial, key=problem.value)
        best = max(best, problem.value(plans))
    return best


if __name__ == "__main__":
    budget()
    worst_cases(0)
    worst_cases(100)
