"""Takes the place of Gazebo and its bridge in tests, knowing only their two generated files.

It does what their sources say: it holds each twist for ever, reports poses in the world's frame,
casts beams at the visuals that a lidar's mask lets through, and passes only bridged topics.
"""

import cmath
import math
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import rclpy
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion
from rclpy.executors import ExternalShutdownException


def numbers(element, path):
    return [float(word) for word in element.findtext(path, "0 0 0 0 0 0").split()]


class Bridge:
    def __init__(self, node, path):
        self.received, self._publishers = {}, {}
        for entry in yaml.safe_load(path.read_text()):
            package, _, name = entry["ros_type_name"].split("/")
            kind = getattr(import_module(f"{package}.msg"), name)
            ros, gz = entry["ros_topic_name"], entry["gz_topic_name"]
            if entry["direction"] == "GZ_TO_ROS":
                self._publishers[gz] = node.create_publisher(kind, ros, 10)
            else:
                node.create_subscription(kind, ros, self._keeper(gz), 10)

    def _keeper(self, topic):
        return lambda message: self.received.update({topic: message})

    def message(self, topic):
        return self._publishers[topic].msg_type()

    def publish(self, topic, message):
        self._publishers[topic].publish(message)


class Body:
    def __init__(self, model, world, bridge):
        self._model, self._world, self._bridge = model, world, bridge
        x, y, _, _, _, self._yaw = numbers(model, "pose")
        self._place, self._velocity = complex(x, y), 0j

    def step(self, seconds, stamp, is_due):
        model = self._model
        if twist := self._bridge.received.get(model.findtext("plugin/topic")):
            self._velocity = complex(twist.linear.x, twist.linear.y)
            self._place += self._velocity * cmath.rect(seconds, self._yaw)
            self._yaw += twist.angular.z * seconds
        if is_due(numbers(model, "plugin/odom_publish_frequency")[0]):
            self._report(model.findtext("plugin/odom_topic"), stamp)
        sensor = model.find("link/sensor")
        if sensor is not None and is_due(numbers(sensor, "update_rate")[0]):
            self._scan(sensor, stamp)

    def _report(self, topic, stamp):
        message = self._bridge.message(topic)
        message.header.stamp, pose, own = stamp, message.pose.pose, message.twist.twist.linear
        pose.position = Point(x=self._place.real, y=self._place.imag)
        pose.orientation = Quaternion(z=math.sin(self._yaw / 2), w=math.cos(self._yaw / 2))
        own.x, own.y = self._velocity.real, self._velocity.imag
        self._bridge.publish(topic, message)

    def _scan(self, sensor, stamp):
        first, last, count, least, most, mask = (
            numbers(sensor, f"lidar//{key}")[0]
            for key in ("min_angle", "max_angle", "samples", "min", "max", "visibility_mask")
        )
        angles = self._yaw + np.linspace(first, last, int(count))
        ranges = np.full(len(angles), np.inf)
        for model in self._world.iterfind("model"):
            for visual in model.iterfind("link/visual"):
                if int(visual.findtext("visibility_flags")) & int(mask):
                    ranges = np.minimum(ranges, self._distances(model, visual, angles))
        message = self._bridge.message(sensor.findtext("topic"))
        message.header.stamp, message.range_min, message.range_max = stamp, least, most
        message.angle_min, message.angle_increment = first, (last - first) / (count - 1)
        message.ranges = np.where(ranges < most, ranges, np.inf).tolist()
        self._bridge.publish(sensor.findtext("topic"), message)

    def _distances(self, model, box, angles):
        x, y, _, _, _, yaw = numbers(model, "pose")
        own = (self._place - complex(x, y)) * cmath.rect(1, -yaw)
        centre = np.array(numbers(box, "pose")[:2]) - (own.real, own.imag)
        sides = centre + np.outer([-0.5, 0.5], numbers(box, "geometry/box/size")[:2])
        with np.errstate(divide="ignore"):
            times = sides[:, :, None] / np.array([np.cos(angles - yaw), np.sin(angles - yaw)])
        enters, leaves = times.min(axis=0).max(axis=0), times.max(axis=0).min(axis=0)
        return np.where((enters <= leaves) & (enters > 0), enters, np.inf)


def main():
    rclpy.init()
    node = rclpy.create_node("ros_gz_bridge")
    config = Path(node.declare_parameter("config_file", "").value)
    bridge, world = Bridge(node, config), ET.parse(config.with_name("world.sdf")).find("world")
    bodies = [Body(model, world, bridge) for model in world.iterfind("model[plugin]")]
    seconds, clock = numbers(world, "physics/max_step_size")[0], f"/world/{world.get('name')}/clock"
    steps = 0

    def step():
        nonlocal steps
        steps += 1
        sec, nanosec = divmod(round(steps * seconds * 1e9), 10**9)
        message = bridge.message(clock)
        message.clock = Time(sec=sec, nanosec=nanosec)
        bridge.publish(clock, message)
        for body in bodies:
            body.step(seconds, message.clock, lambda rate: steps % round(1 / rate / seconds) == 0)

    node.create_timer(seconds / numbers(world, "physics/real_time_factor")[0], step)
    with suppress(ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
