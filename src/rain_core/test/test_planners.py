"""Team planners, attackers and the paper's bounds against brute force."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rain_core.attacks import worst_case as attacks
from rain_core.attacks.attackers import ATTACKERS
from rain_core.attacks.worst_case import worst_case
from rain_core.models.motion import rollout
from rain_core.planning.bounds import plan_bounds, set_function_bounds
from rain_core.planning.maximin import maximin
from rain_core.planning.team import PlannerContext, coordinate_descent, plan_alone, rtp

QUICK = {"planner__horizon": 8, "planner__budget": 400, "world__size": [25, 25]}


def without(plans, attack):
    return {robot: plan for robot, plan in plans.items() if robot not in attack}


def enumerated(problem, plans, alpha):
    every = (a for size in range(alpha + 1) for a in combinations(plans, size))
    return min(problem.value(without(plans, attack)) for attack in every)


def controls(plan):
    return [plan.trajectories[robot].controls.tolist() for robot in sorted(plan.trajectories)]


def test_rtp_without_an_attack_is_coordinate_descent(problem):
    made = problem(robots=5, **QUICK)
    plan = rtp(made, 0, PlannerContext())
    assert controls(plan) == controls(coordinate_descent(made, 0, PlannerContext()))
    assert plan.bait == ()


@pytest.mark.parametrize("alpha", range(1, 6))
def test_rtp_follows_algorithm_2(problem, alpha):
    made = problem(robots=5, **QUICK)
    alone, plan = plan_alone(made), rtp(made, alpha, PlannerContext())
    values = [made.value({robot: alone[robot]}) for robot in range(5)]
    assert set(plan.bait) == set(np.argsort(values)[::-1][:alpha])
    earlier = {}
    for robot, trajectory in plan.trajectories.items():
        expected = alone[robot]
        if robot not in plan.bait:
            expected = earlier[robot] = made.best_trajectory(robot, earlier, {})
        assert np.array_equal(trajectory.controls, expected.controls)


@pytest.mark.parametrize(("seed", "alpha"), list(product(range(5), (1, 2))))
def test_theorem_1_and_proposition_1_on_problems_solved_by_brute_force(problem, seed, alpha):
    rng = np.random.default_rng(seed)
    # Robots on a ring that see targets inside it, so that the bounds are not trivially zero.
    angles = rng.uniform(-3, 3, 3).tolist()
    made = problem(
        robots=[
            {"name": f"r{i}", "pose": [30 - 6 * math.cos(a), 30 - 6 * math.sin(a), a]}
            for i, a in enumerate(angles)
        ],
        targets=[{"name": f"t{i}", "position": rng.uniform(27, 33, 2).tolist()} for i in range(3)],
        controls={"linear": [3], "angular": [1, -1]},
        sensor__sigma_range=1.0,
        sensor__sigma_bearing_deg=20,
        planner__horizon=2,
    )
    options = [
        [made.trajectory(robot, path) for path in product([(3, 1), (3, -1)], repeat=2)]
        for robot in range(3)
    ]
    teams = [dict(enumerate(choice)) for choice in product(*options)]
    optimum = max(enumerated(made, team, alpha) for team in teams)
    bounds = [plan_bounds(made, team, alpha) for team in teams]
    theorem, proposition = min(b.theorem_1 for b in bounds), min(b.proposition_1 for b in bounds)
    assert theorem > proposition > 0

    plan = rtp(made, alpha, PlannerContext())
    assert enumerated(made, plan.trajectories, alpha) >= proposition * optimum
    joint = max(teams, key=lambda team: made.value(without(team, plan.bait)))
    ideal = {**joint, **{robot: plan.trajectories[robot] for robot in plan.bait}}
    assert enumerated(made, ideal, alpha) >= theorem * optimum - 1e-9
    improved = maximin(made, alpha, PlannerContext()).trajectories
    assert 0.9 * optimum <= enumerated(made, improved, alpha) <= optimum + 1e-9


def test_curvatures_of_known_functions():
    sizes = np.array([subset.bit_count() for subset in range(16)], float)
    assert set_function_bounds(sizes, 2).curvature == 0
    root = set_function_bounds(np.sqrt(sizes), 1)
    assert root.curvature == pytest.approx(1 - (2 - math.sqrt(3)))
    assert (root.theorem_1, root.proposition_1) == (0.5, 0.25)
    square = set_function_bounds(sizes**2, 1)
    assert not square.submodular
    assert square.total_curvature == pytest.approx(1 - 1 / 7)
    assert square.theorem_1 == pytest.approx(1 / 49)
    assert square.proposition_1 == pytest.approx(1 / 686)
    assert set_function_bounds(np.sin(sizes), 1).theorem_1 is None


@pytest.mark.parametrize(("task", "alpha"), list(product(["tracking", "surveillance"], range(7))))
def test_the_attackers_do_what_they_are_named_for(problem, task, alpha):
    made = problem(task=task, robots=6, targets=6, seed=alpha, **QUICK)
    plans = coordinate_descent(made, 0, PlannerContext()).trajectories
    rng = np.random.default_rng(0)
    chosen = {name: set(attack(made, plans, alpha, rng)) for name, attack in ATTACKERS.items()}
    assert chosen.pop("none") == set()
    assert {len(attack) for attack in chosen.values()} == {alpha}
    assert made.value(without(plans, chosen["exact"])) == pytest.approx(
        enumerated(made, plans, alpha)
    )
    ranking = sorted(plans, key=lambda robot: -made.value({robot: plans[robot]}))
    assert chosen["strongest"] == set(ranking[:alpha])
    greedy = set()
    for _ in range(alpha):
        left = sorted(plans.keys() - greedy)
        greedy.add(min(left, key=lambda robot: made.value(without(plans, {*greedy, robot}))))
    assert chosen["greedy"] == greedy


def test_past_the_limit_the_worst_case_is_searched_and_says_so(problem, monkeypatch):
    made = problem(robots=14, targets=14, **QUICK)
    plans = rtp(made, 5, PlannerContext()).trajectories
    exact = worst_case(made, plans, 5)
    monkeypatch.setattr(attacks, "EXACT_LIMIT", 100)
    searched = worst_case(made, plans, 5)
    assert exact.exact
    assert not searched.exact
    assert searched.value == pytest.approx(made.value(without(plans, searched.attack)))
    greedy = made.value(without(plans, ATTACKERS["greedy"](made, plans, 5, None)))
    assert exact.value - 1e-9 <= searched.value <= greedy + 1e-9


@settings(max_examples=40)
@given(
    task=st.sampled_from(["tracking", "surveillance"]),
    preset=st.sampled_from(["paper", "best"]),
    seed=st.integers(0, 10**6),
    robots=st.integers(1, 6),
    after=st.sampled_from([0, 6]),
    separation=st.sampled_from([0, 1.5]),
    data=st.data(),
)
def test_maximin_is_never_below_rtp(problem, task, preset, seed, robots, after, separation, data):
    alpha = data.draw(st.integers(0, robots))
    made = problem(
        after, task=task, preset=preset, seed=seed, robots=robots, alpha=alpha, targets=4,
        separation=separation, planner__patience=2, planner__name="rtp", **QUICK,
    )  # fmt: skip
    ours = maximin(made, alpha, PlannerContext(rounds=1)).trajectories
    papers = rtp(made, alpha, PlannerContext()).trajectories
    assert enumerated(made, ours, alpha) >= enumerated(made, papers, alpha) - 1e-9


@pytest.mark.parametrize(("robots", "alpha"), [(6, 2), (16, 5), (26, 2), (30, 8)])
def test_maximin_beats_both_starts_with_any_number_of_threads(problem, monkeypatch, robots, alpha):
    plans = []
    for threads in ("1", "3"):
        monkeypatch.setenv("RAIN_THREADS", threads)
        made = problem(robots=robots, targets=robots, **QUICK)
        plans.append(maximin(made, alpha, PlannerContext()))
    assert controls(plans[0]) == controls(plans[1])
    left = worst_case(made, plans[1].trajectories, alpha).value
    for planner in (rtp, coordinate_descent):
        start = planner(made, alpha, PlannerContext()).trajectories
        assert left > worst_case(made, start, alpha).value


@pytest.mark.parametrize(("task", "seed"), list(product(["tracking", "surveillance"], range(3))))
def test_annealing_finds_the_attack_that_enumeration_does(problem, task, seed):
    made = problem(task=task, seed=seed, robots=20, targets=20, **QUICK | {"world__size": [45, 45]})
    plans = coordinate_descent(made, 0, PlannerContext()).trajectories
    rivals = made.harmful_attacks(plans, 6, math.inf)
    assert (~rivals).sum(axis=1).tolist() == [6] * len(rivals)
    exact = worst_case(made, plans, 6)
    assert exact.exact
    assert made.survivor_values(plans)(rivals).min() == pytest.approx(exact.value, rel=2e-3)


def test_a_large_team_keeps_apart_and_goes_for_what_is_overdue(problem):
    keys = {"robots": 30, "targets": 40, "world__size": [70, 70], "planner__patience": 2}
    made = problem(6, separation=1.5, **QUICK | keys)
    plans = maximin(made, 8, PlannerContext()).trajectories
    starts = made.situation.poses
    paths = np.array([rollout(starts[i], plans[i].controls, 0.5, 20)[:, :2] for i in range(30)])
    for one, other in combinations(range(30), 2):
        assert np.linalg.norm(paths[one] - paths[other], axis=1).min() > 1.5 - 1e-6
    papers, everyone = rtp(made, 8, PlannerContext()).trajectories, np.ones((1, 30), bool)
    assert made.survivor_scores(plans)(everyone) > made.survivor_scores(papers)(everyone)
