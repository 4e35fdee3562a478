"""Draws scenes on Matplotlib axes."""

import math
from collections.abc import Collection

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from rain_core.maps.grid import Grid
from rain_core.mission.trace import Trace
from rain_core.models.beliefs import Belief
from rain_core.report.labels import mission_title
from rain_core.report.scene import STYLES, Scene, SceneBuilder
from rain_core.report.shading import UNSEEN_FLOOR, WALL, MapShader
from rain_core.tasks.site import Site

__all__ = ["ArenaView", "mission_title", "stage_of"]

_MOST_PIXELS = 700
_MARKERS = {
    "robots": ">",
    "attacked_robots": ">",
    "bait": "o",
    "suspects": "D",
    "landmarks": "s",
    "targets": ".",
    "estimates": "+",
}


class ArenaView:
    """The arena of a trace from above. `artists` are those that `show` changes."""

    def __init__(self, axes: Axes, trace: Trace, stage: SceneBuilder) -> None:
        self._mapping = isinstance(trace.last_belief, Grid)
        border = Polygon(stage.border, fill=False, edgecolor=WALL / 255, linewidth=1, zorder=3)
        axes.add_patch(border)
        self.artists: list[Artist] = []
        if trace.world_map is not None:
            self._add_map(axes, trace.world_map)
            self._image.set_clip_path(border)
        self._layers: dict[str, PolyCollection] = {}
        for layer, style in STYLES.items():
            shapes = PolyCollection([], closed=False, linewidths=style.width, zorder=2)
            axes.add_collection(shapes, autolim=False)
            if layer.endswith("views") or layer in ("uncertainty", "modes"):
                shapes.set_clip_path(border)
            self._layers[layer] = shapes
        self.artists += [*self._layers.values(), border]
        # Room for the symbol of a robot on the edge.
        rim = 2 * stage.unit
        low, high = stage.border.min(axis=0) - rim, stage.border.max(axis=0) + rim
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=8, labelcolor="0.4")
        for axis, span in zip((axes.xaxis, axes.yaxis), high - low, strict=True):
            # Matplotlib would crowd the short side of a long arena.
            bins = math.ceil(8 * span / max(high - low))
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=1))
        axes.xaxis.set_major_formatter("{x:.8g} m")
        axes.yaxis.set_major_formatter("{x:.8g} m")

    def show(self, scene: Scene, belief: Belief) -> None:
        if isinstance(belief, Grid):
            self._image.set_data(self._shader.built(belief))
        for layer, shapes in scene.items():
            style, drawn = STYLES[layer], self._layers[layer]
            drawn.set_verts([shape.points for shape in shapes], closed=False)
            drawn.set_facecolor([(*style.colour, style.fill * s.strength) for s in shapes])
            drawn.set_edgecolor([(*style.colour, style.stroke * s.strength) for s in shapes])

    def legend(self, layers: Collection[str]) -> list[Artist]:
        """Legend handles for these layers, the topmost first."""
        handles = [_handle(layer) for layer in reversed(STYLES) if layer in layers]
        if self._mapping:
            handles.append(Patch(color=WALL / 255, label="mapped wall"))
            handles.append(Patch(color=UNSEEN_FLOOR / 255, label="unexplored"))
        return handles

    def _add_map(self, axes: Axes, grid: Grid) -> None:
        self._shader = MapShader(grid, _MOST_PIXELS)
        width, height = self._shader.size
        x, y, yaw = grid.origin
        self._image = axes.imshow(
            self._shader.world(),
            origin="lower",
            extent=(0, width, 0, height),
            interpolation="nearest",
            transform=Affine2D().rotate(yaw).translate(x, y) + axes.transData,
        )
        if self._mapping:
            self.artists.append(self._image)


def stage_of(trace: Trace) -> SceneBuilder:
    """The stage of a trace, which needs none of the scenario's files."""
    return SceneBuilder(Site(trace.scenario, trace.world_map))


def _handle(layer: str) -> Artist:
    label, colour, fill, stroke, width = STYLES[layer]
    if layer in _MARKERS:
        return Line2D(
            [],
            [],
            linestyle="none",
            marker=_MARKERS[layer],
            markersize=5 if layer == "landmarks" else 8,
            markerfacecolor=(*colour, fill),
            markeredgecolor=colour,
            markeredgewidth=width,
            label=label,
        )
    if fill:
        return Patch(facecolor=(*colour, fill), edgecolor=(*colour, stroke), label=label)
    return Line2D([], [], color=(*colour, stroke), linewidth=width, label=label)
