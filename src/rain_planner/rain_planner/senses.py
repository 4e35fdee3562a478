"""What a follower knows of its robot: its pose, and what its scanner sees."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from rain_core.fleet.control import Points, placed, scan_points
from rain_core.fleet.frames import Pose, arc, compose, inverse
from rain_core.fleet.localiser import Localiser
from rain_core.fleet.schedule import Control
from rain_core.fleet.schema import Member
from rain_ros import topics
from rain_ros.driving import Transforms
from rain_ros.geometry import (
    header,
    nanoseconds,
    pose_from,
    pose_message,
    require_finite,
    seconds,
)
from rain_ros.health import ERROR, WARN, Fault, mismatches
from rain_ros.node import RainNode

_FIX_TYPES = {kind.__name__: kind for kind in (PoseStamped, PoseWithCovarianceStamped, Odometry)}


class Senses:
    """Also publishes the robot's pose in the map, for the estimator."""

    def __init__(self, node: RainNode, member: Member) -> None:
        self._node = node
        self._member = member
        self._pose_timeout = node.positive("pose_timeout", 0.5, "Seconds until odometry is stale.")
        self._scan_timeout = node.positive("scan_timeout", 1.0, "Seconds until a scan is stale.")
        self._localiser = Localiser(member)
        self._unsent: Odometry | None = None
        self._odometry_heard = self._scan_heard = -math.inf
        self._skew = 0.0
        self._points: Points = np.zeros(0, np.complex128)
        """In the odometry frame, so that they stay put between scans."""
        self._poses = node.publisher(PoseStamped, topics.pose_of(member.name), topics.SENSOR)
        # A localiser publishes map to odom itself.
        self._transforms = Transforms(
            node, "" if member.topics.localisation else member.topic("tf")
        )
        fix_type = _FIX_TYPES[member.localisation_type]
        node.listen(Odometry, member.topic("odom"), self._on_odometry, topics.SENSOR)
        if topic := member.topic("scan"):
            node.listen(LaserScan, topic, self._on_scan, topics.SENSOR)
        if topic := member.topic("localisation"):
            # AMCL latches its pose, and sends no other while the robot stands.
            for qos in (topics.SENSOR, topics.LATEST):
                node.listen(fix_type, topic, self._on_fix, qos)
        node.health.checks.append(self._faults)

    def pose(self, now: float, moving: Control) -> Pose | None:
        """In the map, carried forward from the last odometry; None if that is stale."""
        history = self._localiser.odometry
        if not history.times or self._localiser.awaits_fix:
            return None
        age = now - history.times[-1]
        if max(age, time.monotonic() - self._odometry_heard) > self._pose_timeout:
            return None
        return compose(self._localiser.origin, compose(history.poses[-1], arc(*moving, age)))

    def obstacles(self, pose: Pose) -> Points | None:
        """The last scan as seen from `pose`; None if it is stale."""
        if time.monotonic() - self._scan_heard > self._scan_timeout:
            return None
        return placed(self._points, compose(inverse(pose), self._localiser.origin))

    def publish_pose(self) -> None:
        """Send the newest pose, unless it has been sent."""
        odometry, localiser = self._unsent, self._localiser
        if odometry is not None and not localiser.awaits_fix:
            self._unsent, stamped = None, header(nanoseconds(odometry))
            pose = compose(localiser.origin, localiser.odometry.at(seconds(odometry)))
            self._poses.publish(PoseStamped(header=stamped, pose=pose_message(pose)))
            self._transforms.send(stamped, odometry.header.frame_id, localiser.origin)

    def _on_odometry(self, message: Odometry) -> None:
        pose = pose_from(message.pose.pose)
        self._odometry_heard, self._skew = time.monotonic(), seconds(message) - self._node.now()
        if abs(self._skew) > self._pose_timeout:
            return
        self._unsent = message
        if not self._localiser.add_odometry(seconds(message), pose):
            self._node.health.count("odometry jumps", "going on from the pose before the jump")

    def _on_fix(self, message: Any) -> None:
        pose = pose_from(message.pose if isinstance(message, PoseStamped) else message.pose.pose)
        if (ahead := seconds(message) - self._node.now()) > 2 * self._pose_timeout:
            self._node.health.count("clock skew", f"localisation is stamped {ahead:.1f} s ahead")
        else:
            self._localiser.add_fix(seconds(message), pose)

    def _on_scan(self, message: LaserScan) -> None:
        angles = (message.angle_min, message.angle_increment)
        require_finite([*angles, message.range_min], "the scan's geometry")
        if not self._localiser.odometry.times:
            return
        with np.errstate(invalid="ignore"):  # a driver's NaN may be a signalling one
            ranges = np.array(message.ranges, np.float64)
        most = message.range_max if message.range_max > 0 else math.inf
        # A scanner with a wrong clock must still stop the robot.
        now = self._node.now()
        taken = seconds(message) if abs(seconds(message) - now) < self._scan_timeout else now
        scanner = compose(self._localiser.odometry.at(taken), self._member.mount("scan"))
        self._points = placed(scan_points(ranges, *angles, message.range_min, most), scanner)
        self._scan_heard = time.monotonic()

    def _faults(self) -> Iterator[Fault]:
        node, member, now = self._node, self._member, time.monotonic()
        missing = {
            "odom": now - self._odometry_heard > self._pose_timeout,
            "scan": member.topic("scan") and now - self._scan_heard > self._scan_timeout,
            "localisation": self._localiser.awaits_fix,
        }
        for key in filter(missing.get, missing):
            topic, name = (
                node.resolve_topic_name(member.topic(key)),
                key.replace("odom", "odometry"),
            )
            yield Fault(WARN if key == "scan" else ERROR, f"no {name}", f"nothing comes on {topic}")
            yield from mismatches(node, topic, publishing=False)
        if not missing["odom"] and abs(self._skew) > self._pose_timeout / 2:
            level = ERROR if abs(self._skew) > self._pose_timeout else WARN
            detail = f"odometry is stamped {self._skew:+.2f} s from this computer's clock"
            yield Fault(level, "clock skew", f"{detail}; synchronise them, and check use_sim_time")
