"""The mechanics of a ground robot: two driven wheels, and a caster at each end."""

from dataclasses import dataclass

import numpy as np

from rain_core.fleet.schema import Member

_GRAVITY = 9.8
_KILOGRAMS_PER_SQUARE_METRE = 40.0
_SCALE_ERROR, _MISMATCH = 0.005, 0.001
"""The most by which both tyres, and each against the other, differ from their nominal radius."""


@dataclass(frozen=True)
class Chassis:
    """Lengths are in m."""

    mass: float
    centre_height: float
    reach: float
    """From the centre to each wheel and caster."""
    wheel_radius: float
    """What the odometry assumes."""
    tyres: tuple[float, float]
    """The true radii, left and right. Their errors make the odometry drift."""
    caster_gap: float
    """Above the floor, so that the wheels always carry the weight."""
    friction: float


def make_chassis(member: Member, top: float, rng: np.random.Generator) -> Chassis:
    """A robot of height `top`, low and grippy enough to keep the limits that the fleet states."""
    limits, reach = member.limits, 0.8 * member.radius
    wheel = min(0.3 * member.radius, 0.4 * top)
    pull = max(limits.linear_acceleration, limits.linear * limits.angular) / _GRAVITY
    scale = 1 + rng.uniform(-_SCALE_ERROR, _SCALE_ERROR)
    mismatch = rng.uniform(-_MISMATCH, _MISMATCH) / 2
    return Chassis(
        mass=_KILOGRAMS_PER_SQUARE_METRE * np.pi * member.radius**2,
        # At full acceleration, a caster takes at most a quarter of the weight.
        centre_height=min(wheel, reach / (4 * pull)),
        reach=reach,
        wheel_radius=wheel,
        tyres=(wheel * scale * (1 + mismatch), wheel * scale * (1 - mismatch)),
        caster_gap=wheel * (1 - scale) + reach / 500,
        friction=max(1.0, 2 * pull),
    )
