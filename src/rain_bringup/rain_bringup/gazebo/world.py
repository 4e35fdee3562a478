"""The world's SDF. Gazebo's frame is the mission's frame `map`."""

from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rain_attack_sim.gazebo.models import ODOMETRY_RATE, SENSOR_RATE, Model, robot_model
from rain_bringup.gazebo.bridge import WORLD, gz_topic
from rain_bringup.gazebo.walls import wall_boxes
from rain_core.fleet.schema import Fleet, Member
from rain_core.models.beams import beam_layout
from rain_core.models.robot import Robot
from rain_core.tasks.base import Task
from rain_core.tasks.site import Site
from rain_core.tasks.surveillance import SurveillanceTask

_LIFT = 0.2
"""In m, from the floor to the centre of a robot that does not fly."""
_WALL_ABOVE_ROBOTS = 1.0


def world_sdf(task: Task, fleet: Fleet, targets: Mapping[Model, complex], rate: float) -> str:
    """`task` is of a scenario that was fitted to `fleet`. `rate` is the real-time factor."""
    site, scenario = task.site, task.scenario
    highest = max(robot.sensor.height for robot in site.robots)
    wall_height = scenario.world.wall_height or highest + _WALL_ABOVE_ROBOTS
    pairs = zip(site.robots, fleet.robots, strict=True)
    environment = Environment(
        loader=PackageLoader("rain_bringup.gazebo", "."),
        undefined=StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("world.sdf.jinja").render(
        name=WORLD,
        rate=rate,
        odometry_rate=ODOMETRY_RATE,
        sensor_rate=SENSOR_RATE,
        gz_topic=gz_topic,
        arena=site.terrain,
        origin=site.grid.origin if site.grid else (site.terrain.x, site.terrain.y, 0.0),
        walls=wall_boxes(site.grid) if site.grid else [],
        wall_height=wall_height,
        scanning=scenario.task == "mapping",
        robots=[_body(site, robot, member, wall_height) for robot, member in pairs],
        targets=targets,
        landmarks=task.places.tolist() if isinstance(task, SurveillanceTask) else [],
    )


def _body(site: Site, robot: Robot, member: Member, wall_height: float) -> dict[str, Any]:
    sensor, scanning = robot.sensor, site.scenario.task == "mapping"
    if scanning and sensor.beams < 2:
        raise site.scenario.mistake("sensor.beams", "Gazebo's lidar needs at least 2")
    meets_walls = scanning or site.terrain_for(robot).has_walls
    first, increment = beam_layout(sensor.half_fov, sensor.beams)
    height = max(sensor.height, _LIFT)
    return {
        "model": robot_model(robot.name),
        "member": member,
        # Level with the top of a wall, it would slide over it, and its beams would miss it.
        "z": min(height, 0.9 * wall_height) if meets_walls else height,
        "solid": meets_walls,
        "sensor": sensor,
        "angles": (first, first + increment * (sensor.beams - 1)),
    }
