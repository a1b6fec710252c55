"""matplotlib figures of a run, sized for a journal page."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..base.chart import GREY, Chart, Key
from ..base.errors import ModelError, nearest
from ..base.figures.files import check_format, figure_bytes
from ..base.figures.sheet import COLUMN_WIDTH, PAGE_WIDTH, inches, sheet
from ..systems.runs.data import as_names
from ..systems.runs.display import View
from ..systems.runs.run import Run
from ..systems.runs.verdict import labelled
from .graph_figure import graph_figure
from .panels import PANELS, Panel, overlay, positions
from .route_figure import route_figure
from .routes import routes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf")
NAMES = (*PANELS, "routes", "graph")


def figure_names(run: Run) -> tuple[str, ...]:
    """The figures that a run has the signals for.

    Args:
        run: A fleet's run.

    Returns:
        Some of "residuals", "crossing", "energy", "tracking", "inputs", "estimates", "states", "routes" and "graph".

    Raises:
        ModelError: If `run` is not a `Run`.
    """
    view = View(run)
    names = [name for name, panel in PANELS.items() if panel(view) is not None]
    if np.isfinite(routes(view)[1]).any():
        names.append("routes")
    return (*names, "graph")


def figure(
    run: Run,
    name: str,
    *,
    agents: Iterable[Hashable] | None = None,
    width: float | str | None = None,
    height: float | str | None = None,
) -> Figure:
    """One of the report's figures.

    Args:
        run: A fleet's run.
        name: One of `figure_names(run)`.
        agents: Those that are drawn singly, while the others become a band. The default is all of a small fleet, and
            the notable ones of a large one.
        width: "column" (3.5 in), "page" (7 in), inches, or a length such as "89mm". By default what suits the figure.
        height: A length likewise. By default it follows from the width.

    Returns:
        A matplotlib figure, to change or to pass to `figure_bytes`.

    Raises:
        ModelError: If the run has no such figure or agent, or a length is not one.

    Example:
        >>> from shoal.systems import Scenario
        >>> figure(Scenario.load("rov-filtered").run(), "crossing").axes[0].get_ylabel()
        'residual r (m, rad)'
    """
    wide = None if width is None else inches(width, "The width")
    tall = None if height is None else inches(height, "The height")
    made = _figure(View(run, agents), str(name), wide, tall)
    if made is None:
        raise ModelError(f"The run has no figure '{name}'. {nearest(str(name), figure_names(run))}")
    return made


def _figure(
    view: View, name: str, width: float | None = None, height: float | None = None, *, final: bool = False
) -> Figure | None:
    if name == "graph":
        return graph_figure(view, width, height, final=final)
    if name == "routes" and len(view.run.coordinates) > 1:
        return route_figure(view, width, height, final=final)
    # The route along one coordinate is its position against time.
    make = positions if name == "routes" else PANELS.get(name)
    panel = None if make is None else make(view)
    return None if panel is None else _sheet(panel, width, height, final=final)


def _sheet(panel: Panel, width: float | None = None, height: float | None = None, *, final: bool = False) -> Figure:
    width = width or (PAGE_WIDTH if panel.columns > 1 else COLUMN_WIDTH)
    return sheet(panel.charts, panel.keys, columns=panel.columns, width=width, height=height, final=final)


def plot_files(run: Run, *, formats: Sequence[str] = FORMATS) -> Iterator[tuple[str, bytes]]:
    """Every figure of a run as files' contents. Nothing is written.

    Args:
        run: A fleet's run.
        formats: Some of "png", "pdf", "svg" and "pgf".

    Returns:
        For each figure and format a name, such as "routes.pdf", and the contents. Each is drawn when it is asked for.

    Raises:
        ModelError: If `run` is not a `Run`, or a format is unknown.
    """
    formats = as_names(formats)
    for format in formats:
        check_format(format)
    yield from files_of(View(run), NAMES, formats)


def files_of(view: View, names: Iterable[str], formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    # In the other formats a viewer or LaTeX sets the text, and so has to be told how each is aligned.
    final = set(formats) <= set(FORMATS)
    for name in names:
        if (made := _figure(view, name, final=final)) is not None:
            for format in formats:
                yield f"{name}.{format}", figure_bytes(made, format)


def warm_up() -> None:
    """Load matplotlib, its fonts and its writers, so that the first real figure is as quick as the others."""
    made = sheet([Chart("warm")], [Key("up", GREY)], columns=1, width=COLUMN_WIDTH, final=True)
    for format in FORMATS:
        figure_bytes(made, format, dpi=20)


def comparison_figure(runs: Mapping[str, Run]) -> Figure:
    """Runs in the same charts: distance from the optimum, residuals, tracking errors and inputs.

    Args:
        runs: Two or more, by label.

    Returns:
        A matplotlib figure, 7 inches wide, of the worst agent of each run at every instant.

    Raises:
        ModelError: If `runs` does not map labels to two or more runs with signals.
    """
    panel = overlay({label: View(run) for label, run in labelled(runs).items()})
    if panel is None:
        raise ModelError("These runs hold no signals to compare.")
    return _sheet(panel)
