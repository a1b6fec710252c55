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
from .outcome import Outcome
from .run import FORMAT, Run
from .sampling import Sampling
from .summary import summarise

# The first so many alarms can be shown up close.
_MOST_CLOSE_UPS = 8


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
    every_row = np.arange(len(readout.times))
    # The probes alone make the verdict the same for every output step. They are laid out for the whole duration, so
    # a shorter run needs all the rows that it has.
    judged = np.append(readout.rows(sampled.probes), every_row[-1]) if result.status == "completed" else every_row
    outcome = summarise(readout, judged, warnings)
    outcome = replace(outcome, duration=float(duration), backend=backend, timings=dict(timings))

    output = readout.rows(sampled.output)
    return Run(
        t=result.t[output],
        agents=fleet.names,
        coordinates=fleet.coordinates,
        edges=fleet.edges,
        signals=readout.signals(output),
        summary={"format": FORMAT, **outcome.as_summary()},
        scenario=scenario,
        directed=fleet.directed,
        detail=_detail(readout, outcome, every_row, with_routes=len(sampled.probes) > len(sampled.output)),
    )


def _detail(readout: Readout, outcome: Outcome, rows: Rows, *, with_routes: bool) -> dict[str, Array]:
    """At every sample: what the first alarms' tests compared, and the positions where that adds much to the output."""
    rows = rows[np.append(np.diff(readout.times) > 0, True)]
    found = {}
    if with_routes:
        for agent, x in readout.history("plant.x", rows).items():
            found[f"{agent}.position"] = np.ascontiguousarray(x[:, : readout.size])
    for alarm in outcome.alarms[:_MOST_CLOSE_UPS]:
        for quantity, each in readout.quantities(WATCHED.get(alarm.test, ()), rows, [alarm.agent]).items():
            if alarm.agent in each:
                found[f"{alarm.agent}.{quantity}"] = each[alarm.agent]
    return {"t": readout.times[rows], **found} if found else {}
