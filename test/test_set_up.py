"""What `make setup` refuses before it changes anything, and how CI treats a skip."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("distro", "setting", "message"),
    [
        ("humble", "LOCK=", "ROS 2 Humble is sourced, and RAIN needs Jazzy or later"),
        ("iron", "LOCK=", "ROS 2 Iron is sourced"),
        ("jazzy", "LOCK=ros-kilted", "ros-kilted brings its own ROS 2"),
        (None, "LOCK=ros-sourced", "source yours first"),
        (None, "LOCK=kilted", "there is no 'kilted'; choose from ros-image, ros-kilted"),
        (None, "VENV=scripts", "must start with .venv"),
    ],
)
def test_set_up_names_what_it_cannot_use(distro, setting, message, tmp_path):
    for folder in ("scripts", "requirements"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    sourced = {"ROS_VERSION": "2", "ROS_DISTRO": distro} if distro else {}
    done = subprocess.run(
        ["make", "--file", ROOT / "Makefile", "setup", f"PYTHON={sys.executable}", setting],
        cwd=tmp_path,
        env={"PATH": os.environ["PATH"], **sourced},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode != 0
    assert message in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["requirements", "scripts"]


@pytest.mark.parametrize(
    ("ci", "outcome"), [("true", "1 failed, 1 skipped, 1 error"), ("", "3 skipped")]
)
def test_only_ci_fails_a_skipped_gazebo_or_docker_test(ci, outcome, tmp_path):
    pytest.importorskip("rclpy")
    shutil.copy(ROOT / "conftest.py", tmp_path)
    (tmp_path / "test_skips.py").write_text(
        "import pytest\n"
        "@pytest.mark.gazebo\n"
        "def test_in_its_body(): pytest.skip('none here')\n"
        "@pytest.mark.docker\n"
        "@pytest.mark.skip('none here')\n"
        "def test_by_a_mark(): pass\n"
        "def test_unmarked(): pytest.skip('none here')\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "-c", ROOT / "pyproject.toml", tmp_path]
    command += ["--confcutdir", tmp_path, "-p", "no:cacheprovider"]
    environment = {**os.environ, "CI": ci, "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.splitlines()[-1].startswith(outcome), done.stdout
