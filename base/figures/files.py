"""A figure's way into a file."""

from __future__ import annotations

import io
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from ..values import instance, number
from ..writing import write_atomically
from .style import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("pdf", "svg", "pgf", "png")

# Without dates and version strings, the same run gives the same bytes.
_OPTIONS: dict[str, dict[str, Any]] = {
    # Packing a PNG harder takes as long as drawing it, and saves a tenth.
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 2}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise ModelError(f"A figure's format is 'pdf', 'svg', 'pgf' or 'png', not {format!r}.")


def format_of(path: str | PathLike[str]) -> str:
    """The format that a file's name asks for."""
    instance(path, (str, PathLike), "A figure's file", 'Give a name such as "figure.pdf".')
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in FORMATS:
        raise ModelError(f"The name '{path}' must end in .pdf, .svg, .pgf or .png, which gives the figure's format.")
    return format


def figure_bytes(figure: Figure, format: str = "png", *, dpi: float = 200) -> bytes:
    """A figure as the contents of a file. The same figure gives the same bytes.

    Args:
        figure: Any matplotlib figure.
        format: "png"; "pdf", with TrueType fonts embedded; "svg"; or "pgf", whose text is set by the LaTeX document
            that includes it. None of them needs LaTeX here.
        dpi: The dots per inch of a PNG.

    Returns:
        The file's contents.

    Raises:
        ModelError: If the format is unknown, or `figure` is not a figure.
    """
    from matplotlib.figure import Figure

    instance(figure, Figure, "The figure", "figure(run, name) and plot(run, ...) make one.")
    check_format(format)
    dpi = number(dpi, "dpi", above=0)
    with styled(), warnings.catch_warnings():
        # matplotlib would warn for every letter of a name that no installed font has, each time it is drawn.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        if format == "pgf":
            from .pgf import pgf_text

            return pgf_text(figure).encode()
        stream = io.BytesIO()
        figure.savefig(stream, format=format, dpi=dpi, **_OPTIONS[format])
    return stream.getvalue()


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a figure in the format of the file's ending, whole or not at all."""
    data = figure_bytes(figure, format_of(path), dpi=300)
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, data)
