"""The look that all matplotlib figures share, and their way into a file. Nothing here touches pyplot or a display."""

from __future__ import annotations

import io
import warnings
from contextlib import AbstractContextManager
from functools import cache
from typing import TYPE_CHECKING, Any

from ..base.errors import ModelError
from ..base.labels import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAGE_WIDTH = 7.0
"""Inches: the text width of a two-column journal page."""

# Without dates and version strings, the same run gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


@cache
def _fonts() -> list[str]:
    """matplotlib's own font, then installed ones for the scripts that it lacks."""
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


def styled() -> AbstractContextManager[None]:
    """The settings under which figures are built and saved. The user's own come back afterwards."""
    import matplotlib

    settings: dict[Any, Any] = {
        "font.family": _fonts(),
        "font.size": 8,
        "axes.titlesize": 8,
        "axes.labelsize": 8,
        "legend.fontsize": 7.5,
        "xtick.labelsize": 7,
        "ytick.labelsize": 7,
        "grid.color": "#dcdfe4",
        "grid.linewidth": 0.5,
        # Users' names must reach neither LaTeX nor, by way of `plain`, mathtext.
        "text.usetex": False,
        "text.parse_math": True,
        # Journals refuse the Type 3 fonts that matplotlib embeds by default.
        "pdf.fonttype": 42,
        "svg.hashsalt": "shoal",
    }
    return matplotlib.rc_context(settings)


def plain(text: object) -> str:
    """A user's text, escaped so that matplotlib prints it as it stands."""
    return printable(text).replace("$", r"\$")


def new_figure(width: float = PAGE_WIDTH, height: float = 4.0) -> Figure:
    """An empty figure of a size in inches, which a notebook shows without pyplot."""
    from .canvas import NotebookFigure

    return NotebookFigure(figsize=(width, height), layout="constrained", facecolor="white")


def style_axes(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set(linewidth=0.6, color="#555555")
    axes.tick_params(labelsize=7, length=2.5, width=0.6, pad=2, color="#555555")
    axes.grid(True, linewidth=0.4, color="#e2e5e9")
    axes.set_axisbelow(True)


def check_format(format: str) -> None:
    if format not in _METADATA:
        raise ModelError(f"A figure's format is 'png', 'pdf' or 'svg', not {format!r}.")


def figure_bytes(figure: Figure, format: str = "png", *, dpi: float = 200) -> bytes:
    """A figure as the contents of a PNG, PDF or SVG file."""
    check_format(format)
    stream = io.BytesIO()
    with styled(), warnings.catch_warnings():
        # matplotlib would warn for every letter of a name that no installed font has, each time it is drawn.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format=format, dpi=dpi, metadata=_METADATA[format])
    return stream.getvalue()
