"""Transforms against SciPy's rotations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from rain_core.sensing.transforms import Transform, TransformBuffer, body_axes

POSES = st.tuples(*[st.floats(-3, 3)] * 6)


def matrix(pose):
    result = np.eye(4)
    turn = Rotation.from_quat(pose[3:]) if len(pose) == 7 else Rotation.from_euler("xyz", pose[3:])
    result[:3, :3], result[:3, 3] = turn.as_matrix(), pose[:3]
    return result


@given(POSES, POSES, POSES)
def test_a_lookup_goes_up_one_branch_and_down_another(a, b, c):
    shared = TransformBuffer(10)
    own = TransformBuffer(10, shared)
    shared.add("root", "a", None, Transform.from_pose(a))
    shared.add("root", "b", None, Transform())
    own.add("root", "b", 1.0, Transform.from_pose(b))
    own.add("b", "c", None, Transform.from_pose(c))
    expected = np.linalg.inv(matrix(b) @ matrix(c)) @ matrix(a)
    assert matrix(own.lookup("c", "a", 1.0)) == pytest.approx(expected, abs=1e-9)
    assert shared.lookup("c", "a", 1.0) is None


@pytest.mark.parametrize("time", [1.0, 1.3, 2.9, 3.0])
def test_poses_are_interpolated_along_the_shorter_turn(time):
    buffer, poses = TransformBuffer(10), [(0, 0, 0, 0.2, 0, 3.0), (2, 4, 0, 0, 0.1, -2.5)]
    for stamp, pose in reversed(list(zip((1.0, 3.0), poses, strict=True))):
        buffer.add("map", "base", stamp, Transform.from_pose(pose))
    turn = Slerp([1, 3], Rotation.from_euler("xyz", [pose[3:] for pose in poses]))(time)
    expected = matrix((time - 1, 2 * (time - 1), 0, *turn.as_quat()))
    assert matrix(buffer.lookup("map", "base", time)) == pytest.approx(expected, abs=1e-9)


def test_the_history_is_bounded_and_a_loop_ends():
    buffer = TransformBuffer(2)
    for time in range(100):
        buffer.add("a", "b", time, Transform())
    buffer.add("b", "a", None, Transform())
    assert len(buffer.links["b"].times) == 4
    assert buffer.lookup("map", "a", 0) is None


def test_an_optical_frame_looks_along_its_z():
    camera = Transform.from_pose((0.1, 0, 0.3, 0, 0, 0.7))
    optical = camera @ Transform.from_pose((0, 0, 0, -math.pi / 2, 0, -math.pi / 2))
    assert matrix(body_axes(optical, "rgb_optical_frame")) == pytest.approx(matrix(camera))
    assert body_axes(optical, "laser") == optical
