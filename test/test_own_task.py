"""A task that RAIN does not know runs in one process and on the nodes, with no change to RAIN."""

import json
import shutil
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from rain_core import InputError, load_scenario, load_trace, run
from rain_core.report.results import save_pictures

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_nodes_give_the_metrics_of_rain_run(rain_up, same_as_in_process, tmp_path):
    path, out = tmp_path / "own_task.yaml", tmp_path / "out"
    path.write_text((EXAMPLES / path.name).read_text() + "steps: 15\n")
    code = Path(shutil.copy(EXAMPLES / "own_task.py", tmp_path))
    nodes = rain_up(path, "--json", "--out", out, "--no-animation", domain=79)
    assert nodes.wait() == 0, nodes.stderr
    metrics = json.loads(nodes.stdout)
    same_as_in_process(metrics, path)
    idle = run(load_scenario(path, {"controls.linear": [0]})).metrics
    assert metrics["mean longest wait (s)"] < idle["mean longest wait (s)"]
    code.unlink()
    assert save_pictures(out, load_trace(out), animation=False)[0].exists(), "without the code"


def test_a_task_must_be_one():
    with pytest.raises(InputError, match=r"task: .*LastSeen is not a subclass of Task"):
        load_scenario({"task": f"{EXAMPLES}/own_task.py:LastSeen"})
