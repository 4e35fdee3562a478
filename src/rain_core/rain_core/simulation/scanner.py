"""A world of walls, seen through laser scanners."""

import math

import numpy as np

from rain_core.arrays import Floats, kernel
from rain_core.config.streams import random_stream
from rain_core.maps.rays import cast_ray
from rain_core.maps.terrain import Terrain
from rain_core.models.beams import beam_angles, beam_layout
from rain_core.models.observations import Scan
from rain_core.models.robot import Robot
from rain_core.simulation.simulator import World


class ScannedWorld(World):
    """A reading is the distance to the first wall plus Gaussian noise, or +inf out of range."""

    def __init__(self, terrain: Terrain, seed: int) -> None:
        self._terrain = terrain
        self._seed = seed

    def observe(self, robot: Robot, pose: Floats, time: float) -> Scan:
        sensor = robot.sensor
        first, increment = beam_layout(sensor.half_fov, sensor.beams)
        reach = float(np.float32(sensor.range))
        headings = pose[2] + beam_angles(first, increment, sensor.beams)
        distances = _wall_distances(self._terrain, pose[0], pose[1], headings, reach)
        # A stream per robot and time: the noise does not depend on who else scans, or how often.
        rng = random_stream(self._seed, f"scan {robot.name}", round(time * 1e6))
        ranges = (distances + rng.normal(0.0, sensor.sigma_range, sensor.beams)).astype(np.float32)
        ranges[ranges >= reach] = math.inf
        ranges[ranges <= 0.0] = -math.inf
        return Scan(robot.name, time, np.array(pose), first, increment, 0.0, reach, ranges)


@kernel
def _wall_distances(terrain: Terrain, x: float, y: float, headings: Floats, reach: float) -> Floats:
    distances = np.empty(len(headings))
    for beam, heading in enumerate(headings):
        distances[beam] = cast_ray(terrain, x, y, math.cos(heading), math.sin(heading), reach)
    return distances
