"""From a fleet's result to its outcome."""

from __future__ import annotations

import platform
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import casadi
import networkx
import numpy as np

from ... import __version__
from ...base.chart import Array
from ...base.errors import ModelError, listed
from ...graphs.networks.checks import connectivity, parts
from ..fleet.readout import Readout, Rows
from ..theory.hidden_bias import worst_bias
from .advice import advice
from .endings import ending_message, ending_of, first_fault, swapped_roles, wall_cause
from .inputs import limits_hit, peak_input
from .matching import MEASUREMENT, Alarm, AttackRecord
from .meetings import Meetings, as_point
from .outcome import STATUS_OF, Outcome, split_warning

_GAINS = (
    *("c", "eta", "gamma_theta", "gamma_pi", "gamma_mu", "gamma_rho", "bandwidth", "inertia_gain"),
    *("funnel_excess", "funnel_floor", "funnel_rate"),
)
# A measurement that differs from the position by less than this share of it differs only by rounding.
_ROUNDING = 1e-9


def summarise(readout: Readout, warnings: Sequence[str]) -> dict[str, Any]:
    return {"format": 1, **outcome_of(readout, np.arange(len(readout.times)), warnings).as_summary()}


def outcome_of(readout: Readout, rows: Rows, warnings: Sequence[str]) -> Outcome:
    """All of an outcome but the duration, the back end and the timings. The run is judged at `rows`."""
    fleet, names = readout.fleet, readout.fleet.names
    ending, at_wall = ending_of(readout)
    alarms = _alarms(readout)
    gaps = _measurement_gaps(readout, rows)
    peak, where = peak_input(readout, rows)
    events = Outcome(
        status=STATUS_OF[ending],
        ending=ending,
        end_time=readout.result.end_time,
        design=fleet.control.design,
        defence=any(readout.number(name, "switch.defence", fleet.defence) for name in names),
        alarms=alarms,
        attacks=tuple(_attacks(readout, readout.times[rows], gaps)),
        isolated=_flagged(readout, "switch.isolated"),
        lost=_flagged(readout, "plant.lost"),
        first_fault=first_fault(readout, rows, alarms, at_wall),
        swapped=swapped_roles(readout),
        peak_input=peak,
        peak=where,
        limits_hit=limits_hit(readout),
        funnel_use={name: float(readout.peak(name, "inner.funnel_use")[0]) for name in names},
        detectable=_detectable(readout),
        suspicion_time=_suspicion_time(readout),
        gains=_gains(readout),
        graph=connectivity(fleet.graph).as_dict(),
        units=_units(readout),
        versions=_versions(),
    )
    placed = _with_places(events, readout, rows)
    message, remedy = _message_and_advice(placed, readout, at_wall)
    attacked = placed.matching.attacked
    return replace(
        placed,
        message=message,
        advice=remedy,
        undeclared={agent: float(gap.max()) for agent, gap in gaps.items() if gap.any() and agent not in attacked},
        warnings=(*warnings, *_notes(placed)),
    )


def _with_places(outcome: Outcome, readout: Readout, rows: Rows) -> Outcome:
    """Add where the agents ended, and where they should have."""
    fleet, names, isolated = readout.fleet, readout.fleet.names, outcome.isolated
    meetings = Meetings(readout, rows, finished=outcome.completed)
    at_first = parts(fleet.graph)
    remaining = parts(fleet.graph, without=isolated) if isolated else at_first
    gone, dishonest = set(isolated), set(outcome.matching.dishonest)
    in_order = {name: place for place, name in enumerate(names)}
    final = {name: readout.vector(name, "plant.x") for name in names}
    safe = {name: readout.vector(name, "safe") for name in names}
    offsets = {name: readout.vector(name, "offset") for name in names}
    optimum = meetings.optimum(names)
    return replace(
        outcome,
        final={name: as_point(position) for name, position in final.items()},
        safe={name: as_point(position) for name, position in safe.items()},
        safe_error={name: float(np.hypot.reduce(np.abs(final[name] - safe[name]))) for name in isolated},
        parking=meetings.parking([name for name in isolated if name not in outcome.lost]),
        offsets={name: as_point(offset) for name, offset in offsets.items()} if np.any([*offsets.values()]) else {},
        optimum=None if optimum is None else as_point(optimum),
        parts=tuple(meetings.part(sorted(part, key=in_order.__getitem__), dishonest) for part in remaining),
        split=len(remaining) > sum(not gone.issuperset(part) for part in at_first),
        hidden_bias=_hidden_bias(readout, optimum) if len(at_first) == 1 < len(names) else None,
    )


def _message_and_advice(outcome: Outcome, readout: Readout, at_wall: str | None) -> tuple[str, str | None]:
    at_large = outcome.at_large
    cause = wall_cause(readout, at_wall, outcome.limits_hit, at_large)
    message = ending_message(readout, outcome.ending, at_wall, outcome.first_fault, cause)
    if outcome.ending not in ("wall", "crawl", "failed"):
        return message, None
    if outcome.first_fault is not None and outcome.first_fault.agent in outcome.swapped:
        return message, None
    return message, advice(readout, outcome.ending == "wall", at_large, outcome.limits_hit)


def _notes(outcome: Outcome) -> Iterator[str]:
    """The warnings about the run itself."""
    if outcome.suspicion_time is not None:
        yield f"The energy test showed at {outcome.suspicion_time:.6g} s that someone is attacked, but not who."
    if outcome.split:
        yield split_warning(len(outcome.parts))
    missed = set(outcome.matching.missed)
    if alone := [part.agents[0] for part in outcome.parts if len(part.agents) == 1 and part.agents[0] in missed]:
        yield f"An agent without neighbours does not use its measurement, nor see an attack on it: {listed(alone)}."
    if unhedged := [agent for agent in outcome.limits_hit if agent not in outcome.reference_lag]:
        yield f"An input limit was hit (agents: {listed(unhedged)}). From then on no guarantee holds."


def _flagged(readout: Readout, name: str) -> tuple[str, ...]:
    return tuple(agent for agent, value in readout.finals(name).items() if value[0])


def _measurement_gaps(readout: Readout, rows: Rows) -> dict[str, Array]:
    """What a swapped channel added to the true position at each row, or 0 where noise or rounding explains it."""
    agents = [agent for agent, roles in swapped_roles(readout).items() if "channel" in roles]
    noise = readout.fleet.noise.bound if readout.fleet.noise else 0.0
    states = readout.history("plant.x", rows, agents)
    gaps = {}
    for agent, measured in readout.history("channel.y", rows, agents).items():
        position = states[agent][:, : readout.size]
        gap = np.linalg.norm(measured - position, axis=1)
        gaps[agent] = np.where(gap > noise + _ROUNDING * np.abs(position).max(axis=1), gap, 0.0)
    return gaps


def _attacks(readout: Readout, t: Array, gaps: dict[str, Array]) -> Iterator[AttackRecord]:
    counts: Counter[str] = Counter()
    for attack in readout.fleet.attacks:
        agent = str(attack.agent)
        block = f"channel.attacks[{counts[agent]}]"
        counts[agent] += 1
        start = readout.number(agent, f"{block}.start", attack.start)
        end = None if attack.end is None else readout.number(agent, f"{block}.end", attack.end)
        record = AttackRecord(agent=agent, kind=attack.kind, start=start, end=end)
        if record.target == MEASUREMENT and agent in gaps:
            during = (t > start) & (t < (np.inf if end is None else end))
            if during.any() and not gaps[agent][during].any():
                record = replace(record, applied=False)
        yield record


def _alarms(readout: Readout) -> tuple[Alarm, ...]:
    tests = readout.fleet.diagnosis.tests
    alarms = []
    for agent in _flagged(readout, "switch.cause"):
        cause = int(readout.number(agent, "switch.cause"))
        test = tests[cause - 1] if cause <= len(tests) else f"test {cause}"
        alarms.append(Alarm(agent=agent, time=readout.number(agent, "switch.alarm_time"), test=test))
    return tuple(alarms)


def _detectable(readout: Readout) -> dict[str, float | None] | None:
    if not readout.fleet.diagnosis.detectability:
        return None
    # A time that has not come yet stands at -1.
    times = readout.finals("detectability.first_time")
    return {agent: float(time[0]) if time[0] >= 0 else None for agent, time in times.items()}


def _suspicion_time(readout: Readout) -> float | None:
    times = [float(time[0]) for time in readout.finals("threshold.suspicion_time").values()]
    return min((time for time in times if time >= 0), default=None)


def _gains(readout: Readout) -> tuple[dict[str, Any], ...]:
    """Each set of gains that was used, defaults included, with the agents that used it."""
    sets: dict[str, dict[str, Any]] = {}
    for agent in readout.fleet.names:
        values = {name: value for name in _GAINS if (value := readout.final(agent, name)) is not None}
        gains = {name: value.tolist() if name == "c" else float(value[0]) for name, value in values.items()}
        sets.setdefault(repr(gains), {"agents": [], **gains})["agents"].append(agent)
    return tuple(sets.values())


def _hidden_bias(readout: Readout, optimum: Array | None) -> dict[str, Any] | None:
    fleet = readout.fleet
    roles = set(fleet.blocks).union(*(agent.blocks for agent in fleet.agents.values()))
    swapped = roles & {"optimizer", "monitor", "threshold"}
    if optimum is None or swapped or not {"r", "v"} & set(fleet.diagnosis.tests):
        return None
    rates = np.array([(1 + readout.number(n, "eta")) * fleet.graph.degree(n, "weight") for n in fleet.names])
    floors = np.array([readout.number(n, "funnel_floor") + readout.number(n, "noise_bound") for n in fleet.names])
    try:
        bias = worst_bias(fleet.names, readout.team_cost(fleet.names), optimum, rates, floors, fleet.diagnosis.tests)
    except (ModelError, np.linalg.LinAlgError):
        return None
    return {"agent": bias.agent, "size": bias.size, "harm": bias.harm, "displacement": bias.displacement}


def _units(readout: Readout) -> dict[str, tuple[str, ...]]:
    """Those that all the plants agree on."""
    plants = {agent.plant for agent in readout.fleet.agents.values()}
    named = {"position": {tuple(p.units) for p in plants}, "input": {tuple(p.input_units) for p in plants}}
    return {quantity: min(units) for quantity, units in named.items() if len(units) == 1 and any(min(units))}


def _versions() -> dict[str, str]:
    packages = {"casadi": casadi, "numpy": np, "networkx": networkx}
    versions = {name: str(package.__version__) for name, package in packages.items()}
    return {"python": platform.python_version(), "shoal": __version__, **versions}
