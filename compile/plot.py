"""Any model's result as charts, and as a figure for a paper."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..base.chart import Array
from ..base.curves import Curve, charts_of, checked_span
from ..base.errors import ModelError
from ..base.figures.files import format_of, save_figure
from ..base.figures.sheet import inches, sheet
from ..base.values import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STATES = 6
"""So many are shown where no variable is named."""


class Signals(Protocol):
    """What is needed of a `Result` to draw it."""

    @property
    def t(self) -> Array: ...

    @property
    def states(self) -> tuple[str, ...]: ...

    def __getitem__(self, name: str) -> Array: ...

    def unit(self, name: str) -> str | None: ...


def curves_of(result: Signals, name: str) -> list[Curve]:
    """A curve for each entry of a variable."""
    values = np.asarray(result[name], dtype=float)
    unit = result.unit(name) or ""
    if values.ndim == 1:
        return [Curve(result.t, values, label=name, quantity=name, unit=unit)]
    curves = []
    for index in np.ndindex(values.shape[1:]):
        label = f"{name}[{','.join(map(str, index))}]"
        curves.append(Curve(result.t, values[(slice(None), *index)], label=label, quantity=name, unit=unit))
    return curves


def plot_result(
    result: Signals,
    names: Sequence[Any],
    *,
    file: str | PathLike[str] | None = None,
    width: float | str = "column",
    height: float | str | None = None,
    time: tuple[float, float] | None = None,
    log: bool = False,
) -> Figure:
    """What `Result.plot` does. Each of `names` gives a chart: it is a variable, or a list of variables."""
    if file is not None:
        format_of(file)
    names = names or result.states[:MOST_STATES]
    if not names:
        raise ModelError('The model has no states, so name the variables to plot, as in result.plot("source.y").')
    groups = [[curve for name in _group(given) for curve in curves_of(result, name)] for given in names]
    charts, keys = charts_of(groups, span=checked_span(time, result.t), log=log)
    tall = None if height is None else inches(height, "The height")
    figure = sheet(charts, keys, columns=1, width=inches(width, "The width"), height=tall)
    if file is not None:
        save_figure(figure, file)
    return figure


def _group(given: object) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f'A chart takes a variable\'s name, such as "ball.h", or a list of names, not {brief(given)}.')
    return list(map(str, names))
