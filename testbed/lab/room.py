"""What the lab holds. Lengths are in m, angles in rad and times in s."""

import cmath
from dataclasses import dataclass

RADIUS = 0.17
SPEED, TURN_RATE = 0.6, 2.5
ACCELERATION, TURN_ACCELERATION = 1.5, 6.0
STOP_SECONDS = 0.5
"""The bases have no command timeout, so RAIN must tell them to stop within this time."""
SCANNER_AHEAD = 0.05
SENSOR_RANGE, CAMERA_FOV_DEG = 2.5, 120
SCAN_NOISE, RANGE_NOISE, BEARING_NOISE_DEG = 0.01, 0.05, 2.0
_ORBIT, _TARGET_SPEED = 0.8, 0.1


@dataclass(frozen=True)
class Room:
    """Walled, with a corner at (0, 0). Places are x + iy."""

    size: tuple[float, float]
    starts: dict[str, tuple[float, float, float]]
    boxes: tuple[tuple[float, float, float, float], ...] = ()
    """Left, bottom, right and top."""
    orbits: tuple[complex, ...] = ()
    """The centre about which each target circles."""

    def targets(self, seconds: float) -> dict[str, complex]:
        """Where the targets are, that long after the first robot moved."""
        angle = _TARGET_SPEED / _ORBIT * seconds
        return {
            f"t{index}": centre + cmath.rect(_ORBIT, 2 * index + angle * (-1) ** index)
            for index, centre in enumerate(self.orbits)
        }


_STARTS = {"a": (1.0, 1.0, 0.6), "b": (2.5, 1.2, 1.6), "c": (1.0, 2.6, -0.2)}
ROOMS = {
    "tracking": Room((7, 6), _STARTS, orbits=(2 + 2j, 3.5 + 2.5j, 3 + 3.5j)),
    "mapping": Room((12, 9), _STARTS, ((3.5, 2.5, 4.5, 4), (7, 0, 7.3, 5), (2, 6, 5, 6.5))),
}
