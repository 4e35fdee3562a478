"""Tells bags from other files, and finds their parts."""

from pathlib import Path

from rain_core.errors import InputError
from rain_core.files.text import check_file

_MAGIC = {b"#ROSBAG": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
_METADATA = "metadata.yaml"


def storage_of(path: Path) -> str | None:
    """The usual suffix for a file's format, if it is a bag's."""
    check_file(path, 2**63)
    with path.open("rb") as file:
        start = file.read(16)
    return next((suffix for magic, suffix in _MAGIC.items() if start.startswith(magic)), None)


def is_bag(path: Path) -> bool:
    """Whether a path is meant as a bag, though it may be damaged."""
    named = path.name == _METADATA or path.suffix.lower() in (*_MAGIC.values(), ".zstd")
    return path.is_dir() or named or storage_of(path) is not None


def bag_parts(path: Path) -> list[Path]:
    """What to open for a path. A recorder that was killed leaves a folder without metadata."""
    if path.name == _METADATA and path.exists():
        path = path.parent
    for folder in (path, path / "bag"):
        if (folder / _METADATA).is_file():
            return [folder]
        if files := sorted(
            file for suffix in _MAGIC.values() for file in folder.glob(f"*{suffix}")
        ):
            return files
    if path.is_dir():
        raise InputError(f"{path}: holds no {_METADATA}, and no .mcap, .db3 or .bag file")
    return [path]
