"""Notes when a mission's messages arrive: python -m lab.witness JOURNAL NAMESPACE ROBOT..."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rain_msgs.msg import Detections, RobotPlan, TargetBelief, TeamPlan, TeamState
from rclpy.event_handler import SubscriptionEventCallbacks

from lab.journal import Journal
from rain_ros import topics
from rain_ros.geometry import seconds

_WATCHED_SENSORS = 3
"""Hearing all of a large fleet would load the computer as much as RAIN does."""


def _leg(plan: RobotPlan) -> dict[str, Any]:
    controls = list(zip(plan.linear, plan.angular, strict=True))
    return {"robot": plan.robot, "start": plan.start.tolist(), "dt": plan.dt, "controls": controls}


def _plan(plan: TeamPlan) -> dict[str, Any]:
    return {"step": plan.step, "seconds": plan.seconds, "robots": [r.robot for r in plan.robots]}


def _team(team: TeamState) -> dict[str, Any]:
    return {
        "step": team.step,
        "places": {robot.name: robot.pose[:2].tolist() for robot in team.robots},
        "absent": [robot.name for robot in team.robots if not robot.present],
        "attacked": [robot.name for robot in team.robots if robot.attacked],
    }


def _belief(belief: TargetBelief) -> dict[str, Any]:
    return {
        "places": {target.name: list(target.mean[:2]) for target in belief.targets},
        "seen": {target.name: seconds(belief) - target.unseen for target in belief.targets},
    }


def _map(grid: OccupancyGrid) -> dict[str, Any]:
    return {"known": int(np.count_nonzero(np.array(grid.data) >= 0))}


def _health(report: DiagnosticArray) -> dict[str, Any]:
    status = report.status[0]
    values = {entry.key: float(entry.value) for entry in status.values}
    return {"node": status.name.rpartition("/")[2], "message": status.message, "values": values}


def _view(robot: str, view: Detections) -> dict[str, Any]:
    return {"robot": robot, "targets": view.targets}


def main(path: str, namespace: str, *robots: str) -> None:
    rclpy.init()
    node, journal = rclpy.create_node("witness", namespace=namespace), Journal(Path(path))

    def note(kind: str, message_type: type, topic: str, fields: Any, qos: Any) -> None:
        node.create_subscription(
            message_type,
            topic,
            lambda message: journal.write(kind, stamp=seconds(message), **fields(message)),
            qos,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    note("plan", TeamPlan, topics.PLAN, _plan, topics.LATCHED)
    note("team", TeamState, topics.TEAM, _team, topics.LATCHED)
    note("belief", TargetBelief, topics.BELIEF, _belief, topics.LATCHED)
    note("map", OccupancyGrid, topics.MAP, _map, topics.LATCHED)
    note("health", DiagnosticArray, "/diagnostics", _health, topics.SENSOR)
    note("pose", PoseStamped, topics.pose_of(robots[0]), lambda _: {}, topics.SENSOR)
    for robot in robots:
        note("leg", RobotPlan, topics.plan_of(robot), _leg, topics.LATCHED)
    for robot in robots[:_WATCHED_SENSORS]:
        note("view", Detections, f"{robot}/detections", partial(_view, robot), topics.SENSOR)
    rclpy.spin(node)


if __name__ == "__main__":
    main(*sys.argv[1:])
