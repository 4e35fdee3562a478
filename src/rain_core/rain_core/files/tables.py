"""CSV tables as loggers and spreadsheets of any locale save them."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from rain_core.arrays import Floats, Ints
from rain_core.errors import InputError
from rain_core.files.text import excerpt, read_text

MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 100_000
MAX_TITLE_LINES = 100

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+]?(?:[0-9]+([.,])?[0-9]*|([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# What a spreadsheet makes of a Unix time in a narrow column.
_ROUNDED_TIME = re.compile(r"1[.,][0-9]{1,6}E\+09")


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, by name, and the line of the file that each row is on."""

    numbers: dict[str, Floats]
    labels: dict[str, list[str]]
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]


class _NumberReader:
    """Reads either decimal mark, as long as the file as a whole leaves no doubt about it."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path = path
        self._first: dict[str, tuple[int, str]] = {}  # Where each mark was first seen.
        # Semicolons go with decimal commas, so there it is a point that may group thousands.
        self._doubtful_mark = "." if delimiter == ";" else ","
        self._settled = False

    def read(self, cell: str, column: str, line: int) -> float:
        text = cell.replace("−", "-")
        match = _NUMBER.fullmatch(text) if len(text) < 400 else None
        if not match or not math.isfinite(value := float(text.replace(",", "."))):
            raise InputError(
                f"{self._path}: line {line}: {column} is {excerpt(cell)}; "
                "write a finite number, with no unit or thousands separator"
            )
        if value >= 1e9 and _ROUNDED_TIME.fullmatch(text):
            raise InputError(
                f"{self._path}: line {line}: {column} is {cell}, a time that a spreadsheet "
                "has rounded; export it with all its digits"
            )
        if mark := match[1] or match[2]:
            self._first.setdefault(mark, (line, cell))
            self._settled = self._settled or not _MAYBE_THOUSANDS.fullmatch(text)
        return value

    def check_marks(self) -> None:
        if len(self._first) > 1:
            (line, cell), (later_line, later_cell) = self._first.values()
            raise InputError(
                f"{self._path}: line {later_line}: {later_cell} and {cell} (line {line}) have "
                "different decimal marks; use one throughout, and no thousands separator"
            )
        if self._doubtful_mark in self._first and not self._settled:
            line, cell = self._first[self._doubtful_mark]
            raise InputError(
                f"{self._path}: line {line}: {cell} may have decimals or a thousands separator; "
                "save the file with commas between columns and decimal points"
            )


def read_table(path: Path, *, numbers: Sequence[str], labels: Sequence[str]) -> Table:
    """Read the named numeric and text columns, in any order and letter case, and skip the rest."""
    text = read_text(path)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_LINES:,} lines; split the file")
    header = _find_header(path, text, [*numbers, *labels])
    position = {name: header.names.index(name.casefold()) for name in [*numbers, *labels]}
    reader = _NumberReader(path, header.delimiter)
    values = {name: array("d") for name in numbers}
    texts: dict[str, list[str]] = {name: [] for name in labels}
    lines = array("q")
    for line, cells in _rows(path, text, header):
        for name, index in position.items():
            if not cells[index]:
                raise InputError(f"{path}: line {line}: {name} is empty; fill it or delete the row")
            if name in values:
                values[name].append(reader.read(cells[index], name, line))
            else:
                texts[name].append(cells[index])
        lines.append(line)
    if not lines:
        raise InputError(f"{path}: has no rows below the header on line {header.line}")
    reader.check_marks()
    columns = {name: np.array(column, dtype=np.float64) for name, column in values.items()}
    return Table(columns, texts, np.array(lines, dtype=np.int64))


def _lines(path: Path, text: str) -> Iterator[str]:
    for number, match in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if match.end() - match.start() > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}: line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        yield match[0]


def _names(cells: Sequence[str]) -> list[str]:
    names = [cell.lstrip("#\ufeff").strip().casefold() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _find_header(path: Path, text: str, columns: Sequence[str]) -> _Header:
    """The first line that names every column; titles and a `sep=` line above it are skipped."""
    wanted = [name.casefold() for name in columns]
    candidates = (
        _Header(
            number, mark, _names(next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
        )
        for number, line in enumerate(islice(_lines(path, text), MAX_TITLE_LINES), start=1)
        for mark in _DELIMITERS
    )
    header = max(candidates, key=lambda c: len(set(wanted) & set(c.names)), default=None)
    missing = [name for name in wanted if header is None or name not in header.names]
    needs = f"it needs {', '.join(columns)}, separated by commas, semicolons or tabs"
    if header is None or missing == wanted:
        raise InputError(f"{path}: has no header line; {needs}")
    if missing:
        raise InputError(
            f"{path}: line {header.line}: the header lacks {', '.join(missing)}; {needs}"
        )
    for name in wanted:
        if header.names.count(name) > 1:
            raise InputError(f"{path}: line {header.line}: two columns are named {name}; keep one")
    return header


def _rows(path: Path, text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row, without blank rows and repeats of the header."""
    body = islice(_lines(path, text), header.line, None)
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width, line = len(header.names), header.line + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and _names(cells) != header.names:
                if len(cells) < width or any(cells[width:]):
                    raise InputError(
                        f"{path}: line {line}: {len(cells)} values under a header of {width}; "
                        f"look for a missing value or a stray {header.delimiter!r}"
                    )
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: {error}; check the quotes") from None
