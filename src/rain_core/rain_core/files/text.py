"""Decoding of text files, however an editor or spreadsheet saved them."""

import codecs
import logging
import re
import stat
from functools import lru_cache
from pathlib import Path

from rain_core.errors import InputError

MAX_TEXT_BYTES = 128 * 2**20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse anything but a readable, regular file of at most `max_bytes`."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({reason(error)}); check the path") from None
    if not stat.S_ISREG(status.st_mode):
        found = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise InputError(f"{path}: is {found}; give the path of a file")
    if status.st_size > max_bytes:
        raise InputError(
            f"{path}: too large at {status.st_size / 2**20:,.1f} MiB; "
            f"the limit for this kind of file is {max_bytes / 2**20:,.0f} MiB"
        )


def reason(error: Exception) -> str:
    """The cause of a failure in words, without an error number or a repeat of the path."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def excerpt(value: object) -> str:
    """A value as a message shows it: quoted if it is text, and never long."""
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def plain_number(value: float) -> str:
    """A number as a message shows it, with all the digits that a user would need to copy."""
    return f"{value + 0.0:.15g}"


@lru_cache(maxsize=1000)
def warn(message: str) -> None:
    """Tell the user, once, of input that is legal but probably not what was meant."""
    logging.getLogger("rain").warning("warning: %s", message)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES, *, any_bytes: bool = False) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with Unix line ends and no byte-order mark.

    With `any_bytes`, bytes that are not UTF-8 are kept as Python keeps them in file names.
    """
    check_file(path, max_bytes)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({reason(error)})") from None
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if any_bytes else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: {_undecodable(data, error)}") from None
    # DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{path}: holds binary data; save it as plain UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Keys and numbers are ASCII, so a wide encoding shows in where its zero bytes fall.
    lanes = [data[start:4096:4] for start in range(4)]
    zeros = tuple(2 * lane.count(0) > len(lane) for lane in lanes)
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]), "utf-8")


def _undecodable(data: bytes, error: UnicodeDecodeError) -> str:
    if error.encoding != "utf-8" or b"\0" in data[:4096]:
        return "holds binary data or damaged text; save it as plain UTF-8 text"
    line = max(data.count(end, 0, error.start) for end in (b"\n", b"\r")) + 1
    return (
        f"line {line}: byte 0x{data[error.start]:02X} is not UTF-8, so the file is probably in a "
        "legacy code page such as Windows-1252; save it as UTF-8"
    )
