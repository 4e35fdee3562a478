"""A follower's subscriptions to its robot, and the pose that it publishes in return."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from rain_core.fleet.frames import Pose
from rain_core.fleet.perception import LocalPerception
from rain_core.fleet.schedule import Control
from rain_core.fleet.schema import Fleet, Member, SensorInput
from rain_core.sensing.messages import frame_name, nanoseconds, pose_from, scan_from, seconds
from rain_core.sensing.scans import Mounting, Points
from rain_core.sensing.transforms import Transform
from rain_ros import topics
from rain_ros.geometry import header, pose_message, to_nanoseconds
from rain_ros.health import ERROR, WARN, Fault, mismatches
from rain_ros.node import RainNode
from rain_ros.state import StateFile
from rain_ros.tf import SensorMounts, TransformBroadcaster, TransformListener

_FIX_TYPES = {kind.__name__: kind for kind in (PoseStamped, PoseWithCovarianceStamped, Odometry)}


class RobotInputs:
    """With `on_odometry`, the time is that of the last odometry, whose stamp in ns it gets."""

    def __init__(
        self, node: RainNode, member: Member, on_odometry: Callable[[int], object] | None = None
    ) -> None:
        self._node, self._member, self._lock_step = node, member, on_odometry
        self._fleet = node.fleet or Fleet.model_construct(robots=[member])
        timeouts, qos = (math.inf, math.inf), topics.LATCHED
        if on_odometry is None:
            qos, timeouts = (
                topics.SENSOR,
                (
                    node.positive("pose_timeout", 0.5, "Seconds until odometry is stale."),
                    node.positive("scan_timeout", 1.0, "Seconds until a scan is stale."),
                ),
            )
        self.perception = LocalPerception(member, *timeouts, time.monotonic)
        self._poses = node.publisher(PoseStamped, topics.pose_of(member.name), qos)
        self._listener = TransformListener(node, self._fleet)
        self._mounts = SensorMounts(node, self._listener, member, "scan")
        self._broadcasters: list[TransformBroadcaster] | None = None
        self._odometry_frame, self._tf_stamp, self._tf_fault = "", -math.inf, ""
        polled = on_odometry is None
        node.listen(Odometry, member.topic("odom"), self._on_odometry, qos, polled=polled)
        for scanner in member.sensors("scan"):
            node.listen(
                LaserScan, scanner.topic, partial(self._on_scan, scanner), qos, polled=polled
            )
        if topic := member.topic("localisation"):
            # AMCL latches its pose, and sends no other while the robot stands.
            for qos in (topics.SENSOR, topics.LATEST):
                node.listen(_FIX_TYPES[member.localisation_type], topic, self._on_fix, qos)
        self._reset_topic = node.resolve_topic_name(topics.of_robot(member.name, "set_pose"))
        if on_odometry is None:
            node.listen(PoseWithCovarianceStamped, self._reset_topic, self._on_reset, topics.SENSOR)
        self._saved = StateFile(node, None if on_odometry else node.runtime_file(".pose.json"))
        self.perception.localiser.restore(self._saved.read())
        node.health.checks.append(self._faults)

    def save_pose(self) -> None:
        """A follower that restarts must not forget a driver that did."""
        self._saved.write(self.perception.localiser.snapshot())

    def poll(self) -> None:
        """Take in what the robot has reported."""
        self._node.inbox.drain()
        if self._member.pose_source == "tf":
            self._read_tf()

    def pose(self, now: float, moving: Control) -> Pose | None:
        self.poll()
        return self.perception.pose(now, moving)

    def obstacles(self, pose: Pose) -> Points | None:
        return self.perception.obstacles(pose)

    def publish_pose(self) -> None:
        """Send the newest pose, unless it has been sent."""
        if (newest := self.perception.take_pose()) is None:
            return
        stamped = header(to_nanoseconds(newest[0]))
        self._poses.publish(PoseStamped(header=stamped, pose=pose_message(newest[1])))
        if self._broadcasters is None:
            self._broadcasters = [TransformBroadcaster(self._node, t) for t in self._tf_topics()]
        for broadcaster in self._broadcasters:
            broadcaster.send(stamped, self._odometry_frame, self.perception.localiser.origin)

    def _tf_topics(self) -> set[str]:
        """Where map to odom goes, unless a localiser publishes that itself."""
        member, frame = self._member, self._odometry_frame
        if member.topics.localisation or member.pose_source == "tf" or not member.topic("tf"):
            return set()
        # On the shared topic, several robots would fight over a plain `odom`.
        unique = "/" in frame or member.name in frame or len(self._fleet.robots) == 1
        names = [member.topic("tf"), *([self._fleet.tf] if unique else [])]
        return set(map(self._node.resolve_topic_name, names))

    def _on_odometry(self, message: Odometry) -> None:
        self._mounts.note_odometry(message)
        if self._member.pose_source == "odom":
            self._odometry_frame = frame_name(message.header.frame_id)
            self._add_odometry(seconds(message), pose_from(message.pose.pose))
        if self._lock_step is not None:
            self._lock_step(nanoseconds(message))

    def _add_odometry(self, stamp: float, pose: Pose) -> None:
        now = stamp if self._lock_step else self._node.now()
        if not self.perception.add_odometry(stamp, pose, now):
            self._node.health.count("odometry jumps", "going on from the pose before the jump")

    def _read_tf(self) -> None:
        """The moving link nearest to the robot serves as odometry, and the whole chain as a fix."""
        buffer, fixed = self._listener.buffer(self._member, moving=True), self._member.frames.map
        base = self._mounts.base_in(buffer)
        chain = buffer.chain(fixed, base)
        link = next((link for link in (chain[0] if chain else ()) if not link.static), None)
        self._tf_fault = f"no fresh transform joins {fixed} to {base}"
        if link is None or link.times[-1] == self._tf_stamp:
            return
        stamp = self._tf_stamp = link.times[-1]
        local, whole = (buffer.lookup(frame, base, stamp) for frame in (link.parent, fixed))
        if local and whole:
            self._add_odometry(stamp, local.planar)
            if abs(self.perception.skew) <= self.perception.pose_timeout:
                self.perception.localiser.add_fix(stamp, whole.planar)

    def _on_fix(self, message: Any) -> None:
        pose = pose_from(message.pose if isinstance(message, PoseStamped) else message.pose.pose)
        if (ahead := seconds(message) - self._node.now()) > 2 * self.perception.pose_timeout:
            self._node.health.count("clock skew", f"localisation is stamped {ahead:.1f} s ahead")
        else:
            self.perception.localiser.add_fix(seconds(message), pose)

    def _on_reset(self, message: PoseWithCovarianceStamped) -> None:
        """The operator says where the robot stands now."""
        self.perception.localiser.relocate(pose_from(message.pose.pose))

    def _on_scan(self, scanner: SensorInput, message: LaserScan) -> None:
        scan = scan_from(message, self._member.name)
        mount = self._mounts.lookup(scanner, message.header.frame_id, scan.time) or Transform()
        mounting = Mounting(scanner.topic, mount, self._member.radius, scanner.settings)
        self.perception.add_scan(scan, mounting, self._node.now())

    def _faults(self) -> Iterator[Fault]:
        node, member, perception = self._node, self._member, self.perception
        stale, skew = perception.odometry_is_stale, perception.skew
        missing = [(WARN, "scan", topic) for topic in perception.stale_scanners()]
        if member.pose_source == "tf":
            yield from [Fault(ERROR, "no pose on tf", self._tf_fault)] * stale
        else:
            missing += [(ERROR, "odometry", member.topic("odom"))] * stale
            if perception.localiser.awaits_fix:
                missing.append((ERROR, "localisation", member.topic("localisation")))
        for level, name, topic in missing:
            yield Fault(level, f"no {name}", f"nothing comes on {node.resolve_topic_name(topic)}")
            yield from mismatches(node, topic, publishing=False)
        if doubt := perception.localiser.doubt:
            remedy = f"it stands until it is given its pose on {self._reset_topic}"
            yield Fault(ERROR, "pose in doubt", f"{doubt}; {remedy}")
        for topic, complaint in perception.complaints().items():
            yield Fault(WARN, f"unusable scanner {topic}", complaint)
        if not stale and abs(skew) > perception.pose_timeout / 2:
            level = ERROR if abs(skew) > perception.pose_timeout else WARN
            detail = f"odometry is stamped {skew:+.2f} s from this computer's clock"
            yield Fault(level, "clock skew", f"{detail}; synchronise them, and check use_sim_time")


Senses = RobotInputs  # Its name in the first release.
