"""The example of a planner, an attacker and a problem of one's own."""

import shutil
from pathlib import Path

import rain_core
from rain_core.experiments.experiment import read_experiment

ROOT = Path(__file__).resolve().parents[3]
EXAMPLE = ROOT / "examples" / "own_plugins.yaml"
ENTRY_POINTS = """
[rain.planners]
squads = lab_plugins:squads
[rain.attackers]
jammer = lab_plugins:jammer
[rain.problems]
stay-close = lab_plugins:StayClose
"""


def test_plugins_work_alike_from_a_file_a_module_and_an_entry_point(tmp_path, monkeypatch):
    shutil.copy(EXAMPLE.with_suffix(".py"), tmp_path / "lab_plugins.py")
    installed = tmp_path / "lab_plugins-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: lab-plugins\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)

    def result(*names):
        keys = ("planner.name", "attacker.name", "planner.problem")
        scenario = rain_core.load_scenario(EXAMPLE, dict(zip(keys, names, strict=False)))
        metrics = rain_core.run(scenario).metrics
        assert (metrics["steps"], metrics["collisions"]) == (40, 0)
        return metrics["mean_rmse"]

    from_file = result()
    assert result("squads", "jammer", "stay-close") == from_file
    assert result("lab_plugins:squads", "lab_plugins:jammer", "lab_plugins:StayClose") == from_file
    for one_replaced in (("rtp",), ("squads", "none"), ("squads", "jammer", None)):
        assert result(*one_replaced) != from_file


def test_an_own_problem_gets_the_built_in_planners_and_attackers():
    rtp, maximin = (
        rain_core.plan(rain_core.load_scenario(EXAMPLE, {"planner.name": name}))
        for name in ("rtp", "maximin")
    )
    assert 0 < rtp.worst_value <= maximin.worst_value < maximin.value


def test_the_example_experiment_is_valid():
    assert len(read_experiment(EXAMPLE.with_name("compare.yaml")).conditions) == 9
