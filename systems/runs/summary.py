"""What happened in a run, as plain data that JSON can hold."""

from __future__ import annotations

import math
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ...base.errors import ModelError, listed
from ...blocks.coordination.values import Array
from ...graphs.networks.checks import connectivity, parts
from ..fleet.readout import Readout
from ..theory.hidden_bias import worst_bias
from ..theory.optimum import TeamCost
from .advice import advice, out_of_steps
from .run import FORMAT

# A solver that gives up with the error this far out in the funnel has met its wall.
_NEAR_WALL = 0.99
_GAINS = (
    *("c", "eta", "gamma_theta", "gamma_pi", "gamma_mu", "gamma_rho", "bandwidth", "inertia_gain"),
    *("funnel_excess", "funnel_floor", "funnel_rate"),
)


def summarise(readout: Readout, warnings: Sequence[str]) -> dict[str, Any]:
    """All of a run's summary but the duration, the back end and the timings."""
    fleet, names = readout.fleet, readout.fleet.names
    notes = list(warnings)
    attacks = _attacks(readout)
    alarms = _alarms(readout, attacks)
    final = {name: readout.vector(name, "plant.x") for name in names}
    safe = {name: readout.vector(name, "safe") for name in names}
    isolated = [name for name in names if readout.number(name, "switch.isolated")]
    healthy = parts(fleet.graph)
    remaining = parts(fleet.graph, without=isolated) if isolated else healthy
    split = len(remaining) > sum(not set(part) <= set(isolated) for part in healthy)
    status, message = _ending(readout)
    ended_badly = status in ("funnel", "failed")
    peak_input, limits_hit = _inputs(readout)
    whole = readout.team_cost(names)
    optimum = _optimum(whole, final, names)
    caught = {alarm["agent"] for alarm in alarms}
    begun = [attack["agent"] for attack in attacks if attack["start"] < readout.result.end_time]
    summary: dict[str, Any] = {
        "format": FORMAT,
        "status": status,
        "message": message,
        "advice": advice(readout, status == "funnel", _at_large(readout), limits_hit) if ended_badly else None,
        "end_time": readout.result.end_time,
        "design": fleet.control.design,
        "defence": any(readout.number(name, "switch.defence", fleet.defence) for name in names),
        "alarms": alarms,
        "attacks": attacks,
        "undetected": [name for name in dict.fromkeys(begun) if name not in caught],
        "false_alarms": [alarm["agent"] for alarm in alarms if alarm["delay"] is None],
        "isolated": isolated,
        "final": final,
        "safe": safe,
        "safe_error": {name: np.linalg.norm(final[name] - safe[name]) for name in isolated},
        "optimum": optimum,
        "parts": [_part(whole if len(part) == len(names) else None, readout, final, part) for part in remaining],
        "split": split,
        "peak_input": peak_input,
        "limits_hit": limits_hit,
        "funnel_use": {name: readout.peak(name, "inner.funnel_use")[0] for name in names},
        "hidden_bias": _hidden_bias(readout, whole, optimum) if len(healthy) == 1 < len(names) else None,
        "gains": _gains(readout),
        "graph": connectivity(fleet.graph).as_dict(),
        "warnings": notes,
        "versions": dict(_versions()),
    }
    if whole.offsets.any():
        summary["offsets"] = dict(zip(names, whole.offsets, strict=True))
    if fleet.diagnosis.detectability:
        times = {attack["agent"]: readout.number(attack["agent"], "detectability.first_time") for attack in attacks}
        summary["detectable"] = {name: time if time >= 0 else None for name, time in times.items()}
    if "energy" in fleet.diagnosis.tests and not fleet.control.filtered:
        raised = [time for name in names if (time := readout.number(name, "threshold.suspicion_time", -1)) >= 0]
        summary["suspicion_time"] = min(raised, default=None)
        if raised:
            notes.append(f"The energy test showed at {min(raised):.6g} s that someone is attacked, but not who.")
    if split:
        notes.append(f"Isolation split the fleet into {len(remaining)} parts. Each meets at an optimum of its own.")
    if alone := [part[0] for part in remaining if len(part) == 1 and part[0] in summary["undetected"]]:
        notes.append(
            f"An agent without neighbours does not use its measurement, nor see an attack on it: {listed(alone)}."
        )
    if limits_hit:
        notes.append(f"An input limit was hit (agents: {listed(limits_hit)}). From then on no guarantee holds.")
    plain: dict[str, Any] = _plain(summary)
    return plain


def _ending(readout: Readout) -> tuple[str, str]:
    result, at = readout.result, f"at t = {readout.result.end_time:.6g} s"
    if result.status == "completed":
        return "completed", f"The run completed {at}."
    if result.status == "interrupted":
        return "interrupted", f"The run was interrupted {at}."
    use = {name: np.nan_to_num(readout.number(name, "inner.funnel_use"), nan=0.0) for name in readout.fleet.names}
    agent = max(use, key=use.__getitem__)
    if result.reason == "funnel" or (result.status == "failed" and use[agent] >= _NEAR_WALL):
        return "funnel", (
            f"The run ended {at} because the tracking error of agent {agent} reached the wall of its funnel, where the "
            f"control law asks for an unbounded input{_funnel_cause(readout, agent)}."
        )
    if result.status == "stopped":
        return "completed", f"A block stopped the run {at}: {result.reason or 'it gave no reason'}."
    if out_of_steps(readout):
        return "failed", f"The run was given up {at}: it had slowed to a crawl, after {result.stats['steps']:,} steps."
    return "failed", str(result.reason)


def _funnel_cause(readout: Readout, agent: str) -> str:
    if agent in _inputs(readout)[1]:
        return ": its input limits did not let it keep up"
    if readout.result.end_time == 0:
        return ": it started outside the funnel"
    if (free := _at_large(readout)) and not readout.fleet.control.filtered:
        return f": the attack on agent {listed(free)} drove the command faster than the plant could follow"
    return ""


def _at_large(readout: Readout) -> list[str]:
    """The agents that are under an attack at the end, and still in the network."""
    now = readout.result.end_time
    on = (a["agent"] for a in _attacks(readout) if a["start"] <= now and (a["end"] is None or now <= a["end"]))
    return [name for name in dict.fromkeys(on) if not readout.number(name, "switch.isolated")]


def _attacks(readout: Readout) -> list[dict[str, Any]]:
    found, counts = [], dict.fromkeys(readout.fleet.names, 0)
    for attack in readout.fleet.attacks:
        agent = str(attack.agent)
        block = f"channel.attacks[{counts[agent]}]"
        counts[agent] += 1
        end = None if attack.end is None else readout.number(agent, f"{block}.end", attack.end)
        start = readout.number(agent, f"{block}.start", attack.start)
        found.append({"agent": agent, "kind": attack.kind, "start": start, "end": end})
    return found


def _alarms(readout: Readout, attacks: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    starts: dict[str, list[float]] = {}
    for attack in attacks:
        starts.setdefault(attack["agent"], []).append(attack["start"])
    alarms, tests = [], readout.fleet.diagnosis.tests
    for name in readout.fleet.names:
        if cause := int(readout.number(name, "switch.cause")):
            time = readout.number(name, "switch.alarm_time")
            delay = min((time - start for start in starts.get(name, ()) if start <= time), default=None)
            test = tests[cause - 1] if cause <= len(tests) else f"test {cause}"
            alarms.append({"agent": name, "time": time, "test": test, "delay": delay})
    return sorted(alarms, key=lambda alarm: alarm["time"])


def _inputs(readout: Readout) -> tuple[float, list[str]]:
    """The largest entry of any input that reached a plant, and the agents that asked for more than their limits."""
    peaks, limited = [], []
    for name in readout.fleet.names:
        peak, limits = readout.peak(name, "inner.u"), readout.final(name, "plant.limits")
        if limits is not None and (peak >= limits).any():
            limited.append(name)
            peak = np.minimum(peak, limits)
        peaks.append(peak.max())
    return float(max(peaks)), limited


def _gains(readout: Readout) -> list[dict[str, Any]]:
    """Each set of gains that was used, defaults included, with the agents that used it."""
    sets: dict[str, dict[str, Any]] = {}
    for agent in readout.fleet.names:
        values = {name: value for name in _GAINS if (value := readout.final(agent, name)) is not None}
        gains = {name: value.tolist() if name == "c" else float(value[0]) for name, value in values.items()}
        sets.setdefault(repr(gains), {"agents": [], **gains})["agents"].append(agent)
    return list(sets.values())


def _optimum(cost: TeamCost, final: dict[str, Array], names: Sequence[str]) -> Array | None:
    """Where the minimum is not unique, a solve from the meeting point finds the one that the fleet is nearest to."""
    meeting_point = np.mean([final[name] for name in names] - cost.offsets, axis=0)
    for guess in (np.nan_to_num(meeting_point), np.zeros(cost.size)):
        try:
            return cost.minimiser(guess)
        except ModelError:
            continue
    return None


def _part(cost: TeamCost | None, readout: Readout, final: dict[str, Array], agents: list[str]) -> dict[str, Any]:
    members = agents if cost is None else readout.fleet.names
    cost = cost or readout.team_cost(members)
    points, optimum = [final[name] for name in members] - cost.offsets, _optimum(cost, final, members)
    error = None if optimum is None else np.linalg.norm(points - optimum, axis=1).max()
    return {"agents": list(members), "optimum": optimum, "meeting_point": points.mean(axis=0), "error": error}


def _hidden_bias(readout: Readout, cost: TeamCost, optimum: Array | None) -> dict[str, Any] | None:
    fleet = readout.fleet
    roles = set(fleet.blocks).union(*(agent.blocks for agent in fleet.agents.values()))
    swapped = roles & {"optimizer", "monitor", "threshold"}
    if optimum is None or swapped or not {"r", "v"} & set(fleet.diagnosis.tests):
        return None
    rates = np.array([(1 + readout.number(n, "eta")) * fleet.graph.degree(n, "weight") for n in fleet.names])
    floors = np.array([readout.number(n, "funnel_floor") + readout.number(n, "noise_bound") for n in fleet.names])
    try:
        bias = worst_bias(fleet.names, cost, optimum, rates, floors, fleet.diagnosis.tests)
    except (ModelError, np.linalg.LinAlgError):
        return None
    return {"agent": bias.agent, "size": bias.size, "harm": bias.harm, "displacement": bias.displacement}


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("shoal", "casadi", "numpy", "networkx"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


def _plain(value: Any) -> Any:
    """Python's own types throughout, and None for a number that is not finite."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
