"""Robots that lie or are badly placed, in simulation and in a real log."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from rain_core.attacks.lies import Tampering
from rain_core.config.scenario import EffectSettings
from rain_core.estimation.ordering import MeasurementBuffer
from rain_core.estimation.trust.agreement import Agreement
from rain_core.mission.replay import ReplaySettings, replay
from rain_core.mission.sighting_log import read_sightings
from rain_core.models.observations import Sightings

RING = [{"name": f"r{k}", "pose": [8 + 3 * math.cos(k), 8 + 3 * math.sin(k), k]} for k in range(4)]
TASKS = {
    "tracking": {
        "world__size": [16, 16],
        "sensor": {"fov_deg": 360},
        "target_model__q": 1e-4,
        "targets": [{"name": "x", "position": [8, 8]}, {"name": "y", "position": [9, 6]}],
    },
    "surveillance": {
        "world__size": [16, 16],
        "targets": [
            {"name": f"l{k}", "position": [4 + 9 * (k % 2), 4 + 9 * (k // 2)]} for k in range(4)
        ],
    },
    "mapping": {
        "world": {"size": [9, 9], "origin": [3.5, 3.5]},
        "sensor": {"range": 8, "beams": 180},
    },
}


@pytest.fixture
def scene(mission):
    """Four robots that circle on the spot, of which r0 is attacked during some steps."""

    def build(task, effect, attacked, steps, **keys):
        made = mission(task=task, robots=RING, **TASKS[task] | keys)
        tampering = Tampering(EffectSettings(effect=effect, bias=1.5, drift=0.1, delay=4), 1)
        simulator, rounds = made.simulator, []
        for step in range(steps):
            simulator.move(np.tile([0.5, 1.0], (4, 1)), made.scenario.dt)
            victims = ["r0"] if step in attacked else []
            rounds.append((simulator.time, tampering.all(simulator.observe(), victims)))
        return made.task, rounds

    return build


def suspects_over_time(estimator, rounds):
    found = []
    for time, seen in rounds:
        estimator.update(time, seen, ())
        found.append(estimator.trust().suspects)
    return found


@pytest.mark.parametrize(
    ("task", "effect"),
    [
        *((task, effect) for task in TASKS for effect in ("bias", "drift", "replay")),
        ("tracking", "empty"),
        ("surveillance", "empty"),
    ],
)
def test_a_liar_is_named_and_is_trusted_again_once_it_is_honest(scene, task, effect):
    made, rounds = scene(task, effect, range(10, 60), 110)
    found = suspects_over_time(made.make_guarded_estimator(), rounds)
    assert set(found[:10]) == {()}
    assert set(found) == {(), ("r0",)}
    assert (found[59], found[-1]) == (("r0",), ())


def test_detections_without_ids_are_checked_too(scene):
    keys = {
        "sensor": {"fov_deg": 360, "ids": "none"},
        "targets": [{"name": "x", "position": [8, 8]}],
    }
    made, rounds = scene("tracking", "bias", range(40), 40, **keys)
    assert suspects_over_time(made.make_guarded_estimator(), rounds)[-1] == ("r0",)


@pytest.mark.parametrize("task", list(TASKS))
def test_the_belief_is_as_if_the_suspect_had_never_spoken(scene, task):
    made, rounds = scene(task, "bias", range(30), 30)
    guarded, without = made.make_guarded_estimator(), made.make_estimator()
    assert suspects_over_time(guarded, rounds)[-1] == ("r0",)
    for time, seen in rounds:
        without.update(time, seen, ["r0"])
    for name, expected in without.snapshot().items():
        assert np.array_equal(guarded.snapshot()[name], expected), name


def test_late_readings_and_a_restart_keep_the_verdict(scene):
    made, rounds = scene("tracking", "bias", range(30), 30)
    estimator, without = made.make_guarded_estimator(), made.make_estimator()
    buffer, late = MeasurementBuffer(estimator, 0.0, 3.0, replay=True), []
    for time, seen in rounds:
        for each in [*late, *seen[:3]]:
            buffer.add(each)
        late = seen[3:] if time < rounds[-2][0] else []
        buffer.advance(time)
        without.update(time, [*seen[:3], *late], ["r0"])
    assert np.allclose(estimator.belief().means, without.belief().means, atol=1e-12)
    restarted = made.make_guarded_estimator()
    restarted.restore(estimator.snapshot())
    assert restarted.trust() == estimator.trust()
    assert restarted.trust().suspects == ("r0",)


def test_two_that_only_contradict_each_other_cannot_be_told_apart():
    def meet(one, other, against):
        nonlocal time
        for _ in range(30):
            agreement.vote(one, other, against, time := time + 1)

    agreement, time = Agreement(), 0
    meet("a", "liar", 1)
    assert agreement.suspects == set()
    meet("liar", "accomplice", -1)
    assert agreement.suspects == {"a"}, "so far it is outvoted"
    meet("a", "b", -1)
    meet("a", "c", -1)
    assert agreement.suspects == {"liar"}


def test_a_second_robot_is_sent_to_what_one_alone_has_long_watched(mission):
    made = mission(
        preset="best", alpha=0, steps=170, world__size=[50, 20], target_model__q=1e-5,
        robots=[{"name": "a", "pose": [5, 10, 0]}, {"name": "b", "pose": [32, 10, 0]}],
        targets=[{"name": "x", "position": [7, 10]}, {"name": "y", "position": [35, 10]}],
        planner={"budget": 300, "rounds": 0, "replan": 5, "patience": 200},
    )  # fmt: skip
    witnesses = []
    while not made.done:
        made.advance()
        witnesses.append({n: v.robots[0] for n, v in made.estimator.trust().vouching.items()})
    assert witnesses[55] == {"x": "a", "y": "b"}
    assert any(each["x"] == "b" or each["y"] == "a" for each in witnesses[60:])


def test_a_replayed_reading_is_the_one_of_that_long_ago():
    tampering = Tampering(EffectSettings(effect="replay", delay=3), 0)
    for time in range(6):
        seen = Sightings("a", time, np.full(3, time), ("x",), np.array([time]), np.zeros(1))
        told = tampering.one(seen, attacked=time > 1)
    assert (told.time, told.pose[0], told.ranges[0]) == (5, 5, 2)


@pytest.mark.parametrize(
    "offsets",
    [
        {},
        {"robot2": (0.1, 0.39)},
        {"robot3": (2, 0), "robot5": (2, 0)},
        {"robot1": (0.4, 0), "robot2": (0.4, 0)},
    ],
)
def test_real_robots_that_are_placed_wrongly_are_named(real_data, offsets):
    log = read_sightings(real_data / "mrclam6-sightings.csv")
    log = [replace(s, pose=s.pose + np.array([*offsets.get(s.robot, (0, 0)), 0])) for s in log]
    result = replay(log, ReplaySettings(static=True)).as_json()
    with (real_data / "mrclam6-landmarks.csv").open() as file:
        errors = [
            math.dist(
                result["targets"][row["target"]]["position"], (float(row["x"]), float(row["y"]))
            )
            for row in csv.DictReader(file)
        ]
    assert result["suspects"] == list(offsets)
    assert math.sqrt(np.mean(np.square(errors))) < (0.06 if offsets else 0.033)
    assert offsets or np.mean(list(result["suspected"].values())) < 0.01


def test_rain_replay_can_lie_for_a_robot_and_names_it(rain, tmp_path):
    rows = [
        f"{time / 2},{robot},{x},0,0,post,{math.hypot(x, 2)},{math.atan2(2, -x)}"
        for time in range(80)
        for robot, x in (("a", -1), ("b", 0), ("c", 1))
    ]
    (tmp_path / "log.csv").write_text("time,robot,x,y,yaw,target,range,bearing\n" + "\n".join(rows))
    options = ("replay", "log.csv", "--static", "--blind", "b", "--effect", "bias")
    result = json.loads(rain(*options, "--json").out)
    assert result["suspects"] == ["b"]
    assert result["targets"]["post"]["position"] == pytest.approx([0, 2], abs=1e-6)
    assert "set aside: b" in rain(*options).out
