import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from rain_core.config.loading import read_scenario
from rain_core.maps.drawn import room
from rain_core.maps.grid import FREE, OCCUPIED, UNKNOWN, Grid
from rain_core.maps.terrain import walled_terrain
from rain_core.mission.loop import Mission
from rain_core.models.beams import beam_csqmi
from rain_core.models.collision import arc_is_free
from rain_core.models.motion import rollout
from rain_core.models.robot import Robot, Sensor
from rain_core.planning.mapping.problem import MappingProblem, Objective
from rain_core.problem import Situation

CONTROLS = np.array(list(product([0.0, 1.0, 2.0], [0.0, 1.0, -1.0, 2.0, -2.0])))
SENSOR = Sensor(1.5, math.pi, 0.01, 0.1, 0.0, 360)


def problem_of(belief, poses, horizon=4, sensor=SENSOR, controls=CONTROLS, **objective):
    robots = tuple(Robot(f"r{i}", controls, sensor, 0.2) for i in range(len(poses)))
    situation = Situation(0.0, robots, np.array(poses, float), 1.0, horizon)
    settings = {"prior": 0.07, "tile": 0.2, "executed": horizon, **objective}
    return MappingProblem(belief, situation, Objective(**settings))


def half_known(width=6.0):
    """A room with a pillar, of which all to the right of x = 3 m is unknown."""
    grid = room(width, 4, [(1.5, 2.5, 2.0, 3.0)])
    grid.cells[:, 30:] = UNKNOWN
    return grid


def hallway():
    """A known hallway 40 m long, open to the unknown at both ends."""
    grid = room(44, 3)
    grid.cells[:, :20] = grid.cells[:, -20:] = UNKNOWN
    return grid


def every_trajectory(problem, belief, robot):
    terrain = walled_terrain(~belief.free, belief.resolution, belief.origin)
    now = problem.situation
    paths = [([], now.poses[robot])]
    for _ in range(now.horizon):
        paths = [
            ([*controls, control], rollout(pose, control[None], now.dt, 1)[0])
            for controls, pose in paths
            for control in now.robots[robot].controls
            if arc_is_free(terrain, *pose, *control, now.dt, 0.2)
        ]
    return [problem.trajectory(robot, controls) for controls, _ in paths]


TEAM = [(1.0, 1.0, 0.3), (2.2, 1.6, -2.0), (0.8, 2.0, 0.0), (2.5, 3.3, 1.0)]


def test_beams_that_share_no_cell_add_their_csqmi():
    belief = Grid(np.full((41, 41), UNKNOWN, np.int8), 0.1, (0.0, 0.0, 0.0))
    belief.cells[20, 20] = FREE
    belief.cells[25, 20] = OCCUPIED
    problem = problem_of(belief, [(2.05, 2.05, 0.0)], 1, SENSOR._replace(range=1.02, beams=2))
    # One beam runs up to the wall, and one down to the end of its range.
    expected = sum(beam_csqmi(np.full(n, 0.07), 0.1 * np.arange(n), 0.1 * n, 0.01) for n in (4, 10))
    assert problem.value({0: problem.standstill(0)}) == pytest.approx(expected)


def test_a_repeated_scan_counts_once_within_a_path_and_between_robots():
    poses = [(2.5, 1.0, 0.0), (2.5, 1.0, 0.0), (2.5, 3.0, 0.0)]
    single = problem_of(half_known(), poses, 1)
    once = single.value({0: single.standstill(0)})
    problem = problem_of(half_known(), poses)
    still = {i: problem.standstill(i) for i in range(3)}
    assert once > 0 == problem.value({})
    assert problem.value({0: still[0]}) == pytest.approx(once / 4)
    assert problem.value({0: still[0], 1: still[1]}) == pytest.approx(once / 4)
    assert 1.5 * once / 4 < problem.value(still) < 2.0 * once / 4


def test_j_is_non_decreasing_and_submodular_and_survivor_values_agree():
    problem = problem_of(half_known(), TEAM)
    plans = {i: problem.best_trajectory(i, {}, {}) for i in range(4)}
    cases = np.array(list(product([False, True], repeat=4)))
    values = problem.survivor_values(plans)(cases)
    one_by_one = [problem.value({i: plans[i] for i in np.flatnonzero(alive)}) for alive in cases]
    np.testing.assert_allclose(values, one_by_one)
    for axis in range(4):
        gains = np.diff(values.reshape(2, 2, 2, 2), axis=axis)
        assert gains.min() >= -1e-12
        assert all(np.diff(gains, axis=other).max() <= 1e-12 for other in {0, 1, 2, 3} - {axis})
    assert values[-1] < 0.9 * values[[1, 2, 4, 8]].sum()


@pytest.mark.parametrize(
    ("horizon", "sensor", "executed"),
    [
        (4, SENSOR, 4),
        (3, SENSOR, 1),
        (3, SENSOR._replace(half_fov=0.6), 3),
        (3, SENSOR._replace(range=4.0), 2),
    ],
)
def test_the_search_finds_the_optimum_of_enumeration(horizon, sensor, executed):
    belief = half_known()
    problem = problem_of(belief, TEAM[:2], horizon, sensor, executed=executed)
    teammates = {1: problem.best_trajectory(1, {}, {})}
    found = problem.best_trajectory(0, teammates, teammates)
    paths = every_trajectory(problem, belief, 0)
    best = max(problem.value({**teammates, 0: path}) for path in paths)
    assert best > problem.value(teammates)
    assert problem.value({**teammates, 0: found}) == pytest.approx(best, rel=1e-12)
    assert any(np.array_equal(found.controls, path.controls) for path in paths)


def test_the_hedge_is_the_optimum_of_the_weighted_cases():
    belief = half_known()
    problem = problem_of(belief, TEAM, 3)
    plans = {i: problem.best_trajectory(i, {}, {}) for i in range(4)}
    alive = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1], [1, 0, 0, 0], [1, 1, 1, 1]], bool)
    weights = np.array([1.0, 0.9, 0.2, 0.3, 2.0])

    def score(path):
        return problem.survivor_values({**plans, 0: path})(alive) @ weights

    best = max(map(score, every_trajectory(problem, belief, 0)))
    assert score(problem.hedged_trajectory(0, plans, alive, weights)) == pytest.approx(best)
    assert best > score(plans[0]) + 1e-6


def test_robots_with_nothing_in_reach_head_for_different_frontiers():
    problem = problem_of(hallway(), [(21.0, 1.5, 1.0), (21.0, 1.5, 1.0)])
    first = problem.best_trajectory(0, {}, {})
    second = problem.best_trajectory(1, {0: first}, {0: first})
    assert problem.value({0: first, 1: second}) == 0.0
    assert first.poses[-1, 0] < 18.0
    assert second.poses[-1, 0] > 24.0
    assert not problem.exhausted


def test_frontiers_can_be_switched_off():
    problem = problem_of(hallway(), [(21.0, 1.5, 1.0)], frontiers=False)
    assert not problem.best_trajectory(0, {}, {}).controls.any()


def test_a_frontier_behind_a_gap_too_narrow_to_pass_is_not_reachable():
    grid = room(12, 3, [(4.0, 0.0, 4.2, 1.3), (4.0, 1.6, 4.2, 3.0)])
    grid.cells[:, 100:] = UNKNOWN
    assert problem_of(grid, [(1.0, 1.5, 0.0)]).exhausted
    assert not problem_of(grid, [(1.0, 1.5, 0.0), (5.0, 1.5, 0.0)]).exhausted


@pytest.mark.parametrize("yaw", [0.3, 1.5, 2.6])
def test_a_robot_turns_until_it_fits_the_only_way_out(yaw):
    belief = room(14, 3, [(0.0, 0.0, 2.5, 1.2), (0.0, 1.7, 2.5, 3.0)])
    belief.cells[:, 120:] = UNKNOWN
    pose = (0.5, 1.45, yaw)
    for _ in range(40):
        pose = problem_of(belief, [pose], 2).best_trajectory(0, {}, {}).poses[-1]
    assert pose[0] > 10.0


def test_an_empty_belief_keeps_a_robot_in_place_and_ends_nothing():
    belief = Grid(np.full((40, 40), UNKNOWN, np.int8), 0.1, (0.0, 0.0, 0.0))
    problem = problem_of(belief, [(2.0, 2.0, 0.0)], controls=CONTROLS[5:])
    assert not problem.best_trajectory(0, {}, {}).controls[:, 0].any()
    assert not problem.exhausted


def test_a_false_wall_under_a_robot_lets_it_no_nearer_to_true_ones():
    belief = half_known()
    belief.cells[10, 11] = OCCUPIED
    plan = problem_of(belief, [(1.0, 1.05, 2.0)]).best_trajectory(0, {}, {})
    path = rollout(np.array([1.0, 1.05, 2.0]), plan.controls, 1.0, 100)
    assert plan.poses[:, 0].max() > 2.0
    assert (path[:, :2] >= 0.3).all()
    assert (path[:, 0] <= 2.8).all()


def test_past_the_deadline_a_robot_gets_a_short_useful_plan():
    timely = problem_of(half_known(), TEAM[:1])
    late = MappingProblem(
        half_known(), replace(timely.situation, deadline=0.0), Objective(0.07, 0.2, 4)
    )
    plan = late.best_trajectory(0, {}, {})
    assert not plan.controls[2:].any()
    assert 0 < timely.value({0: plan}) < timely.value({0: timely.best_trajectory(0, {}, {})})


def test_plans_depend_on_the_belief_alone_however_a_message_rounds_it():
    robots = [{"name": "a", "pose": [1.5, 1.5, 0]}, {"name": "b", "pose": [5.5, 6, 1]}]
    squares = Mission(read_scenario("mapping-squares", {"robots": robots}))
    empty = Mission(read_scenario("mapping-squares", {"robots": robots, "world.size": [16, 16]}))
    empty.belief = replace(squares.belief, resolution=float(np.float32(0.1)))
    assert squares.plan().as_json() | {"seconds": 0} == empty.plan().as_json() | {"seconds": 0}
