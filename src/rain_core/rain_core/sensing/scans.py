"""A scan with what is known of its scanner, and the beams that are left after cleaning."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rain_core.files.validation import Settings
from rain_core.models.observations import Floats, Scan
from rain_core.sensing.transforms import Transform

Bools = NDArray[np.bool_]
Points = NDArray[np.complex128]
"""Each is x + iy in m."""
_Degrees = Annotated[float, Field(ge=-360, le=360)]


class ScanSettings(Settings):
    """What the user knows of a scanner. Whatever is None is judged from its scans."""

    open_floor: list[Literal["inf", "zero", "nan", "over_range"]] | None = None
    """The readings that mean that nothing is in range."""
    masked_deg: list[tuple[_Degrees, _Degrees]] = Field(default_factory=list, max_length=100)
    """Sectors to ignore, each counter-clockwise from its first angle in the scan's own frame."""
    body_radius: float | None = Field(None, ge=0, le=100)
    range_min: float | None = Field(None, ge=0, le=1e5)
    range_max: float | None = Field(None, gt=0, le=1e5)
    sweep_time: float | None = Field(None, ge=0, le=5)
    stamp: Literal["start", "end"] | None = None
    beam_order: Literal["forward", "reverse"] | None = None
    mask_teammates: bool = True


@dataclass(frozen=True)
class Mounting:
    """One sensor on a robot."""

    name: str = ""
    """Tells a robot's sensors apart."""
    mount: Transform = field(default_factory=Transform)
    """Its pose in the robot's base frame."""
    radius: float = 0.0
    """The robot's, in m."""
    settings: ScanSettings = field(default_factory=ScanSettings)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlacedScan(Scan):
    """A scan from a sensor that is not at the robot's centre, or that moved as it swept."""

    mounting: Mounting
    path: Floats
    """Rows of seconds from the stamp, and the robot's x, y and unwrapped yaw."""
    teammates: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    """Rows of x, y and radius."""


class Beams(NamedTuple):
    """Stretches of free floor, seen from above in the frame of the robot's poses."""

    origins: Points
    headings: Floats
    lengths: Floats
    hits: Bools
    """Whether each ends on an obstacle."""

    @property
    def ends(self) -> Points:
        return np.asarray(self.origins + self.lengths * np.exp(1j * self.headings))

    def only(self, chosen: Bools) -> "Beams":
        return Beams(
            self.origins[chosen], self.headings[chosen], self.lengths[chosen], self.hits[chosen]
        )
