"""Observations and ground truth, to and from messages."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rain_msgs.msg import Detections, GroundTruth
from sensor_msgs.msg import LaserScan

from rain_core.config.scenario import MAX_METRES, MAX_TARGETS
from rain_core.models.observations import Observation, Scan, Sightings, Truth
from rain_ros.geometry import header, pose_message, require, require_finite, seconds


def sensor_topic(task: str) -> tuple[str, type]:
    """The topic on which a robot reports in a task, and its type."""
    return ("scan", LaserScan) if task == "mapping" else ("detections", Detections)


def observation_message(observation: Observation, stamp: int) -> Any:
    """A LaserScan or Detections."""
    stamped = header(stamp, f"{observation.robot}/sensor")
    if isinstance(observation, Scan):
        sweep = observation.angle_increment * (len(observation.ranges) - 1)
        return LaserScan(
            header=stamped,
            angle_min=float(observation.angle_min),
            angle_max=float(observation.angle_min + sweep),
            angle_increment=float(observation.angle_increment),
            range_min=float(observation.range_min),
            range_max=float(observation.range_max),
            ranges=array("f", observation.ranges.tobytes()),
        )
    assert isinstance(observation, Sightings)
    return Detections(
        header=stamped,
        targets=list(observation.targets),
        ranges=observation.ranges.tolist(),
        bearings=observation.bearings.tolist(),
    )


def observation_from(message: Any, robot: str, task: str) -> Observation:
    """At the time of its stamp, and with a pose that is yet to be filled in."""
    source = (robot, seconds(message), np.zeros(3))
    if isinstance(message, LaserScan):
        angles = (message.angle_min, message.angle_increment)
        require_finite([*angles, message.range_min], "the scan's geometry")
        require(0 <= message.range_min < message.range_max, "range_min is not below range_max")
        require(len(message.ranges), "the scan has no beams")
        require(message.angle_increment or len(message.ranges) == 1, "angle_increment is 0")
        beams = np.array(message.ranges, np.float32)
        return Scan(*source, *angles, message.range_min, message.range_max, beams)
    ranges, bearings = np.array(message.ranges), np.array(message.bearings)
    if task == "surveillance" and not len(bearings):
        bearings = np.zeros_like(ranges)
    require(len(message.targets) == len(ranges) == len(bearings), "the lists differ in length")
    require(len(ranges) <= MAX_TARGETS, f"more than {MAX_TARGETS} targets")
    require_finite([ranges, bearings], "a range or a bearing")
    require(((ranges >= 0) & (ranges <= MAX_METRES)).all(), "a range is negative or absurd")
    require(all(message.targets), "a target has no id")
    return Sightings(*source, tuple(message.targets), ranges, bearings)


def truth_message(
    truth: Truth, poses: Mapping[str, Sequence[float]], collisions: int, stamp: int
) -> GroundTruth:
    """`poses` are the robots' true ones."""
    return GroundTruth(
        header=header(stamp),
        targets=list(truth.names),
        positions=[Point(x=x, y=y) for x, y in truth.positions.tolist()],
        robots=list(poses),
        poses=[pose_message(pose) for pose in poses.values()],
        collisions=collisions,
    )


def truth_from(message: GroundTruth) -> Truth:
    """The targets."""
    require(len(message.targets) == len(message.positions), "the lists differ in length")
    positions = np.array([(point.x, point.y) for point in message.positions]).reshape(-1, 2)
    require_finite(positions, "a position")
    return Truth(tuple(message.targets), positions)
