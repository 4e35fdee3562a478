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
DOCKERFILE = ROOT / "docker/Dockerfile"


def run(tool, *arguments, **options):
    path = shutil.which(tool, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if path is None and os.environ.get("CI") != "true":
        pytest.skip(f"{tool} is not installed")
    command = [path or tool, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_hadolint_passes_the_dockerfile_and_not_one_that_ends_as_root():
    done = run("hadolint", DOCKERFILE)
    assert done.returncode == 0, done.stdout
    as_root = DOCKERFILE.read_text().replace("USER $RAIN_UID:$RAIN_GID", "USER root")
    assert "DL3002" in run("hadolint", "-", input=as_root).stdout


@pytest.mark.parametrize(
    ("profile", "window"), [("headless", []), ("rviz", ["--rviz"]), ("gazebo", ["--gui"])]
)
def test_each_profile_starts_a_mission_whose_results_come_out(profile, window):
    environment = {"PATH": os.environ["PATH"], "RAIN_UID": "1234", "DISPLAY": ":7"}
    arguments = ("--file", ROOT / "docker/compose.yaml", "--profile", profile, "config")
    done = run("docker-compose", *arguments, env=environment)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"].values()
    (service,) = [service for service in services if profile in service["profiles"]]
    build = service["build"]
    assert Path(build["context"], build["dockerfile"]) == DOCKERFILE
    assert build["args"]["RAIN_UID"] == "1234"
    assert service.get("environment", {}).get("DISPLAY") == (":7" if window else None)

    assert service["entrypoint"][1:] == ["rain", "up", "--backend", "gazebo", *window]
    words = service["entrypoint"][3:] + service["command"]
    given = get_command(app).commands["up"].make_context("up", words).params
    mounts = {v["target"]: v["source"] for v in service["volumes"] if isinstance(v, dict)}
    assert "WORKDIR /home/rain\n" in DOCKERFILE.read_text()
    assert mounts[str(Path("/home/rain", given["out"]).parent)] == str(ROOT / "results")


@pytest.mark.parametrize(
    ("profile", "message"), [("gui", "Usage"), ("rviz", "DISPLAY"), ("headless", "not installed")]
)
def test_the_starter_names_what_is_missing(profile, message, tmp_path):
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    done = run("bash", ROOT / "docker/run", profile, env={"PATH": str(tmp_path)})
    assert done.returncode == 2
    assert message in done.stderr
