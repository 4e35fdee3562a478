"""Random faults on a virtual fleet, judged by what the robots truly do."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from rain_core.config.loading import make_scenario
from rain_core.config.streams import random_stream
from rain_core.files.validation import validate
from rain_core.fleet.schema import Fleet
from rain_core.fleet.testing.robot import TICK
from rain_core.fleet.testing.virtual_fleet import VirtualFleet
from rain_core.maps.drawn import room
from rain_core.maps.grid import UNKNOWN, Grid
from rain_core.maps.nav2 import save_map
from rain_core.mission.plan_report import PlanReport

FAULTS = ("kill", "hang", "loss", "partition", "clock step", "driver restart", "stop")
STOPPING_SECONDS = 1.0
"""From the end of a plan, or from a stop, until a robot must stand."""
_MEAN_INTERVAL, _OPERATOR_SECONDS = 6.0, 8.0
_LIMITS = {"linear": 0.5, "angular": 2.0, "linear_acceleration": 2.0, "angular_acceleration": 8.0}
_STARTS = {"a": (1.0, 1.0, 0.6), "b": (2.5, 1.2, 1.6), "c": (1.0, 2.6, -0.2)}


def lab_fleet(
    folder: Path, seed: int, *, mapping: bool = False, scanners: bool = True
) -> VirtualFleet:
    """Three robots at 0.4 m/s that map a hall, or track targets in a small room."""
    common = {"radius": 0.17, "limits": _LIMITS, "cmd_vel_type": "Twist"}
    common["topics"] = {"scan": "scan" if scanners else None}
    robots = [{"name": name, "start": start, **common} for name, start in _STARTS.items()]
    scenario = {"seed": seed, "steps": 1_000_000, "alpha": 1, "attacker": {"name": "none"}}
    if mapping:
        scenario |= {"task": "mapping", "world": {"map": "corridor"}, "planner": {"horizon": 3}}
        scenario |= {"controls": {"linear": [0, 0.4], "angular": [0, 0.8, -0.8]}}
        scenario |= {"sensor": {"range": 2.5, "beams": 180}}
    else:
        save_map(room(7, 6, [(3.2, 2.8, 4.0, 3.4)]), folder / "room.yaml")
        scenario |= {"world": {"map": str(folder / "room.yaml")}, "targets": 3}
        scenario |= {"controls": {"linear": [0.15, 0.4], "angular": [0, 1, -1]}}
        scenario |= {"sensor": {"range": 2.5, "fov_deg": 120}, "target_model": {"q": 1e-4}}
        scenario |= {"planner": {"name": "rtp", "horizon": 8, "replan": 4, "budget": 100}}
    return VirtualFleet(make_scenario(scenario), validate(Fleet, {"robots": robots}, "lab"), folder)


class Campaign:
    """Faults overlap, except that a follower and its watchdog never fail together.

    An operator tells a robot whose pose is in doubt where it is, after some seconds.
    """

    def __init__(self, fleet: VirtualFleet) -> None:
        self.fleet, self._rng = fleet, random_stream(fleet.task.scenario.seed, "faults")
        self.faults: Counter[str] = Counter()
        self.violations: list[str] = []
        self.driven = 0.0
        """The metres that the robots drove."""
        self._later: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()
        self._planned_until = dict.fromkeys(fleet.robots, -math.inf)
        self._stopped_since = dict.fromkeys(fleet.robots, math.inf)
        self._doubting: set[str] = set()
        self._knowledge: deque[int] = deque([0], maxlen=round(3 * fleet.task.scenario.dt / TICK))
        fleet.on_plan = self._note_plan

    def run(self, faults: int) -> None:
        for _ in range(faults):
            self.watch(self._rng.exponential(_MEAN_INTERVAL))
            self._inject(FAULTS[self._rng.integers(len(FAULTS))])
        self.watch(30.0)

    def watch(self, seconds: float) -> None:
        fleet = self.fleet
        for _ in range(math.ceil(seconds / TICK)):
            collisions, estimation = fleet.bodies.simulator.collisions, fleet.central.estimation
            fleet.tick()
            while self._later and self._later[0][0] <= fleet.time:
                heapq.heappop(self._later)[2]()
            if fleet.bodies.simulator.collisions > collisions:
                self._violate("contact")
            self._judge_belief(restarted=fleet.central.estimation is not estimation)
            self._judge_motion()

    def _inject(self, fault: str) -> None:
        fleet, rng = self.fleet, self._rng
        self.faults[fault] += 1
        name = list(fleet.robots)[rng.integers(len(fleet.robots))]
        robot, seconds = fleet.robots[name], rng.uniform(3, 10)
        if fault in ("kill", "hang"):
            guards = ["follower", "watchdog"] * (robot.runs("follower") and robot.runs("watchdog"))
            choices = [*fleet.central.processes.values(), *(robot.processes[p] for p in guards)]
            seconds = rng.uniform(0.2, 6)
            # A hang of over three seconds is noticed, and ends in a restart.
            killed = fault == "kill" or seconds > 3
            choices[rng.integers(len(choices))].fail(fleet.time + seconds, killed=killed)
        elif fault in ("loss", "partition"):
            loss = 1.0 if fault == "partition" else rng.uniform(0.2, 0.6)
            for each in fleet.robots if rng.random() < 0.3 else [name]:
                for channel in (fleet.uplinks[each], fleet.downlinks[each]):
                    channel.loss = loss
                    self._after(seconds, partial(setattr, channel, "loss", 0.0))
        elif fault == "clock step":
            computer = fleet.central if rng.random() < 0.25 else robot
            computer.offset = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.3, 1.3)
            self._after(seconds, partial(setattr, computer, "offset", 0.0))
        elif fault == "driver restart":
            fleet.restart_driver(name, seconds, rng.uniform(0, 0.5))
        else:
            fleet.press_stop(raised=True)
            self._after(seconds / 2, partial(fleet.press_stop, raised=False))

    def _judge_motion(self) -> None:
        fleet = self.fleet
        for (name, robot), twist in zip(fleet.robots.items(), fleet.bodies.velocities, strict=True):
            told = fleet.central.stopped and (robot.stopped or not fleet.downlinks[name].loss)
            self._stopped_since[name] = (
                min(self._stopped_since[name], fleet.time) if told else math.inf
            )
            self.driven += abs(twist[0]) * TICK
            if np.abs(twist).max() > 1e-6:
                if fleet.time > self._planned_until[name] + STOPPING_SECONDS:
                    self._violate(f"{name} moves on an expired plan")
                if fleet.time > self._stopped_since[name] + STOPPING_SECONDS:
                    self._violate(f"{name} moves during a stop")
            if robot.perception.localiser.doubt and name not in self._doubting:
                self._doubting.add(name)
                fleet.events["pose in doubt"] += 1
                self._after(_OPERATOR_SECONDS, partial(self._tell_pose, name))

    def _judge_belief(self, *, restarted: bool) -> None:
        """A restart may cost the last two steps, and no more."""
        central = self.fleet.central
        if central.team is None or not central.runs("estimator"):
            return
        if restarted or round(self.fleet.time / TICK) % 5 == 0:
            belief = central.estimation.estimator.belief()
            if isinstance(belief, Grid):
                known = int((belief.cells != UNKNOWN).sum())
            else:
                known = round((belief.time - belief.unseen).sum())  # When each was last seen.
            if restarted and known < min(self._knowledge):
                self._violate("the belief was lost")
            self._knowledge.append(known)

    def _tell_pose(self, name: str) -> None:
        robot = self.fleet.robots[name]
        self._doubting.discard(name)
        if robot.runs("driver") and robot.runs("follower"):
            robot.perception.localiser.relocate(self.fleet.pose(name))

    def _note_plan(self, report: PlanReport) -> None:
        end = report.time - self.fleet.central.offset + report.dt * report.controls.shape[1]
        self._planned_until |= {name: max(self._planned_until[name], end) for name in report.robots}

    def _after(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._later, (self.fleet.time + seconds, next(self._order), action))

    def _violate(self, what: str) -> None:
        if not (self.violations and self.violations[-1].endswith(what)):
            self.violations.append(f"at {self.fleet.time:.2f} s: {what}")
