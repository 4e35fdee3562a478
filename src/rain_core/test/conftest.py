"""Fixtures that several of rain_core's test files use."""

import sys
from pathlib import Path
from typing import NamedTuple

import pytest


class Ended(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def rain(tmp_path, monkeypatch, capsys):
    """Call the `rain` command in this process, from an empty folder."""
    from rain_core.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rain", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Ended(ending.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def tiny(tmp_path):
    """The file of a tracking mission that takes milliseconds."""
    path = tmp_path / "tiny.yaml"
    path.write_text(
        "{task: tracking, preset: paper, steps: 6, alpha: 1, robots: 3, targets: 2,\n"
        " world: {size: [15, 15]}, planner: {horizon: 2, budget: 50}}\n"
    )
    return path


@pytest.fixture(scope="session")
def mission():
    """Build a mission with the paper's preset; `planner__horizon=3` sets a nested key."""
    from rain_core import load_scenario
    from rain_core.mission.loop import Mission

    def build(**keys):
        overrides = {key.replace("__", "."): value for key, value in keys.items()}
        return Mission(load_scenario({"preset": "paper"}, overrides))

    return build


@pytest.fixture(scope="session")
def problem(mission):
    """The problem of a mission's initial state, or of the state after some steps."""

    def build(after=0, **keys):
        made = mission(**keys)
        for _ in range(after):
            made.advance()
        poses = dict(zip(made.scenario.robot_names, made.simulator.poses, strict=True))
        return made.task.make_problem(
            made.belief, made.planner.situation(made.simulator.time, poses)
        )

    return build


@pytest.fixture(scope="session")
def finish():
    """Run a mission to its end, and return its metrics."""

    def run(made):
        while not made.done:
            made.advance()
        return made.recording.metrics()

    return run


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party recordings and maps, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[4] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real data is not in {folder}")
    return folder
