"""The unicycle's arc, as plain Python. Followers use it so, and `motion` compiles it."""

import math


def chord(v: float, w: float, seconds: float) -> tuple[float, float]:
    """The straight distance in m from an arc's start to its end, and half of its turn in rad."""
    half_turn = 0.5 * w * seconds
    return v * seconds * (math.sin(half_turn) / half_turn if half_turn != 0.0 else 1.0), half_turn
