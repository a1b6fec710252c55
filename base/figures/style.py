"""The look that all matplotlib figures share. Nothing here touches pyplot or a display."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from functools import cache
from typing import TYPE_CHECKING, Any

from ..labels import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#20262e"
TEXT_SIZE, TICK_SIZE = 9.0, 8.0
"""In points. The font is narrow and small for its size, like a journal's own."""
TICK_LENGTH, TICK_WIDTH, TICK_PAD = 2.5, 0.6, 2.0
GRID_COLOUR, GRID_WIDTH = "#e2e5e9", 0.4
PLAIN_POWERS = (-4, 6)
"""Between these powers of ten, ticks are labelled with plain numbers."""

# A Times-like font that comes with matplotlib. It is also far quicker to embed in a PDF than the default one.
_FONT = "STIXGeneral"
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")
_RULE = "#555555"
_PLAIN_DECADES = range(-3, 5)


@cache
def _fonts() -> list[str]:
    """The font, then installed ones for the scripts that it lacks."""
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return [_FONT, "DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


def styled() -> AbstractContextManager[None]:
    """The settings under which figures are built and saved. The user's own come back afterwards."""
    import matplotlib

    settings: dict[Any, Any] = {
        "font.family": _fonts(),
        "mathtext.fontset": "stix",
        "font.size": TEXT_SIZE,
        "axes.titlesize": TEXT_SIZE,
        "axes.labelsize": TEXT_SIZE,
        "legend.fontsize": TICK_SIZE + 0.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.6,
        "axes.edgecolor": _RULE,
        "axes.axisbelow": True,
        "axes.formatter.limits": PLAIN_POWERS,
        "axes.formatter.useoffset": False,
        "axes.formatter.use_mathtext": False,
        "grid.color": GRID_COLOUR,
        "grid.linewidth": GRID_WIDTH,
        "lines.scale_dashes": False,
        # Users' names must reach neither LaTeX nor, by way of `plain`, mathtext.
        "text.usetex": False,
        "text.parse_math": True,
        # Journals refuse the Type 3 fonts that matplotlib embeds by default.
        "pdf.fonttype": 42,
        "svg.hashsalt": "shoal",
    }
    for axis in ("xtick", "ytick"):
        ticks = {"labelsize": TICK_SIZE, "major.size": TICK_LENGTH, "major.width": TICK_WIDTH, "major.pad": TICK_PAD}
        settings |= {f"{axis}.{name}": value for name, value in ticks.items()}
    return matplotlib.rc_context(settings)


def plain(text: object) -> str:
    """A user's text, escaped so that matplotlib prints it as it stands."""
    return printable(text).replace("$", r"\$")


def style_axes(axes: Axes) -> None:
    """Give axes that were made under `styled` their grid."""
    axes.grid(True)


def decade_label(value: float, _: object = None) -> str:
    """A power of ten as the label of a tick."""
    power = round(math.log10(value)) if value > 0 else 0
    return f"{value:g}" if power in _PLAIN_DECADES else f"$10^{{{power}}}$"
