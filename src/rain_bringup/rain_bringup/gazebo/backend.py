"""What the backend `gazebo` adds to a mission on the clock."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import yaml

from rain_attack_sim.gazebo.models import has_wheels, robot_model, target_model
from rain_attack_sim.gazebo.script import moving_targets
from rain_bringup.gazebo.bridge import bridge_entries, further_entries
from rain_bringup.gazebo.fleet import generate_fleet
from rain_bringup.gazebo.models import checked_models
from rain_bringup.gazebo.world import world_sdf
from rain_bringup.nodes import BRIDGE_FILE, WORLD_FILE, Options, Process
from rain_core.config.scenario import Scenario
from rain_core.errors import InputError
from rain_core.files.documents import dump_yaml
from rain_core.fleet.schema import Fleet
from rain_core.report.console import note
from rain_core.tasks.base import Task
from rain_ros import topics

_SLOWEST = 0.25
"""Below this rate, odometry comes so rarely that followers take it for stale."""


def gazebo_options(scenario: Scenario, options: Options, folder: Path) -> Options:
    """The options with simulated time, and with a fleet file in `folder` if they name none."""
    if options.rate and not _SLOWEST <= options.rate <= 1:
        raise InputError(
            f"rate: followers take rare odometry for stale; use {_SLOWEST} to 1 in Gazebo"
        )
    if options.gui and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        note("DISPLAY is not set, so Gazebo's window cannot open. The mission runs without it.")
        options = replace(options, gui=False)
    path = options.fleet
    if path is None:
        path = folder / "gazebo_fleet.yaml"
        path.write_text(dump_yaml(generate_fleet(scenario).model_dump(mode="json")), "utf-8")
    return replace(options, fleet=path, use_sim_time=True)


def write_world(
    task: Task, fleet: Fleet, rate: float | None, folder: Path, models: Iterable[Path] = ()
) -> None:
    """Write the SDF and the bridge's configuration. `task` is fitted to `fleet`."""
    targets = {target_model(i): place for i, place in enumerate(moving_targets(task).values())}
    robots = {robot_model(member.name): member for member in fleet.robots}
    scans = {
        model: member.topic("scan") for model, member in robots.items() if member.topic("scan")
    }
    entries = bridge_entries([*robots, *targets], scans)
    for robot, member in zip(task.site.robots, fleet.robots, strict=True):
        entries += further_entries(member, wheeled=has_wheels(robot))
    world = world_sdf(task, fleet, targets, rate or 1.0, checked_models(models))
    (folder / WORLD_FILE).write_text(world, "utf-8")
    (folder / BRIDGE_FILE).write_text(yaml.safe_dump(entries, sort_keys=False), "utf-8")


def on_own_clock(process: Process) -> Process:
    """Two missions that shared /clock would make time jump, so each has one in its namespace."""
    if not process.parameters.get("use_sim_time"):
        return process
    remapping = ("--ros-args", "-r", f"/clock:={topics.CLOCK}", "--")
    return replace(process, arguments=(*process.arguments, *remapping))
