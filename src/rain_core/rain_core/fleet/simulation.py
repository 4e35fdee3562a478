"""Simulated robots that behave as real ones do: they ramp, and count from their start."""

import math
from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np

from rain_core.fleet.control import limited
from rain_core.fleet.frames import Pose, PoseHistory, compose, relative
from rain_core.fleet.schedule import STOP, Control
from rain_core.fleet.schema import Fleet
from rain_core.models.observations import Observation, Sightings
from rain_core.sensing.transforms import Transform
from rain_core.simulation.scanner import ScannedWorld
from rain_core.simulation.simulator import Simulator
from rain_core.tasks.base import Task

COMMAND_TIMEOUT = 0.5
"""Seconds, as in ROS's diff_drive_controller."""
_LONGEST_MOVE = 0.02
_SWEEP_POSES = 5


class SimulatedFleet:
    """`task` is of a scenario that was fitted to `fleet`. Times count from when this is made."""

    def __init__(self, task: Task, fleet: Fleet, command_timeout: float = math.inf) -> None:
        """By default a robot obeys its last command for ever, as a TurtleBot3 does."""
        self._command_timeout = command_timeout
        self._members = members = fleet.robots
        # Collisions are judged by the true radius, without the margin that plans add.
        self._robots = [
            replace(robot, radius=member.radius)
            for robot, member in zip(task.site.robots, members, strict=True)
        ]
        self.terrains = terrains = [task.site.terrain_for(robot) for robot in self._robots]
        self.simulator = Simulator(task.make_world(), self._robots, terrains, task.site.starts)
        self.velocities = [STOP] * len(members)
        self._commands = [deque([(-math.inf, STOP)]) for _ in members]
        radii = np.array([member.radius for member in members])
        self._pairs = np.triu_indices(len(members), 1)
        self._contact = np.add.outer(radii, radii)[self._pairs]
        self._sensors = [cache(member.sensors) for member in members]
        self._touching = np.zeros(len(self._contact), bool)
        self._radii = radii
        self._paths = [PoseHistory(1.0) for _ in members]
        self._note_poses()

    def command(self, index: int, time: float, control: Control) -> None:
        """It holds from `time` on, also when the simulation has yet to get there."""
        self._commands[index].append((time, control))

    def advance(self, time: float) -> None:
        simulator = self.simulator
        while (seconds := min(time - simulator.time, _LONGEST_MOVE)) > 1e-6:
            for index, member in enumerate(self._members):
                last, wanted = self.velocities[index], self._wanted(index, seconds)
                self.velocities[index] = limited(last, wanted, member.limits, seconds)
            simulator.move(np.array(self.velocities), seconds)
            self._note_poses()
            gaps = simulator.poses[self._pairs[0]] - simulator.poses[self._pairs[1]]
            touching = np.hypot(gaps[:, 0], gaps[:, 1]) < self._contact
            simulator.collisions += int((touching & ~self._touching).sum())
            self._touching = touching

    def odometry(self, index: int) -> Pose:
        return relative(self._members[index].start, tuple(self.simulator.poses[index].tolist()))

    def observe(self, index: int, sensor: str, number: int = 0) -> Observation:
        """From one of the sensors behind the topic `sensor`. Its time is the driver's stamp."""
        world, robot, now = self.simulator.world, self._robots[index], self.simulator.time
        mount = self._sensors[index](sensor)[number].mount or Transform()
        pose, inverted = compose(self._paths[index].at(now), mount.planar), mount.uprightness < 0
        if not isinstance(world, ScannedWorld):
            seen = world.observe(robot, np.array(pose), now)
            if inverted and isinstance(seen, Sightings):
                return replace(seen, bearings=-seen.bearings)
            return seen
        lidar = world.lidars.get(robot.name)
        sweep = lidar.sweep if lidar else 0.0
        times = np.linspace(now, now - sweep, _SWEEP_POSES).tolist()
        poses = np.array([compose(self._paths[index].at(time), mount.planar) for time in times])
        poses[:, 2] = np.unwrap(poses[:, 2])
        teammates = np.delete(np.column_stack([self.simulator.poses[:, :2], self._radii]), index, 0)
        scan = world.sweep(robot, poses, now, teammates, inverted=inverted)
        stamp = now if lidar and lidar.stamped_at_end else now - sweep
        return replace(scan, time=stamp, time_increment=sweep / len(scan.ranges), scan_time=sweep)

    def _note_poses(self) -> None:
        for path, pose in zip(self._paths, self.simulator.poses.tolist(), strict=True):
            path.add(self.simulator.time, tuple(pose))

    def _wanted(self, index: int, seconds: float) -> Control:
        """The command in force halfway through the next move."""
        commands, time = self._commands[index], self.simulator.time + seconds / 2
        while len(commands) > 1 and commands[1][0] <= time:
            commands.popleft()
        sent, control = commands[0]
        return control if time - sent < self._command_timeout else STOP


class Bodies(SimulatedFleet):
    """As in the first release, whose robots stopped by themselves."""

    def __init__(self, task: Task, fleet: Fleet) -> None:
        super().__init__(task, fleet, COMMAND_TIMEOUT)
