"""The search for one robot against exhaustive search."""

import math
from dataclasses import replace
from itertools import product

import numba
import numpy as np
import pytest

from rain_core.models.motion import rollout
from rain_core.planning.gaussian.arvi import arvi
from rain_core.planning.gaussian.tree import empty_search

NO_GUIDE = np.zeros((0, 2))


def every_path(pose, controls, dt, steps, side):
    """Written from the rule: stop or turn in place only where every control leaves the arena."""
    if steps == 0:
        yield ()
        return
    arcs = {c: rollout(pose, np.array([c], float), dt, 200) for c in controls}
    inside = [c for c, arc in arcs.items() if arc[:, :2].min() >= 0 and arc[:, :2].max() <= side]
    for control in inside or {(0.0, w) for _, w in [*controls, (0, 0.0)]}:
        after = rollout(pose, np.array([control], float), dt, 1)[0]
        for rest in every_path(after, controls, dt, steps - 1, side):
            yield (control, *rest)


@pytest.mark.parametrize(
    ("task", "visibility"),
    [("tracking", "nominal"), ("tracking", "probabilistic"), ("surveillance", "nominal")],
)
@pytest.mark.parametrize("seed", range(4))
def test_zero_tolerance_equals_exhaustive_search(problem, task, visibility, seed):
    side = 6 + 4 * seed
    made = problem(
        task=task, seed=seed, robots=2, targets=4, world__size=[side, side],
        planner={"horizon": 3, "visibility": visibility},
    )  # fmt: skip
    now = made.situation
    teammates = {0: made.best_trajectory(0, {}, {})}
    controls = list(map(tuple, now.robots[1].controls.tolist()))
    paths = every_path(now.poses[1], controls, now.dt, 3, side)
    best = max(made.value({**teammates, 1: made.trajectory(1, path)}) for path in paths)
    found = made.best_trajectory(1, teammates, {})
    assert made.value({**teammates, 1: found}) == pytest.approx(best, abs=1e-7)
    assert best > 0


def test_a_hedged_search_maximises_the_weighted_value(problem):
    made = problem(robots=3, targets=3, world__size=[12, 12], planner__horizon=3, seed=2)
    plans = {i: made.best_trajectory(i, {}, {}) for i in range(3)}
    alive, weights = np.array([[1, 0, 1], [0, 1, 1]], bool), np.array([0.6, 0.4])

    def worth(trajectory):
        return made.survivor_values({**plans, 2: trajectory})(alive) @ weights

    controls = list(map(tuple, made.situation.robots[2].controls.tolist()))
    paths = every_path(made.situation.poses[2], controls, 0.5, 3, 12)
    best = max(worth(made.trajectory(2, path)) for path in paths)
    assert worth(made.hedged_trajectory(2, plans, alive, weights)) == pytest.approx(best)


@pytest.mark.parametrize(("task", "seed"), list(product(["tracking", "surveillance"], range(3))))
def test_a_larger_budget_is_never_worse_and_the_gain_is_the_value(problem, task, seed):
    made = problem(task=task, seed=seed, planner__horizon=15)
    teammates = {0: made.best_trajectory(0, {}, {})}
    search = made.search(1, teammates, {}, np.ones((1, made.size), bool), np.ones(1))
    values = []
    for budget in (1, 200, 900, 4000, 20000):
        controls, gain = arvi(search, budget, NO_GUIDE, math.inf)
        values.append(made.value({**teammates, 1: made.trajectory(1, controls)}))
        assert gain / 15 == pytest.approx(values[-1] - made.value(teammates), abs=1e-7)
    assert np.diff(values).min() > -1e-9


def test_the_budget_buys_value_and_a_guide_or_a_deadline_has_its_effect(problem):
    made = problem()
    search = made.search(0, {}, {}, np.ones((1, made.size), bool), np.ones(1))
    greedy = arvi(search, 1, NO_GUIDE, math.inf)[1]
    controls, good = arvi(search, 20000, NO_GUIDE, math.inf)
    assert good > greedy
    assert arvi(search, 1, controls, math.inf)[1] >= good - 1e-9
    assert arvi(search, 20000, NO_GUIDE, deadline=0.0)[1] == greedy


@pytest.mark.parametrize("task", ["tracking", "surveillance"])
def test_whole_arcs_stay_inside_a_small_arena(problem, task):
    made = problem(task=task, robots=6, targets=3, world__size=[3, 4])
    for robot in range(made.size):
        controls = made.best_trajectory(robot, {}, {}).controls
        arc = rollout(made.situation.poses[robot], controls, made.situation.dt, 50)
        assert (arc[:, :2] >= -1e-8).all()
        assert (arc[:, :2] <= np.array([3, 4]) + 1e-8).all()


def test_a_robot_facing_the_edge_turns_in_place_only_for_as_long_as_it_must(problem):
    made = problem(
        robots=[{"name": "a", "pose": [0.05, 30, math.pi]}],
        targets=[{"name": "x", "position": [20, 30]}],
    )
    speeds = made.best_trajectory(0, {}, {}).controls[:, 0]
    assert speeds[0] == 0
    assert (speeds[2:] > 0).all()


def test_each_robot_uses_its_own_controls(problem):
    own = {"name": "b", "pose": [30, 30, 0], "controls": {"linear": [0.5], "angular": [0.3, -0.3]}}
    made = problem(robots=[{"name": "a", "pose": [32, 32, 0]}, own], planner__horizon=6)
    assert set(np.abs(made.best_trajectory(1, {}, {}).controls).ravel()) == {0.5, 0.3}
    assert set(made.best_trajectory(0, {}, {}).controls[:, 0]) <= {1, 3}


def test_a_robot_with_nothing_in_reach_heads_for_a_target(problem):
    made = problem(
        robots=[{"name": "a", "pose": [100, 10, 0]}],
        targets=[{"name": "x", "position": [10, 10]}],
        world__size=[200, 20],
    )
    assert made.best_trajectory(0, {}, {}).poses[-1, 0] < 70


def test_the_last_plan_is_a_warm_start(mission):
    made = mission(planner__budget=20000, robots=1)
    poses = {"r0": made.simulator.poses[0]}
    situation = made.planner.situation(0.0, poses)
    thorough = made.task.make_problem(made.belief, situation)
    best = thorough.best_trajectory(0, {}, {})
    hurried = made.task.make_problem(made.belief, replace(situation, deadline=0.0))
    warm = replace(situation, deadline=0.0, remaining={"r0": best.controls})
    started = made.task.make_problem(made.belief, warm).best_trajectory(0, {}, {})
    assert thorough.value({0: started}) >= thorough.value({0: best}) - 1e-9
    assert thorough.value({0: started}) > thorough.value({0: hurried.best_trajectory(0, {}, {})})


def test_the_search_is_compiled_ahead_for_the_types_that_it_meets(problem):
    search = problem(separation=1).search(0, {}, {}, np.ones((1, 10), bool), np.ones(1))
    assert numba.typeof(search) == numba.typeof(empty_search())


def test_coordinates_as_large_as_those_of_utm_lose_nothing(problem):
    def value(x, y):
        made = problem(
            world={"size": [40, 40], "origin": [x, y]},
            robots=[{"name": "a", "pose": [x + 5, y + 5, 0.3]}],
            targets=[{"name": f"t{i}", "position": [x + 9 * i + 6, y + 21]} for i in range(3)],
        )
        return made.value({0: made.best_trajectory(0, {}, {})})

    assert value(500_000, 9_000_000) == pytest.approx(value(0, 0), rel=1e-3)
