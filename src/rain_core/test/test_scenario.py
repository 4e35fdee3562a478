"""The scenario file: defaults, and mistakes that are refused with their key."""

import pytest

from rain_core import load_scenario
from rain_core.config.loading import built_in_scenarios, dump_scenario

A, B = "{name: a, pose: [1, 1, 0]}", "{name: b, pose: [1.5, 1, 0]}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("planner: {horizn: 3}", "planner.horizn: unknown key; did you mean 'horizon'"),
        ("steps: 3\nsteps: 4", "steps"),
        ("{robots: 3, alpha: 4}", "alpha: 4 is above the team size"),
        ("planner: {horizon: 4, replan: 5}", "planner.replan: 5 is above the horizon"),
        ("dt: .nan", "dt:"),
        ("sensor: {range: -1}", "sensor.range:"),
        (f"robots: [{A}, {A}]", "robots: the name 'a' is repeated"),
        ("robots: [{name: 1st-robot, pose: [1, 1, 0]}]", "robots[0].name: ROS does not allow"),
        ("robots: [{name: a, pose: [70, 1, 0]}]", "robots[0].pose: 'a' starts at (70, 1)"),
        ("{task: mapping, robots: [{name: a, pose: [3, 3, 0]}]}", "inside a wall"),
        (f"{{robots: [{A}, {B}], separation: 1}}", "robots[1].pose: b starts 0.50 m from a"),
        ("{robots: 50, separation: 5, world: {size: [9, 9]}}", "robots: no room"),
        ("targets: [{name: t, position: [-1, 1]}]", "targets[0].position"),
        ("world: {map: nowhere.yaml}", "world.map:"),
        ("world: {map: squares, size: [3, 3]}", "world: give either size or map"),
        ("tracks: nowhere.csv", "tracks:"),
        ("task: maping", "did you mean 'mapping'"),
        ("planner: {name: rpt}", "planner.name: unknown name 'rpt'; did you mean 'rtp'"),
        ("planner: rtp", "write {name: 'rtp'}"),
        ("planner: {name: 'nowhere.py:x'}", "nowhere.py: no such file"),
        ("attacker: {name: 'no_such_module:x'}", "attacker.name: cannot load no_such_module"),
        ("version: 2", "version: this RAIN reads version 1"),
        ("robots: 100000", "robots:"),
        ("targets: 100000", "targets:"),
        ("planner: {horizon: 100000}", "planner.horizon:"),
        ("planner: {budget: 1e12}", "planner.budget:"),
        ("{task: surveillance, height: 12}", "height: no robot can ever see"),
        ("{robots: 1000, targets: 1000}", "robots times targets times horizon"),
        ("{steps: 1000000, targets: 100}", "steps: steps times"),
        ("planner: 3", "planner:"),
        ("robots: [3]", "robots[0]:"),
    ],
)
def test_a_mistake_gets_one_message_with_file_and_key(rain, tmp_path, text, words):
    (tmp_path / "bad.yaml").write_text(text)
    ended = rain("plan", "bad.yaml", "--json")
    assert (ended.code, ended.out, ended.err.count("\n")) == (2, "", 1)
    assert "bad.yaml" in ended.err
    assert words in ended.err


def test_users_get_the_best_configuration_and_the_paper_is_one_key_away():
    best, paper = load_scenario({}), load_scenario({"preset": "Paper"})
    assert (best.planner.name, best.planner.visibility) == ("maximin", "probabilistic")
    assert (paper.planner.name, paper.planner.visibility, paper.planner.replan) == (
        "rtp",
        "nominal",
        25,
    )
    assert best.estimator.search > paper.estimator.search
    assert load_scenario("tracking").model_dump() == paper.model_dump()


def test_defaults_give_way_to_what_is_stated():
    own = {"name": "a", "pose": [1, 1, 0], "sensor": {"range": 3}}
    scenario = load_scenario(
        {"robots": [own], "sensor": {"fov_deg": 50}, "planner": {"horizon": 2}}
    )
    assert (scenario.alpha, scenario.planner.replan) == (0, 2)
    assert (scenario.robots[0].sensor.range, scenario.robots[0].sensor.fov_deg) == (3, 50)
    assert load_scenario({"task": "surveillance", "landmarks": 3}).targets == 3


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_resolved_scenario_reads_back_the_same(tmp_path, name):
    scenario = load_scenario(name, {"planner.patience": None, "sensor.sigma_range": 1e-5})
    (tmp_path / "resolved.yaml").write_text(dump_scenario(scenario))
    assert load_scenario(tmp_path / "resolved.yaml").model_dump() == scenario.model_dump()
