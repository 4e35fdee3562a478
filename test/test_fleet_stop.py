"""What `rain fleet stop` reports when followers are slow to appear, or never do."""

import sys

import pytest

pytest.importorskip("rain_msgs.msg")

from rain_msgs.msg import FollowerState
from std_msgs.msg import Bool, String

from rain_ros import topics
from rain_ros.testing import bench


def test_a_late_follower_is_waited_for_and_a_silent_one_is_named(start):
    with bench(77) as ros:
        # The probe lists the team as a planner does.
        ros.probe.create_publisher(String, topics.MODE, topics.LATEST)
        for robot in ("prompt", "late", "silent"):
            ros.collect(FollowerState, topics.state_of(robot), topics.SENSOR)
        presses = ros.collect(Bool, topics.EMERGENCY_STOP, topics.RELIABLE)
        ros.collect(Bool, topics.EMERGENCY_STOP, topics.LATEST)

        def confirm(robot):
            states = ros.probe.create_publisher(
                FollowerState, topics.state_of(robot), topics.SENSOR
            )
            ros.probe.create_timer(0.1, lambda: states.publish(FollowerState(emergency_stop=True)))

        confirm("prompt")
        run = start(sys.executable, "-m", "rain_core", "fleet", "stop", "--timeout", 3, domain=77)
        ros.until(lambda: presses)
        ros.spin(2.5)
        confirm("late")
        ros.until(lambda: run.process.poll() is not None)
    assert run.wait() == 1
    assert "no confirmation from silent;" in run.stderr
    assert "incompatible QoS" not in run.stderr
