"""The estimator's two sources of time. Its steps set the pace of the other nodes."""

import math
from collections.abc import Callable, Hashable
from typing import Any

from rain_msgs.msg import AttackedSet
from std_msgs.msg import String

from rain_core.fleet.coordinator import Mode
from rain_core.fleet.estimation import Tolerances
from rain_core.fleet.fusion import Fusion, Timeouts
from rain_core.mission.checkpoint import Checkpoint
from rain_ros import topics
from rain_ros.geometry import nanoseconds, seconds, to_nanoseconds
from rain_ros.mission import MissionNode
from rain_ros.synchronizer import Synchronizer

OnStep = Callable[[int, int, int], object]
"""Takes the step, its stamp and the stamp of the mission's start, both in ns."""
_POLL_SECONDS = 0.02
_START_DELAY = 0.5


class LockStepClock:
    """Steps when every robot's pose and observation have come, and the attacked set."""

    qos, tolerances = topics.LATCHED, Tolerances()

    def __init__(self, node: MissionNode) -> None:
        self._node, self._stamp = node, 0

    def start(self, fusion: Fusion, on_step: OnStep) -> None:
        names = self._node.scenario.robot_names

        def complete(step: int, stamps: dict[Hashable, int]) -> None:
            self._stamp = stamps["pose", names[0]]
            on_step(step, self._stamp, 0)

        parts = [(part, name) for part in ("pose", "observation") for name in names]
        self._arrivals = Synchronizer([*parts, "attacked"], complete)
        self._arrivals.add(0, "attacked", 0)
        for name in () if self._node.task.senses_at_start else names:
            self._arrivals.add(0, ("observation", name), 0)

    def now(self) -> float:
        return self._stamp / 1e9

    def admits(self, source: str, message: Any) -> bool:
        return True

    def attack_time(self, message: AttackedSet) -> float:
        return float(message.step * to_nanoseconds(self._node.scenario.dt) / 1e9)

    def heard(self, part: Hashable, message: Any) -> None:
        step = message.step + 1 if part == "attacked" else self._node.step_of(message)
        self._arrivals.add(step, part, nanoseconds(message))

    def delay_start(self) -> None:
        """Lock step waits for everything anyway."""


class WallClock:
    """Steps every `dt` of ROS time, from when the team is there, and waits for nobody."""

    qos = topics.SENSOR

    def __init__(self, node: MissionNode, saved: Checkpoint | None) -> None:
        self._node, dt = node, node.scenario.dt
        timeouts = Timeouts(
            node.positive("pose_timeout", 1.0, "Seconds without a pose until a robot is absent."),
            node.positive("sensor_timeout", 2.0, "Seconds of silence that count as an attack."),
            dt + node.positive("attacker_timeout", 2.0, "Seconds to await an attacked set."),
        )
        window = node.positive("window", 3.0, "Seconds by which a measurement may be late.")
        self.tolerances = Tolerances(timeouts, max(window, timeouts.attacker + dt))
        self._latency = node.setting("latency", 0.1, "Seconds to wait for a step's measurements.")
        self._start_timeout = node.setting(
            "start_timeout", 30.0, "Seconds to wait for the whole team once a robot is there."
        )
        self._epoch = saved.epoch if saved else None
        self._step = saved.step if saved else -1
        self._first_seen, self._not_before = math.inf, -math.inf
        self._held = bool(node.fleet and node.fleet.wait_for_start)
        if self._held:
            node.listen(String, topics.MODE, self._on_mode, topics.LATEST)
        # Load the kernels now, and not during the first step.
        node.task.make_estimator().update(dt, node.task.make_simulator().observe()[:1], ())

    def start(self, fusion: Fusion, on_step: OnStep) -> None:
        self._node.every(_POLL_SECONDS, lambda: self._poll(fusion, on_step))

    def now(self) -> float:
        return self._node.now()

    def admits(self, source: str, message: Any) -> bool:
        """A stamp from the future would hide every true one after it."""
        if not (now := self.now()):
            return False  # Simulated time is zero until the first /clock message.
        ahead, timeouts = seconds(message) - now, self.tolerances.timeouts
        if ahead > timeouts.pose / 2:
            self._node.health.count("clock skew", f"{source} is stamped {ahead:.1f} s ahead")
        elif -ahead > timeouts.sensor + timeouts.attacker:
            self._node.health.count("clock skew", f"{source} is stamped {-ahead:.1f} s behind")
        return ahead <= timeouts.pose / 2

    def attack_time(self, message: AttackedSet) -> float:
        return min(seconds(message) or math.inf, self.now())

    def heard(self, part: Hashable, message: Any) -> None:
        if isinstance(part, tuple) and part[0] == "pose":
            self._first_seen = min(self._first_seen, self.now())

    def delay_start(self) -> None:
        """A sensor is not ready to be used yet."""
        self._not_before = self.now() + _START_DELAY

    def _on_mode(self, message: String) -> None:
        self._held = message.data == Mode.WAITING.value

    def _poll(self, fusion: Fusion, on_step: OnStep) -> None:
        self._node.inbox.drain()
        node, now = self._node, self.now()
        if self._epoch is None:
            if self._held:
                return
            there = not fusion.absent(now) and node.count_publishers(topics.PLAN)
            if not (
                (there and now > self._not_before) or now > self._first_seen + self._start_timeout
            ):
                return
            self._epoch = to_nanoseconds(now)
        dt = to_nanoseconds(node.scenario.dt)
        step = min((to_nanoseconds(now - self._latency) - self._epoch) // dt, node.scenario.steps)
        if step > self._step:
            self._step = step
            on_step(step, self._epoch + step * dt, self._epoch)
