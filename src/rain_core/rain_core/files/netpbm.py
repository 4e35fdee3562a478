"""PGM, PPM and PAM images. Pillow lacks PAM, and rounds levels otherwise than Nav2 does."""

import re

import numpy as np
from numpy.typing import NDArray

WHITE = 65535

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P[2356]" + (_GAP + rb"(\d{1,9})") * 3 + rb"(?:\s|#[^\r\n]*[\r\n])")
_MAX_HEADER_BYTES = 2**16


def is_netpbm(data: bytes) -> bool:
    return data[:2] in (b"P2", b"P3", b"P5", b"P6", b"P7")


def read_header(data: bytes) -> tuple[tuple[int, int, int], int, int]:
    """The (rows, columns, channels), the level of white, and where the pixels start."""
    head = data[:_MAX_HEADER_BYTES]
    if data.startswith(b"P7"):
        fields, end, _ = head.partition(b"ENDHDR\n")
        given = dict(re.findall(rb"(?m)^([A-Z]+)[ \t]+(\d{1,9})", fields if end else b""))
        keys = (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")
        columns, rows, channels, white = (int(given.get(key, 0)) for key in keys)
        start = len(fields + end)
    elif match := _HEADER.match(head):
        columns, rows, white = map(int, match.groups())
        channels, start = 3 if data[:2] in (b"P3", b"P6") else 1, match.end()
    else:
        raise ValueError("a broken header")
    if not (rows and columns and 1 <= channels <= 4 and 1 <= white <= WHITE):
        raise ValueError("a broken header")
    return (rows, columns, channels), white, start


def read_levels(data: bytes) -> NDArray[np.uint16]:
    """`[row, column, channel]`, from 0 to WHITE."""
    shape, white, start = read_header(data)
    count = shape[0] * shape[1] * shape[2]
    if data[:2] in (b"P2", b"P3"):
        digits = re.sub(rb"#[^\r\n]*|[^\d\s]", b" ", data[start:]).strip()
        levels = np.fromstring(digits, np.int64, sep=" ")[:count]
    else:
        kind = np.dtype("u1" if white < 256 else ">u2")
        levels = np.frombuffer(data, kind, min(count, (len(data) - start) // kind.itemsize), start)
    if len(levels) < count:
        raise ValueError(f"it ends after {len(levels):,} of {count:,} values")
    if levels.max() > white:
        raise ValueError(f"a level of {levels.max()} where white is {white}")
    scaled = (np.arange(white + 1) * WHITE // white).astype(np.uint16)
    return np.asarray(scaled[levels]).reshape(shape)
