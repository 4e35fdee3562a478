"""The follower on the clock, against a robot that the test plays."""

import math
import time

import pytest
import yaml

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rain_msgs.msg import RobotPlan
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Empty

from rain_core.errors import RainError
from rain_planner.follower import follow
from rain_ros import topics
from rain_ros.driving import control_from
from rain_ros.geometry import header, pose_from, pose_message, seconds
from rain_ros.testing import bench

LIMITS = {"linear": 0.5, "angular": 2, "linear_acceleration": 1, "angular_acceleration": 4}
START = [3.0, 4.0, math.pi / 2]


class Robot:
    """It stands still, whatever it is told. The fleet's wide margin lets the follower go on."""

    def __init__(self, ros):
        self.ros, self.speaking, self.skew = ros, True, 0.0
        self.node = ros.add(follow("a"))
        self.commands = ros.collect(Twist, "base/cmd_vel", topics.RELIABLE)
        self._odometry = ros.probe.create_publisher(Odometry, "base/odom", topics.SENSOR)
        self._plans = ros.probe.create_publisher(RobotPlan, "a/controls", topics.LATCHED)
        ros.probe.create_timer(0.03, self._speak)

    def stamp(self, ahead=0.0):
        return header(self.ros.probe.get_clock().now().nanoseconds + round(ahead * 1e9))

    def _speak(self):
        if self.speaking:
            self._odometry.publish(Odometry(header=self.stamp(self.skew)))

    def plan(self, steps=200, ago=0.0, **changes):
        plan = {"robot": "a", "start": START, "dt": 0.25, "linear": [0.1] * steps, **changes}
        self._plans.publish(RobotPlan(header=self.stamp(-ago), angular=[0.0] * steps, **plan))

    def drives(self):
        self.commands.clear()
        self.ros.until(lambda: self.commands and self.commands[-1].linear.x > 0, 10)

    def stands(self):
        """It comes to a stop, and stays there."""
        self.commands.clear()
        self.ros.until(lambda: self.commands and self.commands[-1].linear.x == 0, 10)
        self.commands.clear()
        self.ros.until(lambda: len(self.commands) > 5, 10)
        assert max(abs(rate) for command in self.commands for rate in control_from(command)) < 1e-9

    def publish(self, topic, message, qos=topics.RELIABLE):
        publisher = self.ros.probe.create_publisher(type(message), topic, qos)
        self.ros.until(publisher.get_subscription_count, 10)
        publisher.publish(message)
        return publisher

    def complaint(self):
        return self.ros.diagnose(self.node).message


@pytest.fixture
def lab(tmp_path):
    def open_lab(margin=10, parameters=None, **changes):
        robot = {"name": "a", "namespace": "base", "start": START, "radius": 0.2, "limits": LIMITS}
        robot |= {"cmd_vel_type": "Twist", **changes}
        fleet = {"margin": margin, "checkpoints": "state", "robots": [robot]}
        (tmp_path / "fleet.yaml").write_text(yaml.safe_dump(fleet))
        return bench(27, "/lab", fleet=tmp_path / "fleet.yaml", rate=50, **parameters or {})

    return open_lab


def test_it_stops_when_the_plan_ends_and_never_starts_an_expired_one(lab):
    with lab(topics={"scan": None}) as ros:
        robot = Robot(ros)
        robot.plan(steps=4, ago=1.1)
        robot.stands()
        assert robot.complaint() == "OK"
        robot.plan(steps=4)
        began = time.monotonic()
        robot.drives()
        robot.stands()
        assert time.monotonic() - began > 1.0


def test_it_stops_when_its_pose_is_stale_and_when_it_ends(lab):
    with lab() as ros:
        robot = Robot(ros)
        robot.plan()
        robot.drives()
        robot.speaking = False
        robot.stands()
        assert "no odometry: nothing comes on /lab/base/odom" in robot.complaint()
        robot.speaking = True
        robot.drives()
        ros.end(robot.node)
        ros.until(lambda: robot.commands[-1] == Twist(), 5)


@pytest.mark.parametrize("skew", [-3.0, 3.0])
def test_clock_skew_stops_it(lab, skew):
    with lab() as ros:
        robot = Robot(ros)
        robot.plan()
        robot.drives()
        robot.skew = skew
        robot.stands()
        assert "clock skew" in robot.complaint()
        robot.skew = 0.0
        robot.drives()


def test_it_stops_when_it_is_off_its_path(lab):
    with lab(margin=0.08) as ros:
        robot = Robot(ros)
        robot.plan()
        robot.drives()
        robot.stands()
        assert "path error above margin" in robot.complaint()


@pytest.mark.parametrize("qos", [topics.RELIABLE, topics.SENSOR, topics.LATEST])
def test_an_emergency_stop_outlives_its_publisher_and_the_follower(lab, qos):
    with lab() as ros:
        robot = Robot(ros)
        robot.plan()
        robot.drives()
        button = robot.publish("emergency_stop", Bool(data=True), qos)
        robot.stands()
        ros.probe.destroy_publisher(button)
        ros.end(robot.node)
        robot.node = ros.add(follow("a"))
        robot.plan()
        robot.stands()
        assert "emergency stop" in robot.complaint()
        robot.publish("emergency_stop", Bool(data=False))
        robot.stands()
        robot.plan()
        robot.drives()


def test_an_emergency_stop_is_passed_on(lab):
    with lab() as ros:
        robot = Robot(ros)
        relayed = ros.collect(Empty, "emergency_relay", topics.RELIABLE)
        button = robot.publish("emergency_stop", Bool(data=True))
        ros.until(lambda: relayed, 10)
        robot.stands()
        button.publish(Bool(data=False))
        robot.stands()
        robot.plan()
        robot.drives()
        robot.publish("emergency_relay", Empty())
        robot.stands()


def test_it_stops_for_what_its_turned_scanner_sees_ahead(lab):
    with lab(scan_pose=[0.1, 0, math.pi], parameters={"scan_timeout": 30}) as ros:
        robot = Robot(ros)
        robot.plan()
        robot.drives()
        scan = LaserScan(angle_increment=-math.pi, range_max=5.0, ranges=[math.nan, 0.125])
        scanner = robot.publish("base/scan", scan, topics.SENSOR)
        robot.stands()
        assert "obstacle" in robot.complaint()
        scan.ranges = [0.32, math.inf]
        scanner.publish(scan)
        robot.drives()


def test_bad_plans_are_counted_and_dropped(lab):
    with lab() as ros:
        robot = Robot(ros)
        for changes in ({"robot": "b"}, {"linear": [math.nan] * 200}, {"linear": [0.6] * 200}):
            robot.plan(**changes)
        robot.stands()
        values = {item.key: item.value for item in ros.diagnose(robot.node).values}
        assert values["malformed messages"] == "3"


def test_a_latched_fix_replaces_the_start(lab):
    with lab(topics={"localisation": "amcl_pose"}) as ros:
        fix = PoseWithCovarianceStamped(header=header(10**9))
        fix.pose.pose = pose_message((7, 8, 1))
        robot = Robot(ros)
        poses = ros.collect(PoseStamped, "a/map_pose", topics.SENSOR)
        robot.plan()
        robot.stands()
        assert not poses
        assert "no localisation" in robot.complaint()
        robot.publish("base/amcl_pose", fix, topics.LATEST)
        ros.until(lambda: poses, 10)
        assert pose_from(poses[-1].pose) == pytest.approx((7, 8, 1))


def test_a_subscriber_with_a_mismatched_qos_is_named(lab):
    with lab() as ros:
        node = ros.add(follow("a"))
        assert "nothing listens on /lab/base/cmd_vel" in ros.diagnose(node).message
        ros.collect(Twist, "base/cmd_vel", topics.LATCHED)
        assert "mismatched QoS on /lab/base/cmd_vel: probe" in ros.diagnose(node).message


def test_a_subscriber_of_the_other_type_is_named(lab):
    with lab(cmd_vel_type="TwistStamped") as ros, ros.stranger() as driver:
        node = ros.add(follow("a"))
        driver.create_subscription(Twist, "/lab/base/cmd_vel", print, 1)
        ros.until(lambda: "has geometry_msgs/msg/Twist, and" in ros.diagnose(node).message, 20)


def test_commands_are_stamped_with_simulated_time(lab):
    with lab(cmd_vel_type="TwistStamped", parameters={"use_sim_time": True}) as ros:
        ros.add(follow("a"))
        commands = ros.collect(TwistStamped, "base/cmd_vel", topics.RELIABLE)
        clock = ros.probe.create_publisher(Clock, "/clock", 1)
        tick = Clock(clock=header(42 * 10**9).stamp)
        ros.until(lambda: clock.publish(tick) or (commands and seconds(commands[-1]) == 42), 10)


def test_it_stops_when_simulated_time_stands_still(lab):
    with lab(parameters={"use_sim_time": True}) as ros:
        robot, clock = Robot(ros), ros.probe.create_publisher(Clock, "/clock", 1)
        odometry = ros.probe.create_publisher(Odometry, "base/odom", topics.SENSOR)

        def tick():
            now = header(time.time_ns())
            clock.publish(Clock(clock=now.stamp))
            odometry.publish(Odometry(header=now))

        robot.speaking, ticking = False, robot.node.every(0.03, tick)
        ros.until(lambda: robot.node.now() and robot.stamp().stamp.sec)
        robot.plan()
        robot.drives()
        ticking.cancel()
        robot.stands()


def test_lock_step_does_not_command_a_robot_that_somebody_else_plays():
    with bench(27) as ros:
        ros.add(follow("a"))
        commands = ros.collect(TwistStamped, "a/cmd_vel")
        ros.probe.create_publisher(Odometry, "a/odom", topics.SENSOR)
        ros.probe.create_publisher(Odometry, "a/odom", topics.LATCHED).publish(Odometry())
        plan = RobotPlan(robot="a", dt=1.0, linear=[1.0], angular=[0.0], replan=1)
        ros.probe.create_publisher(RobotPlan, "a/controls", topics.LATCHED).publish(plan)
        with pytest.raises(RainError, match="second publisher"):
            ros.until(lambda: commands, 10)
