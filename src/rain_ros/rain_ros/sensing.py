"""Observations and ground truth, to and from messages."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rain_msgs.msg import Detections, GroundTruth
from sensor_msgs.msg import LaserScan

from rain_core.config.tasks import task_class
from rain_core.models.observations import Observation, Scan, Sightings, Truth
from rain_core.sensing.messages import scan_from, sightings_from
from rain_ros.geometry import header, pose_message, require, require_finite


def sensor_topic(task: str) -> tuple[str, type]:
    """The topic on which a robot reports in a task, and its type."""
    topic = task_class(task).sensor_topic
    return topic, LaserScan if topic == "scan" else Detections


def sensor_frame(robot: str, number: int = 0) -> str:
    """The frame of one of a simulated robot's sensors."""
    return f"{robot}/sensor{number + 1 if number else ''}"


def observation_message(observation: Observation, stamp: int, number: int = 0) -> Any:
    """A LaserScan or Detections."""
    stamped = header(stamp, sensor_frame(observation.robot, number))
    if isinstance(observation, Scan):
        sweep = observation.angle_increment * (len(observation.ranges) - 1)
        return LaserScan(
            header=stamped,
            angle_min=float(observation.angle_min),
            angle_max=float(observation.angle_min + sweep),
            angle_increment=float(observation.angle_increment),
            time_increment=float(observation.time_increment),
            scan_time=float(observation.scan_time),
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
    if isinstance(message, LaserScan):
        return scan_from(message, robot)
    return sightings_from(message, robot, needs_bearings=task_class(task).measures_bearings)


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
