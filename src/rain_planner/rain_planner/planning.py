"""Plans off the executor's thread, and publishes the result."""

import math
import time as clock
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rain_msgs.msg import RobotPlan, TeamPlan
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from rain_core.arrays import Floats
from rain_core.errors import InputError
from rain_core.fleet.frames import Pose
from rain_core.mission.agents import MissionPlanner
from rain_core.mission.plan_report import PlanReport
from rain_core.models.beliefs import Belief
from rain_planner.plan_publisher import PlanPublisher
from rain_ros import topics
from rain_ros.geometry import header, pose_message, to_nanoseconds
from rain_ros.mission import MissionNode
from rain_ros.state import StateFile
from rain_ros.teams import plan_message

_PATH_SAMPLES, _PATH_SECONDS = 3, 0.5
_OVERDUE_SECONDS = 30.0


class Planning:
    """Makes one plan at a time. Changes of `alpha` and `planner` hold from the next plan on."""

    def __init__(self, node: MissionNode) -> None:
        self._node = node
        self._planner = MissionPlanner(node.task)
        alpha = node.setting(
            "alpha", self._planner.alpha, "How many attacks to withstand.", live=True
        )
        name = node.setting("planner", self._planner.name, "The team planner's name.", live=True)
        self._check("alpha", alpha)
        self._check("planner", name)
        self._launched_with = {"alpha": alpha, "planner": name}
        self._saved = StateFile(node, node.checkpoint(".json") if node.fleet else None)
        self._changes: dict[str, object] = {}
        saved = self._saved.read()
        node.add_on_set_parameters_callback(self._on_parameters)
        # A launch with other values than before means those.
        if saved.get("launched_with") == self._launched_with:
            node.set_parameters([Parameter(key, value=v) for key, v in saved["changes"].items()])
        self._planner.warm_up()
        if node.fleet is not None:
            self._planner.warm_up_fleet()
        self._deadline = math.inf
        node.hung = lambda: self.busy and clock.monotonic() > self._deadline + _OVERDUE_SECONDS

        self._worker = ThreadPoolExecutor(1, "planning")
        self._job: tuple[Future[PlanReport], Callable[[PlanReport], object]] | None = None
        self._wake = node.create_guard_condition(self._on_planned)
        node.closing.callback(self._worker.shutdown)
        names = node.scenario.robot_names
        self._team = node.publisher(TeamPlan, topics.PLAN)
        self.courier = self.publisher = PlanPublisher(node, names)
        self._paths = {
            name: node.publisher(Path, topics.of_robot(name, "path"), topics.LATEST)
            for name in names
        }
        self._stepwise: TeamPlan | None = None
        self._unsent_paths: dict[str, tuple[PlanReport, int, int]] = {}
        node.every(_PATH_SECONDS, self._send_paths)

    @property
    def alpha(self) -> int:
        return int(self._node.get_parameter("alpha").value)

    @property
    def replans_early(self) -> bool:
        """In lock step only failures, lies and attacks that hold can call for that."""
        node = self._node
        return self._planner.adapts and not (
            node.fleet is None and node.scenario.attacker.follows_plans
        )

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(
        self,
        step: int,
        time: float,
        belief: Belief,
        poses: Mapping[str, Pose],
        then: Callable[[PlanReport], object],
        *,
        parked: Floats | None = None,
        deadline: float = math.inf,
    ) -> None:
        """Begin a plan. `then` gets it on the executor's thread."""
        starts = {robot: np.array(pose) for robot, pose in poses.items()}
        self.submit(
            lambda planner, by: planner.plan(
                step, time, belief, starts, parked=parked, deadline=by
            ),
            deadline,
            then,
        )

    def submit(
        self,
        work: Callable[[MissionPlanner, float], PlanReport],
        deadline: float,
        then: Callable[[PlanReport], object],
    ) -> None:
        """Like `start`, for any `work` that takes the planner and the deadline."""
        self._planner.alpha, self._deadline = self.alpha, deadline
        if (name := self._node.get_parameter("planner").value) != self._planner.name:
            self._planner.use(name)
        future = self._worker.submit(work, self._planner, deadline)
        self._job = future, then
        future.add_done_callback(lambda _: self._wake.trigger())

    def publish(self, report: PlanReport, stamp: int) -> None:
        """Send out a plan that starts at `stamp`. No robot drives past the mission's end."""
        scenario = self._node.scenario
        stepwise = self.replans_early and self._node.fleet is None
        message = plan_message(report, stamp, 1 if stepwise else scenario.planner.replan)
        message.planner, message.alpha = self._planner.name, self._planner.alpha
        self._stepwise = message if stepwise else None
        self._send(message)
        self._unsent_paths |= {name: (report, i, stamp) for i, name in enumerate(report.robots)}
        self._send_paths()
        self._node.health.values |= {
            "plan seconds": report.seconds,
            "value": report.value,
            "worst value": report.worst_value,
        }

    def keep(self, step: int) -> None:
        """Tell the nodes that wait for each step's plan that the last one still holds."""
        if (message := self._stepwise) is not None and step < self._node.scenario.steps:
            for plan in message.robots:
                plan.replan = step + 1 - message.step
            self._send(message)

    def _send(self, message: TeamPlan) -> None:
        self._team.publish(message)
        left = 0 if message.finished else self._node.scenario.steps - message.step
        for plan in map(copy, message.robots):
            plan.linear, plan.angular = plan.linear[:left], plan.angular[:left]
            self.publisher.send(plan)

    def halt(self, robots: Iterable[str], stamp: int) -> None:
        """Withdraw the robots' plans from `stamp` on."""
        for name in robots:
            self.publisher.send(RobotPlan(header=header(stamp), robot=name, dt=1.0))
            self._unsent_paths.pop(name, None)
            self._paths[name].publish(Path(header=header(stamp)))

    def _send_paths(self) -> None:
        """A path takes as long to build as to plan, so it waits until somebody listens."""
        for name in [n for n in self._unsent_paths if self._paths[n].get_subscription_count()]:
            report, index, stamp = self._unsent_paths.pop(name)
            interval = to_nanoseconds(report.dt / _PATH_SAMPLES)
            poses = [
                PoseStamped(header=header(stamp + sample * interval), pose=pose_message(pose))
                for sample, pose in enumerate(report.path(index, _PATH_SAMPLES).tolist())
            ]
            self._paths[name].publish(Path(header=header(stamp), poses=poses))

    def _on_planned(self) -> None:
        if self._job is not None and self._job[0].done():
            (future, then), self._job = self._job, None
            then(future.result())

    def _check(self, name: str, value: object) -> None:
        team = len(self._node.scenario.robot_names)
        if name == "alpha" and value not in range(team + 1):
            raise InputError(f"parameter alpha: {value} does not fit the team; use 0 to {team}")
        if name == "planner":
            MissionPlanner(self._node.task).use(str(value))

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in parameters:
                self._check(parameter.name, parameter.value)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._changes |= {p.name: p.value for p in parameters if p.name in self._launched_with}
        if self._changes:
            self._saved.write({"launched_with": self._launched_with, "changes": self._changes})
        return SetParametersResult(successful=True)
