"""Find a planner, attacker or problem by name: built in, an entry point, or in a user's module."""

import difflib
import importlib
import runpy
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import TypeVar, cast

from rain_core.errors import InputError

_Plugin = TypeVar("_Plugin")


def find_plugin(name: str, group: str, built_in: Mapping[str, _Plugin]) -> _Plugin:
    """`name` is built in, an entry point of `group`, `module:object` or `file.py:object`."""
    if name.lower() in built_in:
        return built_in[name.lower()]
    installed = {point.name: point.value for point in entry_points(group=group)}
    where, _, attribute = installed.get(name, name).rpartition(":")
    if not where:
        known = [*built_in, *installed]
        near = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {near[0]!r}? " if near else ""
        choices = ", ".join([*known, "module:name or file.py:name"])
        raise InputError(f"unknown name {name!r}; {hint}use {choices}")
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(f"{where}: no such file; check the path")
    try:
        names = _names_in(where)
    except Exception as error:
        raise InputError(f"cannot load {where}: {type(error).__name__}: {error}") from error
    if not callable(names.get(attribute)):
        raise InputError(f"{where} has no function or class named {attribute!r}")
    return cast(_Plugin, names[attribute])


def anchor_plugin(name: str, folder: Path) -> str:
    """Make the file in `file.py:object` absolute, so that every process finds it."""
    where, _, attribute = name.rpartition(":")
    if not where.endswith(".py"):
        return name
    return f"{(folder / Path(where).expanduser()).resolve()}:{attribute}"


def _names_in(where: str) -> Mapping[str, object]:
    if where.endswith(".py"):
        return runpy.run_path(where, run_name=Path(where).stem)
    return vars(importlib.import_module(where))
