"""The estimator on the clock. It sets the mission's pace: the other nodes act on its steps."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from rain_msgs.msg import AttackedSet

from rain_core.errors import InputError
from rain_core.estimation.ordering import Reorderer
from rain_core.fleet.fusion import Attacks, Fusion, Patience
from rain_core.fleet.schema import Fleet
from rain_core.mission.checkpoint import Checkpoint, restore_checkpoint, save_checkpoint
from rain_estimator.outlet import Outlet
from rain_ros import topics
from rain_ros.geometry import pose_from, seconds, to_nanoseconds
from rain_ros.health import WARN, Fault, mismatches
from rain_ros.mission import MissionNode
from rain_ros.sensing import observation_from, sensor_topic
from rain_ros.teams import known

_POLL_SECONDS = 0.02


class FleetEstimator:
    """Publishes the belief and the team every `dt`, and resumes from its checkpoint."""

    def __init__(self, node: MissionNode, fleet: Fleet) -> None:
        self._node = node
        scenario = node.scenario
        self._patience = patience = Patience(
            node.positive("pose_timeout", 1.0, "Seconds without a pose until a robot is absent."),
            node.positive("sensor_timeout", 2.0, "Seconds of silence that count as an attack."),
            scenario.dt
            + node.positive("attacker_timeout", 2.0, "Seconds to await an attacked set."),
        )
        window = node.positive("window", 3.0, "Seconds by which a measurement may be late.")
        self._latency = node.setting("latency", 0.1, "Seconds to wait for a step's measurements.")
        self._start_timeout = node.setting(
            "start_timeout", 30.0, "Seconds to wait for the whole team once a robot is there."
        )
        self._load_kernels()
        self._estimator = node.task.make_estimator()
        self._keeper = _Keeper(node)
        self._epoch: int | None = None
        self._step, self._first_seen = -1, float("inf")
        starts = {name: member.start for name, member in fleet.members.items()}
        if self._keeper.path is not None and self._keeper.path.exists():
            saved = self._resume(self._keeper.path)
            self._epoch, self._step, starts = saved.epoch, saved.step, starts | saved.poses

        key, kind = sensor_topic(scenario.task)
        reorderer = Reorderer(
            self._estimator,
            max(self._step, 0) * scenario.dt,
            max(window, patience.attacker + scenario.dt),
            replay=scenario.task != "mapping",
        )
        self._attacks = Attacks(scenario.dt, patience.attacker, node.now())
        mounts = {name: member.mount(key) for name, member in fleet.members.items()}
        self._fusion = Fusion(reorderer, self._attacks, starts, mounts, patience, node.health.count)
        self._sensors = {name: member.topic(key) for name, member in fleet.members.items()}
        self._outlet = Outlet(node)
        for name, topic in self._sensors.items():
            node.listen(
                PoseStamped, topics.pose_of(name), partial(self._on_pose, name), topics.SENSOR
            )
            node.listen(kind, topic, partial(self._on_view, name), topics.SENSOR)
        node.listen(AttackedSet, topics.ATTACKED, self._on_attack)
        node.health.checks.append(self._faults)
        node.every(_POLL_SECONDS, self._poll)

    def _load_kernels(self) -> None:
        task = self._node.task
        task.make_estimator().update(task.scenario.dt, task.make_simulator().observe()[:1], ())

    def _resume(self, path: Path) -> Checkpoint:
        saved = restore_checkpoint(path, self._node.scenario, self._estimator)
        if saved.step >= self._node.scenario.steps:
            raise InputError(f"{path}: its mission is over; delete it, or raise steps to go on")
        self._node.warn(f"resuming from step {saved.step} in {path}")
        return saved

    def _timely(self, source: str, message: Any) -> bool:
        """A stamp from the future would hide every true one after it."""
        if not (now := self._node.now()):
            return False  # Simulated time is zero until the first /clock message.
        ahead = seconds(message) - now
        if ahead > self._patience.pose / 2:
            self._node.health.count("clock skew", f"{source} is stamped {ahead:.1f} s ahead")
        elif -ahead > self._patience.sensor + self._patience.attacker:
            self._node.health.count("clock skew", f"{source} is stamped {-ahead:.1f} s behind")
        return ahead <= self._patience.pose / 2

    def _on_pose(self, robot: str, message: PoseStamped) -> None:
        pose = pose_from(message.pose)
        if self._timely(f"{robot}'s pose", message):
            self._fusion.add_pose(robot, seconds(message), pose)
            self._first_seen = min(self._first_seen, self._node.now())

    def _on_view(self, robot: str, message: Any) -> None:
        observation = observation_from(message, robot, self._node.scenario.task)
        if self._timely(f"{robot}'s sensor", message):
            self._fusion.add_observation(observation)

    def _on_attack(self, message: AttackedSet) -> None:
        now = self._node.now()
        self._attacks.add(min(seconds(message) or now, now), known(message.robots, self._sensors))

    def _poll(self) -> None:
        node, now = self._node, self._node.now()
        if self._epoch is None:
            ready = not self._fusion.absent(now) and node.count_publishers(topics.PLAN)
            if not (ready or now > self._first_seen + self._start_timeout):
                return
            self._epoch = to_nanoseconds(now)
        dt = to_nanoseconds(node.scenario.dt)
        step = min((to_nanoseconds(now - self._latency) - self._epoch) // dt, node.scenario.steps)
        if step > self._step:
            self._step = step
            team = self._fusion.step(step, step * dt / 1e9, self._epoch / 1e9, now)
            self._outlet.publish(self._epoch + step * dt, team, self._estimator.belief())
            node.health.values |= {"step": step, "outliers": getattr(self._estimator, "gated", 0)}
            if self._keeper.is_free():
                self._keeper.save(
                    Checkpoint(self._epoch, step, team.poses, self._estimator.snapshot())
                )

    def _faults(self) -> Iterator[Fault]:
        now = self._node.now()
        if absent := self._fusion.absent(now):
            yield Fault(WARN, "no pose", f"{', '.join(absent)}; see each follower's diagnostics")
        if silent := self._fusion.silent(now):
            names = ", ".join(self._node.resolve_topic_name(self._sensors[name]) for name in silent)
            yield Fault(WARN, "silent sensors", f"{names}; they count as attacked")
        for name in silent:
            yield from mismatches(self._node, self._sensors[name], publishing=False)


class _Keeper:
    """Writes checkpoints beside the executor, which a slow or full disk must not hold up."""

    def __init__(self, node: MissionNode) -> None:
        self.path = node.checkpoint(".npz")
        self._node = node
        self._writer = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None
        node.closing.callback(self._writer.shutdown)

    def is_free(self) -> bool:
        if self._writing is not None and self._writing.done():
            if error := self._writing.exception():
                self._node.health.count("failed checkpoints", str(error))
            self._writing = None
        return self.path is not None and self._writing is None

    def save(self, checkpoint: Checkpoint) -> None:
        assert self.path is not None
        self._writing = self._writer.submit(
            save_checkpoint, self.path, self._node.scenario, checkpoint
        )
