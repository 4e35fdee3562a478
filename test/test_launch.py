"""The launch file, under upstream's `ros2 launch`."""

import json

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("launch_ros")

LAUNCH = ("ros2", "launch", "rain_bringup", "rain.launch.py")


def test_a_namespaced_mission_reads_its_parameter_file(
    start, scenario_file, same_as_in_process, tmp_path
):
    parameters, out = tmp_path / "parameters.yaml", tmp_path / "out"
    parameters.write_text("planner:\n  ros__parameters:\n    planner: coordinate-descent\n")
    run = start(
        *LAUNCH,
        f"scenario:={scenario_file('tracking')}",
        "overrides:=steps=7 seed=9",
        "namespace:=lab/a",
        f"params_file:={parameters}",
        f"out:={out}",
        "animation:=False",
        domain=24,
    )
    assert run.wait() == 0, run.stdout
    planner = {"name": "coordinate-descent", "horizon": 5, "replan": 3, "budget": 200}
    same = scenario_file("tracking", steps=7, seed=9, planner=planner)
    same_as_in_process(json.loads((out / "metrics.json").read_text()), same)


@pytest.mark.parametrize(
    ("argument", "message"),
    [("overrides:=alpha=99", "alpha: 99 is above"), ("backend:=simm", "backend: there is no")],
)
def test_a_mistake_starts_no_node(argument, message, start):
    run = start(*LAUNCH, argument, domain=24)
    assert run.wait() == 1
    assert message in run.stdout + run.stderr
    assert "process started" not in run.stdout
