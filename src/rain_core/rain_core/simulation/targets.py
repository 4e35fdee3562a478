"""Worlds of point targets: standing, drifting as the model says, or following recorded tracks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rain_core.arrays import Floats, kernel
from rain_core.config.scenario import MAX_TARGETS, Scenario
from rain_core.config.streams import random_stream
from rain_core.errors import InputError
from rain_core.files.tables import read_table
from rain_core.files.times import elapsed_seconds
from rain_core.maps.terrain import Terrain
from rain_core.models.motion import wrap
from rain_core.models.observations import Sightings, Truth
from rain_core.models.robot import Robot
from rain_core.models.sensing import View, noise_scale, sees, view_of
from rain_core.models.targets import draw_noise, move_targets
from rain_core.simulation.detector import SimulatedDetector
from rain_core.simulation.simulator import World


@kernel
def _read(view: View, terrain: Terrain, pose: Floats, places: Floats, noise: Floats) -> Floats:
    """A noisy (range, bearing) for each (x, y, z); NaN for one that is not seen."""
    readings = np.full((len(places), 2), np.nan)
    for index in range(len(places)):
        x, y, dz = places[index, 0], places[index, 1], places[index, 2] - view.height
        if sees(view, terrain, pose[0], pose[1], pose[2], x, y, dz):
            distance = math.sqrt((x - pose[0]) ** 2 + (y - pose[1]) ** 2 + dz * dz)
            bearing = math.atan2(y - pose[1], x - pose[0]) - pose[2]
            scale = noise_scale(view, distance)
            distance += noise[index, 0] * math.sqrt(view.range_variance * scale)
            bearing += noise[index, 1] * math.sqrt(view.bearing_variance * scale)
            readings[index, 0], readings[index, 1] = max(distance, 0.0), wrap(bearing)
    return readings


class PointWorld(World):
    """Points at rest. `names` and `places` (x, y, z) may be set from outside, as Gazebo's are."""

    def __init__(
        self,
        scenario: Scenario,
        terrains: Mapping[str, Terrain],
        names: Sequence[str],
        places: Floats,
    ) -> None:
        self.names = tuple(names)
        self.places = places
        self._planar = scenario.traits.targets_move
        self._terrains = terrains
        self._noise = {name: random_stream(scenario.seed, f"sensor {name}") for name in terrains}
        self._detectors = {
            name: SimulatedDetector(sensor, random_stream(scenario.seed, f"detector {name}"))
            for name, sensor in scenario.sensors.items()
        }

    def truth(self) -> Truth:
        return Truth(self.names, self.places[:, :2].copy())

    def observe(self, robot: Robot, pose: Floats, time: float) -> Sightings:
        view = view_of(robot.sensor._replace(height=0.0) if self._planar else robot.sensor)
        noise = self._noise[robot.name].standard_normal((len(self.names), 2))
        readings = _read(view, self._terrains[robot.name], pose, self.places, noise)
        seen = np.flatnonzero(~np.isnan(readings[:, 0]))
        names = tuple(self.names[index] for index in seen)
        ideal = Sightings(
            robot.name, time, pose.copy(), names, readings[seen, 0], readings[seen, 1]
        )
        return self._detectors[robot.name].report(ideal, view, self._terrains[robot.name])


class DriftingWorld(PointWorld):
    """Double integrators that start at rest."""

    def __init__(
        self,
        scenario: Scenario,
        terrains: Mapping[str, Terrain],
        names: Sequence[str],
        places: Floats,
        arena: Terrain,
    ) -> None:
        super().__init__(scenario, terrains, names, places.copy())
        self._arena = arena
        self._q = scenario.target_model.q
        self._states = np.hstack([places[:, :2], np.zeros((len(names), 2))])
        self._motion = random_stream(scenario.seed, "target motion")
        self._time = 0.0

    def advance(self, time: float) -> None:
        dt, self._time = time - self._time, time
        noise = draw_noise(self._motion, len(self.names), dt, self._q)
        move_targets(self._arena, self._states, noise, dt)
        self.places[:, :2] = self._states[:, :2]


@dataclass(frozen=True, eq=False)
class RecordedTrack:
    times: Floats
    """Seconds from the file's earliest row, increasing."""
    xs: Floats
    ys: Floats


def read_tracks(path: Path) -> dict[str, RecordedTrack]:
    """A table of time, target, x, y, in any order of rows."""
    table = read_table(path, numbers=("time", "x", "y"), labels=("target",))
    times, xs, ys = elapsed_seconds(table, path), table.numbers["x"], table.numbers["y"]
    names, owners = np.unique(table.labels["target"], return_inverse=True)
    if len(names) > 100 * MAX_TARGETS:
        raise InputError(
            f"{path}: {len(names)} targets is above {100 * MAX_TARGETS}; split the file"
        )
    order = np.lexsort((times, owners))
    same = (np.diff(owners[order]) == 0) & (np.diff(times[order]) == 0)
    clashes = np.flatnonzero(same & ((np.diff(xs[order]) != 0) | (np.diff(ys[order]) != 0)))
    if len(clashes):
        first, second = order[clashes[0] : clashes[0] + 2]
        raise InputError(
            f"{path}: line {table.lines[second]}: {names[owners[first]]} is elsewhere at the same "
            f"time on line {table.lines[first]}; remove one of the two"
        )
    groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    return {
        str(name): RecordedTrack(times[rows], xs[rows], ys[rows])
        for name, rows in zip(names, groups, strict=True)
    }


class RecordedWorld(PointWorld):
    """Each target is present from its first row to its last, and moves straight between rows."""

    def __init__(
        self,
        scenario: Scenario,
        terrains: Mapping[str, Terrain],
        tracks: Mapping[str, RecordedTrack],
    ) -> None:
        super().__init__(scenario, terrains, (), np.zeros((0, 3)))
        self._tracks = tracks
        self.advance(0.0)

    def advance(self, time: float) -> None:
        # Unix times keep only about a microsecond.
        present = {
            name: (np.interp(time, t.times, t.xs), np.interp(time, t.times, t.ys), 0.0)
            for name, t in self._tracks.items()
            if t.times[0] - 1e-5 <= time <= t.times[-1] + 1e-5
        }
        self.names, self.places = tuple(present), np.array(list(present.values())).reshape(-1, 3)
