"""The follower on the clock, which is the last guard between a plan and a robot's wheels."""

import math
import time
from collections.abc import Iterator

from geometry_msgs.msg import TwistStamped
from rain_msgs.msg import RobotPlan
from rclpy.duration import Duration

from rain_core.fleet.control import blocked, limited, steer
from rain_core.fleet.frames import relative
from rain_core.fleet.schedule import STOP, Control, Schedule
from rain_core.fleet.schema import Member
from rain_planner.senses import Senses
from rain_ros import topics
from rain_ros.driving import COMMAND_TYPES, leg_from, twist_message
from rain_ros.emergency import EmergencyStop
from rain_ros.geometry import header, require, to_nanoseconds
from rain_ros.health import ERROR, Fault, mismatches
from rain_ros.node import RainNode

_STALLED_SECONDS = 0.25
_TRANSIT_SECONDS = 0.015


class FleetFollower:
    """Sends a command at every tick: zero, unless all is well and a plan covers the moment."""

    def __init__(self, node: RainNode, member: Member, margin: float) -> None:
        self._node = node
        self._member = member
        self._margin = margin
        self._period = 1 / node.positive("rate", 20.0, "Commands per second.")
        self._gain = node.positive("gain", 2.0, "How fast path errors fade, per second.")
        # A command holds for a period, and so acts half a period later than it arrives.
        self._delay = self._period / 2 + _TRANSIT_SECONDS
        self._needs_scan = node.setting("require_scan", False, "Stand while the scan is stale.")
        self._schedule = Schedule()
        self._sent = STOP
        self._ticked = node.now()
        self._squares, self._samples = 0.0, 0
        self._kind = COMMAND_TYPES[member.cmd_vel_type]
        self._commands = node.publisher(self._kind, member.topic("cmd_vel"), topics.COMMANDS)
        node.closing.callback(self._close)
        self._senses = Senses(node, member)
        self._stop = EmergencyStop(node, self._halt)
        node.listen(RobotPlan, topics.plan_of(member.name), self._on_plan)
        node.health.checks.append(self._faults)
        self._woken = time.monotonic()
        if node.get_parameter("use_sim_time").value:
            # A tick between two clock messages would steer by a time that has passed.
            node.create_timer(self._period, self._tick)
            node.every(_STALLED_SECONDS / 2, self._tick_if_stalled)
        else:
            node.every(self._period, self._tick)

    def _on_plan(self, message: RobotPlan) -> None:
        leg, limits = leg_from(message, self._member.name), self._member.limits
        within = all(abs(v) <= limits.linear and abs(w) <= limits.angular for v, w in leg.controls)
        require(within, "the plan exceeds the robot's limits; give all nodes one fleet file")
        if not self._stop.raised:
            self._schedule.add(leg)

    def _tick_if_stalled(self) -> None:
        """The robot must still be stopped when /clock falls silent."""
        if time.monotonic() - self._woken > self._period + _STALLED_SECONDS:
            self._tick()

    def _tick(self) -> None:
        now, self._woken = self._node.now(), time.monotonic()
        seconds, self._ticked = min(max(now - self._ticked, 0.0), 3 * self._period), now
        self._schedule.forget(now - 1.0)
        self._send(self._command(now, seconds))
        self._senses.publish_pose()

    def _command(self, now: float, seconds: float) -> Control:
        """Stops are not ramped: the robot brakes as hard as it can."""
        member, health = self._member, self._node.health
        leg = self._schedule.leg(now) or self._schedule.leg(now + self._delay)
        pose = self._senses.pose(now, self._sent)
        if leg is None or pose is None:
            return STOP
        if self._schedule.strays(now, pose, self._margin):
            health.count("ticks off the path", "standing until the next plan")
            return STOP
        self._note_error(math.hypot(*relative(pose, leg.pose(now))[:2]))
        wanted = steer(self._schedule, now, pose, member.limits, self._gain, self._delay)
        v, w = limited(self._sent, wanted, member.limits, seconds)
        if (points := self._senses.obstacles(pose)) is None:
            return STOP if self._needs_scan else (v, w)
        if blocked(points, (v, w), member.radius, member.limits.linear_acceleration):
            health.count("ticks before an obstacle", "the scan shows something in the way")
            return 0.0, w
        return v, w

    def _note_error(self, metres: float) -> None:
        values = self._node.health.values
        self._squares, self._samples = self._squares + metres**2, self._samples + 1
        values["rms path error"] = math.sqrt(self._squares / self._samples)
        values["max path error"] = max(values.get("max path error", 0.0), metres)

    def _send(self, control: Control) -> None:
        self._sent, twist = control, twist_message(control)
        if self._kind is TwistStamped:
            stamped = header(to_nanoseconds(self._node.now()), "base_link")
            twist = TwistStamped(header=stamped, twist=twist)
        self._commands.publish(twist)

    def _halt(self) -> None:
        self._schedule = Schedule()
        self._send(STOP)

    def _close(self) -> None:
        self._halt()
        self._commands.wait_for_all_acked(Duration(seconds=1))

    def _faults(self) -> Iterator[Fault]:
        node, topic = self._node, self._commands.topic_name
        faults = list(mismatches(node, topic, publishing=True))
        if not faults and not self._commands.get_subscription_count():
            faults.append(Fault(ERROR, "no subscriber", f"nothing listens on {topic}"))
        yield from faults
