"""Robots keep their distance from targets, and plans their deadline."""

import time

import numpy as np
import pytest

from rain_core import load_scenario
from rain_core.mission.loop import Mission


def gaps(standoff, robot, target, steps=40):
    """From the one robot to the one target, at each step."""
    keys = {
        "preset": "best",
        "steps": steps,
        "alpha": 0,
        "standoff": standoff,
        "world": {"size": [20, 20]},
        "robots": [{"name": "r", "pose": robot}],
        "targets": [{"name": "t", **target}],
        "target_model": {"q": 1e-6},
        "controls": {"linear": [0, 1], "angular": [0, 1, -1]},
        "planner": {"name": "rtp", "horizon": 8, "replan": 2},
    }
    mission = Mission(load_scenario(keys))
    while not mission.done:
        mission.advance()
    frames = mission.recording.trace.frames
    return np.array([np.linalg.norm(f.poses[0, :2] - f.truth.positions[0]) for f in frames])


def test_a_robot_comes_up_to_the_standoff_and_no_closer():
    start, target = [4, 10, 0], {"position": [10, 10]}
    assert gaps(0, start, target).min() < 0.5
    assert 0.9 < gaps(1, start, target).min() < 1.5


@pytest.mark.parametrize(("yaw", "steps"), [(0, 3), (3.1, 9)])
def test_a_robot_that_starts_too_close_backs_off(yaw, steps):
    assert gaps(1, [10.3, 10, yaw], {"position": [10, 10]})[steps:].min() > 0.9


@pytest.mark.parametrize(("name", "expected"), [("demo", 1), ("tracking", 0)])
def test_the_standoff_is_on_in_the_demo_and_off_in_the_papers_settings(name, expected):
    assert (load_scenario(name).standoff or 0) == expected


@pytest.mark.parametrize("planner", ["rtp", "maximin"])
def test_an_overdue_plan_does_not_try_every_attack(planner):
    keys = {"robots": 12, "alpha": 5, "world.size": [12, 12], "planner.name": planner}
    mission = Mission(load_scenario("tracking", keys | {"planner.horizon": 5}))
    poses = dict(zip(mission.scenario.robot_names, mission.simulator.poses, strict=True))
    assert mission.planner.plan(0, 0.0, mission.belief, poses).exact
    late = mission.planner.plan(0, 0.0, mission.belief, poses, deadline=time.monotonic())
    assert (late.exact, len(late.worst_attack), len(late.robots)) == (False, 5, 12)
