"""What rviz makes of a marker's fields."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from visualization_msgs.msg import Marker

from rain_bringup.markers import _marker
from rain_core.report.scene import Shape

SQUARE, CENTRE = np.array([[0.0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]), np.ones(2)


def fill(*shapes):
    return _marker("modes", Marker.TRIANGLE_LIST, list(shapes), (0.5, 0.0, 0.5), 0.3, 0.0, 1.0)


def test_a_graded_fill_has_its_opacity_after_rviz_multiplies_it():
    marker = fill(Shape(SQUARE, CENTRE), Shape(SQUARE, CENTRE, 0.5))
    shown = [marker.color.a * vertex.a for vertex in marker.colors]
    assert shown == pytest.approx([0.3] * 12 + [0.15] * 12)


@pytest.mark.parametrize("outline", [SQUARE, SQUARE[::-1]])
def test_every_triangle_faces_up(outline):
    points = [(p.x, p.y, 1.0) for p in fill(Shape(outline, CENTRE)).points]
    assert np.linalg.det(np.reshape(points, (4, 3, 3))) / 2 == pytest.approx([1.0] * 4)
