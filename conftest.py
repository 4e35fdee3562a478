"""Settings for every test, under plain pytest and under `colcon test`.

A test that needs ROS calls `pytest.importorskip("rclpy")`, or the same on "rain_msgs.msg", before
its other ROS imports. With CI=true the run stops unless both import, so none of them skips there.
"""

import importlib
import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "rain", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("rain")

# A test must never command a robot on the network.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)


def pytest_sessionstart(session):
    """Refuse a CI run in which the ROS tests would skip."""
    # colcon tests rain_core with only its own dependencies on the path, and ROS is not one.
    if os.environ.get("CI") != "true" or session.config.invocation_params.dir.name == "rain_core":
        return
    try:
        importlib.import_module("rclpy")
        importlib.import_module("rain_msgs.msg")
    except ImportError as error:
        raise pytest.UsageError(f"ROS tests may not skip with CI=true: {error}") from error


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With CI=true, a test that needs a browser, Gazebo or Docker fails where it would skip."""
    report = yield
    needs = [name for name in ("browser", "docker", "gazebo") if item.get_closest_marker(name)]
    if report.skipped and needs and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"A {needs[0]} test may not skip with CI=true. {report.longrepr[2]}"
    return report
