"""From a fleet's result to a `Run`: its signals on the output grid, its finer detail, and its summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...base.chart import Array
from ...compile import Result
from ..fleet.description import Fleet
from ..fleet.readout import Readout, Rows
from .data import WATCHED
from .hurried import Read, at_most, read_in_time
from .outcome import Outcome
from .run import FORMAT, Run
from .sampling import Sampling
from .signals import Signals
from .summary import summarise

# The first so many alarms can be shown up close.
_MOST_CLOSE_UPS = 8
# From so many agents on, a signal is read out only when it is asked for. Until then the run holds on to its model.
_MANY_AGENTS = 50
# A longer output is read at once, in pieces between which a signal to stop is heard.
_MOST_ROWS_READ_LATER = 500
# The rows for the verdict and the detail, counted once for each agent, and the fewest that a large fleet gets.
_MOST_AGENT_ROWS, _FEWEST_ROWS = 80_000, 500


def gather_run(
    fleet: Fleet,
    result: Result,
    sampled: Sampling,
    *,
    duration: float,
    warnings: Sequence[str],
    backend: str,
    timings: Mapping[str, float],
    scenario: str | None,
) -> Run:
    """The run of a result that was simulated on `sampled.times`."""
    readout = Readout(fleet, result)
    probes = np.append(readout.rows(sampled.probes), len(result.t))
    # A huge output adds nothing to the verdict or to a picture, and a signal to stop would have to wait for it.
    most = max(_MOST_AGENT_ROWS // len(fleet.names), _FEWEST_ROWS)
    every_row = np.union1d(at_most(most, np.arange(len(readout.times))), probes)
    read = _read(readout, readout.rows(sampled.output))
    # The probes alone make the verdict the same for every output step. They are laid out for the whole duration, so
    # a shorter run needs all the rows that it has.
    judged = probes if result.status == "completed" else every_row
    outcome = summarise(readout, judged, [*warnings, *read.warnings])
    outcome = replace(outcome, duration=float(duration), backend=backend, timings=dict(timings))
    return Run(
        t=result.t[read.rows],
        agents=fleet.names,
        coordinates=fleet.coordinates,
        edges=fleet.edges,
        signals=read.signals,
        summary={"format": FORMAT, **outcome.as_summary()},
        scenario=scenario,
        directed=fleet.directed,
        detail=_detail(readout, outcome, every_row, with_routes=len(sampled.probes) > len(sampled.output)),
    )


def _read(readout: Readout, output: Rows) -> Read:
    def signals(rows: Rows) -> Signals:
        return Signals(readout.signal_names(), readout.quantity, rows)

    if len(readout.fleet.names) >= _MANY_AGENTS and len(output) <= _MOST_ROWS_READ_LATER:
        return Read(output, signals(output), [])
    return read_in_time(lambda rows: dict(signals(rows)), output)


def _detail(readout: Readout, outcome: Outcome, rows: Rows, *, with_routes: bool) -> dict[str, Array]:
    """At every sample: what the first alarms' tests compared, and the positions where that adds much to the output."""
    rows = rows[np.append(np.diff(readout.times[rows]) > 0, True)]
    found = {}
    if with_routes:
        found = {f"{agent}.position": path for agent, path in readout.quantity("position", rows).items()}
    for alarm in outcome.alarms[:_MOST_CLOSE_UPS]:
        for quantity in WATCHED.get(alarm.test, ()):
            for agent, values in readout.quantity(quantity, rows, [alarm.agent]).items():
                found[f"{agent}.{quantity}"] = values
    return {"t": readout.times[rows], **found} if found else {}
