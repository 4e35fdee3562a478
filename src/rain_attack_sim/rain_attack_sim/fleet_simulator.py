"""The 2D simulator on the clock. It stands in for the robots of a fleet file."""

import time
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rain_msgs.msg import GroundTruth

from rain_attack_sim.outputs import odometry_message, truth_of
from rain_core.fleet.schema import Fleet
from rain_core.fleet.simulation import SimulatedFleet
from rain_core.sensing.transforms import Transform
from rain_ros import topics
from rain_ros.driving import COMMAND_TYPES, control_from
from rain_ros.geometry import header, to_nanoseconds
from rain_ros.mission import MissionNode
from rain_ros.sensing import observation_message, sensor_frame, sensor_topic
from rain_ros.tf import TransformBroadcaster, broadcast_static


class FleetSimulator:
    """Waits for nobody, and speaks only as the fleet file says that the robots do."""

    def __init__(self, node: MissionNode, fleet: Fleet) -> None:
        self._node = node
        self._members = members = fleet.robots
        rate = node.positive("odometry_rate", 20.0, "Odometry messages per second.")
        sensor_rate = node.positive("sensor_rate", 5.0, "Scans or detections per second.")
        self._ticks, self._ticks_per_view = 0, max(round(rate / sensor_rate), 1)
        self._sensor, kind = sensor_topic(node.scenario.task)
        self._robots = SimulatedFleet(node.task, fleet)
        self._robots.advance(1e-3)  # These two load the kernels before the clock starts.
        self._robots.observe(0, self._sensor)
        self._started = time.monotonic()

        self._truth = node.publisher(GroundTruth, topics.TRUTH)
        self._odometry = [
            node.publisher(Odometry, m.topic("odom"), topics.RELIABLE) for m in members
        ]
        self._views = [
            [
                node.publisher(kind, sensor.topic, topics.SENSOR)
                for sensor in m.sensors(self._sensor)
            ]
            for m in members
        ]
        self._transforms = [
            [TransformBroadcaster(node, topic) for topic in {fleet.tf, member.topic("tf")}]
            for member in members
        ]
        mounts = {
            (f"{member.name}/base_link", sensor_frame(member.name, number)): sensor.mount
            or Transform()
            for member in members
            for number, sensor in enumerate(member.sensors(self._sensor))
        }
        broadcast_static(node, fleet.tf, mounts)
        for index, member in enumerate(members):
            command = partial(self._on_command, index)
            kind = COMMAND_TYPES[member.cmd_vel_type]
            node.listen(kind, member.topic("cmd_vel"), command, topics.RELIABLE, polled=True)
        node.every(1 / rate, self._tick)

    def _on_command(self, index: int, message: Any) -> None:
        self._robots.command(index, self._node.inbox.arrival - self._started, control_from(message))

    def _tick(self) -> None:
        self._node.inbox.drain()
        robots, stamp = self._robots, to_nanoseconds(self._node.now())
        robots.advance(time.monotonic() - self._started)
        self._ticks += 1
        for index, member in enumerate(self._members):
            frame, pose = header(stamp, f"{member.name}/odom"), robots.odometry(index)
            odometry = odometry_message(frame, member.name, pose, robots.velocities[index])
            self._odometry[index].publish(odometry)
            for broadcaster in self._transforms[index]:
                broadcaster.send(frame, odometry.child_frame_id, pose)
            due = (self._ticks + index) % self._ticks_per_view == 0
            for number, publisher in enumerate(self._views[index] if due else ()):
                view = robots.observe(index, self._sensor, number)
                taken = stamp + to_nanoseconds(view.time - robots.simulator.time)
                publisher.publish(observation_message(view, taken, number))
        self._truth.publish(truth_of(robots.simulator, self._node.scenario, stamp))
