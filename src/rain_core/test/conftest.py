"""Fixtures that several of rain_core's test files use."""

import sys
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
