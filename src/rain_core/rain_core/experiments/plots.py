"""A sweep's plots. The levels of the compared axis keep their colours throughout."""

import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rain_core.arrays import Floats
from rain_core.experiments.experiment import Level
from rain_core.experiments.findings import Findings, Levels, interval
from rain_core.report.charts import as_png, style_chart
from rain_core.report.labels import label

_MOST_PANELS = 36
_MOST_POINTS = 600
_SIGNED = ("entropy", "mean_entropy")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#555555", "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
_MARKERS = "osD^v<>P"
# Users' names are text, also those with dollar signs.
_PLAIN_TEXT = rc_context({"text.parse_math": False})


@_PLAIN_TEXT
def plot_metric(findings: Findings, metric: str) -> bytes:
    """Against a numeric axis if one is varied; else one row of intervals per level."""
    axes, compare = findings.experiment.axes, findings.experiment.compare
    others = sorted((axis for axis in axes if axis != compare), key=lambda axis: len(axes[axis]))[
        ::-1
    ]
    numeric = [
        axis
        for axis in (*others, compare)
        if len(axes[axis]) > 1 and not any(isinstance(level, str) for level in axes[axis])
    ]
    along = [*numeric, *others, compare][0]
    groups = findings.groups(without=(along, compare))
    lines = list(_lines(findings)) if along != compare else [({}, _COLOURS[2], "o")]
    height = 3.4 if numeric else min(1.3 + len(axes[along]) * (0.14 + 0.1 * len(lines)), 14)
    figure, panels = _panels(findings, groups, height, legend=along != compare, rows=not numeric)
    levels = sorted(axes[along]) if numeric else axes[along]
    for panel, group in panels:
        cells = [[{**group, **line, along: level} for level in levels] for line, _, _ in lines]
        estimates = np.array([[findings.mean(cell, metric) for cell in row] for row in cells])
        means = estimates[..., 1:].clip(_floor(metric))
        draw = _draw_trends if numeric else _draw_intervals
        draw(panel, levels, means, [look for _, *look in lines])
        panel.set_xlabel(along if numeric else label(metric), size=9)
        if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel(label(metric) if numeric else along, size=9)
    return as_png(figure)


@_PLAIN_TEXT
def plot_curves(findings: Findings, name: str) -> bytes:
    """The mean of a series over the steps, with its interval."""
    groups = findings.groups(without=[findings.experiment.compare])
    figure, panels = _panels(findings, groups, 3.4 if len(groups) <= 4 else 2.3, legend=True)
    for panel, group in panels:
        for line, colour, _ in _lines(findings):
            curves = findings.curves({**group, **line}, name)
            steps = np.arange(0, curves.shape[1], curves.shape[1] // _MOST_POINTS + 1)
            mean, low, high = interval(curves[:, steps])
            panel.plot(steps, mean, color=colour, lw=1.3)
            panel.fill_between(steps, low.clip(_floor(name)), high, color=colour, alpha=0.15, lw=0)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    figure.supxlabel("step", size=9)
    figure.supylabel(label(name), size=9)
    return as_png(figure)


def _floor(name: str) -> float:
    """An interval is not drawn below the least value that its figure can have."""
    return -math.inf if name in _SIGNED else 0.0


def _lines(findings: Findings) -> Iterator[tuple[Levels, str, str]]:
    compare = findings.experiment.compare
    for index, level in enumerate(findings.experiment.axes[compare]):
        yield {compare: level}, _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]


def _panels(
    findings: Findings, groups: list[Levels], height: float, *, legend: bool, rows: bool = False
) -> tuple[Figure, list[tuple[Axes, Levels]]]:
    """A titled panel per group. With `rows`, panels share the labels of their rows."""
    shown = groups[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    lines = math.ceil(len(shown) / columns)
    figure = Figure((8 if columns == 1 else 11, 0.5 + height * lines), layout="constrained")
    grid = figure.subplots(lines, columns, squeeze=False, sharey=rows).ravel().tolist()
    for spare in grid[len(shown) :]:
        spare.remove()
    for panel, group in zip(grid, shown, strict=False):
        parts = (_named(axis, level) for axis, level in group.items())
        style_chart(panel, "\n".join(textwrap.wrap(" · ".join(parts), 130 // columns, max_lines=3)))
    if legend:
        compare = findings.experiment.compare
        cut = f"the first {len(shown)} of {len(groups)} panels" if shown != groups else None
        looks = list(_lines(findings))
        figure.legend(
            [Line2D([], [], color=colour, marker=mark, ms=4) for _, colour, mark in looks],
            [_short(_named(compare, line[compare])) for line, _, _ in looks],
            loc="outside upper center",
            ncols=min(len(looks), 4),
            frameon=False,
            fontsize=9,
            title=cut,
        )
    return figure, list(zip(grid, shown, strict=False))


def _draw_trends(
    panel: Axes, levels: Sequence[Level], means: Floats, looks: list[list[str]]
) -> None:
    """`means[line, level]` is a mean and the ends of its interval."""
    for estimates, (colour, marker) in zip(means, looks, strict=True):
        mean, low, high = estimates.T
        panel.plot(levels, mean, color=colour, marker=marker, ms=4, lw=1.4)
        panel.fill_between(levels, low, high, color=colour, alpha=0.15, lw=0)
    if all(isinstance(level, int) for level in levels):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_intervals(
    panel: Axes, levels: Sequence[Level], means: Floats, looks: list[list[str]]
) -> None:
    for index, (estimates, (colour, marker)) in enumerate(zip(means, looks, strict=True)):
        mean, low, high = estimates.T
        rows = np.arange(len(levels)) + 0.66 * ((index + 0.5) / len(means) - 0.5)
        panel.hlines(rows, low, high, color=colour, lw=1.4)
        panel.plot(mean, rows, color=colour, marker=marker, ms=4.5, ls="none")
    known = [mean for mean in means[..., 0].flat if not math.isnan(mean)]
    if known and 0 < 30 * min(known) < max(known):
        panel.set_xscale("log")
        panel.set_xlim(left=min(known) / 2)
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_yticks(range(len(levels)), [_short(str(level)) for level in levels])
    panel.set_ylim(len(levels) - 0.5, -0.5)
    panel.grid(visible=False, axis="y")
    for row in range(0, len(levels), 2):
        panel.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0, lw=0)


def _named(axis: str, level: Level) -> str:
    """A bare number or truth value says nothing without its axis."""
    speaks = isinstance(level, str) and level not in ("true", "false", "null")
    return str(level) if speaks else f"{axis} {level}"


def _short(text: str) -> str:
    return text if len(text) <= 40 else f"{text[:19]}…{text[-20:]}"
