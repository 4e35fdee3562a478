"""The compiled objective against the worked example and against dense Kalman algebra."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rain_core.attacks.worst_case import worst_case


def test_the_worked_example(problem):
    example = problem(
        robots=[{"name": "a", "pose": [10, 10, 0]}, {"name": "b", "pose": [20, 10, math.pi]}],
        targets=[{"name": "x", "position": [15, 11]}, {"name": "y", "position": [17, 8]}],
        planner__horizon=3,
    )
    plans = {
        0: example.trajectory(0, [(3, 0), (1, 1), (1, -1)]),
        1: example.trajectory(1, [(1, 0), (1, 0), (3, 1)]),
    }
    assert plans[0].poses[-1] == pytest.approx([12.458851, 10.244835, 0], abs=1e-6)
    assert example.value(plans) == pytest.approx(17.184819, abs=1e-6)
    assert worst_case(example, plans, 1).value == pytest.approx(11.915629, abs=1e-6)
    assert example.value({}) == 0


def dense_update(covariance, H, variances):
    gain = covariance @ H.T @ np.linalg.inv(H @ covariance @ H.T + np.diag(variances))
    return covariance - gain @ H @ covariance


def dense_target(mean, covariance, sensors, paths, dt, q):
    F = np.kron([[1, dt], [0, 1]], np.eye(2))
    Q = q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    for poses in paths:
        mean, covariance = F @ mean, F @ covariance @ F.T + Q
        for sensor, (x, y, yaw) in zip(sensors, poses, strict=False):
            dx, dy = mean[:2] - (x, y)
            r, bearing = math.hypot(dx, dy), math.remainder(math.atan2(dy, dx) - yaw, math.tau)
            if r <= sensor.range and abs(bearing) <= sensor.half_fov:
                H = np.array([[dx / r, dy / r, 0, 0], [-dy / r**2, dx / r**2, 0, 0]])
                sigmas = np.array([sensor.sigma_range, sensor.sigma_bearing])
                covariance = dense_update(covariance, H, sigmas**2 * max(r / sensor.range, 0.1))
        yield np.linalg.slogdet(covariance)[1]


def dense_landmark(mean, covariance, age, sensors, paths, q):
    for poses in paths:
        age += 1
        covariance = covariance + q * age * np.eye(3)
        for sensor, (x, y, _) in zip(sensors, poses, strict=False):
            offset = mean - (x, y, sensor.height)
            if (r := np.linalg.norm(offset)) <= sensor.range:
                variance = sensor.sigma_range**2 * max(r / sensor.range, 0.1)
                covariance, age = dense_update(covariance, offset[None] / r, [variance]), 0
        yield np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("task", ["tracking", "surveillance"])
@pytest.mark.parametrize("seed", range(8))
def test_the_kernels_agree_with_dense_algebra(mission, task, seed):
    rng = np.random.default_rng(seed)
    dt, q, size = rng.uniform(0.2, 1), rng.uniform(0.001, 0.1), 4 if task == "tracking" else 3
    robots = [
        {
            "name": f"r{i}",
            "pose": [*rng.uniform(45, 55, 2).tolist(), float(rng.uniform(-3, 3))],
            "sensor": {"range": float(rng.uniform(7, 12)), "sigma_range": 0.1 * (i + 1)},
        }
        for i in range(3)
    ]
    targets = [{"name": f"t{i}", "position": rng.uniform(42, 58, 2).tolist()} for i in range(5)]
    made = mission(
        task=task, dt=dt, robots=robots, targets=targets, world__size=[100, 100],
        target_model__q=q, planner__horizon=8,
    )  # fmt: skip
    roots, ages = rng.normal(size=(5, size, size)), rng.integers(0, 9, 5)
    belief = replace(
        made.belief,
        means=made.belief.means + rng.normal(size=(5, size)) * 0.5,
        covariances=roots @ roots.transpose(0, 2, 1) + 0.01 * np.eye(size),
        unseen=ages * dt,
    )
    poses = dict(zip(made.scenario.robot_names, made.simulator.poses, strict=True))
    problem = made.task.make_problem(belief, made.planner.situation(0.0, poses))
    plans = {i: problem.trajectory(i, rng.uniform(-1, 1, (8, 2))) for i in range(3)}

    def cost(team):
        sensors = [made.task.site.robots[i].sensor for i in team]
        paths = [[plans[i].poses[t] for i in team] for t in range(8)]
        return sum(
            sum(dense_target(m, c, sensors, paths, dt, q) if size == 4
                else dense_landmark(m, c, age, sensors, paths, q)) / 8
            for m, c, age in zip(belief.means, belief.covariances, ages, strict=True)
        )  # fmt: skip

    for team in ([0], [1, 2], [0, 1, 2]):
        expected = cost([]) - cost(team)
        assert problem.value({i: plans[i] for i in team}) == pytest.approx(expected, abs=1e-7)
        alive = np.isin(range(3), team)[None]
        assert problem.survivor_values(plans)(alive)[0] == pytest.approx(expected, abs=1e-7)
    assert expected > 0.5


def test_an_uncertain_target_on_the_edge_of_the_view_is_worth_about_half(problem):
    def value(visibility, bearing_deg):
        angle = math.radians(bearing_deg)
        made = problem(
            robots=[{"name": "a", "pose": [10, 10, 0]}],
            targets=[
                {"name": "x", "position": [10 + 6 * math.cos(angle), 10 + 6 * math.sin(angle)]}
            ],
            target_model__prior_sigma_position=1.0,
            planner={"horizon": 1, "visibility": visibility},
        )
        return made.value({0: made.standstill(0)})

    full = value("nominal", 46.9)
    assert value("nominal", 47.1) == 0
    assert value("probabilistic", 47) == pytest.approx(full / 2, rel=0.1)
    assert value("probabilistic", 0) == pytest.approx(full, rel=0.02)
