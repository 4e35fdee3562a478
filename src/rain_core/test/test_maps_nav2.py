import bz2
import gzip
import io
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from rain_core.errors import InputError
from rain_core.maps.grid import Grid
from rain_core.maps.nav2 import load_map, save_map

MAPS = Path(__file__).parents[4] / "shared/data/maps"
GREYS = np.array([[0, 128], [205, 254]], dtype=np.uint8)
PGM = b"P5\n2 2\n255\n" + GREYS.tobytes()
KEYS = {
    "image": "m.img",
    "resolution": 0.5,
    "origin": [1, 2, 0.3],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}


def load(folder, image=PGM, **keys):
    if isinstance(image, bytes):
        (folder / "m.img").write_bytes(image)
    elif image is not None:
        image.save(folder / "m.img", "PNG")
    (folder / "m.yaml").write_text(yaml.safe_dump(KEYS | keys))
    return load_map(folder / "m.yaml")


def saved_as(kind, pixels=GREYS, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "image",
    [
        PGM,
        gzip.compress(PGM, mtime=0),
        bz2.compress(PGM),
        b"P5#a\n2 #b\n2 255 " + GREYS.tobytes() + b"\n",
        b"P2\n2 2\n255\n0,128,205,254",
        b"P6\n2 2\n255\n" + GREYS.repeat(3).tobytes(),
        b"P7\nWIDTH 2\nHEIGHT 2\nDEPTH 1\nMAXVAL 255\nENDHDR\n" + GREYS.tobytes(),
        *(saved_as(kind) for kind in ("BMP", "TIFF", "GIF", "TGA", "SGI")),
        saved_as("WEBP", lossless=True),
        saved_as("TIFF", GREYS.astype(np.float32) / 255),
        b"P2\n# comment\n2 2\n255\n0 128\n205 254\n",
        b"P2\n2 2\n1000\n0 500\n804 1000\n",
        b"P5\n2 2\n65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
        Image.fromarray(GREYS.astype(np.uint16) * 257),
        *(Image.fromarray(GREYS).convert(mode) for mode in ("L", "LA", "P", "RGB", "RGBA")),
    ],
)
def test_image_formats(tmp_path, image):
    grid = load(tmp_path, image)
    assert grid.cells.tolist() == [[-1, 0], [100, -1]]
    assert (grid.resolution, grid.origin) == (0.5, (1, 2, 0.3))


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"negate": True}, [[100, 100], [0, -1]]),
        ({"mode": "Scale"}, [[0, 0], [100, 67]]),  # (127 / 255 - 0.196) / 0.454 = 0.6653
        ({"mode": "raw", "negate": 1}, [[-1, -1], [0, -1]]),
        ({"free_thresh": 0.25}, [[-1, 0], [100, -1]]),
        ({"free_thresh": 0.26, "occupied_thresh": 1, "other": 1}, [[0, 0], [100, -1]]),
        *(({"negate": on}, [[100, 100], [0, -1]]) for on in (2, -1, "0x10", "y", "On", "YES")),
        *(({"negate": off}, [[-1, 0], [100, -1]]) for off in ("0x0", "00", "n", "Off", False)),
        ({"free_thresh": 0.7, "occupied_thresh": 0.3}, [[0, 0], [100, 0]]),
        ({"free_thresh": 0.3, "occupied_thresh": 0.3, "mode": "scale"}, [[0, 0], [100, 100]]),
        ({"free_thresh": -1, "occupied_thresh": 2, "mode": "scale"}, [[40, 33], [67, 50]]),
        ({"free_thresh": -math.inf}, [[-1, -1], [100, -1]]),
    ],
)
def test_modes(tmp_path, keys, cells):
    assert load(tmp_path, **keys).cells.tolist() == cells


def test_levels_are_rounded_as_by_jazzy(tmp_path):
    """In single precision, 1 - 204 / 255 is below 0.2, and 1 - 102 / 255 reaches 0.6."""
    levels = Image.fromarray(np.array([[102, 103, 203, 204]], np.uint8))
    grid = load(tmp_path, levels, free_thresh=0.2, occupied_thresh=0.6)
    assert grid.cells.tolist() == [[100, -1, -1, 0]]
    colour = Image.new("RGB", (1, 1), (10, 50, 90))  # 42.6, which is cut, not rounded.
    assert load(tmp_path, colour, mode="raw").cells.tolist() == [[42]]


PLAIN = yaml.safe_dump(KEYS | {"origin": [1, 2, 0]}, default_flow_style=None).encode()


@pytest.mark.parametrize(
    "text",
    [
        b"%YAML:1.0\n" + PLAIN,
        b"%YAML:1.0\n---\n" + PLAIN + b"H: !!opencv-matrix\n  rows: 3\n",
        PLAIN + b"resolution: 9\n",
        PLAIN + b"---\nunread: [\n",
        PLAIN + b"# caf\xe9\nnote: \x93a\x94\n",
        PLAIN.replace(b": ", b":\t").replace(b"\n", b"\t# note\r\n"),
        PLAIN.replace(b"[1, 2, 0]", b'!!python/tuple [1,2, "0"]'),
        PLAIN.replace(b"[1, 2, 0]", b"[1.000000, 2.000000, -nan]"),
        PLAIN.replace(b"0.5", b"&a 5e-1").replace(b"0.65", b"&a .65"),
        PLAIN.replace(b"m.img", b"~/m.img"),
        PLAIN.replace(b"m.img", b".\\m.img"),
    ],
)
def test_forms_of_one_map_file(tmp_path, monkeypatch, text):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "m.img").write_bytes(PGM)
    (tmp_path / "m.yaml").write_bytes(text)
    grid = load_map(Path("~/m.yaml"))
    assert (grid.cells.tolist(), grid.resolution, grid.origin) == (
        [[-1, 0], [100, -1]],
        0.5,
        (1, 2, 0),
    )


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"Mode": "raw"}, "did you mean 'mode'"),
        ({"free_thresh": 25, "occupied_thresh": 65}, "occupied_thresh <= 1"),
        ({"origin": [0, 0, 90]}, "write 1.5708"),
    ],
)
def test_what_nav2_takes_but_was_hardly_meant_gets_a_warning(tmp_path, caplog, keys, warning):
    load(tmp_path)
    assert not caplog.text
    load(tmp_path, **keys)
    assert warning in caplog.text


@pytest.mark.parametrize(("mode", "cell"), [("trinary", -1), ("scale", -1), ("raw", 42)])
def test_transparency(tmp_path, mode, cell):
    keyed = Image.new("L", (1, 1), 42)
    keyed.info["transparency"] = 42
    for image in (Image.new("LA", (1, 1), (42, 254)), keyed):
        assert load(tmp_path, image, mode=mode).cells.tolist() == [[cell]]


@pytest.mark.parametrize(
    ("image", "keys", "message"),
    [
        (None, {}, "image: .*m.img: no such file"),
        (PGM[:-1], {}, "damaged"),
        (b"text", {}, "not a map image"),
        (b"P5\n9000 9000\n255\n", {}, "64,000,000 cells"),
        (b"P5\n90000 90000\n255\n", {}, "64,000,000 cells"),
        (PGM, {"resolution": 0}, "resolution: must be greater than 0"),
        (PGM, {"origin": [1, 5, 2, 0, 0]}, "origin: has 5 items"),
        (PGM, {"origin": [math.nan, 0, 0]}, r"origin\[0\]"),
        (PGM, {"negate": "maybe"}, "negate: expected true or false"),
        (PGM, {"resolution": "0,05"}, "write a decimal point"),
        (b"P2\n2 1\n100\n5 200\n", {}, "a level of 200 where white is 100"),
        (b"P2\n2 1\n255\n", {}, "ends after 0 of 2"),
        (b"P7\nWIDTH 2\n", {}, "broken header"),
        (gzip.compress(PGM, mtime=0)[:-12], {}, "damaged"),
    ],
)
def test_refusals(tmp_path, image, keys, message):
    with pytest.raises(InputError, match=f"m.yaml: .*{message}"):
        load(tmp_path, image, **keys)


@pytest.mark.skipif(not MAPS.exists(), reason="the real maps are absent")
@pytest.mark.parametrize(
    ("name", "shape"),
    [("depot", (307, 604)), ("tb3_sandbox", (384, 384)), ("willow-2010-02-18-0.10", (608, 566))],
)
def test_real_maps_match_their_bytes(name, shape):
    pixels = (MAPS / f"{name}.pgm").read_bytes()[-math.prod(shape) :]
    grey = np.frombuffer(pixels, np.uint8).reshape(shape)[::-1]
    expected = np.select([grey <= 89, grey >= 206], [100, 0], -1)
    np.testing.assert_array_equal(load_map(MAPS / f"{name}.yaml").cells, expected)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    cells=arrays(np.int8, (3, 4), elements=st.integers(-1, 100)),
    origin=st.tuples(*[st.floats(-1e6, 1e6)] * 3),
)
def test_saved_maps_reload_here_and_by_nav2_rules(tmp_path_factory, cells, origin):
    path = tmp_path_factory.getbasetemp() / "carte é.yaml"
    save_map(Grid(cells, 0.05, origin), path)
    expected = np.select([cells < 0, cells <= 25, cells >= 65], [-1, 0, 100], -1)
    grid = load_map(path)
    assert (grid.cells.tolist(), grid.origin) == (expected.tolist(), origin)
    keys = yaml.safe_load(path.read_bytes())
    grey = np.frombuffer((path.parent / keys["image"]).read_bytes()[-12:], np.uint8)
    chance = 1 - grey.reshape(3, 4)[::-1] / 255
    nav2 = np.select(
        [chance <= keys["free_thresh"], chance >= keys["occupied_thresh"]], [0, 100], -1
    )
    np.testing.assert_array_equal(nav2, expected)


def test_grid_geometry_honours_yaw():
    grid = Grid(np.array([[-1, 0, 25, 26]], dtype=np.int8), 0.5, (1, 2, math.pi / 2))
    assert (grid.size, grid.free.tolist()) == ((2, 0.5), [[False, True, True, False]])
    np.testing.assert_allclose(grid.to_world([[4, 1]]), [[0.5, 4]])
    np.testing.assert_allclose(grid.to_cells([0.5, 4]), [4, 1])
