"""The names and the QoS of RAIN's own topics. All are relative to the team's namespace."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

MAP_FRAME = "map"

ATTACKED = "attacked"
BELIEF = "belief"
BLIND = "blind"
CLOCK = "clock"
EMERGENCY_STOP = "emergency_stop"
EMERGENCY_RELAY = "emergency_relay"
MAP = "map"
MARKERS = "markers"
MODE = "fleet/mode"
PLAN = "plan"
RECORDED = "recorded"
SEARCH = "search"
TEAM = "team"
TRUST = "trust"
TRUTH = "truth"
WORLD = "world"


def of_robot(robot: str, topic: str) -> str:
    """A robot's topic. The fleet file may rename those that the robot itself uses."""
    return f"{robot}/{topic}"


def plan_of(robot: str) -> str:
    """Nav2 has the name `plan` in a robot's namespace, with another type."""
    return of_robot(robot, "controls")


def pose_of(robot: str) -> str:
    """Localisers have the name `pose` in a robot's namespace, with another type."""
    return of_robot(robot, "map_pose")


def state_of(robot: str) -> str:
    return of_robot(robot, "follower_state")


def service(action: str) -> str:
    """One of the operator's."""
    return f"fleet/{action}"


def _latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


LATCHED = _latched(10)
"""Reaches nodes that start later, which makes the order of starting irrelevant."""
LATEST = _latched(1)
"""The QoS of Nav2's map."""
COMMANDS = QoSProfile(depth=1)
RELIABLE = QoSProfile(depth=10)
SENSOR = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
"""As a subscription, it matches every publisher."""
