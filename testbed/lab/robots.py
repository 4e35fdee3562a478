"""The MuJoCo robots as ROS drivers: python -m lab.robots TASK SEED JOURNAL.

They take `cmd_vel`, and give `odom`, `scan` and `detections`. The truth goes only to the journal.
"""

import math
import sys
import time
from array import array
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rain_msgs.msg import Detections
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from lab.journal import Journal
from lab.physics import BEAMS, Robot, World
from lab.room import ROOMS, SENSOR_RANGE, Room

_ODOMETRY_SECONDS, _TICKS_PER_VIEW = 0.05, 4


class Driver:
    def __init__(self, node: Any, name: str, robot: Robot) -> None:
        self._robot = robot
        self.odometry = node.create_publisher(Odometry, f"{name}/odom", 10)
        self.scans = node.create_publisher(LaserScan, f"{name}/scan", qos_profile_sensor_data)
        self.views = node.create_publisher(
            Detections, f"{name}/detections", qos_profile_sensor_data
        )

    def send_odometry(self, header: Header) -> None:
        message, (place, yaw) = Odometry(header=header), self._robot.odometry
        pose = message.pose.pose
        pose.position.x, pose.position.y = place.real, place.imag
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        self.odometry.publish(message)

    def send_views(self, header: Header, targets: dict[str, complex]) -> None:
        scan = LaserScan(header=header, range_min=0.1, range_max=SENSOR_RANGE)
        scan.angle_min, scan.angle_max = BEAMS[[0, -1]].tolist()
        scan.angle_increment = float(BEAMS[1] - BEAMS[0])
        scan.ranges = array("f", self._robot.scan())
        self.scans.publish(scan)
        if targets:
            found = self._robot.detect(targets)
            view = Detections(header=header, targets=list(found))
            view.ranges, view.bearings = ([seen[i] for seen in found.values()] for i in (0, 1))
            self.views.publish(view)


class Floor:
    """Keeps the physics level with the wall clock."""

    def __init__(self, node: Any, layout: Room, seed: int, journal: Journal) -> None:
        self._layout, self._journal = layout, journal
        self._world = World(layout, seed)
        self._drivers = [Driver(node, name, robot) for name, robot in self._world.robots.items()]
        for name, robot in self._world.robots.items():
            node.create_subscription(Twist, f"{name}/cmd_vel", partial(self._on_command, robot), 1)
        node.create_timer(_ODOMETRY_SECONDS, self._tick)
        self._started, self._first_move, self._ticks = time.time(), math.inf, 0

    def _on_command(self, robot: Robot, twist: Twist) -> None:
        self._world.advance(time.time() - self._started)
        robot.command = twist.linear.x, twist.angular.z
        if any(robot.command):
            self._first_move = min(self._first_move, time.time())

    def _tick(self) -> None:
        world = self._world
        world.advance(time.time() - self._started)
        now = self._started + world.data.time
        header = Header(stamp=Time(sec=int(now), nanosec=int(now % 1 * 1e9)))
        targets = self._layout.targets(max(now - self._first_move, 0.0))
        self._ticks += 1
        for index, driver in enumerate(self._drivers):
            driver.send_odometry(header)
            if (self._ticks + index) % _TICKS_PER_VIEW == 0:
                driver.send_views(header, targets)
        self._journal.write(
            "truth",
            at=now,
            contacts=world.contacts,
            targets={name: (place.real, place.imag) for name, place in targets.items()},
            places={n: (r.pose[0].real, r.pose[0].imag) for n, r in world.robots.items()},
            twists={name: robot.twist for name, robot in world.robots.items()},
            commands={name: robot.command for name, robot in world.robots.items()},
        )


if __name__ == "__main__":
    rclpy.init()
    drivers = rclpy.create_node("mujoco")
    Floor(drivers, ROOMS[sys.argv[1]], int(sys.argv[2]), Journal(Path(sys.argv[3])))
    rclpy.spin(drivers)
