"""The follower node, which turns one robot's plans into cmd_vel."""

from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rain_msgs.msg import RobotPlan
from rclpy.utilities import remove_ros_args

from rain_core.errors import InputError, RainError
from rain_core.fleet.schedule import STOP, Leg
from rain_planner.fleet_follower import FleetFollower
from rain_ros import topics
from rain_ros.driving import leg_from, twist_message
from rain_ros.emergency import EmergencyStop
from rain_ros.geometry import seconds
from rain_ros.node import RainNode, run


class LockStepFollower:
    """Answers each odometry message of the simulator with that step's control."""

    def __init__(self, node: RainNode, robot: str) -> None:
        self._node = node
        self._robot = robot
        self._leg = Leg(0.0)
        self._replan = 0
        self._unanswered: Odometry | None = None
        self._stop = EmergencyStop(node)
        self._odom = node.resolve_topic_name(topics.of_robot(robot, "odom"))
        self._commands = node.publisher(TwistStamped, topics.of_robot(robot, "cmd_vel"))
        self._poses = node.publisher(PoseStamped, topics.pose_of(robot))
        node.listen(RobotPlan, topics.plan_of(robot), self._on_plan)
        node.listen(Odometry, self._odom, self._on_odometry)

    def _on_plan(self, message: RobotPlan) -> None:
        self._leg, self._replan = leg_from(message, self._robot), message.replan
        self._answer()

    def _on_odometry(self, message: Odometry) -> None:
        self._poses.publish(PoseStamped(header=message.header, pose=message.pose.pose))
        self._unanswered = message
        self._answer()

    def _answer(self) -> None:
        if (odometry := self._unanswered) is None:
            return
        controls = self._leg.controls[: self._replan]
        index = round((seconds(odometry) - self._leg.time) / self._leg.dt)
        if not 0 <= index < len(controls):
            return
        if self._node.count_publishers(self._odom) > 1:
            raise RainError(
                f"{self._odom} has a second publisher, which may be a real robot; simulate with "
                "another ROS_DOMAIN_ID, or with none"
            )
        self._unanswered = None
        twist = twist_message(STOP if self._stop.raised else controls[index])
        command = TwistStamped(twist=twist)
        command.header.stamp = odometry.header.stamp
        command.header.frame_id = odometry.child_frame_id
        self._commands.publish(command)


def follow(robot: str) -> RainNode:
    """Make a robot's node."""
    node = RainNode(f"{robot}_follower")
    if node.fleet is None:
        LockStepFollower(node, robot)
    elif robot in node.fleet.members:
        FleetFollower(node, node.fleet.members[robot], node.fleet.margin)
    else:
        names = ", ".join(node.fleet.members)
        raise InputError(f"{node.fleet_file}: robots: has no {robot}; name one of {names}")
    return node


def main() -> int:
    """Run a node for each robot that the command line names."""

    def start() -> list[RainNode]:
        if not (robots := remove_ros_args()[1:]):
            raise InputError("name the robot, as in: ros2 run rain_planner follower r0")
        return [follow(robot) for robot in robots]

    return run(start)
