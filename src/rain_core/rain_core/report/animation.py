"""A mission as an animated GIF, of bounded length however long the mission ran."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from rain_core.mission.trace import Trace
from rain_core.report.arena import ArenaView, mission_title, stage_of
from rain_core.report.labels import label, number
from rain_core.report.scene import STYLES

MOST_FRAMES = 126
_FRAME_MS, _LAST_FRAME_MS = 120, 1500
_CAPTIONED = ("rmse", "mean_age", "coverage")
# The layout, in inches.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 8.0, 0.6, 1.95, 0.7, 0.35
_LEAST_HEIGHT, _MOST_HEIGHT = 2.8, 5.45


def draw_animation(trace: Trace) -> bytes:
    """The GIF of a trace that has at least one frame."""
    pictures = list(_pictures(trace))
    # One palette for all frames: colours do not flicker, and only what moves is stored.
    samples = [*pictures[:: len(pictures) // 3 + 1], pictures[-1]]
    palette = Image.fromarray(np.vstack([np.asarray(picture) for picture in samples])).quantize(
        255, Image.Quantize.MAXCOVERAGE
    )
    first, *rest = (item.quantize(palette=palette, dither=Image.Dither.NONE) for item in pictures)
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    file = io.BytesIO()
    first.save(
        file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=False
    )
    return file.getvalue()


def _pictures(trace: Trace) -> Iterator[Image.Image]:
    stage = stage_of(trace)
    count = len(trace.frames)
    chosen = set(np.linspace(0, count - 1, min(count, MOST_FRAMES)).round().astype(int).tolist())
    wide, high = np.ptp(stage.border, axis=0)
    room = _WIDTH - _LEFT - _RIGHT
    tall = float(np.clip(room * high / wide, _LEAST_HEIGHT, _MOST_HEIGHT))
    height = _BOTTOM + tall + _TOP
    figure = Figure((_WIDTH, height), dpi=100, facecolor="white")
    canvas: Any = FigureCanvasAgg(figure)  # Matplotlib leaves its methods untyped.
    axes = figure.add_axes((_LEFT / _WIDTH, _BOTTOM / height, room / _WIDTH, tall / height))
    view = ArenaView(axes, trace, stage)
    title = mission_title(trace.scenario)
    figure.text(_LEFT / _WIDTH, 1 - 0.32 / height, title, size=12, weight="bold", parse_math=False)
    caption = figure.text(_LEFT / _WIDTH, 1 - 0.57 / height, "", size=10, color="0.3")
    moving = [*view.artists, caption]
    for artist in moving:
        artist.set_animated(True)

    scenes = {
        index: stage.scene(frame, belief, trace.plan_at(frame.step))
        for index, (frame, belief) in enumerate(zip(trace.frames, trace.beliefs(), strict=False))
        if index in chosen
    }
    used = [layer for layer in STYLES if any(scene[layer] for scene in scenes.values())]
    figure.legend(
        handles=view.legend(used),
        loc="upper left",
        bbox_to_anchor=(1 - _RIGHT / _WIDTH, 1 - _TOP / height),
        frameon=False,
        fontsize=8.5,
        handlelength=1.4,
    )
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for index, belief in enumerate(trace.beliefs()):
        if index in scenes:
            view.show(scenes[index], belief)
            caption.set_text(_caption(trace, index))
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _caption(trace: Trace, index: int) -> str:
    frame, figures = trace.frames[index], trace.figures[index]
    parts = [f"step {frame.step} of {trace.frames[-1].step}", f"{frame.time:.1f} s"]
    parts += [f"{label(name)}: {number(figures[name])}" for name in _CAPTIONED if name in figures]
    parts += [f"suspect: {', '.join(frame.suspects[:3])}"] * bool(frame.suspects)
    return "   ·   ".join(parts)
