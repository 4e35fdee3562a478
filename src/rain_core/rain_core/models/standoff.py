"""The distance that a robot keeps from the predicted places of targets."""

import math

import numpy as np

from rain_core.arrays import Floats
from rain_core.models.collision import TRAFFIC_SAMPLES, Traffic
from rain_core.models.robot import Robot

_AWAY = 1e9
"""In m: where a limit is put for the steps in which it does not hold."""


def target_traffic(
    robot: Robot,
    start: Floats,
    targets: Floats,
    standoff: float,
    dt: float,
    horizon: int,
    *,
    cornered: bool,
) -> Traffic:
    """`targets` are rows of (x, y, vx, vy). A robot that is too close gets the time to back off."""
    level = math.sqrt(max(standoff**2 - robot.sensor.height**2, 0.0))
    stride = robot.top_speed * dt
    # Between two samples a robot can pass a little closer than at either.
    wanted = math.hypot(level, stride / TRAFFIC_SAMPLES / 2) if level else 0.0
    times = (
        dt * (np.arange(horizon * TRAFFIC_SAMPLES) + 1).reshape(horizon, -1, 1) / TRAFFIC_SAMPLES
    )
    paths = targets[:, None, None, :2] + times * targets[:, None, None, 2:]
    gaps = np.linalg.norm(paths - start[:2], axis=-1).min(axis=2)
    near = (gaps < wanted + stride * (np.arange(horizon) + 1)).any(axis=1) & (wanted > 0)
    paths, gaps = paths[near], gaps[near]
    turning = math.pi / max(np.abs(robot.controls[:, 1]).max() * dt, 0.1)
    grace = horizon if cornered else min(math.ceil(turning + wanted / max(stride, 1e-6)), horizon)
    close = gaps[:, : horizon if cornered else 1].min(axis=1) < wanted
    at_first = np.where(close, np.minimum(gaps[:, :grace].min(axis=1) - 1e-6, wanted), wanted)
    later = paths[close].copy()
    later[:, :grace] = _AWAY
    distances = np.append(at_first, np.full(len(later), wanted)).clip(0)
    closing = stride + dt * np.linalg.norm(targets[:, 2:], axis=1).max()
    return Traffic(np.concatenate([paths, later]), distances, float(closing))
