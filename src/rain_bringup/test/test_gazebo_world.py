"""The world, the fleet and the bridge that are generated for Gazebo."""

import cmath
import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

pytest.importorskip("rclpy")

from rain_bringup.deployment import prepare
from rain_bringup.gazebo.backend import on_own_clock, write_world
from rain_bringup.gazebo.fleet import generate_fleet
from rain_bringup.gazebo.walls import wall_boxes
from rain_bringup.nodes import Options, node_list
from rain_core.config.loading import read_scenario
from rain_core.errors import InputError
from rain_core.fleet.fitting import fit_scenario, simulated
from rain_core.fleet.schema import read_fleet
from rain_core.maps.grid import Grid
from rain_core.tasks.registry import make_task

BUILT_IN = ("tracking", "mapping-squares", "mapping-corridor", "surveillance")


def generate(folder, name, changes=None):
    scenario = read_scenario(name, changes or {})
    fleet = generate_fleet(scenario)
    fitted, notes = fit_scenario(scenario, fleet, name)
    assert notes == []
    write_world(make_task(fitted), fleet, None, folder)
    return ET.parse(folder / "world.sdf").find("world")


def numbers(element, path="pose"):
    return [float(word) for word in element.findtext(path).split()]


def check_sdf(path):
    if not shutil.which("ign") and os.environ.get("CI") != "true":
        pytest.skip("ign is not installed (Debian: ignition-tools and libsdformat-dev)")
    environment = {**os.environ, "HOME": str(path.parent)}
    command = ["ign", "sdf", "-k", path]
    done = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
    # Only its log tells of elements that SDF does not have.
    log = "".join(file.read_text() for file in path.parent.glob(".sdformat/*.log")).splitlines()
    lines = (done.stdout + done.stderr).splitlines() + [t for t in log if "not defined" in t]
    # Debian's ign has no library for backtraces, and is older than the lidar's mask.
    return "\n".join(t for t in lines if "backward.so" not in t and "[visibility_mask]" not in t)


@pytest.mark.parametrize("name", BUILT_IN)
def test_sdformat_accepts_the_world_without_a_warning(name, tmp_path):
    generate(tmp_path, name)
    assert check_sdf(tmp_path / "world.sdf") == "Valid."


@pytest.mark.parametrize(("right", "wrong"), [("robot_r1", "robot_r0"), ("samples", "beams")])
def test_sdformat_objects_to_a_broken_world(right, wrong, tmp_path):
    generate(tmp_path, "mapping-squares")
    path = tmp_path / "world.sdf"
    path.write_text(path.read_text().replace(right, wrong))
    assert wrong in check_sdf(path)


@pytest.mark.parametrize(
    ("name", "count"), [("tracking", 41), (BUILT_IN[1], 19), (BUILT_IN[3], 11)]
)
def test_the_bridge_carries_just_what_the_world_names(name, count, tmp_path):
    world = generate(tmp_path, name)
    named = [(f"/world/{world.get('name')}/clock", "gz.msgs.Clock", "GZ_TO_ROS")]
    for path, *rest in (
        ("plugin[@name='gz::sim::systems::VelocityControl']/topic", "gz.msgs.Twist", "ROS_TO_GZ"),
        ("plugin/odom_topic", "gz.msgs.Odometry", "GZ_TO_ROS"),
        ("link/sensor[@type='gpu_lidar']/topic", "gz.msgs.LaserScan", "GZ_TO_ROS"),
    ):
        named += [(topic.text, *rest) for topic in world.iterfind(f"model/{path}")]
    entries = yaml.safe_load((tmp_path / "bridge.yaml").read_text())
    bridged = [(e["gz_topic_name"], e["gz_type_name"], e["direction"]) for e in entries]
    assert sorted(bridged) == sorted(named)
    assert len(set(named)) == len({entry["ros_topic_name"] for entry in entries}) == count


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=9)))
def test_boxes_cover_each_wall_and_the_rim_once(walls):
    covered = np.zeros(np.add(walls.shape, 2), int)
    for x, y, length, width in wall_boxes(Grid(walls.astype(np.int8) * 100, 2.0, (0, 0, 0))):
        rows = slice(int(y - width / 2) // 2 + 1, int(y + width / 2) // 2 + 1)
        covered[rows, int(x - length / 2) // 2 + 1 : int(x + length / 2) // 2 + 1] += 1
    assert (covered == np.pad(walls, 1, constant_values=True)).all()


@pytest.fixture
def room(tmp_path):
    """A turned map with a block of wall, and one of unknown cells."""
    pixels = np.full((30, 40), 255, np.uint8)
    pixels[3:8, 5:20], pixels[20:25, 30:33] = 0, 205
    Image.fromarray(pixels).save(tmp_path / "room.png")
    (tmp_path / "room.yaml").write_text(
        "{image: room.png, resolution: 0.5, origin: [30, -20, 0.7], negate: 0, "
        "occupied_thresh: 0.65, free_thresh: 0.196}"
    )
    return str(tmp_path / "room.yaml"), pixels


@pytest.mark.parametrize("kind", ["collision", "visual"])
def test_walls_stand_where_a_turned_map_has_them(kind, room, tmp_path):
    path, pixels = room
    model = generate(tmp_path, "tracking", {"world": {"map": path}}).find("model[@name='walls']")
    rows, columns = np.indices(pixels.shape)
    centres = 30 - 20j + (columns + 0.5 + (29.5 - rows) * 1j) * cmath.rect(0.5, 0.7)
    x, y, _, _, _, yaw = numbers(model)
    covered, boxes = np.zeros(pixels.shape, bool), model.findall(f"link/{kind}")
    for box in boxes:
        own = (centres - complex(x, y)) * cmath.rect(1, -yaw) - complex(*numbers(box)[:2])
        length, width, _ = numbers(box, "geometry/box/size")
        covered |= (abs(own.real) < length / 2) & (abs(own.imag) < width / 2)
    assert (covered == (pixels < 255)).all()
    assert len(boxes) == 4 + 2


@pytest.mark.parametrize(("wall_height", "z", "solid"), [(3, 5, False), (5, 4.5, True)])
def test_robots_fly_over_lower_walls_only(wall_height, z, solid, room, tmp_path):
    changes = {"world": {"map": room[0], "wall_height": wall_height}, "targets": 3}
    world = generate(tmp_path, "surveillance", changes)
    robot = world.find("model[@name='robot_r0']")
    assert (numbers(robot)[2], robot.find("link/collision") is not None) == (z, solid)
    assert sum(model.get("name").startswith("landmark") for model in world.iter("model")) == 3


def test_an_open_arena_keeps_its_origin_and_listed_places(tmp_path):
    changes = {
        "world": {"size": [10, 20], "origin": [-50, 7]},
        "alpha": 0,
        "robots": [{"name": "walls", "pose": [-45, 9, 1]}],
        "targets": [{"name": "<a b>", "position": [-42, 20]}],
    }
    world = generate(tmp_path, "demo", changes)
    poses = {model.get("name"): numbers(model) for model in world.iter("model")}
    assert {name: pose[:2] for name, pose in poses.items()} == {
        "floor": [-50, 7],
        "robot_walls": [-45, 9],
        "target_0": [-42, 20],
    }
    assert poses["robot_walls"][5] == pytest.approx(1)


def test_a_fleet_file_gives_the_starts_the_mounts_and_the_scan_topics(tmp_path):
    config = Path(__file__).parents[1] / "config"
    fleet = simulated(read_fleet(config / "turtlebots.yaml"), scans=True)
    scenario, _ = fit_scenario(read_scenario(config / "turtlebot_mapping.yaml"), fleet, "example")
    write_world(make_task(scenario), fleet, 0.5, tmp_path)
    world = ET.parse(tmp_path / "world.sdf").find("world")
    robot = world.find("model[@name='robot_tb3']")
    assert numbers(robot) == [1, 3, 0.2, 0, 0, 1.57]
    assert numbers(robot, "link/sensor/pose")[0] == -0.032
    assert numbers(world, "physics/real_time_factor") == [0.5]
    entries = yaml.safe_load((tmp_path / "bridge.yaml").read_text())
    ros_names = {entry["gz_topic_name"]: entry["ros_topic_name"] for entry in entries}
    assert ros_names[robot.findtext("link/sensor/topic")] == "tb3/scan"


def test_gazebo_takes_the_simulators_place_and_every_node_its_clock():
    options = Options("gazebo", use_sim_time=True, gui=True)
    listed = node_list(read_scenario("demo"), options, {"scenario": "s.yaml", "fleet": "f.yaml"})
    processes = list(map(on_own_clock, listed))
    assert "simulator" not in [process.name for process in processes]
    unmoved = [process.name for process in processes if "/clock:=clock" not in process.arguments]
    assert unmoved == ["gazebo", "bridge", "gui"]


CLOSE = [{"name": "a", "pose": [5, 5, 0]}, {"name": "b", "pose": [6, 5, 0]}]


@pytest.mark.parametrize(
    ("name", "changes", "options", "message"),
    [
        ("demo", {}, {"rate": 2.0}, "rate: .* 0.25 to 1"),
        ("demo", {}, {"backend": "sim", "gui": True}, "gui: "),
        ("demo", {"targets": 101}, {}, "targets: Gazebo moves up to 100"),
        ("demo", {"robots": CLOSE}, {}, "b starts 1.00 m from a.*0.45 m more room"),
        ("mapping-squares", {"sensor.beams": 1}, {}, "sensor.beams: "),
    ],
)
def test_mistakes(name, changes, options, message):
    with ExitStack() as stack, pytest.raises(InputError, match=message):
        prepare(read_scenario(name, changes), Options(**{"backend": "gazebo"} | options), stack)
