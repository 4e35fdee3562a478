"""The examples, and the Python that the manual shows."""

import re
import shutil
from pathlib import Path

import pytest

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


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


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


def test_the_example_experiments_are_valid(tmp_path):
    assert len(read_experiment(EXAMPLE.with_name("compare.yaml")).conditions) == 9
    (tmp_path / "study.yaml").write_text(blocks("experiments.md", "yaml")[0])
    assert len(read_experiment(tmp_path / "study.yaml").conditions) == 12


def test_the_manuals_python_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("python-api.md", "python")), {})
    assert "(11,)" in capsys.readouterr().out


def test_the_manual_lists_the_whole_api():
    pages = "".join((ROOT / "docs" / p).read_text() for p in ("python-api.md", "extending.md"))
    assert [name for name in rain_core.__all__ if f"`{name}" not in pages] == []
    with pytest.raises(AttributeError, match="Mission"):
        _ = rain_core.Mission
