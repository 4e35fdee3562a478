"""Motion, geometry and sensing against closed forms and brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from rain_core.maps.rays import in_sight
from rain_core.maps.terrain import is_open, open_terrain, wall_distance, walled_terrain
from rain_core.models.collision import arc_collides, arc_is_free
from rain_core.models.motion import drive, rollout, snap_yaw, wrap
from rain_core.models.robot import Sensor
from rain_core.models.sensing import chance_in_view, in_view, view_of
from rain_core.models.targets import draw_noise, move_targets, process_noise

angles = st.floats(-math.pi, math.pi)
rates = st.floats(-3, 3)
BLOCKED = np.random.default_rng(1).random((30, 40)) < 0.01
BLOCKED[10:20, 18] = True
ORIGIN = (3.0, -2.0, 0.7)
WALLED = walled_terrain(BLOCKED, 0.2, ORIGIN)
TURN = np.array([[math.cos(0.7), -math.sin(0.7)], [math.sin(0.7), math.cos(0.7)]])
points = st.tuples(st.floats(0.01, 7.99), st.floats(0.01, 5.99)).map(
    lambda p: TURN @ p + ORIGIN[:2]
)


def true_clearance(point):
    local = TURN.T @ (point - ORIGIN[:2])
    centres = (np.argwhere(BLOCKED)[:, ::-1] + 0.5) * 0.2
    gaps = np.linalg.norm(np.maximum(np.abs(centres - local) - 0.1, 0), axis=1)
    return min(gaps.min(), *local, 8 - local[0], 6 - local[1])


@given(angles, rates, rates)
def test_drive_solves_the_unicycle_equation(yaw, v, w):
    def slope(_, s):
        return v * math.cos(s[2]), v * math.sin(s[2]), w

    x, y, end = solve_ivp(slope, (0, 0.5), [1, 2, yaw], rtol=1e-10, atol=1e-10).y[:, -1]
    pose = drive(1.0, 2.0, yaw, v, w, 0.5)
    assert pose[:2] == pytest.approx((x, y), abs=1e-7)
    assert wrap(pose[2] - end) == pytest.approx(0, abs=1e-7)


@given(st.floats(-10, 10))
def test_a_snapped_yaw_survives_a_quaternion(yaw):
    snapped = snap_yaw(yaw)
    assert snap_yaw(2 * math.atan2(math.sin(snapped / 2), math.cos(snapped / 2))) == snapped
    assert abs(wrap(snapped - yaw)) < 1e-10


@given(points)
def test_wall_distance_is_exact_nearby_and_never_too_large(point):
    found, true = wall_distance(WALLED, *point, 0.5), true_clearance(point)
    assert found == pytest.approx(true, abs=1e-6) if true < 0.5 else 0.5 <= found <= true + 1e-6


@given(points, angles, rates, rates)
def test_a_free_arc_keeps_its_radius_from_every_wall(point, yaw, v, w):
    if true_clearance(point) < 0.25:
        return
    arc = rollout(np.array([*point, yaw]), np.array([[v, w]]), 0.5, 150)
    nearest = min(true_clearance(pose[:2]) for pose in arc)
    free = arc_is_free(WALLED, *point, yaw, v, w, 0.5, 0.2)
    assert nearest >= 0.2 if free else nearest < 0.226
    if abs(nearest - 0.2) > 0.011:
        assert arc_collides(WALLED, *point, yaw, v, w, 0.5, 0.2) == (nearest < 0.2)


@given(st.floats(0.01, 2.99), st.floats(0.01, 2.99), angles, rates, rates)
def test_an_arc_is_free_exactly_when_all_of_it_is_in_the_arena(x, y, yaw, v, w):
    arc = rollout(np.array([x, y, yaw]), np.array([[v, w]]), 1.0, 500)[:, :2]
    room = min(arc.min(), 3 - arc.max())
    if abs(room) > 1e-4:
        assert arc_is_free(open_terrain(3, 3), x, y, yaw, v, w, 1.0, 0.2) == (room > 0)


def test_sight_agrees_with_dense_sampling():
    ends = np.random.default_rng(0).uniform((0, 0), (8, 6), (300, 2, 2))
    lines = np.linspace(ends[:, 0], ends[:, 1], 20000, axis=1)
    cells = (lines / 0.2).astype(int)
    clear = ~BLOCKED[cells[..., 1], cells[..., 0]].any(axis=1)
    assert [in_sight(WALLED, *(pair @ TURN.T + ORIGIN[:2]).ravel()) for pair in ends] == list(clear)
    assert 0.3 < clear.mean() < 0.9


def test_a_target_is_mirrored_at_the_edge():
    states = np.array([[9.5, 5.0, 2.0, 1.0]])
    move_targets(open_terrain(10, 10), states, np.zeros((1, 4)), 1.0)
    assert states[0] == pytest.approx([8.5, 6, -2, 1])


def test_targets_never_enter_a_wall_and_keep_their_speed():
    rng = np.random.default_rng(0)
    states = np.hstack([np.tile(TURN @ (1, 3) + ORIGIN[:2], (50, 1)), rng.normal(size=(50, 2))])
    speeds = np.linalg.norm(states[:, 2:], axis=1)
    for _ in range(100):
        before = states.copy()
        move_targets(WALLED, states, np.zeros_like(states), 0.5)
        for old, new in zip(before, states, strict=True):
            assert is_open(WALLED, *new[:2])
            assert in_sight(WALLED, *old[:2], *new[:2])
    assert np.linalg.norm(states[:, 2:], axis=1) == pytest.approx(speeds)


def test_drawn_noise_has_the_process_covariance():
    noise = draw_noise(np.random.default_rng(0), 200_000, 2.0, 3.0)
    assert np.cov(noise.T) == pytest.approx(process_noise(2.0, 3.0), abs=0.08)


@pytest.mark.parametrize("fov_deg", [40, 94, 180, 270, 360])
@pytest.mark.parametrize("spread", [0.3, 1.0, 2.0])
def test_the_chance_of_seeing_agrees_with_sampling(fov_deg, spread):
    half = math.radians(fov_deg) / 2
    view, rng = view_of(Sensor(10.0, half, 0.15, 0.1)), np.random.default_rng(0)
    errors = []
    for mean in rng.uniform(-12, 12, (300, 2)):
        x, y = (mean + spread * rng.normal(size=(4000, 2))).T
        seen = (np.hypot(x, y) <= 10) & (np.abs(np.arctan2(y, x)) <= half)
        errors.append(abs(chance_in_view(view, *mean, spread) - seen.mean()))
        assert in_view(view, x[0], y[0], 0.0, 1.0, 0.0) == seen[0]
    assert np.mean(errors) < 0.02
    assert max(errors) < 0.15
