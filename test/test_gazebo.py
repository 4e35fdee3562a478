"""`rain up --backend gazebo` with the real nodes, and stand-ins for `gz` and the bridge."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

pytest.importorskip("rclpy")

from rain_msgs.msg import TeamState

from rain_core.config.loading import read_scenario
from rain_core.mission.trace_file import load_trace
from rain_core.tasks.registry import make_task
from rain_ros.testing import bench


def executable(path, line):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)


@pytest.fixture
def gz_call(tmp_path, monkeypatch):
    """Installs the stand-ins. `gz` writes how it was started into the file that this returns."""
    prefix, call = tmp_path / "prefix", tmp_path / "gz_call"
    executable(prefix / "bin/gz", f'echo $GZ_PARTITION $GZ_IP "$@" > {call}; exec sleep 600')
    script = Path(__file__).with_name("gazebo_stand_in.py")
    executable(
        prefix / "lib/ros_gz_bridge/parameter_bridge", f'exec {sys.executable} {script} "$@"'
    )
    executable(prefix / "share/ament_index/resource_index/packages/ros_gz_bridge", "")
    monkeypatch.setenv("PATH", str(prefix / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    return call


def ends(probe, topic):
    """The names and types of a topic's publishers, and of its subscribers."""
    return [
        {(info.node_name, info.topic_type) for info in found(f"/sim/{topic}")}
        for found in (probe.get_publishers_info_by_topic, probe.get_subscriptions_info_by_topic)
    ]


def is_matched(probe, entry):
    """Whether the bridge is alone on its side, with nodes of the same type on the other."""
    bridge, nodes = ends(probe, entry["ros_topic_name"])
    if entry["direction"] == "ROS_TO_GZ":
        bridge, nodes = nodes, bridge
    kind = entry["ros_type_name"]
    return bridge == {("ros_gz_bridge", kind)} and {found for _, found in nodes} == {kind}


@pytest.fixture
def mission(gz_call, rain_up, tmp_path):
    def run(path, domain, *extra):
        out = tmp_path / "out"
        options = ("--backend", "gazebo", "--out", out, "--no-animation", "--json")
        started = rain_up(path, *options, *extra, domain=domain)
        with bench(domain) as ros:
            steps = ros.collect(TeamState, "/sim/team")
            ros.until(lambda: steps or started.process.poll() is not None, 300)
            assert steps, started.stderr
            *call, world = gz_call.read_text().split()
            assert call[:5] == [f"rain_{domain}_sim", "127.0.0.1", "sim", "-s", "-r"]
            entries = yaml.safe_load(Path(world).with_name("bridge.yaml").read_text())
            ros.until(lambda: all(is_matched(ros.probe, entry) for entry in entries), 10)
            topics = {name for name, _ in ros.probe.get_topic_names_and_types()}
            bridged = {f"/sim/{entry['ros_topic_name']}" for entry in entries}
            assert {name for name in topics if "gazebo" in name or "clock" in name} <= bridged
        assert started.wait() == 0, started.stderr
        return json.loads(started.stdout), load_trace(out / "trace.npz")

    return run


def travelled(trace):
    places = np.array([frame.poses[:, :2] for frame in trace.frames])
    return np.nansum(np.linalg.norm(np.diff(places, axis=0), axis=2))


def test_tracking_follows_the_targets_of_rain_run(mission, scenario_file):
    world = {"size": [12, 12], "origin": [-100, 50]}
    path = scenario_file(
        "tracking", world=world, robots=2, targets=2, steps=10, dt=0.5, target_model={"q": 0.05}
    )
    metrics, trace = mission(path, 61)
    assert travelled(trace) > 1
    assert metrics["steps"] == 10
    script = make_task(read_scenario(path)).make_world()
    start = script.truth().positions
    for step in range(1, 11):
        script.advance(step * 0.5)
    end = script.truth().positions
    assert np.linalg.norm(end - start) > 1
    assert np.linalg.norm(trace.frames[-1].truth.positions - end) < 0.3


def test_mapping_in_a_turned_map(mission, scenario_file, tmp_path):
    pixels = np.full((40, 60), 255, np.uint8)
    pixels[:18, 20:26] = 0
    Image.fromarray(pixels).save(tmp_path / "room.png")
    (tmp_path / "room.yaml").write_text(
        "{image: room.png, resolution: 0.1, origin: [30, -20, 0.7], negate: 0, "
        "occupied_thresh: 0.65, free_thresh: 0.196}"
    )
    changes = {"controls": {"linear": [0, 0.5], "angular": [0, 1, -1]}, "sensor": {"range": 2.5}}
    nodes = "gazebo,bridge,adapter,planner,estimator,recorder,followers"
    path = scenario_file("mapping", world={"map": "room.yaml"}, robots=2, **changes)
    metrics, trace = mission(path, 62, "--rate", 1, "--nodes", nodes)
    assert travelled(trace) > 0.3
    assert metrics["collisions"] == 0
    assert metrics["coverage"] > 0.4


def test_without_gazebo_the_error_says_how_to_get_it(rain_up, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("RAIN_GAZEBO", str(tmp_path))
    started = rain_up("demo", "--backend", "gazebo", "--out", tmp_path / "out", domain=60)
    assert started.wait() == 1
    assert "ros-jazzy-ros-gz" in started.stderr
    assert "Traceback" not in started.stderr
    assert not (tmp_path / "out").exists()
