"""Robots, their computers, the network and the central computer, stepped together."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rain_core.config.scenario import Scenario
from rain_core.config.streams import random_stream
from rain_core.fleet.fitting import fit_scenario
from rain_core.fleet.schedule import STOP, PlanSegment
from rain_core.fleet.schema import Fleet
from rain_core.fleet.simulation import SimulatedFleet
from rain_core.fleet.testing.central import CentralComputer
from rain_core.fleet.testing.network import Channel
from rain_core.fleet.testing.robot import TICK, RobotComputer
from rain_core.maps.grid import Grid
from rain_core.maps.terrain import walled_terrain
from rain_core.mission.plan_report import PlanReport
from rain_core.models.observations import Scan
from rain_core.models.robot import Sensor
from rain_core.simulation.scanner import ScannedWorld
from rain_core.tasks.registry import make_task

_TICKS_PER_SCAN, _TICKS_PER_REPORT = 4, 10
_SCANNER = Sensor(3.5, math.pi, 0.01, 0.0, beams=180)


class VirtualFleet:
    """Its bases have no command timeout. `folder` takes the estimator's checkpoints."""

    def __init__(self, scenario: Scenario, fleet: Fleet, folder: Path | None = None) -> None:
        self.task = task = make_task(fit_scenario(scenario, fleet, "the virtual fleet")[0])
        self.events: Counter[str] = Counter()
        """The passing faults that the nodes would count."""
        self.bodies = SimulatedFleet(task, fleet)
        self.robots = {m.name: RobotComputer(m, fleet.margin, self.events) for m in fleet.robots}
        self.central = CentralComputer(task, fleet, self.events, self._send_plan, folder)
        rng = random_stream(scenario.seed, "network")
        self.uplinks = {name: Channel(rng) for name in self.robots}
        self.downlinks = {name: Channel(rng) for name in self.robots}
        self.held: set[str] = set()
        """The robots whose wheels are blocked."""
        self.time, self._ticks = 0.0, 0
        self.on_plan: Callable[[PlanReport], object] = lambda _: None
        self._scanned = ScannedWorld(task.site.terrain, scenario.seed)

    def change_world(self, truth: Grid) -> None:
        """Give the robots other walls than the team's map has."""
        terrain = walled_terrain(~truth.free, truth.resolution, truth.origin)
        self._scanned = ScannedWorld(terrain, self.task.scenario.seed)
        self.bodies.terrains[:] = [terrain] * len(self.robots)

    def pose(self, robot: str) -> tuple[float, float, float]:
        """The true one."""
        x, y, yaw = self.bodies.simulator.poses[list(self.robots).index(robot)].tolist()
        return x, y, yaw

    def press_stop(self, *, raised: bool) -> None:
        self.central.take_stop(raised)
        for name, robot in self.robots.items():
            self.downlinks[name].send(partial(robot.take_stop, raised), reliable=True)

    def restart_driver(self, robot: str, away: float, run_on: float) -> None:
        """The base goes on for `run_on` seconds, until it misses its driver."""
        computer, index = self.robots[robot], list(self.robots).index(robot)
        if computer.runs("driver"):
            self.bodies.command(index, self.time + run_on, STOP)
        computer.processes["driver"].fail(self.time + away, killed=True)

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Returns whether `until` came to hold."""
        for _ in range(round(seconds / TICK)):
            self.tick()
            if until():
                return True
        return False

    def tick(self) -> None:
        self._ticks += 1
        self.time = self.central.time = self._ticks * TICK
        self.bodies.advance(self.time)
        for index, (name, robot) in enumerate(self.robots.items()):
            robot.time = self.time
            self.uplinks[name].deliver()
            self._run_robot(index, name, robot)
        if report := self.central.tick():
            self.on_plan(report)

    def _run_robot(self, index: int, name: str, robot: RobotComputer) -> None:
        uplink, central, scan = self.uplinks[name], self.central, None
        if robot.runs("driver") and (self._ticks + index) % _TICKS_PER_SCAN == 0:
            seen = replace(self.bodies.observe(index, self.task.sensor_topic), time=robot.now)
            uplink.send(partial(central.take_observation, seen))
            scan = seen if isinstance(seen, Scan) else self._scan(index, robot)
        if robot.runs("follower"):
            self.downlinks[name].deliver()
        if (command := robot.tick(self.pose(name), scan)) is not None:
            self.bodies.command(index, self.time, STOP if name in self.held else command)
        if robot.runs("follower"):
            if newest := robot.perception.take_pose():
                uplink.send(partial(central.take_pose, name, *newest))
            if self._ticks % _TICKS_PER_REPORT == 0:
                report = robot.report()
                uplink.send(lambda: central.coordinator.add_report(name, report))

    def _scan(self, index: int, robot: RobotComputer) -> Scan | None:
        """From a scanner that serves only the follower."""
        if not robot.member.topic("scan"):
            return None
        poses, radii = self.bodies.simulator.poses, [r.member.radius for r in self.robots.values()]
        discs = np.delete(np.column_stack([poses[:, :2], radii]), index, 0)
        carrier = replace(self.task.site.robots[index], sensor=_SCANNER)
        return replace(
            self._scanned.sweep(carrier, poses[[index]], self.time, discs), time=robot.now
        )

    def _send_plan(self, name: str, segment: PlanSegment) -> None:
        self.downlinks[name].send(partial(self.robots[name].take_plan, segment), reliable=True)
