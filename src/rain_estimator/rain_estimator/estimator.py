"""The target estimator node and the occupancy estimator node, which differ in their messages."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rain_msgs.msg import AttackedSet

from rain_core.fleet.team import Team
from rain_core.models.motion import snap_yaw
from rain_estimator.fleet_estimator import FleetEstimator
from rain_estimator.outlet import Outlet
from rain_ros import topics
from rain_ros.geometry import nanoseconds, pose_from
from rain_ros.join import Join
from rain_ros.mission import MissionNode
from rain_ros.node import run
from rain_ros.sensing import observation_from, sensor_topic
from rain_ros.teams import known


class LockStepEstimator:
    """Takes a step when it has every robot's pose and observation, and the attacked set."""

    def __init__(self, node: MissionNode) -> None:
        self._node = node
        self._names = node.scenario.robot_names
        self._estimator = node.task.make_estimator()
        self._outlet = Outlet(node)
        parts = [(part, name) for part in ("pose", "view") for name in self._names]
        self._join = Join([*parts, "attacked"], self._on_step)
        self._join.add(0, "attacked", ())
        node.listen(AttackedSet, topics.ATTACKED, self._on_attack)
        topic, kind = sensor_topic(node.scenario.task)
        for name in self._names:
            if not node.task.senses_at_start:
                self._join.add(0, ("view", name), None)
            node.listen(PoseStamped, topics.pose_of(name), partial(self._on_pose, name))
            node.listen(kind, topics.of_robot(name, topic), partial(self._on_view, name))

    def _on_attack(self, message: AttackedSet) -> None:
        self._join.add(message.step + 1, "attacked", known(message.robots, self._names))

    def _on_pose(self, robot: str, message: PoseStamped) -> None:
        x, y, yaw = pose_from(message.pose)
        stamped = nanoseconds(message), (x, y, snap_yaw(yaw))
        self._join.add(self._node.step_of(message), ("pose", robot), stamped)

    def _on_view(self, robot: str, message: Any) -> None:
        view = observation_from(message, robot, self._node.scenario.task)
        self._join.add(self._node.step_of(message), ("view", robot), view)

    def _on_step(self, step: int, parts: dict[Any, Any]) -> None:
        stamp = parts["pose", self._names[0]][0]
        poses = {name: parts["pose", name][1] for name in self._names}
        if step or self._node.task.senses_at_start:
            views = [replace(parts["view", name], pose=np.array(poses[name])) for name in poses]
            self._estimator.update(stamp / 1e9, views, parts["attacked"])
        team = Team(step, stamp / 1e9, poses, parts["attacked"])
        self._outlet.publish(stamp, team, self._estimator.belief())


def make_node(*tasks: str) -> MissionNode:
    """The node, ready to spin, if the scenario's task is one of `tasks`."""
    node = MissionNode("estimator")
    if node.scenario.task not in tasks:
        raise node.scenario.mistake(
            "task", f"this node serves {' and '.join(tasks)}; run the other"
        )
    if node.fleet is None:
        LockStepEstimator(node)
    else:
        FleetEstimator(node, node.fleet)
    return node


def targets() -> int:
    """Run the node that turns Detections into a TargetBelief."""
    return run(lambda: [make_node("tracking", "surveillance")])


def occupancy() -> int:
    """Run the node that turns LaserScan into an OccupancyGrid."""
    return run(lambda: [make_node("mapping")])
