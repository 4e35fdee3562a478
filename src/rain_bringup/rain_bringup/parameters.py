"""The parameter file of each process."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from rain_bringup.nodes import FOLLOWERS, Process
from rain_core.errors import InputError
from rain_core.files.documents import read_yaml

_ROLES = ("planner", "estimator", "attacker", "recorder", "markers", "simulator", "adapter")
_KEY = "ros__parameters"

Sections = list[tuple[str, dict[str, Any]]]


def read_parameters(path: Path, robots: Collection[str]) -> Sections:
    """A ROS parameter file's sections by node name, the general ones first.

    Namespaces in it are dropped, since ROS would ignore the file without a word once they differ.
    """
    general = ("**", "*", "follower", FOLLOWERS)
    names = [*general, *_ROLES, *(f"{robot}_follower".lower() for robot in robots)]

    def sections(key: str, data: Any) -> Sections:
        if not isinstance(data, dict) or not isinstance(data.get(_KEY, {}), dict):
            raise InputError(f"{path}: {key}: expected a node's name, and under it {_KEY}")
        if _KEY not in data:
            return [found for inner, value in data.items() for found in sections(str(inner), value)]
        if (name := key.rpartition("/")[2].lower()) not in names:
            raise InputError(f"{path}: {key}: is no node; use {', '.join(_ROLES)} or follower")
        return [(name, data[_KEY])]

    return sorted(sections("", read_yaml(path)), key=lambda section: names.index(section[0]))


def write_parameters(path: Path, process: Process, sections: Sections) -> None:
    """The process's own parameters, with the user's laid over them."""
    values = dict(process.parameters)
    for name, given in sections:
        if name in {"**", "*", *process.aliases}:
            values |= given
    text = yaml.dump({"/**": {_KEY: values}}, Dumper=_Dumper, allow_unicode=True, width=2**20)
    path.write_text(text, "utf-8")


class _Dumper(yaml.SafeDumper):
    """Quotes all text, since ROS would read a folder named `y` or `1e3` as something else."""


_Dumper.add_representer(str, lambda d, text: d.represent_scalar("tag:yaml.org,2002:str", text, '"'))
