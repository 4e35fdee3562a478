"""Finds a table's header and splits its rows, whether delimiters or spaces separate the cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from rain_core.errors import InputError

MAX_LINE_LENGTH = 100_000
MAX_TITLE_LINES = 100
SPACES = " "
"""As a delimiter: any run of spaces and tabs."""
COMMENT_MARKS = ("#", "%")

_DELIMITERS = (",", ";", "\t", "|", SPACES)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


class LineError(InputError):
    """A mistake on one line of a table."""

    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}: line {line}: {cause}")
        self.line = line


@dataclass(frozen=True)
class Layout:
    line: int
    """The header's."""
    delimiter: str
    names: list[str]


def find_layouts(path: Path, text: str, columns: Sequence[str]) -> list[Layout]:
    """The ways to read the rows below the line that names every column, the likeliest first."""
    wanted = [name.casefold() for name in columns]
    top = [line for _, line in islice(_lines(path, text), 2 * MAX_TITLE_LINES)]

    def first_row(layout: Layout) -> str:
        below = (line.strip() for line in top[layout.line :])
        return next((line for line in below if line and not line.startswith(COMMENT_MARKS)), "")

    def merit(layout: Layout) -> float:
        found = len(set(wanted) & set(layout.names))
        if layout.delimiter != SPACES or not found:
            return found
        # Any title splits at spaces, so a header must also have a row of its width below it.
        row = first_row(layout)
        fits = any(len(_split(row, mark, layout)) == len(layout.names) for mark in _DELIMITERS)
        return found if fits and re.search(r"[0-9]", row) else found / (len(wanted) + 1)

    candidates = (
        Layout(number, mark, _names(line, mark))
        for number, line in enumerate(top[:MAX_TITLE_LINES], start=1)
        for mark in _DELIMITERS
    )
    header = max(candidates, key=merit, default=Layout(0, SPACES, []))
    _check_header(path, header, wanted)
    row, named = first_row(header), [name for name in header.names if name]
    # Tabs may align the columns, and numpy.savetxt takes a header apart from its delimiter.
    marks = [SPACES] if header.delimiter == "\t" else []
    if len(_split(row, header.delimiter, header)) == 1:
        # Between spaces, a comma is a decimal mark unless a space follows it.
        likely = (";", "\t", "|", *((",", SPACES) if ", " in row else (SPACES, ",")))
        marks = [m for m in likely if len(_split(row, m, header)) == len(named)] or marks
    return [header, *(replace(header, delimiter=mark, names=named) for mark in marks)]


def read_rows(
    path: Path, text: str, layout: Layout, is_row: Callable[[list[str]], bool]
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row, without blanks, comments and repeats of the header.

    A name may begin like a comment, so `is_row` judges the cells of such a line.
    """
    lines = islice(_lines(path, text), layout.line, None)
    width, delimiter = len(layout.names), layout.delimiter
    for number, line in lines:
        cells = _split(line, delimiter, layout)
        if line.lstrip().startswith(COMMENT_MARKS) and not (len(cells) >= width and is_row(cells)):
            continue
        if '"' in line and delimiter != SPACES:  # A quoted cell may run over several lines.
            rest = chain([line], (more for _, more in lines))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells = [cell.strip() for cell in next(reader)]
            except csv.Error as error:
                raise LineError(path, number, f"{error}; check the quotes") from None
        if not any(cells) or _tidy(cells) == layout.names:
            continue
        if len(cells) < width or any(cells[width:]):
            stray = "a name with a space and no quotes"
            raise LineError(
                path,
                number,
                f"{len(cells)} values under a header of {width}; look for a missing value or "
                + (stray if delimiter == SPACES else f"a stray {delimiter!r}"),
            )
        yield number, cells


def _lines(path: Path, text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if match.end() - match.start() > MAX_LINE_LENGTH:
            raise LineError(
                path, number, f"longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        yield number, match[0]


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == SPACES else [c.strip() for c in line.split(delimiter)]
    if delimiter == SPACES:
        return [bare or quoted.replace('""', '"').strip() for quoted, bare in _WORD.findall(line)]
    return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _split(line: str, delimiter: str, layout: Layout) -> list[str]:
    """The cells of a row, without a comment that follows them after a space."""
    cells, width = _cells(line, delimiter), len(layout.names)
    commented = delimiter == SPACES and len(cells) > width and cells[width].startswith("#")
    return cells[:width] if commented else cells


def _names(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = re.sub(r"^\s*[#%]+\s*(\w+:\s)?", "", line)  # As in `# Columns: time x y`.
        line = re.sub(r"(?<=\S)\s+(?=[(\[])", "", line)  # A unit is no column of its own.
    return _tidy(_cells(line, delimiter))


def _tidy(cells: Sequence[str]) -> list[str]:
    names = [cell.lstrip("#%\ufeff").strip().casefold() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _check_header(path: Path, header: Layout, wanted: list[str]) -> None:
    missing = [name for name in wanted if name not in header.names]
    needs = f"{', '.join(wanted)}, separated by commas, semicolons, tabs or spaces"
    if missing == wanted:
        raise InputError(
            f"{path}: has no header line; add one that names each column in order, among them "
            + needs
        )
    if missing:
        raise LineError(
            path, header.line, f"the header lacks {', '.join(missing)}; it needs {needs}"
        )
    for name in wanted:
        if header.names.count(name) > 1:
            raise LineError(path, header.line, f"two columns are named {name}; keep one")
