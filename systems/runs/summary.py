"""From a fleet's result to its outcome."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import casadi
import networkx
import numpy as np

from ... import __version__
from ...base.chart import Array
from ...base.errors import listed
from ...graphs.networks.checks import connectivity_of_checked
from ..attacks.attack import TARGETS
from ..fleet.description import Fleet
from ..fleet.links import EdgeLink, Link
from ..fleet.packets import packet_counts
from ..fleet.readout import Readout, Rows
from ..theory.hidden_bias import hidden_bias_of_run
from .advice import NOT_TRIED, advise
from .endings import ending_message, ending_of, first_fault, swapped_roles
from .inputs import limits_hit, peak_input, reference_lags
from .matching import MEASUREMENT, Alarm, AttackRecord
from .meetings import Meetings, as_point
from .outcome import STATUS_OF, Outcome, Packets, split_warning

# A measurement that differs from the position by less than this share of it differs only by rounding.
_ROUNDING = 1e-9


def summarise(readout: Readout, rows: Rows, warnings: Sequence[str]) -> Outcome:
    """All of an outcome but the duration, the back end and the timings. The run is judged at `rows`."""
    fleet, names = readout.fleet, readout.fleet.names
    ending, at_wall = ending_of(readout)
    alarms = _alarms(readout)
    gaps = _measurement_gaps(readout, rows)
    peak, where = peak_input(readout, rows)
    limited = limits_hit(readout)
    hedging = [name for name in limited if fleet.design.knows_limits(fleet.agents[name].plant.dynamics)]
    events = Outcome(
        status=STATUS_OF[ending],
        ending=ending,
        end_time=readout.result.end_time,
        design=fleet.design.name,
        optimizer=fleet.optimizer.kind,
        optimizer_numbers=_optimizer_numbers(readout),
        defence=any(readout.number(name, "switch.defence", fleet.defence) for name in names),
        disturbed=_is_disturbed(fleet),
        alarms=alarms,
        attacks=tuple(_attacks(readout, readout.times[rows], gaps)),
        isolated=_flagged(readout, "switch.isolated"),
        lost=_flagged(readout, "plant.lost"),
        first_fault=first_fault(readout, rows, alarms, at_wall),
        swapped=swapped_roles(readout),
        peak_input=peak,
        peak=where,
        limits_hit=limited,
        reference_lag=reference_lags(readout, rows, hedging),
        packets=_packets(readout),
        hidden_bias=_hidden_bias(readout),
        funnel_use={name: float(readout.peak(name, "inner.funnel_use")[0]) for name in names},
        detectable=_detectable(readout),
        suspicion_time=_suspicion_time(readout),
        gains=_gains(readout),
        graph=_graph(readout),
        units=_units(readout),
        versions=_versions(),
    )
    placed = _with_places(events, readout, rows)
    advice = advise(readout, placed)
    attacked = placed.matching.attacked
    return replace(
        placed,
        message=ending_message(readout, placed, at_wall),
        advice=advice.words or _on_the_optimizer(placed, fleet),
        remedies=tuple({"words": remedy.words, "changes": dict(remedy.changes)} for remedy in advice.remedies),
        undeclared={agent: float(gap.max()) for agent, gap in gaps.items() if gap.any() and agent not in attacked},
        warnings=(*warnings, *_solver_warnings(readout), *_notes(placed, fleet)),
    )


def _with_places(outcome: Outcome, readout: Readout, rows: Rows) -> Outcome:
    """Add where the agents ended, and where they should have."""
    fleet, names, isolated = readout.fleet, readout.fleet.names, outcome.isolated
    meetings = Meetings(readout, rows if outcome.completed else rows[-1:], finished=outcome.completed)
    at_first = fleet.parts()
    remaining = fleet.parts(without=isolated) if isolated else at_first
    gone = set(isolated)
    begun = (attack for own in outcome.matching.attacked.values() for attack in own)
    dishonest = {attack.agent for attack in begun if TARGETS[attack.target].corrupts}
    in_order = {name: place for place, name in enumerate(names)}
    final = {name: readout.vector(name, "plant.x") for name in names}
    safe = {name: readout.vector(name, "safe") for name in names}
    offsets = {name: readout.vector(name, "offset") for name in names}
    return replace(
        outcome,
        final={name: as_point(position) for name, position in final.items()},
        safe={name: as_point(position) for name, position in safe.items()},
        safe_error={name: float(np.hypot.reduce(np.abs(final[name] - safe[name]))) for name in isolated},
        parking=meetings.parking([name for name in isolated if name not in outcome.lost]),
        offsets={name: as_point(offset) for name, offset in offsets.items()} if np.any([*offsets.values()]) else {},
        optimum=meetings.optimum(names),
        parts=tuple(meetings.part(sorted(part, key=in_order.__getitem__), dishonest) for part in remaining),
        split=len(remaining) > sum(not gone.issuperset(part) for part in at_first),
    )


def _is_disturbed(fleet: Fleet) -> bool:
    """Whether something keeps the agents from the exact optimum, however long they run."""
    links: list[Link | EdgeLink] = [] if fleet.link is None else [fleet.link, *fleet.link.edges]
    return bool(
        (fleet.noise and fleet.noise.bound)
        or any(agent.plant.disturbance is not None for agent in fleet.agents.values())
        or any(link.quantum or link.trigger for link in links)
    )


def _on_the_optimizer(outcome: Outcome, fleet: Fleet) -> str | None:
    """Agents that end in the wrong place, with nothing else to put them there, are the optimiser's doing."""
    other_causes = (outcome.disturbed, fleet.link, outcome.attacks, outcome.swapped, outcome.limits_hit)
    if any(other_causes) or not fleet.optimizer.advice:
        return None
    windows = [part.window for part in outcome.parts if part.window and not part.local_minimum and not part.dishonest]
    is_stuck = any(window.state == "resting" for window in windows)
    is_inexact = not fleet.optimizer.exact and not all(window.reached for window in windows)
    if not (is_stuck or is_inexact):
        return None
    return f"The optimiser is {outcome.optimizer}. {fleet.optimizer.advice} {NOT_TRIED}"


def _solver_warnings(readout: Readout) -> Iterator[str]:
    """The solver warns of each state whose tolerance it widens, and a fleet has many that are alike."""
    widened: list[str] = []
    for cause in readout.result.warnings:
        if cause.kind == "widened_tolerance":
            widened += cause.names
        else:
            yield cause.message
    if widened:
        yield (
            f"The solver could not hold {listed(widened, 3)} to its tolerance, and widened that. Raise "
            "solver.atol to suit the plant's units, or choose units in which its numbers are nearer to 1."
        )


def _notes(outcome: Outcome, fleet: Fleet) -> Iterator[str]:
    """The warnings about the run itself."""
    if outcome.suspicion_time is not None:
        yield f"The energy test showed at {outcome.suspicion_time:.6g} s that someone is attacked, but not who."
    if outcome.split:
        yield split_warning(len(outcome.parts))
    missed = set(outcome.matching.missed)
    if "direct" in fleet.diagnosis.tests:
        # That test needs no neighbour.
        missed.clear()
    if alone := [part.agents[0] for part in outcome.parts if len(part.agents) == 1 and part.agents[0] in missed]:
        yield f"An agent without neighbours does not use its measurement, nor see an attack on it: {listed(alone)}."
    covers = fleet.design.covers_limits
    if unhedged := [agent for agent in outcome.limits_hit if not covers(fleet.agents[agent].plant.dynamics)]:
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
    fleet = readout.fleet
    for attack, block in zip(fleet.attacks, fleet.attack_paths, strict=True):
        agent = str(attack.agent)
        start = readout.number(agent, f"{block}.start", attack.start)
        end = None if attack.end is None else readout.number(agent, f"{block}.end", attack.end)
        record = AttackRecord(
            agent=agent,
            kind=attack.kind,
            start=start,
            end=end,
            target=attack.target,
            field=fleet.field_of(attack),
            to=None if attack.to is None else tuple(map(str, attack.to)),
        )
        if record.target == MEASUREMENT and agent in gaps:
            during = (t > start) & (t < (np.inf if end is None else end))
            if during.any() and not gaps[agent][during].any():
                record = replace(record, applied=False)
        yield record


def _alarms(readout: Readout) -> tuple[Alarm, ...]:
    tests = readout.fleet.alarm_tests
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
    fleet = readout.fleet
    names_of: dict[int, list[str]] = {}
    sets: dict[tuple[object, ...], dict[str, Any]] = {}
    for agent, member in fleet.agents.items():
        dynamics = member.plant.dynamics
        if id(dynamics) not in names_of:
            names_of[id(dynamics)] = list(fleet.control_of(agent).numbers(dynamics))
        values = {name: value for name in names_of[id(dynamics)] if (value := readout.final(agent, name)) is not None}
        key = (*values, *(value.tobytes() for value in values.values()))
        if key not in sets:
            # c has an entry a stage, also where there is only one.
            gains = {name: value.tolist() if name == "c" else _plain(value) for name, value in values.items()}
            sets[key] = {"agents": [], **gains}
        sets[key]["agents"].append(agent)
    return tuple(sets.values())


def _optimizer_numbers(readout: Readout) -> dict[str, Any]:
    first = readout.fleet.names[0]
    values = {name: readout.final(first, f"law[{name}]") for name in readout.fleet.algorithm.numbers()}
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Array) -> Any:
    return value.item() if value.size == 1 else value.tolist()


def _hidden_bias(readout: Readout) -> dict[str, Any] | None:
    bias = hidden_bias_of_run(readout.fleet, readout.final)
    if bias is None:
        return None
    return {"agent": bias.agent, "size": bias.size, "harm": bias.harm, "displacement": bias.displacement}


def _graph(readout: Readout) -> dict[str, Any]:
    fleet = readout.fleet
    direction = "directed" if fleet.directed else "undirected"
    return {"direction": direction, **connectivity_of_checked(fleet.graph).as_dict()}


def _packets(readout: Readout) -> Packets | None:
    counts = packet_counts(readout.fleet, readout.result.final)
    return None if counts is None else Packets(sent=counts[0], delivered=counts[1])


def _units(readout: Readout) -> dict[str, tuple[str, ...]]:
    """Those that all the plants agree on."""
    plants = {agent.plant for agent in readout.fleet.agents.values()}
    named = {"position": {tuple(p.units) for p in plants}, "input": {tuple(p.input_units) for p in plants}}
    return {quantity: min(units) for quantity, units in named.items() if len(units) == 1 and any(min(units))}


def _versions() -> dict[str, str]:
    packages = {"casadi": casadi, "numpy": np, "networkx": networkx}
    versions = {name: str(package.__version__) for name, package in packages.items()}
    return {"python": platform.python_version(), "shoal": __version__, **versions}
