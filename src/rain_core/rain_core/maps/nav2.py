"""Maps in the format of Nav2's map server: a YAML file and an image."""

import io
import warnings
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydantic import ConfigDict, Field, model_validator

from rain_core.arrays import Bools
from rain_core.errors import InputError
from rain_core.files.complaints import suggest
from rain_core.files.documents import dump_yaml, read_yaml
from rain_core.files.storage import write_atomically
from rain_core.files.text import check_file, reason
from rain_core.files.validation import Settings, validate
from rain_core.maps.grid import FREE, OCCUPIED, OCCUPIED_FROM, UNKNOWN, Grid

MAX_CELLS = 64_000_000
MAX_IMAGE_BYTES = 512 * 2**20

_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")  # Pillow's PPM includes PGM.
_OCCUPIED_GREY, _UNKNOWN_GREY, _FREE_GREY = 0, 205, 254
# Older map savers write this threshold, under which their own unknown grey counts as free.
_FAULTY_FREE_THRESH = 0.25

_Fraction = Annotated[float, Field(ge=0, le=1)]


class _MapFile(Settings):
    # Other tools add keys of their own, which Nav2 ignores too.
    model_config = ConfigDict(extra="ignore")

    image: Annotated[str, Field(min_length=1)]
    mode: Literal["trinary", "scale", "raw"] = "trinary"
    resolution: Annotated[float, Field(gt=0)]
    origin: tuple[float, float, float]
    negate: bool
    occupied_thresh: _Fraction
    free_thresh: _Fraction

    @model_validator(mode="after")
    def _check_thresholds(self) -> "_MapFile":
        if self.mode != "raw" and self.free_thresh >= self.occupied_thresh:
            raise ValueError(f"free_thresh: must be below occupied_thresh ({self.occupied_thresh})")
        return self


def load_map(path: Path) -> Grid:
    """Load the map that the YAML file at `path` describes."""
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path}: is an image; give the map's YAML file")
    data = read_yaml(path)
    # The one optional key: were a misspelling of it ignored, the map would be misread.
    for key, value in data.items():
        if "mode" not in data and key != "image" and str(value).lower() in ("scale", "raw"):
            raise InputError(f"{path}: {key}: unknown key; {suggest(key, ['mode'])}")
    settings = validate(_MapFile, data, str(path))
    try:
        grey, transparent = _read_image(path.parent / settings.image)
    except InputError as error:
        raise InputError(f"{path}: image: {error}") from None
    cells = _occupancy_by_grey(settings)[grey]
    if settings.mode != "raw":
        cells[transparent] = UNKNOWN
    return Grid(np.ascontiguousarray(cells[::-1]), settings.resolution, settings.origin)


def save_map(grid: Grid, path: Path) -> None:
    """Write a trinary map: the YAML file at `path` and a PGM image of the same stem beside it."""
    image_path = path.with_suffix(".pgm")
    if image_path == path:
        raise InputError(f"{path}: name the map's YAML file; the image is written beside it")
    grey = np.full(grid.cells.shape, _UNKNOWN_GREY, dtype=np.uint8)
    grey[grid.free] = _FREE_GREY
    grey[grid.cells >= OCCUPIED_FROM] = _OCCUPIED_GREY
    image = io.BytesIO()
    Image.fromarray(grey[::-1]).save(image, "PPM")
    write_atomically(image_path, image.getvalue())
    description = {
        "image": image_path.name,
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": grid.origin,
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,  # Just below the unknown grey's 50 / 255.
    }
    write_atomically(path, dump_yaml(description))


def _occupancy_by_grey(settings: _MapFile) -> NDArray[np.int8]:
    """The cell value for each of the 256 grey levels."""
    grey = np.arange(256)
    if settings.mode == "raw":
        return np.where(grey <= OCCUPIED, grey, UNKNOWN).astype(np.int8)
    free, occupied = settings.free_thresh, settings.occupied_thresh
    chance = (grey if settings.negate else 255 - grey) / 255
    cells = np.full(256, UNKNOWN, dtype=np.int8)
    if settings.mode == "scale":
        cells[:] = np.floor(100 * np.clip((chance - free) / (occupied - free), 0, 1) + 0.5)
    cells[chance >= occupied] = OCCUPIED
    cells[chance <= free] = FREE
    if settings.mode == "trinary" and not settings.negate and free == _FAULTY_FREE_THRESH:
        cells[_UNKNOWN_GREY] = UNKNOWN
    return cells


def _read_image(path: Path) -> tuple[NDArray[np.uint8], Bools]:
    """Each pixel's grey level and whether it is at all transparent, top row first."""
    check_file(path, MAX_IMAGE_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow warns of sizes that are refused here anyway.
            with Image.open(path, formats=_FORMATS) as image:
                if image.width * image.height > MAX_CELLS:
                    raise Image.DecompressionBombError
                return _pixels(image)
    except Image.DecompressionBombError:
        raise InputError(
            f"{path}: more than the limit of {MAX_CELLS:,} cells; crop it or coarsen it"
        ) from None
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(
            f"{path}: damaged or not a map image ({reason(error)}); save it as PGM or PNG"
        ) from None


def _pixels(image: Image.Image) -> tuple[NDArray[np.uint8], Bools]:
    if image.mode == "F":
        raise ValueError("floating-point pixels")
    if image.mode.startswith("I"):  # 16 bits, which Pillow's conversion would clip, not scale.
        levels = np.asarray(image)
        return (levels // 257).astype(np.uint8), levels == image.info.get("transparency", -1)
    if "transparency" in image.info or image.mode == "P":
        image = image.convert("RGBA")
    grey = np.asarray(image.convert("L"))
    if "A" in image.getbands():
        return grey, np.asarray(image.getchannel("A")) < 255
    return grey, np.zeros(grey.shape, dtype=np.bool_)
