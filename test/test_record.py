"""A recorded mission replays to the belief that it reached."""

import json

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from rain_msgs.msg import TeamPlan, TeamState
from typer.testing import CliRunner

from rain_attack_sim import simulator
from rain_core.cli import app
from rain_core.maps.drawn import room
from rain_core.maps.nav2 import load_map, save_map
from rain_core.mission.trace_file import load_trace
from rain_core.tasks.registry import make_task
from rain_estimator import estimator
from rain_planner import follower, planner
from rain_ros.beliefs import belief_from, belief_topic
from rain_ros.testing import bench

LIMITS = {"linear": 1.0, "angular": 3, "linear_acceleration": 4, "angular_acceleration": 12}


def replay(*arguments):
    ended = CliRunner().invoke(
        app, ["replay", "--json", *map(str, arguments)], catch_exceptions=False
    )
    return json.loads(ended.stdout)


def assert_same(belief, bag, folder):
    result = replay(bag, "--out", folder / "again")
    if "targets" in result:
        assert len(belief.names) == len(result["targets"]) > 0
        for name, mean in zip(belief.names, belief.means, strict=True):
            assert result["targets"][name]["position"] == mean[:2].tolist()
    else:
        save_map(belief, folder / "live.yaml")
        live, again = load_map(folder / "live.yaml"), load_map(folder / "again/built_map.yaml")
        assert live.free.sum() > 500
        assert np.array_equal(live.cells, again.cells)
    return result


def test_in_lock_step_with_a_map_file_that_is_gone(rain_up, scenario_file, tmp_path):
    save_map(room(8, 8, [(3, 3, 4, 4)]), tmp_path / "floor.yaml")
    path, out = scenario_file("mapping", world={"map": "floor.yaml"}), tmp_path / "out"
    run = rain_up(path, "--record", "--out", out, "--no-animation", domain=78)
    assert run.wait() == 0, run.stderr
    (tmp_path / "floor.yaml").unlink()
    result = assert_same(load_trace(out).last_belief, out / "bag/bag.mcap", tmp_path)
    assert (result["scans"], result["attacked"]) == (18, 5)
    assert replay(out, "--blind", "r0", "--blind", "r1")["free_area"] < result["free_area"]


@pytest.mark.parametrize("task", ["tracking", "mapping"])
def test_on_the_clock_and_across_a_restart(scenario_file, tmp_path, task):
    robots = [{"name": "a", "start": [2, 2, 0]}, {"name": "b", "start": [4, 3, 3]}]
    defaults = {"radius": 0.15, "limits": LIMITS, "cmd_vel_type": "Twist"}
    defaults["sensor_pose"] = [0.1, 0, 0.2, 3.14159, 0, 0]
    (tmp_path / "fleet.yaml").write_text(yaml.safe_dump({"defaults": defaults, "robots": robots}))
    sensor = {"range": 3.5, "fov_deg": 360, "model": "lds-01"}
    path = scenario_file(task, steps=500, dt=0.25, world={"size": [6, 6]}, sensor=sensor)
    files = {"fleet": tmp_path / "fleet.yaml", "checkpoints": tmp_path, "record": tmp_path / "bag"}
    with bench(78, scenario=path, attacker_timeout=0.1, **files) as ros:
        teams, plans = ros.collect(TeamState, "team"), ros.collect(TeamPlan, "plan")
        beliefs = ros.collect(*belief_topic(task)[::-1])
        ros.add(planner.make_node()), ros.add(simulator.make_node())
        ros.add(follower.follow("a")), ros.add(follower.follow("b"))
        for _ in range(2):
            node, count = ros.add(estimator.make_node(task)), len(teams)
            ros.until(lambda count=count: plans and len(teams) > count + 8)
            ros.end(node)
        ros.until(lambda: beliefs[-1].header == teams[-1].header)
        ros.spin(0.3)
    prior = make_task(node.scenario).make_estimator().belief()
    assert_same(belief_from(beliefs[-1], prior), tmp_path / "bag", tmp_path)
    assert (tmp_path / "bag_1/metadata.yaml").exists()
