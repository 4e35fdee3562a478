"""What a follower knows of its robot: its pose, and what its scanners see."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from rain_core.fleet.frames import Pose, arc, compose, inverse
from rain_core.fleet.localiser import Localiser
from rain_core.fleet.obstacles import ObstacleMemory, placed
from rain_core.fleet.schedule import Control
from rain_core.fleet.schema import Fleet, Member, SensorInput
from rain_core.sensing.messages import frame_name, pose_from, scan_from, seconds
from rain_core.sensing.scans import Mounting, Points
from rain_core.sensing.sweep import place_scan
from rain_core.sensing.transforms import Transform
from rain_ros import topics
from rain_ros.geometry import header, pose_message, to_nanoseconds
from rain_ros.health import ERROR, WARN, Fault, mismatches
from rain_ros.node import RainNode
from rain_ros.tf import SensorMounts, TransformBroadcaster, TransformListener

_FIX_TYPES = {kind.__name__: kind for kind in (PoseStamped, PoseWithCovarianceStamped, Odometry)}


class Senses:
    """Also publishes the robot's pose in the map, for the estimator and on tf."""

    def __init__(self, node: RainNode, member: Member) -> None:
        self._node, self._member = node, member
        self._fleet = node.fleet or Fleet(robots=[member])
        self._pose_timeout = node.positive("pose_timeout", 0.5, "Seconds until odometry is stale.")
        self._scan_timeout = node.positive("scan_timeout", 1.0, "Seconds until a scan is stale.")
        self._localiser = Localiser(member)
        self._unsent: float | None = None
        self._odometry_frame, self._odometry_heard, self._skew = "", -math.inf, 0.0
        self._scanners = member.sensors("scan")
        self._scan_heard = {scanner.topic: -math.inf for scanner in self._scanners}
        self._memories: dict[str, ObstacleMemory] = {}
        """In the odometry frame, so that their points stay put between scans."""
        self._poses = node.publisher(PoseStamped, topics.pose_of(member.name), topics.SENSOR)
        self._listener = TransformListener(node, self._fleet)
        self._mounts = SensorMounts(node, self._listener, member, "scan")
        self._broadcasters: list[TransformBroadcaster] | None = None
        self._tf_stamp, self._tf_fault = -math.inf, ""
        node.listen(Odometry, member.topic("odom"), self._on_odometry, topics.SENSOR)
        for scanner in self._scanners:
            node.listen(LaserScan, scanner.topic, partial(self._on_scan, scanner), topics.SENSOR)
        if topic := member.topic("localisation"):
            # AMCL latches its pose, and sends no other while the robot stands.
            for qos in (topics.SENSOR, topics.LATEST):
                node.listen(_FIX_TYPES[member.localisation_type], topic, self._on_fix, qos)
        node.health.checks.append(self._faults)

    def pose(self, now: float, moving: Control) -> Pose | None:
        """In the map, carried forward from the last odometry; None if that is stale."""
        if self._member.pose_source == "tf":
            self._read_tf()
        history = self._localiser.odometry
        if not history.times or self._localiser.awaits_fix:
            return None
        age = now - history.times[-1]
        if max(age, time.monotonic() - self._odometry_heard) > self._pose_timeout:
            return None
        return compose(self._localiser.origin, compose(history.poses[-1], arc(*moving, age)))

    def obstacles(self, pose: Pose) -> Points | None:
        """What the scanners that are not stale have seen, from `pose`; None if all are."""
        stale = self._stale_scanners()
        seen = [memory.points for topic, memory in self._memories.items() if topic not in stale]
        if not seen:
            return None
        return placed(np.concatenate(seen), compose(inverse(pose), self._localiser.origin))

    @property
    def scanners_work(self) -> bool:
        """Whether the robot has scanners, and none is stale or mostly unusable."""
        unusable = any(memory.filter.complaint for memory in self._memories.values())
        return bool(self._memories) and not (unusable or self._stale_scanners())

    def publish_pose(self) -> None:
        """Send the newest pose, unless it has been sent."""
        stamp, localiser = self._unsent, self._localiser
        if stamp is not None and not localiser.awaits_fix:
            self._unsent, stamped = None, header(to_nanoseconds(stamp))
            pose = compose(localiser.origin, localiser.odometry.at(stamp))
            self._poses.publish(PoseStamped(header=stamped, pose=pose_message(pose)))
            if self._broadcasters is None:
                self._broadcasters = [
                    TransformBroadcaster(self._node, t) for t in self._tf_topics()
                ]
            for broadcaster in self._broadcasters:
                broadcaster.send(stamped, self._odometry_frame, localiser.origin)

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

    def _add_odometry(self, stamp: float, pose: Pose) -> bool:
        self._odometry_heard, self._skew = time.monotonic(), stamp - self._node.now()
        if abs(self._skew) > self._pose_timeout:
            return False
        self._unsent = stamp
        if not self._localiser.add_odometry(stamp, pose):
            self._node.health.count("odometry jumps", "going on from the pose before the jump")
        return True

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
        if local and whole and self._add_odometry(stamp, local.planar):
            self._localiser.add_fix(stamp, whole.planar)

    def _on_fix(self, message: Any) -> None:
        pose = pose_from(message.pose if isinstance(message, PoseStamped) else message.pose.pose)
        if (ahead := seconds(message) - self._node.now()) > 2 * self._pose_timeout:
            self._node.health.count("clock skew", f"localisation is stamped {ahead:.1f} s ahead")
        else:
            self._localiser.add_fix(seconds(message), pose)

    def _on_scan(self, scanner: SensorInput, message: LaserScan) -> None:
        scan, odometry = scan_from(message, self._member.name), self._localiser.odometry
        mount = self._mounts.lookup(scanner, message.header.frame_id, scan.time) or Transform()
        if not odometry.times:
            return
        # A scanner with a wrong clock must still stop the robot.
        if abs(scan.time - (now := self._node.now())) >= self._scan_timeout:
            scan = replace(scan, time=now)
        mounting = Mounting(scanner.topic, mount, self._member.radius, scanner.settings)
        if scanner.topic not in self._memories:
            self._memories[scanner.topic] = ObstacleMemory(mounting)
        moving = place_scan(
            scan, mounting, lambda dt: odometry.at(scan.time + dt), np.zeros((0, 3))
        )
        self._memories[scanner.topic].add(moving)
        self._scan_heard[scanner.topic] = time.monotonic()

    def _stale_scanners(self) -> list[str]:
        oldest = time.monotonic() - self._scan_timeout
        return [topic for topic, heard in self._scan_heard.items() if heard < oldest]

    def _faults(self) -> Iterator[Fault]:
        node, member = self._node, self._member
        stale = time.monotonic() - self._odometry_heard > self._pose_timeout
        missing = [(WARN, "scan", topic) for topic in self._stale_scanners()]
        if member.pose_source == "tf":
            yield from [Fault(ERROR, "no pose on tf", self._tf_fault)] * stale
        else:
            missing += [(ERROR, "odometry", member.topic("odom"))] * stale
            missing += [
                (ERROR, "localisation", member.topic("localisation"))
            ] * self._localiser.awaits_fix
        for level, name, topic in missing:
            yield Fault(level, f"no {name}", f"nothing comes on {node.resolve_topic_name(topic)}")
            yield from mismatches(node, topic, publishing=False)
        for topic, memory in self._memories.items():
            if complaint := memory.filter.complaint:
                yield Fault(WARN, f"unusable scanner {topic}", complaint)
        if not stale and abs(self._skew) > self._pose_timeout / 2:
            level = ERROR if abs(self._skew) > self._pose_timeout else WARN
            detail = f"odometry is stamped {self._skew:+.2f} s from this computer's clock"
            yield Fault(level, "clock skew", f"{detail}; synchronise them, and check use_sim_time")
