"""The parameter file of each process."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from rain_bringup.nodes import FOLLOWERS, Process
from rain_core.errors import InputError
from rain_core.files.complaints import suggest
from rain_core.files.documents import read_yaml

PARAMETERS = {
    "planner": ("scenario", "alpha", "planner", "lead_time"),
    "estimator": (
        *("scenario", "pose_timeout", "sensor_timeout", "attacker_timeout"),
        *("window", "latency", "start_timeout"),
    ),
    "attacker": ("scenario",),
    "recorder": ("scenario", "out", "overwrite", "animation", "json"),
    "markers": ("scenario", "rate"),
    "simulator": ("scenario", "rate", "odometry_rate", "sensor_rate"),
    "adapter": ("scenario",),
    "follower": ("rate", "gain", "require_scan", "pose_timeout", "scan_timeout"),
}
"""What each kind of node declares. ROS would pass over any other name in silence."""
COMMON = ("fleet", "checkpoints", "use_sim_time", "start_type_description_service")
_KEY = "ros__parameters"

Sections = list[tuple[str, dict[str, Any]]]


def read_parameters(path: Path, robots: Collection[str]) -> Sections:
    """A ROS parameter file's sections by node name, the general ones first.

    Namespaces in it are dropped, since ROS would ignore the file without a word once they differ.
    """
    anywhere = [name for names in PARAMETERS.values() for name in names]
    followers = (FOLLOWERS, *(f"{robot}_follower".lower() for robot in robots))
    declared = {
        **dict.fromkeys(("**", "*"), anywhere),
        **PARAMETERS,
        **dict.fromkeys(followers, PARAMETERS["follower"]),
    }

    def sections(key: str, data: Any) -> Sections:
        if not isinstance(data, dict) or not isinstance(data.get(_KEY, {}), dict):
            raise InputError(f"{path}: {key}: expected a node's name, and under it {_KEY}")
        if _KEY not in data:
            return [found for inner, value in data.items() for found in sections(str(inner), value)]
        if (name := key.rpartition("/")[2].lower()) not in declared:
            raise InputError(f"{path}: {key}: is no node; {suggest(name, PARAMETERS)}")
        known = [*declared[name], *COMMON]
        for given in data[_KEY]:
            if given not in known:
                remedy = suggest(given, known)
                raise InputError(f"{path}: {key}: {given}: unknown parameter; {remedy}")
        return [(name, data[_KEY])]

    order = list(declared)
    return sorted(sections("", read_yaml(path)), key=lambda section: order.index(section[0]))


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
