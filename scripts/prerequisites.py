"""What set-up needs from the machine. Runs on old Pythons too, so that it can name them."""

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

PYTHONS = ("3.10", "3.11", "3.12", "3.13")
WHEEL_GLIBC = (2, 28)
ROS_MODULES = (
    "rclpy, rosidl_generator_py, diagnostic_msgs, nav_msgs, sensor_msgs, std_srvs, "
    "visualization_msgs"
)


def ros_is_sourced() -> bool:
    """Whether this shell has sourced a ROS 2 installation."""
    return os.environ.get("ROS_VERSION") == "2"


def unmet(root: Path) -> "list[str]":
    """One sentence for each reason why the checkout at `root` cannot be set up."""
    version = sysconfig.get_python_version()
    if version not in PYTHONS:
        return [
            (
                f"Python {version} is not supported: use {PYTHONS[0]} to {PYTHONS[-1]}, "
                "as in `make setup PYTHON=python3.12`."
            )
        ]
    problems = _missing_tools() + (_sourced_problems() if ros_is_sourced() else _wheel_problems())
    unsafe = re.search(r"""[^!-~]|[:;#$'"\\]""", str(root))
    if unsafe:
        problems.append(
            f"The path {root} contains {unsafe.group()!r}, which ROS 2's build tools and search "
            "paths cannot carry. Move the checkout, or `pip install .` to use `rain` without ROS."
        )
    return problems


def _missing_tools() -> "list[str]":
    needs = [
        ("CMake", "cmake", shutil.which("cmake")),
        ("A C++ compiler", "g++", "CXX" in os.environ or shutil.which("c++")),
        ("Python's venv module", "python3-venv", importlib.util.find_spec("ensurepip")),
        ("Python.h", "python3-dev", (Path(sysconfig.get_path("include")) / "Python.h").exists()),
    ]
    return [
        f"{name} is missing (Debian, Ubuntu: apt install {package})."
        for name, package, found in needs
        if not found
    ]


def _sourced_problems() -> "list[str]":
    command = [sys.executable, "-c", f"import {ROS_MODULES}"]
    trial = subprocess.run(command, capture_output=True, text=True, check=False)
    if trial.returncode == 0:
        return []
    cause = trial.stderr.strip().rpartition("\n")[2]
    return [
        (
            f"ROS 2 is sourced, but {sys.executable} cannot use it ({cause}). Install its ros-base "
            "variant and name its Python, as in `make setup PYTHON=/usr/bin/python3`."
        )
    ]


def _wheel_problems() -> "list[str]":
    library, version = platform.libc_ver()
    recent = library == "glibc" and tuple(map(int, version.split(".")[:2])) >= WHEEL_GLIBC
    if recent and platform.machine() == "x86_64":
        return []
    return [
        (
            "No ROS 2 is sourced, and the ROS 2 wheels need x86_64 Linux with glibc 2.28 or later. "
            "Install ROS 2 Jazzy and source its setup.bash."
        )
    ]
