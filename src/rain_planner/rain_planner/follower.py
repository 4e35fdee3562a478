"""The follower node, which turns one robot's plans into cmd_vel."""

import random
import time
from collections.abc import Iterator

from geometry_msgs.msg import TwistStamped
from rain_msgs.msg import FollowerState, RobotPlan
from rclpy.duration import Duration
from rclpy.utilities import remove_ros_args

from rain_core.errors import InputError, RainError
from rain_core.fleet.follower import FollowerSettings, PathFollower, ideal_robot
from rain_core.fleet.schedule import STOP, Control
from rain_core.fleet.schema import Member
from rain_planner.robot_inputs import RobotInputs
from rain_ros import topics
from rain_ros.driving import COMMAND_TYPES, segment_from, state_message, twist_message
from rain_ros.emergency import EmergencyStop
from rain_ros.geometry import header, to_nanoseconds
from rain_ros.health import ERROR, Fault, mismatches
from rain_ros.node import RainNode, run

_STALLED_SECONDS = 0.25
_STATE_SECONDS = 0.5
_GRAPH_SECONDS = 10.0
_CROWD = 30


class FollowerNode:
    """On the clock it sends a command at every tick, and in lock step one for each odometry."""

    def __init__(self, node: RainNode, robot: Member | str, margin: float = 0.0) -> None:
        """A robot that is given by its name alone is one of the lock-step simulator's."""
        self._node, settings, qos = node, FollowerSettings(), topics.LATCHED
        self._member = member = ideal_robot(robot) if isinstance(robot, str) else robot
        if member is robot:
            qos, settings = (
                topics.COMMANDS,
                FollowerSettings(
                    margin,
                    1 / node.positive("rate", 20.0, "Commands per second."),
                    node.positive("gain", 2.0, "How fast path errors fade, per second."),
                    node.setting("require_scan", False, "Stand while a scan is stale or unusable."),
                ),
            )
        self._period, self._woken = settings.period, time.monotonic()
        self._planned = range(0)
        """In lock step, the stamps in ns that the plan at hand answers."""
        self._unanswered: int | None = None
        self._kind = COMMAND_TYPES[member.cmd_vel_type]
        self._commands = node.publisher(self._kind, member.topic("cmd_vel"), qos)
        self._inputs = RobotInputs(node, member, None if self._period else self._on_odometry)
        self._core = PathFollower(member, self._inputs.perception, settings, node.health.count)
        self._stop = EmergencyStop(node, self._halt, self._core.retry)
        node.listen(
            RobotPlan, topics.plan_of(member.name), self._on_plan, polled=bool(self._period)
        )
        if self._period:
            self._start_ticking()

    def _start_ticking(self) -> None:
        node = self._node
        node.closing.callback(self._close)
        self._phase = _GRAPH_SECONDS * random.random()  # Followers may share a process.
        self._graph: tuple[int, float] | None = None
        self._mismatches: list[Fault] = []
        node.health.checks.append(self._faults)
        self._states = node.publisher(
            FollowerState, topics.state_of(self._member.name), topics.SENSOR
        )
        node.every(_STATE_SECONDS, self._report)
        if node.get_parameter("use_sim_time").value:
            # A tick between two clock messages would steer by a time that has passed.
            node.create_timer(self._period, self._tick)
            node.every(_STALLED_SECONDS / 2, self._tick_if_stalled)
        else:
            node.every(self._period, self._tick)

    def _tick_if_stalled(self) -> None:
        """The robot must still be stopped when /clock falls silent."""
        if time.monotonic() - self._woken > self._period + _STALLED_SECONDS:
            self._tick()

    def _tick(self, stamp: int | None = None) -> None:
        now, self._woken = self._node.now() if stamp is None else stamp / 1e9, time.monotonic()
        self._inputs.poll()
        control = self._core.command(now)
        self._send(STOP if self._stop.raised else control, stamp)
        self._inputs.publish_pose()
        self._node.health.values |= self._core.figures

    def _report(self) -> None:
        perception = self._inputs.perception
        message = state_message(
            to_nanoseconds(self._node.now()),
            perception.standing_obstacles(),
            stuck=self._core.stuck,
            pose_in_doubt=bool(perception.localiser.doubt),
            emergency_stop=self._stop.raised,
        )
        self._states.publish(message)
        self._inputs.save_pose()

    def _on_plan(self, message: RobotPlan) -> None:
        segment = segment_from(message, self._member.name)
        if not (self._stop.raised and self._period):
            self._core.add_plan(segment)
        steps = min(message.replan, len(segment.controls)) - 0.5
        self._planned = range(
            *map(to_nanoseconds, (segment.time, segment.time + steps * segment.dt))
        )
        self._answer()

    def _on_odometry(self, stamp: int) -> None:
        self._unanswered = stamp
        self._inputs.publish_pose()
        self._answer()

    def _answer(self) -> None:
        """The lock-step simulator waits for this, and this waits for the plan."""
        if (stamp := self._unanswered) is None or stamp not in self._planned:
            return
        if self._node.count_publishers(odom := self._member.topic("odom")) > 1:
            raise RainError(
                f"{self._node.resolve_topic_name(odom)} has a second publisher, which may be a "
                "real robot; simulate with another ROS_DOMAIN_ID, or with none"
            )
        self._unanswered = None
        self._tick(stamp)

    def _send(self, control: Control, stamp: int | None = None) -> None:
        twist = twist_message(control)
        if self._kind is TwistStamped:
            frame = "base_link" if self._period else f"{self._member.name}/base_link"
            stamp = to_nanoseconds(self._node.now()) if stamp is None else stamp
            twist = TwistStamped(header=header(stamp, frame), twist=twist)
        self._commands.publish(twist)

    def _halt(self) -> None:
        if self._period:
            self._core.halt()
            self._send(STOP)

    def _close(self) -> None:
        self._halt()
        self._commands.wait_for_all_acked(Duration(seconds=1))

    def _faults(self) -> Iterator[Fault]:
        node, topic = self._node, self._commands.topic_name
        # Reading the graph is slow, so that waits for a change, or for some seconds.
        graph = node.count_subscribers(topic), (time.monotonic() + self._phase) // _GRAPH_SECONDS
        if graph != self._graph:
            self._graph, self._mismatches = graph, list(mismatches(node, topic, publishing=True))
        faults = list(self._mismatches)
        if not faults and not self._commands.get_subscription_count():
            faults.append(Fault(ERROR, "no subscriber", f"nothing listens on {topic}"))
        yield from faults
        if self._core.stuck:
            remedy = "free it, and move it a little or run `rain fleet release`"
            yield Fault(ERROR, "stuck", f"{self._member.name} did not move as commanded; {remedy}")


LockStepFollower = FleetFollower = FollowerNode  # Its names in the first release.


def follow(robot: str, *, in_crowd: bool = False) -> RainNode:
    """Make a robot's node. In a crowd, services to read its parameters would slow all others."""
    node = RainNode(f"{robot}_follower", parameter_services=not in_crowd)
    if node.fleet is None:
        FollowerNode(node, robot)
    elif robot in node.fleet.members:
        FollowerNode(node, node.fleet.members[robot], node.fleet.margin)
    else:
        names = ", ".join(node.fleet.members)
        raise InputError(f"{node.fleet_file}: robots: has no {robot}; name one of {names}")
    return node


def main() -> int:
    """Run a node for each robot that the command line names."""

    def start() -> list[RainNode]:
        if not (robots := remove_ros_args()[1:]):
            raise InputError("name the robot, as in: ros2 run rain_planner follower r0")
        return [follow(robot, in_crowd=len(robots) > _CROWD) for robot in robots]

    return run(start)
