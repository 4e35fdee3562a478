from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rain_core.config.loading import read_scenario
from rain_core.errors import InputError
from rain_core.maps.drawn import room
from rain_core.maps.grid import OCCUPIED, UNKNOWN
from rain_core.maps.nav2 import load_map, save_map
from rain_core.mission.loop import Mission
from rain_core.models.observations import Truth

MAPS = Path(__file__).parents[4] / "shared" / "data" / "maps"
SMALL = {"world.size": [7, 5], "robots": 2, "alpha": 0, "steps": 200}


def run(settings):
    mission = Mission(read_scenario("mapping-squares", settings))
    while not mission.done:
        mission.advance()
    metrics = mission.recording.metrics()
    assert metrics["collisions"] == 0
    assert not (mission.belief.free & ~mission.task.site.grid.free).any()
    return mission, metrics


def test_the_papers_mission_covers_the_squares():
    mission, metrics = run({"attacker.name": "none"})
    assert metrics["coverage"] >= 0.95
    assert metrics["map_entropy"] < 0.3 * mission.recording.trace.series["map_entropy"][0]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sensor.fov_deg": 60},
        {"sensor.beams": 16},
        {"planner.replan": 1, "planner.horizon": 3},
        {"controls.linear": [1], "controls.angular": [0, 1, -1]},
        {"controls.linear": [0, 0.3], "controls.angular": [0, 0.5, -0.5], "steps": 400},
        {"radius": 0},
        {"robots": 3, "alpha": 1, "planner.name": "maximin", "planner.horizon": 3},
        {
            "robots": [
                {"name": "a", "pose": [1, 1, 0], "radius": 0.5, "sensor": {"range": 3}},
                {"name": "b", "pose": [4, 2, 0], "controls": {"linear": [0, -0.5, 0.5]}},
            ]
        },
    ],
    ids=str,
)
def test_a_room_is_explored_and_then_the_mission_ends(settings):
    mission, metrics = run({**SMALL, **settings})
    assert metrics["coverage"] > 0.97
    assert metrics["steps"] < mission.scenario.steps


def test_blind_robots_learn_nothing_and_hit_nothing():
    mission, _ = run({**SMALL, "alpha": 2, "steps": 12})
    frames, series = mission.recording.trace.frames, mission.recording.trace.series
    assert np.ptp(series["map_entropy"]) == 0.0
    assert not np.array_equal(frames[0].poses, frames[4].poses)


@pytest.mark.parametrize("planner", ["rtp", "maximin"])
def test_robots_keep_their_separation_along_whole_arcs(planner):
    team = {"robots": 4, "alpha": 1, "separation": 0.6, "planner.horizon": 3}
    mission, metrics = run({**SMALL, **team, "planner.name": planner})
    for plan in mission.recording.trace.plans:
        paths = np.array([plan.path(robot, 20)[:, :2] for robot in range(4)])
        assert min(pdist(moment).min() for moment in paths.swapaxes(0, 1)) >= 0.6
    assert metrics["coverage"] > 0.97


def test_the_thread_count_changes_no_plan(monkeypatch):
    controls = []
    for threads in ("1", "3"):
        monkeypatch.setenv("RAIN_THREADS", threads)
        mission, _ = run({**SMALL, "robots": 4, "alpha": 1, "steps": 12, "planner.name": "maximin"})
        controls.append([plan.controls for plan in mission.recording.trace.plans])
    np.testing.assert_array_equal(*controls)


def test_a_turned_map_with_a_door_is_explored_and_reloads(tmp_path):
    walls = [(4.0, 0.0, 4.1, 1.6), (4.0, 2.5, 4.1, 4.0), (6.0, 3.0, 8.0, 3.1), (6.0, 3.0, 6.1, 4.0)]
    save_map(replace(room(8, 4, walls), origin=(5.0, -3.0, 2.0)), tmp_path / "world.yaml")
    mission, metrics = run({"world.map": str(tmp_path / "world.yaml"), "robots": 1, "steps": 200})
    assert metrics["coverage"] > 0.97
    assert (mission.belief.cells[32:38, 62:78] == UNKNOWN).all()
    save_map(mission.belief, tmp_path / "result.yaml")
    reloaded = load_map(tmp_path / "result.yaml")
    np.testing.assert_array_equal(reloaded.free, mission.belief.free)
    assert (reloaded.cells[mission.belief.cells == UNKNOWN] == UNKNOWN).all()


@pytest.mark.skipif(not MAPS.is_dir(), reason="the real maps are not beside this checkout")
@pytest.mark.parametrize(
    ("name", "steps"), [("willow-2010-02-18-0.10", 60), ("tb3_sandbox", 20), ("depot", 12)]
)
def test_attacked_robots_hit_nothing_on_real_maps(name, steps):
    mission, _ = run({"world.map": str(MAPS / f"{name}.yaml"), "sensor.range": 5, "steps": steps})
    coverage = mission.recording.trace.series["coverage"]
    assert 1 - coverage[-1] < 0.7 * (1 - coverage[0])


def test_entropy_is_in_bits_and_coverage_counts_free_cells():
    task = Mission(read_scenario("mapping-squares", {**SMALL, "world.size": [2, 1]})).task
    belief = room(2, 1)
    belief.cells[:, 10:] = UNKNOWN
    belief.cells[1, 1:4] = 50, 10, OCCUPIED
    figures = task.measure(Truth(), belief)
    assert figures["map_entropy"] == pytest.approx(100 + 1 + 0.4689956)
    assert figures["coverage"] == pytest.approx((9 * 8 - 2) / (18 * 8))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"planner.horizon": 6}, r"planner\.horizon: .*15\^6"),
        ({"planner.horizon": 200}, r"planner\.horizon"),
        ({"robots": 500}, r"planner\.horizon"),
        ({"sensor.sigma_range": 0.3}, r"sensor\.sigma_range: .*at most 0\.15"),
        ({"world.size": [1e5, 1e5]}, r"world\.size"),
        ({"world.size": [0.1, 5]}, r"world\.size"),
    ],
)
def test_what_cannot_work_is_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        Mission(read_scenario("mapping-squares", settings))


def test_a_range_past_the_maps_diagonal_changes_nothing(mission):
    near, far = (
        mission(task="mapping", robots=2, sensor__range=metres, planner__horizon=2).plan()
        for metres in (25, 100_000)
    )
    assert far.value == pytest.approx(near.value)
    assert far.value > 0


@pytest.mark.parametrize(("model", "code"), [("lds-01", 0.0), ("rplidar-a1", np.inf)])
def test_a_room_is_mapped_through_an_imitated_scanner(mission, finish, model, code):
    robots = [{"name": f"tb{k}", "pose": [1, k, 0]} for k in (1, 2, 3)]
    sensor = {"range": 3.5, "sigma_range": 0.02, "model": model}
    controls = {"linear": [0, 0.3], "angular": [0, 0.5, -0.5]}
    made = mission(
        task="mapping", world={"size": [10, 8]}, robots=robots, sensor=sensor, controls=controls,
        dt=2, alpha=0, planner={"horizon": 3, "replan": 1},
    )  # fmt: skip
    assert (made.simulator.observe()[0].ranges == code).mean() > 0.17
    metrics = finish(made)
    assert (metrics["coverage"] > 0.97, metrics["collisions"]) == (True, 0)
    assert not (made.belief.free & ~made.task.site.grid.free).sum() > 5
