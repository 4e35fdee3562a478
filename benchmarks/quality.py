"""How good tracking plans are: against a larger budget, under the worst attack, and when driven.

Run `python benchmarks/quality.py`. It prints Markdown tables.
"""

import numpy as np

from common import ROWS, geometric_mean, heading, problem_of, row, tracking
from rain_core import PlannerContext, Plans, Problem, TargetBelief, plan_in_turn, worst_case
from rain_core.planning.maximin import maximin
from rain_core.planning.team import coordinate_descent, plan_alone, rtp

_LOST_METRES = 2.0


def budget() -> None:
    """J as a share of what 100 times the default budget reaches: the mean, and the lowest."""
    heading("Budget", "Robots alone", "Coordinate descent", "RTP")
    default = tracking(0).scenario.planner.budget
    values = {
        budget: [_values(problem_of(tracking(seed, planner__budget=budget))) for seed in range(10)]
        for budget in (default // 4, default, 4 * default, 100 * default)
    }
    reference = values.pop(100 * default)
    for budget, reached in values.items():
        shares = np.divide(reached, reference).T
        row(budget, *(f"{column.mean():.1%} ({column.min():.1%})" for column in shares))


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


def errors() -> None:
    """Where the error of the paper's mission comes from, under RTP."""
    heading("Attacker, alpha", "Mean RMSE", "Median error", "Time lost", "Its share of error²")
    for attacker, alpha in (("none", 0), ("none", 2), ("greedy", 2), ("greedy", 4)):
        runs = [tracking(seed, 500, alpha=alpha, attacker__name=attacker) for seed in range(5)]
        misses = np.array(
            [
                np.linalg.norm(belief.means[:, :2] - frame.truth.positions, axis=1)
                for trace in (run.recording.trace for run in runs)
                for frame, belief in zip(trace.frames, trace.beliefs(), strict=True)
                if frame.step and isinstance(belief, TargetBelief)
            ]
        )
        squares, lost = misses**2, misses > _LOST_METRES
        shares = f"{lost.mean():.1%}", f"{squares[lost].sum() / squares.sum():.0%}"
        row(f"{attacker}, {alpha}", np.sqrt(squares.mean(1)).mean(), np.median(misses), *shares)


if __name__ == "__main__":
    errors()
    budget()
    worst_cases(0)
    worst_cases(100)
