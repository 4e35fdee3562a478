"""In lock step, an attacked robot's measurement never reaches a belief."""

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped
from rain_msgs.msg import AttackedSet, Detections
from sensor_msgs.msg import LaserScan

from rain_estimator.estimator import make_node
from rain_ros import topics
from rain_ros.beliefs import belief_topic
from rain_ros.geometry import header, nanoseconds, pose_message
from rain_ros.sensing import sensor_topic
from rain_ros.testing import bench

POSES = {"a": [2.0, 5.0, 0.0], "b": [8.0, 5.0, 3.0]}
SECOND = 10**9


def view(task, robot, step):
    """Only `a` at step 1 has anything to tell."""
    telling = (robot, step) == ("a", 1)
    if task == "mapping":
        ranges = [1.0 if telling else float("nan")] * 30
        return LaserScan(angle_increment=0.2, range_max=1.5, ranges=ranges)
    return Detections(targets=["t"], ranges=[3.3], bearings=[0.0]) if telling else Detections()


def belief_after(task, attacked, folder):
    scenario = {"task": task, "dt": 1.0, "height": 0, "world": {"size": [10, 10]}}
    scenario["robots"] = [{"name": name, "pose": pose} for name, pose in POSES.items()]
    scenario["targets"] = 0 if task == "mapping" else [{"name": "t", "position": [5, 5]}]
    (folder / "s.yaml").write_text(yaml.safe_dump(scenario))
    with bench(25, scenario=folder / "s.yaml") as ros:

        def send(topic, messages):
            publisher = ros.probe.create_publisher(type(messages[0]), topic, topics.LATCHED)
            for step, message in enumerate(messages):
                message.header = header(step * SECOND)
                publisher.publish(message)

        ros.add(make_node(task))
        beliefs = ros.collect(*belief_topic(task)[::-1])
        for robot, pose in POSES.items():
            send(topics.pose_of(robot), [PoseStamped(pose=pose_message(pose)) for _ in range(2)])
            steps = [view(task, robot, step) for step in range(2)]
            send(topics.of_robot(robot, sensor_topic(task)[0]), steps)
        ros.until(lambda: beliefs)
        ros.spin(0.1)
        assert [nanoseconds(belief) for belief in beliefs] == [0], "it must await the attacker"
        send(topics.ATTACKED, [AttackedSet(step=0, robots=attacked)])
        ros.until(lambda: len(beliefs) == 2)
    return beliefs


@pytest.mark.parametrize(("attacked", "fused"), [(["a"], False), (["b"], True)])
def test_scans(attacked, fused, tmp_path):
    cells = np.array(belief_after("mapping", attacked, tmp_path)[1].data)
    assert (cells > 50).any() == fused
    assert (cells == -1).all() != fused


@pytest.mark.parametrize("task", ["tracking", "surveillance"])
@pytest.mark.parametrize(("attacked", "fused"), [(["a"], False), (["b"], True)])
def test_detections(task, attacked, fused, tmp_path):
    before, after = (belief.targets[0] for belief in belief_after(task, attacked, tmp_path))
    assert (after.covariance[0] < before.covariance[0]) == fused
    assert after.unseen == (0.0 if fused else 1.0)
    assert fused or after.mean == before.mean
