"""Any signals of a run, as a figure for a paper."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

from ..base.chart import ALARM, GREY, Chart, Key
from ..base.curves import Curve, charts_of, checked_span
from ..base.errors import ModelError, UnknownName, listed, nearest
from ..base.figures.files import format_of, save_figure
from ..base.figures.sheet import inches, sheet
from ..base.values import brief
from ..systems.runs.data import entry_names
from ..systems.runs.display import ATTACK, View
from ..systems.runs.run import Run
from .figures import NAMES, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHARTS = 24
# From this width in inches, charts stand two abreast.
_TWO_ABREAST = 5.5


@dataclass(frozen=True)
class _Pick:
    """A signal as a user names it. None stands for every agent, or every entry."""

    agent: str | None
    quantity: str
    entry: int | None


def plot(
    run: Run | str | PathLike[str],
    *signals: str | Iterable[str],
    agents: Iterable[Hashable] | None = None,
    file: str | PathLike[str] | None = None,
    width: float | str = "column",
    height: float | str | None = None,
    time: tuple[float, float] | None = None,
    log: bool = False,
) -> Figure:
    """Signals of a run against time, with their units, at a journal's column width and legible in grey.

    Args:
        run: A fleet's run, or the folder of a saved one.
        *signals: What to draw, by default "position". Each is a quantity ("input": a chart for each entry), one entry
            ("input.x"), or either for one agent ("4.input.x"). Those in a list, or joined by commas, share a chart.
            One of `figure_names(run)` alone gives that figure.
        agents: Those that are drawn. By default all of a small fleet, and the notable ones of a large one over a band
            of the others.
        file: Where to write the figure too. Its ending is .pdf, .svg, .pgf or .png.
        width: "column" (3.5 in), "page" (7 in), inches, or a length such as "89mm".
        height: A length likewise. By default it follows from the number of charts.
        time: The first and last time to show, in seconds.
        log: Whether to show sizes on a logarithmic scale.

    Returns:
        A matplotlib figure. A notebook shows it, and `show()` opens a window.

    Raises:
        ModelError: If the run has no such signal or agent, or a length or the file's ending is not known.

    Example:
        >>> from shoal.systems import Scenario
        >>> run = Scenario.load("rov-filtered").run()
        >>> drawn = plot(run, "position.x", "4.input.x", time=(25, 45), file="attack.pdf")
        >>> [axes.get_ylabel() for axes in drawn.axes]
        ['position x (m)', 'input x (N)']
    """
    if file is not None:
        format_of(file)
    run = Run.open(run) if isinstance(run, (str, PathLike)) else run
    view = View(run, agents)
    groups = [_names(view, given) for given in signals or ["position"]]
    name = groups[0][0]
    if len(groups) == len(groups[0]) == 1 and name in NAMES and name not in run.quantities():
        if time is not None or log:
            raise ModelError(f"The figure '{name}' has its own times and scales. To choose them, name signals.")
        made = figure(run, name, agents=agents, width=width, height=height)
    else:
        picks = [chart for names in groups for chart in _picks(view, names)]
        if len(picks) > _MOST_CHARTS:
            raise ModelError(f'That makes {len(picks)} charts. Name at most {_MOST_CHARTS} entries, as in "input.x".')
        charts, keys = _charts(view, picks, checked_span(time, run.t), log, with_others=agents is None)
        wide = inches(width, "The width")
        tall = None if height is None else inches(height, "The height")
        columns = 2 if wide >= _TWO_ABREAST and len(charts) > 1 else 1
        made = sheet(charts, keys, columns=columns, width=wide, height=tall)
    if file is not None:
        save_figure(made, file)
    return made


def signal_names(run: Run) -> Iterator[str]:
    """A line on each quantity of a run: its name, its entries and its unit."""
    view = View(run)
    for quantity in run.quantities():
        entries = _entries(view, quantity)
        each = "" if len(entries) == 1 else f"  .{' .'.join(entries)}"
        unit = view.unit(quantity)
        yield f"{quantity}{each}  ({unit})" if unit else f"{quantity}{each}"


def _names(view: View, given: object) -> list[str]:
    if isinstance(given, str):
        # An agent's name may hold a comma.
        is_one = any(given.startswith(f"{agent}.") for agent in view.run.agents if "," in agent)
        return [given] if is_one else [name.strip() for name in given.split(",")]
    names = list(given) if isinstance(given, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f'A signal goes by its name, such as "position.x", or a list of names, not {brief(given)}.')
    return names


def _entries(view: View, quantity: str) -> tuple[str, ...]:
    found = (view.columns(agent, quantity) for agent in view.run.agents)
    return entry_names(view.run, quantity, max(values.shape[1] for values in found if values is not None))


def _parsed(view: View, name: str) -> _Pick:
    """Names of agents and coordinates may hold dots, so the quantity is looked for at every place."""
    words, known = name.split("."), view.run.quantities()
    for place, quantity in enumerate(words):
        agent, entry = ".".join(words[:place]), ".".join(words[place + 1 :])
        if agent not in view.run.agents:
            # This is how positions.csv heads its columns.
            agent = agent.removeprefix("agent")
        if quantity in known and (not agent or agent in view.run.agents):
            if agent:
                view.run.signal(agent, quantity)
            return _Pick(agent or None, quantity, _entry(view, quantity, entry) if entry else None)
    for place, quantity in enumerate(words):
        if quantity in known:
            view.run.quantities(".".join(words[:place]))
    if name in NAMES:
        raise ModelError(f"'{name}' is a figure of its own, and cannot stand beside other signals. Plot it alone.")
    quantity = words[1] if len(words) > 1 and words[0] in view.run.agents else words[0]
    raise UnknownName(f"The run has no signal '{name}'. {nearest(quantity, [*known, *NAMES])}")


def _entry(view: View, quantity: str, entry: str) -> int:
    entries = _entries(view, quantity)
    if entry in entries:
        return entries.index(entry)
    if entry.isdecimal() and int(entry) < len(entries):
        return int(entry)
    raise UnknownName(f"'{quantity}' has no entry '{entry}'. Its entries are {listed(entries)}.")


def _picks(view: View, names: Sequence[str]) -> list[list[_Pick]]:
    """The charts for signals that are drawn together: one, or one for each entry of those that name none."""
    picks = [_parsed(view, name) for name in names]
    counts = [len(_entries(view, pick.quantity)) if pick.entry is None else 1 for pick in picks]
    charts = []
    for k in range(max(counts)):
        chart = []
        for pick, count in zip(picks, counts, strict=True):
            if count == 1:
                chart.append(replace(pick, entry=pick.entry or 0))
            elif k < count:
                chart.append(replace(pick, entry=k))
        charts.append(chart)
    return charts


def _curves(view: View, picks: Sequence[_Pick]) -> list[Curve]:
    curves = []
    for pick in picks:
        entries = _entries(view, pick.quantity)
        name = pick.quantity.replace("_", " ")
        if len(entries) > 1:
            name += f" {entries[pick.entry or 0]}"
        for agent in view.featured if pick.agent is None else [pick.agent]:
            if (y := view.column(agent, pick.quantity, pick.entry or 0)) is not None:
                is_mixed = len({(other.quantity, other.entry) for other in picks}) > 1
                label = f"agent {agent}: {name}" if is_mixed else f"agent {agent}"
                curves.append(
                    Curve(view.run.t, y, label=label, quantity=name, unit=view.unit(pick.quantity, pick.entry))
                )
    if not curves:
        raise ModelError(f"None of the chosen agents has the quantity '{picks[0].quantity}'.")
    return curves


def _charts(
    view: View, picks: Sequence[Sequence[_Pick]], span: tuple[float, float] | None, log: bool, *, with_others: bool
) -> tuple[list[Chart], list[Key]]:
    bare, keys = charts_of([_curves(view, chart) for chart in picks], span=span, log=log)
    start, stop = span or view.span
    charts, extra = [], {}
    for chart, own in zip(bare, picks, strict=True):
        of_all = [pick for pick in own if pick.agent is None]
        if of_all and with_others:
            others = (view.column(agent, pick.quantity, pick.entry or 0) for pick in of_all for agent in view.others)
            bands = view.band(abs(y) if log and y is not None else y for y in others)
            chart = replace(chart, bands=bands)
        drawn = [agent for pick in own for agent in (view.featured if pick.agent is None else [pick.agent])]
        marks = tuple(mark for mark in view.marks(dict.fromkeys(drawn)) if start <= mark.time <= stop)
        charts.append(replace(chart, marks=marks, span=(start, stop)))
        if chart.bands:
            extra["band"] = Key(view.others_label, GREY, "band")
        for mark in marks:
            key = Key("attack starts", ATTACK, "dotted") if mark.dashed else Key("alarm", ALARM, "instant")
            extra[key.style] = key
    return charts, [*keys, *extra.values()]
