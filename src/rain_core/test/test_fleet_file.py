"""The fleet file, and what it does to a scenario."""

import numpy as np
import pytest
import yaml

from rain_core import plan
from rain_core.config.loading import make_scenario
from rain_core.errors import InputError
from rain_core.fleet.fitting import fit_scenario, outrun_sensors, simulated
from rain_core.fleet.schema import read_fleet
from rain_core.tasks.registry import make_task

LIMITS = {"linear": 0.5, "angular": 2, "linear_acceleration": 4, "angular_acceleration": 20}
DEFAULTS = {"radius": 0.2, "cmd_vel_type": "twiststamped", "limits": LIMITS}


@pytest.fixture
def fleet(tmp_path):
    def read(first=None, second=None, **more):
        robots = [
            {"name": "a", "start": [2, 2, 0], **(first or {})},
            {"name": "b", "start": [5, 2, 1], **(second or {})},
        ]
        path = tmp_path / "fleet.yaml"
        path.write_text(yaml.safe_dump({"defaults": DEFAULTS, "robots": robots, **more}))
        return read_fleet(path)

    return read


def test_robots_lie_over_the_defaults(fleet, tmp_path):
    own = {"namespace": "/lab/one", "limits": {"linear": 1}, "topics": {"odom": "/o", "scan": None}}
    read = fleet(own, checkpoints="state")
    a, b = read.robots
    assert (a.limits.linear, a.limits.angular, b.limits.linear) == (1, 2, 0.5)
    assert [a.topic(key) for key in ("cmd_vel", "odom", "scan")] == ["/lab/one/cmd_vel", "/o", ""]
    assert (b.topic("scan"), b.cmd_vel_type) == ("b/scan", "TwistStamped")
    assert read.checkpoints == str(tmp_path / "state")
    stand_in = simulated(read, scans=True).robots[0]
    assert [stand_in.topic(key) for key in ("cmd_vel", "odom")] == ["lab/one/cmd_vel", "o"]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"topics": {"scan": "/scan"}}, {"topics": {"scan": "/scan"}}, "/scan is also a's scan"),
        ({"namespace": ""}, {"namespace": "/"}, "/cmd_vel is also a's cmd_vel"),
        ({}, {"name": "A"}, "'A' is repeated"),
        ({"topics": {"odom": "wheel odom"}}, {}, "ROS does not allow"),
        ({"radius": -1}, {}, r"robots\[0\].radius"),
        ({"cmd_vel_typ": "Twist"}, {}, "cmd_vel_type"),
    ],
)
def test_mistakes(fleet, first, second, message):
    with pytest.raises(InputError, match=f"fleet.yaml: .*{message}"):
        fleet(first, second)


def test_a_mistake_in_the_defaults_is_named_there(fleet):
    with pytest.raises(InputError, match=r"fleet\.yaml: defaults\.limits\.linear: must be"):
        fleet(defaults=DEFAULTS | {"limits": LIMITS | {"linear": -1}})


def test_limits_and_radii_reach_the_planner(fleet):
    scenario = make_scenario({"task": "tracking", "controls": {"angular": [0, 1, -1]}})
    fitted, notes = fit_scenario(scenario, fleet({"radius": 0.4}, margin=0.1), "both")
    a, b = make_task(fitted).site.robots
    assert (a.top_speed, a.radius, b.radius) == pytest.approx((0.8 * 0.5, 0.5, 0.3))
    assert set(a.controls[:, 1]) == {0, 1, -1}
    assert fitted.separation == pytest.approx(1.0)
    assert notes == [
        "controls.linear is scaled from [1.0, 3.0] to [0.133, 0.4] for the limits of a, b."
    ]


def test_plans_leave_room_for_the_body_at_an_open_arenas_edge(fleet):
    corners = [{"name": "low", "position": [0, 0]}, {"name": "high", "position": [7, 4]}]
    scenario = make_scenario({"world": {"size": [7, 4]}, "targets": corners, "alpha": 0, "dt": 2})
    report = plan(fit_scenario(scenario, fleet(margin=0.3), "both")[0])
    places = np.vstack([report.path(robot, 20)[:, :2] for robot in range(2)])
    assert 0.2 + 0.3 - 1e-6 <= np.minimum(places, (7, 4) - places).min() < 0.6


def test_a_sluggish_robot_gets_slower_plans(fleet):
    sluggish = fleet({"limits": {"linear_acceleration": 0.1}}, margin=0.1)
    fitted, _ = fit_scenario(make_scenario({"task": "mapping", "dt": 5}), sluggish, "both")
    top = max(fitted.robots[0].controls.linear)
    assert top**2 / (2 * 0.1) == pytest.approx(0.1 / 2), "the lag from rest is half the margin"


def test_a_turned_sensor_is_pointed_out(fleet):
    turned, slow = fleet({"sensor_pose": [0, 0, 1.57]}), {"linear": [0.1], "angular": [0]}
    for task, notes in (("tracking", 1), ("mapping", 0)):
        scenario = make_scenario({"task": task, "controls": slow})
        assert len(fit_scenario(scenario, turned, "both")[1]) == notes


def test_mapping_needs_scanners(fleet):
    with pytest.raises(InputError, match="needs a scan topic, and a has none"):
        fit_scenario(make_scenario({"task": "mapping"}), fleet({"topics": {"scan": None}}), "both")


def test_mapping_robots_that_outrun_their_scanners_are_named(fleet):
    team = fleet({"limits": {"linear": 0.3}}, margin=0.1)

    def advice(task, replan):
        scenario = make_scenario(
            {"task": task, "dt": 1, "sensor": {"range": 1.5}, "planner": {"replan": replan}}
        )
        return outrun_sensors(fit_scenario(scenario, team, "both")[0])

    # 1.2 m of room in 4 s: b plans with 0.4 m/s, and a with 0.24 m/s.
    (text,) = advice("mapping", 3)
    assert text.startswith("b may")
    assert "under 0.3," in text
    assert advice("mapping", 1) == advice("tracking", 3) == []


def test_speed_and_turn_rate_share_the_wheels(fleet):
    burger = {"limits": {"linear": 0.22, "wheel_speed": 0.211, "wheel_separation": 0.16}}
    controls = {"linear": [0, 0.17], "angular": [0, 0.8, -0.8]}
    scenario = make_scenario({"task": "mapping", "controls": controls})
    robot = make_task(fit_scenario(scenario, fleet(burger), "both")[0]).site.robots[0]
    assert (np.abs(robot.controls) @ (1, 0.08)).max() == pytest.approx(0.8 * 0.211, rel=0.01)
    with pytest.raises(InputError, match="give both or neither"):
        fleet({"limits": {"wheel_speed": 0.2}})


def test_a_mount_that_is_not_stated_stays_so_when_the_fleet_is_saved(fleet):
    read = fleet(
        {"sensor_pose": [0, 0, 0]}, {"scanners": [{}, {"topic": "rear", "pose": [1, 0, 0]}]}
    )
    a, b = type(read).model_validate(read.model_dump(mode="json")).robots
    assert a.sensors("scan")[0].mount is not None
    assert [(s.topic, s.mount and s.mount.x) for s in b.sensors("scan")] == [
        ("b/scan", None),
        ("b/rear", 1),
    ]
    with pytest.raises(InputError, match=r"scanners\[1\].topic: /b/scan is also b's scan"):
        fleet({}, {"scanners": [{}, {"topic": "scan"}]})
