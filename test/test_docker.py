"""What can be checked of docker/ without an engine."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from rain_core.cli import app

ROOT = Path(__file__).parents[1]


def run(tool, *arguments, **options):
    path = shutil.which(tool, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if path is None and os.environ.get("CI") != "true":
        pytest.skip(f"{tool} is not installed")
    command = [path or tool, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


@pytest.mark.parametrize("name", ["Dockerfile", "ros.Dockerfile"])
def test_hadolint_passes_the_dockerfile_and_not_one_that_ends_as_root(name):
    done = run("hadolint", ROOT / "docker" / name)
    assert done.returncode == 0, done.stdout
    as_root = (ROOT / "docker" / name).read_text().replace("USER 1000:1000", "USER root")
    assert "DL3002" in run("hadolint", "-", input=as_root).stdout


@pytest.mark.parametrize(("profile", "window"), [("rviz", "--rviz"), ("gazebo", "--gui")])
def test_a_profile_with_a_window_starts_a_mission_whose_results_come_out(profile, window):
    """The other profiles really run, in test_docker_missions.py."""
    environment = {"PATH": os.environ["PATH"], "RAIN_UID": "1234", "DISPLAY": ":7"}
    arguments = ("--file", ROOT / "docker/compose.yaml", "--profile", profile, "config")
    done = run("docker-compose", *arguments, env=environment)
    assert done.returncode == 0, done.stderr
    service = yaml.safe_load(done.stdout)["services"][profile]
    dockerfile = Path(service["build"]["context"], service["build"]["dockerfile"])
    assert service["user"] == "1234:1000"
    assert service["environment"]["DISPLAY"] == ":7"

    assert service["entrypoint"][-5:] == ["rain", "up", "--backend", "gazebo", window]
    words = service["entrypoint"][-3:] + service["command"]
    given = get_command(app).commands["up"].make_context("up", words).params
    mounts = {v["target"]: v["source"] for v in service["volumes"] if isinstance(v, dict)}
    assert "WORKDIR /home/rain\n" in dockerfile.read_text()
    assert mounts[str(Path("/home/rain", given["out"]).parent)] == str(ROOT / "results")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("gui", "Usage"),
        ("rviz", "DISPLAY"),
        ("headless", "not installed"),
        ("fleet demo --nodes planner", "leave out --nodes"),
        ("fleet demo --fleet", "--fleet needs a path"),
    ],
)
def test_docker_run_names_what_is_wrong(words, message, tmp_path):
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    done = run("bash", ROOT / "docker/run", *words.split(), env={"PATH": str(tmp_path)})
    assert done.returncode == 2
    assert message in done.stderr
