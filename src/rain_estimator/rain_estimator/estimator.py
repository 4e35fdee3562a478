"""The estimator node."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rain_msgs.msg import AttackedSet
from sensor_msgs.msg import LaserScan

from rain_core.fleet.estimation import TeamEstimator
from rain_core.fleet.schema import Member, SensorInput
from rain_core.mission.checkpoint import Checkpoint
from rain_core.sensing.messages import seconds
from rain_core.sensing.scans import ScanSettings
from rain_core.sensing.transforms import Transform
from rain_estimator.belief_publisher import BeliefPublisher
from rain_estimator.checkpoints import CheckpointWriter
from rain_estimator.clocks import LockStepClock, WallClock
from rain_estimator.detectors import DetectorInput
from rain_estimator.recording import InputRecorder
from rain_ros import topics
from rain_ros.health import WARN, Fault, mismatches
from rain_ros.mission import MissionNode
from rain_ros.node import run
from rain_ros.sensing import sensor_topic
from rain_ros.teams import known
from rain_ros.tf import SensorMounts, TransformListener


class EstimatorNode:
    """Publishes the belief and the team at each step of its clock, and resumes a checkpoint."""

    def __init__(self, node: MissionNode) -> None:
        self._node, task = node, node.task
        self._checkpoints = CheckpointWriter(node)
        saved = self._checkpoints.resume()
        self._clock = LockStepClock(node) if node.fleet is None else WallClock(node, saved)
        tolerances, now = self._clock.tolerances, self._clock.now()
        self._core = TeamEstimator(task, node.fleet, tolerances, node.health.count, now, saved)
        self._bag = InputRecorder(node, tolerances, now, self._checkpoints.resumed)
        self._publisher = BeliefPublisher(node)
        self._sensors: dict[str, list[SensorInput]] = {}
        self._mounts: dict[str, SensorMounts] = {}
        self._detectors: list[DetectorInput] = []
        self._subscribe()
        node.health.checks.append(self._faults)
        self._clock.start(self._core.fusion, self._on_step)

    def _subscribe(self) -> None:
        node, qos = self._node, self._clock.qos
        key, kind = sensor_topic(node.scenario.task)
        for name in node.scenario.robot_names:
            node.listen(
                PoseStamped,
                topics.pose_of(name),
                partial(self._on_pose, name),
                qos,
                polled=node.fleet is not None,
            )
        if node.fleet is None:
            for name in node.scenario.robot_names:
                sensor = SensorInput(topics.of_robot(name, key), Transform(), ScanSettings())
                self._sensors[name] = [sensor]
                node.listen(kind, sensor.topic, partial(self._on_observation, name, sensor), qos)
        else:
            listener = TransformListener(node, node.fleet)
            for member in node.fleet.robots:
                self._subscribe_to(member, member.source(key), listener)
        node.listen(AttackedSet, topics.ATTACKED, self._on_attack)

    def _subscribe_to(self, member: Member, key: str, listener: TransformListener) -> None:
        node, name = self._node, member.name
        self._sensors[name] = sensors = member.sensors(key)
        self._mounts[name] = mounts = SensorMounts(node, listener, member, key)
        self._learn_base_frame(member)
        if key == "scan":
            for sensor in sensors:
                take = partial(self._on_observation, name, sensor)
                node.listen(LaserScan, sensor.topic, take, self._clock.qos, polled=True)
        else:
            pose_at = partial(self._core.fusion.pose_at, name)
            deliver = partial(self._take, name, sensors[0].topic)
            self._detectors.append(DetectorInput(node, member, mounts, pose_at, deliver))

    def _learn_base_frame(self, member: Member) -> None:
        """One odometry message names it."""
        node, mounts = self._node, self._mounts[member.name]

        def learn(message: Odometry) -> None:
            mounts.note_odometry(message)
            node.destroy_subscription(subscription)

        if mounts.uses_tf and not mounts.base:
            subscription = node.listen(Odometry, member.topic("odom"), learn, topics.SENSOR)

    def _on_pose(self, robot: str, message: PoseStamped) -> None:
        if self._clock.admits(f"{robot}'s pose", message):
            self._core.add_pose(robot, message)
            self._bag.pose(robot, message)
            self._clock.heard(("pose", robot), message)

    def _on_observation(self, robot: str, sensor: SensorInput, message: Any) -> None:
        mount = sensor.mount or self._mounts[robot].lookup(
            sensor, message.header.frame_id, seconds(message)
        )
        self._take(robot, sensor.topic, message, mount)

    def _take(self, robot: str, topic: str, message: Any, mount: Transform | None) -> None:
        if mount is None:
            self._clock.delay_start()
        elif self._clock.admits(f"{robot}'s sensor", message):
            self._core.add_observation(robot, topic, message, mount)
            self._bag.observation(robot, topic, message, mount)
            self._clock.heard(("observation", robot), message)
        else:
            self._core.read(robot, message)  # Count it if it is malformed too.

    def _on_attack(self, message: AttackedSet) -> None:
        time, robots = self._clock.attack_time(message), known(message.robots, self._sensors)
        self._core.attacks.add(time, robots)
        self._bag.attack(time, message)
        self._clock.heard("attacked", message)

    def _on_step(self, step: int, stamp: int, epoch: int) -> None:
        for detector in self._detectors:
            detector.fill_silence(stamp)
        now, estimator = self._clock.now(), self._core.estimator
        team = self._core.step(step, stamp, epoch, now)
        self._bag.step(step, stamp, epoch, now)
        self._publisher.publish(stamp, team, estimator.belief())
        self._node.health.values |= {"step": step, "outliers": estimator.gated}
        if self._checkpoints.is_free():
            self._checkpoints.save(Checkpoint(epoch, step, team.poses, estimator.snapshot()))

    def _faults(self) -> Iterator[Fault]:
        node, fusion, now = self._node, self._core.fusion, self._clock.now()
        if absent := fusion.absent(now):
            yield Fault(WARN, "no pose", f"{', '.join(absent)}; see each follower's diagnostics")
        if silent := [s.topic for name in fusion.silent(now) for s in self._sensors[name]]:
            names = ", ".join(map(node.resolve_topic_name, silent))
            yield Fault(WARN, "silent sensors", f"{names}; they count as attacked")
        for topic in silent:
            yield from mismatches(node, topic, publishing=False)
        for name in self._core.estimator.trust().suspects:
            remedy = "its readings are set aside; check its pose and its sensor"
            yield Fault(WARN, f"suspect {name}", f"its teammates contradict it, so {remedy}")
        for sensor, complaint in self._core.complaints().items():
            yield Fault(WARN, f"unusable scanner {sensor}", complaint)


LockStepEstimator = EstimatorNode
"""Its earlier name."""


def make_node(*tasks: str) -> MissionNode:
    """The node, ready to spin, if the scenario's task is one of any `tasks` that are named."""
    node = MissionNode("estimator")
    if tasks and node.scenario.task not in tasks:
        raise node.scenario.mistake(
            "task", f"this node serves {' and '.join(tasks)}; run the other"
        )
    EstimatorNode(node)
    return node


def main() -> int:
    """Run the node. The scenario's task decides which messages it takes and sends."""
    return run(lambda: [make_node()])


targets = occupancy = main
"""The executables `target_estimator` and `occupancy_estimator`."""
