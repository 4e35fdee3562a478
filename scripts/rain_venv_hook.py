"""Stands in for sourcing ROS: set-up copies this into .venv, where each Python start runs it."""

import os
import sys


def activate(search_paths: dict[str, list[str]], defaults: dict[str, str]) -> None:
    """Extend the search paths, and start Python again if the library path changed."""
    libraries = os.environ.get("LD_LIBRARY_PATH")
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    for name, wanted in search_paths.items():
        present = [path for path in os.environ.get(name, "").split(os.pathsep) if path]
        missing = [path for path in wanted if path not in present]
        os.environ[name] = os.pathsep.join(missing + present)
    # The dynamic loader reads its path only when a process starts.
    if os.environ["LD_LIBRARY_PATH"] != libraries:
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
