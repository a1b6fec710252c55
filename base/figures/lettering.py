"""Texts that are measured once, for figures that go straight into a PNG or a PDF. This file imports matplotlib.

matplotlib measures each text anew for each file, and those of a legend four times over.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

from matplotlib.artist import Artist
from matplotlib.legend import Legend
from matplotlib.offsetbox import OffsetBox
from matplotlib.text import Text
from matplotlib.transforms import Transform

_MOST_SHIFTS = 2000
_shifts: dict[Hashable, tuple[float, float]] = {}
"""From a text's anchor to the start of its baseline, in dots. Most charts have the same few numbers on their scales."""


class Numbers(Artist):
    """The labels of a scale, as `Text` would draw them. `look` has its keywords."""

    zorder = Text.zorder

    def __init__(self, labels: Sequence[tuple[tuple[float, float], str]], transform: Transform, **look: Any) -> None:
        super().__init__()
        self._labels = labels
        self._text = Text(transform=transform, **look)

    def draw(self, renderer: Any) -> None:
        text = self._text
        text.set_figure(self.figure)
        pen = renderer.new_gc()
        pen.set_foreground(text.get_color())
        for place, label in self._labels:
            text.set_position(place)
            text.set_text(label)
            if "$" in label:
                text.draw(renderer)
                continue
            x, y = text.get_transform().transform(place) + self._shift(renderer)
            if renderer.flipy():
                y = renderer.get_canvas_width_height()[1] - y
            renderer.draw_text(pen, x, y, label, text.get_fontproperties(), 0.0)
        pen.restore()

    def _shift(self, renderer: Any) -> tuple[float, float]:
        text = self._text
        alignment = {"ha": text.get_horizontalalignment(), "va": text.get_verticalalignment()}
        key = text.get_text(), text.get_fontproperties(), *alignment.values(), type(renderer), self.figure.dpi
        if key not in _shifts:
            if len(_shifts) >= _MOST_SHIFTS:
                _shifts.clear()
            aligned = text.get_window_extent(renderer)
            text.set(ha="left", va="baseline")
            plain = text.get_window_extent(renderer)
            text.set(**alignment)
            _shifts[key] = aligned.x0 - plain.x0, aligned.y0 - plain.y0
        return _shifts[key]


def measure_once(legend: Legend) -> None:
    """Have each box of a legend remember its size in a file. Its texts must not change after this."""
    for box in legend.findobj(OffsetBox):
        box.get_bbox = lru_cache(maxsize=1)(box.get_bbox)  # type: ignore[method-assign]
