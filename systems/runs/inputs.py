"""What the plants' inputs did in a run: their peak, their limits, and what the limits held back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.chart import Array
from ..fleet.readout import Readout, Rows
from .outcome import Lag, Peak
from .settling import window_start


def _asked(readout: Readout, agent: str) -> Array:
    """The peak of each entry of the input ahead of the limits, which is after any attack on the actuator."""
    return readout.peak(agent, _asking(readout, agent))


def _asking(readout: Readout, agent: str) -> str:
    return "actuator.y" if readout.is_watched(agent, "actuator.y") else "inner.u"


def limits_hit(readout: Readout) -> tuple[str, ...]:
    """The agents that asked for more than their input limits."""
    limits = readout.finals("plant.limits")
    return tuple(agent for agent in limits if (_asked(readout, agent) >= limits[agent]).any())


def peak_input(readout: Readout, rows: Rows) -> tuple[float, Peak]:
    """The largest entry of any input within its limits, and where it was."""
    limits = readout.finals("plant.limits")
    peaks = {agent: np.minimum(_asked(readout, agent), limits.get(agent, np.inf)) for agent in readout.fleet.names}
    agent = max(peaks, key=lambda name: peaks[name].max())
    entry = int(np.argmax(peaks[agent]))
    mean = None
    if (values := readout.inputs(rows, [agent]).get(agent)) is not None and len(rows) > 1:
        # The lesser of each stretch's ends keeps one sample on a spike from standing for the whole stretch.
        t, sizes = readout.times[rows], np.abs(values[:, entry])
        mean = float(np.diff(t) @ np.fmin(sizes[:-1], sizes[1:]) / (t[-1] or 1.0))
    time = readout.peak_time(agent, _asking(readout, agent), entry)
    return float(peaks[agent][entry]), Peak(agent=agent, entry=entry, time=time, mean=mean)


def reference_lags(readout: Readout, rows: Rows, agents: Sequence[str]) -> dict[str, Lag]:
    """How far the filtered reference r of some agents was behind their y_r, while they were in the network."""
    in_window = readout.times[rows] >= window_start(readout.result.end_time)
    wanted = readout.history("optimizer.reference", rows, agents)
    isolated = readout.history("switch.isolated", rows, agents)
    lags = {}
    for agent, followed in readout.history("outer.r", rows, agents).items():
        if agent in wanted:
            gap = np.linalg.norm(followed - wanted[agent], axis=1)
            if agent in isolated:
                gap[isolated[agent][:, 0] != 0] = 0.0
            lags[agent] = Lag(largest=float(gap.max()), last=float(gap[in_window].max()))
    return lags
