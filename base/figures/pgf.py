"""A figure as PGF commands for LaTeX.

matplotlib's own PGF canvas runs LaTeX to measure each text, and passes users' names to it unescaped. This one needs no
LaTeX where the figure is made: it anchors each text, and leaves its typesetting to the document.
"""

from __future__ import annotations

import io
import re
import unicodedata
from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_pgf import RendererPgf
from matplotlib.figure import Figure

_SIGNS = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    "\\": r"\ensuremath{\backslash}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"\ensuremath{<}",
    ">": r"\ensuremath{>}",
    "|": r"\ensuremath{|}",
    "−": r"\ensuremath{-}",
    "×": r"\ensuremath{\times}",
    "·": r"\ensuremath{\cdot}",
    "²": r"\ensuremath{^2}",
    "³": r"\ensuremath{^3}",
    "°": r"\ensuremath{^\circ}",
    "µ": r"\ensuremath{\mu}",
    "…": r"\ldots{}",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# The other Greek capitals, and the omicron, look like Latin letters and have no command.
_GREEK_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega"}
_ACROSS = {"left": "left,", "right": "right,", "center": ""}
_UP = {"top": "top,", "bottom": "bottom,", "baseline": "base,", "center": "", "center_baseline": ""}


def as_latex(text: str) -> str:
    """Plain text, so that pdfLaTeX prints it as it stands."""
    return "".join(map(_letter, text))


def _letter(letter: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(letter, ""))
    if greek is None:
        return _SIGNS.get(letter, letter)
    name = greek[2].lower().replace("lamda", "lambda")
    if greek[1] == "SMALL" and name != "omicron":
        return rf"\ensuremath{{\{name}}}"
    if greek[1] == "CAPITAL" and name in _GREEK_CAPITALS:
        return rf"\ensuremath{{\{name.capitalize()}}}"
    return name[0] if greek[1] == "SMALL" else name[0].upper()


class _Renderer(RendererPgf):
    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        return RendererBase.get_text_width_height_descent(self, s, prop, ismath)

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        anchor = "left,base,"
        # The document's font is not the one that was measured, so a text is placed by its anchor where it has one.
        if mtext is not None and (angle == 0 or mtext.get_rotation_mode() == "anchor"):
            x, y = mtext.get_transform().transform(mtext.get_unitless_position())
            anchor = _ACROSS[mtext.get_horizontalalignment()] + _UP[mtext.get_verticalalignment()]
        text = s.replace(r"\mathdefault", "") if ismath else as_latex(s)
        red, green, blue = gc.get_rgb()[:3]
        size = prop.get_size_in_points()
        self.fh.write(
            rf"\pgftext[x={x / self.dpi:f}in,y={y / self.dpi:f}in,{anchor}rotate={angle:g}]"
            rf"{{\color[rgb]{{{red:.3f},{green:.3f},{blue:.3f}}}\fontsize{{{size:g}}}{{{1.2 * size:g}}}\selectfont "
            f"{text}}}%\n"
        )


def pgf_text(figure: Figure) -> str:
    r"""The contents of a file to `\input` in a document that loads the package pgf."""
    width, height = figure.get_size_inches()
    stream = io.StringIO()
    stream.write(
        "%% Load the package pgf, and \\input this file.\n"
        "\\begingroup%\n\\makeatletter%\n\\begin{pgfpicture}%\n"
        f"\\pgfpathrectangle{{\\pgfpointorigin}}{{\\pgfqpoint{{{width:f}in}}{{{height:f}in}}}}%\n"
        "\\pgfusepath{use as bounding box, clip}%\n"
    )
    figure.draw(_Renderer(figure, stream))  # type: ignore[no-untyped-call]
    stream.write("\\end{pgfpicture}%\n\\makeatother%\n\\endgroup%\n")
    return stream.getvalue()
