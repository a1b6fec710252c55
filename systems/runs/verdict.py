"""What happened in a run, in the sentences that the terminal, the notebook and the report share."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError, listed
from ...base.labels import printable, shortened

if TYPE_CHECKING:
    from .run import Run

# Beyond this many, agents and parts are counted and no longer given a sentence each.
_MOST = 4
# A part has met when it is this close to its optimum, as a share of how far away it started.
_MET = 0.01
_ENDINGS = {"funnel": "ended at a funnel wall", "failed": "failed", "interrupted": "was interrupted"}


@dataclass(frozen=True)
class Verdict:
    """A run in words. `level` is "good" only if it completed, with no miss and no false alarm, and the fleet met."""

    level: Literal["good", "warning", "bad"]
    headline: str
    findings: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [self.headline, *(f"  {text}" for text in self.findings), *(f"Warning: {w}" for w in self.warnings)]
        return "\n".join(map(printable, lines))


@dataclass(frozen=True)
class Incidents:
    """The attacks and alarms of a run, matched up. Each mapping is by agent."""

    attacked: dict[str, list[dict[str, Any]]]
    """The attacks that began before the run ended, earliest first."""
    caught: dict[str, dict[str, Any]]
    """The first alarm after an attack's start."""
    false: dict[str, dict[str, Any]]
    """The first alarm with no attack before it."""
    missed: tuple[str, ...]
    isolated: tuple[str, ...]

    def delay(self, agent: str) -> float:
        alarm = self.caught[agent]
        given = alarm.get("delay")
        return float(alarm["time"] - self.attacked[agent][0]["start"] if given is None else given)

    def alarm(self, agent: str) -> dict[str, Any] | None:
        return self.false.get(agent) or self.caught.get(agent)


def end_time(run: Run) -> float:
    return float(run.summary.get("end_time", run.t[-1] if len(run.t) else 0.0))


def _began(run: Run, attack: Mapping[str, Any]) -> bool:
    """An attack at the very last instant counts only if it had an effect: an alarm, or the end itself."""
    if attack["start"] != end_time(run):
        return bool(attack["start"] < end_time(run))
    return run.status != "completed" or any(a["agent"] == attack["agent"] for a in run.summary.get("alarms", ()))


def incidents(run: Run) -> Incidents:
    attacked: dict[str, list[dict[str, Any]]] = {}
    caught: dict[str, dict[str, Any]] = {}
    false: dict[str, dict[str, Any]] = {}
    for attack in sorted(run.summary.get("attacks", ()), key=lambda attack: attack["start"]):
        if _began(run, attack):
            attacked.setdefault(str(attack["agent"]), []).append(attack)
    for alarm in sorted(run.summary.get("alarms", ()), key=lambda alarm: alarm["time"]):
        agent = str(alarm["agent"])
        justified = agent in attacked and attacked[agent][0]["start"] <= alarm["time"] + 1e-9
        (caught if justified else false).setdefault(agent, alarm)
    isolated = tuple(map(str, run.summary.get("isolated", ())))
    gone = set(isolated)
    return Incidents(attacked, caught, false, tuple(a for a in attacked if a not in caught and a not in gone), isolated)


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "unknown"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def point(values: Sequence[float | None] | None) -> str:
    """A position, rounded to the size of its largest entry, so that noise in a zero does not show."""
    if values is None:
        return "an unknown point"
    entries = np.atleast_1d(np.array(values, dtype=float))
    size = np.abs(entries[np.isfinite(entries)]).max(initial=0.0)
    decimals = 4 if size >= 0.01 else 6
    texts = [number(round(float(value), decimals), 6) for value in entries[:8]] + ["…"] * (len(entries) > 8)
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _agents(names: Iterable[Hashable]) -> str:
    names = list(names)
    return ("agent " if len(names) == 1 else "agents ") + listed((shortened(name, 40) for name in names), 10)


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?", "!")) else ".")


def _attack(found: Incidents, agent: str) -> str:
    attacks = found.attacked[agent]
    ends = [attack.get("end") for attack in attacks]
    until = "" if None in ends else f" to {number(max(end or 0 for end in ends), 6)} s"
    kinds = listed(str(attack["kind"]) for attack in attacks if attack.get("kind"))
    return f"{_agents([agent])} was attacked from {number(attacks[0]['start'], 6)} s{until}" + (kinds and f" ({kinds})")


def _alarm(alarm: Mapping[str, Any]) -> str:
    test = str(alarm.get("test") or "")
    means = {"": "", "r": ", by residual r", "v": ", by residual v", "energy": ", by the energy test"}
    return f"at {number(alarm['time'], 6)} s" + means.get(test, f", by {test}")


def _range(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([number(ordered[0]), number(ordered[-1])]))


def _was_alone(run: Run, found: Incidents, agent: str) -> bool:
    """Whether all of an agent's neighbours had left the network when the first attack on it began."""
    start = found.attacked[agent][0]["start"]
    gone = {other for other in found.isolated if (alarm := found.alarm(other)) and alarm["time"] <= start}
    return all((b if a == agent else a) in gone for a, b, _ in run.edges if agent in (a, b))


def _detection(run: Run, found: Incidents) -> Iterator[str]:
    if len(found.caught) > _MOST:
        starts = _range(found.attacked[agent][0]["start"] for agent in found.caught)
        delays = _range(map(found.delay, found.caught))
        yield f"{_agents(found.caught)} were attacked, starting at {starts} s, and caught {delays} s later"
    else:
        for agent, alarm in found.caught.items():
            delay = found.delay(agent)
            first = math.isclose(alarm["time"] - delay, found.attacked[agent][0]["start"], abs_tol=1e-6)
            since = "later" if first else f"into the attack from {number(alarm['time'] - delay, 6)} s"
            yield f"{_attack(found, agent)} and caught {number(delay)} s {since}, {_alarm(alarm)}"
    if len(found.missed) > _MOST:
        yield f"missed: {_agents(found.missed)} were attacked and raised no alarm"
    else:
        for agent in found.missed:
            why = "; it had no neighbour by then, and its monitor needs one" if _was_alone(run, found, agent) else ""
            yield f"missed: {_attack(found, agent)} and raised no alarm{why}"
    if len(found.false) > _MOST:
        times = _range(alarm["time"] for alarm in found.false.values())
        yield f"false alarms: {_agents(found.false)} were flagged, at {times} s, with no attack on them by then"
    else:
        for agent, alarm in found.false.items():
            yield f"false alarm: {_agents([agent])} was flagged {_alarm(alarm)}, with no attack on it by then"
    if late := [str(a["agent"]) for a in run.summary.get("attacks", ()) if not _began(run, a)]:
        yield f"the run ended before an attack on {_agents(dict.fromkeys(late))} began"
    if (found.caught or found.false) and not run.summary.get("defence", True):
        yield "the defence was off, so nobody acted on an alarm"


def _parking(run: Run, found: Incidents) -> Iterator[str]:
    if not found.isolated:
        return
    final, safe = run.summary.get("final", {}), run.summary.get("safe", {})
    many = len(found.isolated) > _MOST and set(found.isolated) == {*found.caught, *found.false}
    text = f"{f'all {len(found.isolated):,} flagged agents' if many else _agents(found.isolated)} left the network"
    if all(agent in final and agent in safe for agent in found.isolated):
        offsets = [np.array(final[agent], float) - np.array(safe[agent], float) for agent in found.isolated]
        distance = number(np.max([math.hypot(*np.ravel(offset)) for offset in offsets]), 2)
        if len(offsets) == 1:
            text += f" and ended {distance} from its safe point {point(safe[found.isolated[0]])}"
        else:
            text += f" and ended within {distance} of their safe points"
    yield text


def part_error(part: Mapping[str, Any]) -> float:
    """How far a part ended from its optimum; NaN where that is not known."""
    return math.nan if part.get("error") is None else float(part["error"])


def _distances(run: Run, part: Mapping[str, Any]) -> NDArray[np.float64]:
    """At each output time, the largest distance of an agent of the part from its place at the optimum."""
    farthest, offsets = np.zeros(len(run.t)), run.summary.get("offsets", {})
    for agent in part["agents"] if part.get("optimum") is not None else ():
        if (key := f"{agent}.position") in run.signals:
            away = run.signals[key] - np.array(offsets.get(agent, 0.0)) - np.array(part["optimum"], float)
            farthest = np.fmax(farthest, np.hypot.reduce(np.abs(away), axis=1))
    return farthest


def _has_met(run: Run, part: Mapping[str, Any]) -> bool:
    """A part that started at its optimum is judged by how far it has been, but never more loosely than 1e-3."""
    away = _distances(run, part)
    start, farthest = away[:1].max(initial=0.0), away.max(initial=0.0)
    return bool(part_error(part) <= max(_MET * start, min(1e-3, 10 * _MET * farthest), 1e-7))


def _still_closing(run: Run, part: Mapping[str, Any]) -> bool:
    """Whether a completed run, with no attack or noise at its end, came nearer in its last tenth."""
    for agent in part["agents"]:
        measured, true = (run.signals.get(f"{agent}.{name}") for name in ("measurement", "position"))
        if measured is None or true is None or not np.array_equal(measured[-2:], true[-2:]):
            return False
    away = _distances(run, part)
    span = len(away) // 10
    return run.status == "completed" and span > 0 and away[-span:].max() < 0.98 * away[-2 * span : -span].max()


def _meeting(run: Run, part: Mapping[str, Any], who: str, met: bool) -> str:
    where, error, optimum = point(part.get("meeting_point")), number(part_error(part), 2), point(part.get("optimum"))
    alone = len(part["agents"]) == 1
    if part.get("optimum") is None:
        return f"{who} ended around {where}; the optimum is not known"
    if not math.isfinite(part_error(part)):
        return f"{who} ended at no finite distance from the optimum {optimum}"
    if alone:
        return f"{who} ended at {where}, {error} from its own optimum {optimum}"
    if met and run.summary.get("offsets"):
        return f"{who} took up their formation about {where}, within {error} of its optimum {optimum}"
    if met:
        return f"{who} met at {where}, within {error} of their optimum {optimum}"
    hope = ", and still closing in: a longer duration would help" if _still_closing(run, part) else ""
    return f"{who} did not reach their optimum {optimum}: they ended around {where}, up to {error} from it{hope}"


def _meetings(run: Run, found: Incidents, parts: list[dict[str, Any]], met: list[bool]) -> Iterator[str]:
    if len(parts) == 1:
        count = len(parts[0]["agents"])
        who = f"the {'other ' if found.isolated else ''}{count:,} agents" if count > 1 else _agents(parts[0]["agents"])
        yield _meeting(run, parts[0], who, met[0])
    elif parts:
        cause = "isolation split the fleet into" if found.isolated else "the fleet is in"
        yield f"{cause} {len(parts):,} parts that cannot talk to each other; each has its own optimum"
        order = sorted(range(len(parts)), key=lambda k: -len(parts[k]["agents"]))
        yield from (_meeting(run, parts[k], _agents(parts[k]["agents"]), met[k]) for k in order[:_MOST])
        if rest := order[_MOST:]:
            worst = number(np.max([part_error(parts[k]) for k in rest]), 2)
            yield f"{counted(len(rest), 'smaller part')} ended up to {worst} from the optimum of each"
    elif len(found.isolated) == len(run.agents):
        yield "no agent was left in the network"


def _headline(run: Run, found: Incidents, met: list[bool]) -> str:
    clauses = []
    if run.status != "completed":
        clauses.append(f"the run {_ENDINGS.get(run.status, 'ended early')} at {number(end_time(run))} s")
    whom = _agents(found.attacked) if len(found.attacked) == 1 else counted(len(found.attacked), "agent")
    if not found.attacked:
        clauses.append("no attack" if found.false else "no attack and no alarm")
    elif len(found.caught) == len(found.attacked):
        outcome = "caught" if run.summary.get("defence", True) else "flagged, with the defence off"
        clauses.append(f"{whom} {'was' if len(found.attacked) == 1 else 'were'} attacked and {outcome}")
    elif found.caught:
        clauses.append(f"{len(found.caught):,} of {len(found.attacked):,} attacked agents were caught")
    else:
        clauses.append(f"{whom} {'was' if len(found.attacked) == 1 else 'were'} attacked and not caught")
    if found.false:
        clauses.append(counted(len(found.false), "false alarm"))
    if len(met) > 1:
        clauses.append(f"the fleet is split into {len(met):,} parts")
    elif met and run.status == "completed":
        who, whose = ("the rest", "their") if found.isolated else ("the fleet", "its")
        clauses.append(f"{who} {'reached' if met[0] else 'did not reach'} {whose} optimum")
    elif len(found.isolated) == len(run.agents):
        clauses.append("nobody is left")
    return _sentence("; ".join(clauses))


def verdict(run: Run) -> Verdict:
    """Who was attacked, when they were caught, where the rest met, and how far that is from their optimum."""
    found, parts = incidents(run), list(run.summary.get("parts", ()))
    met = [_has_met(run, part) for part in parts]
    early = run.status != "completed"
    stopped = early or end_time(run) < run.summary.get("duration", 0.0)
    # A failure's message sets its equation on a line of its own, and a finding is one line.
    findings = [
        " ".join(str(text).split()) for key in ("message", "advice") if stopped and (text := run.summary.get(key))
    ]
    findings += map(_sentence, [*_detection(run, found), *_parking(run, found), *_meetings(run, found, parts, met)])
    # The findings have told of a split already.
    warnings = [text for text in dict.fromkeys(run.summary.get("warnings", ())) if "split the fleet" not in text]
    if len(warnings) > 3 * _MOST:
        # The last are about the run itself, and the first about the fleet.
        warnings[_MOST:-_MOST] = [f"{len(warnings) - 2 * _MOST:,} more warnings are in the run's summary."]
    level: Literal["good", "warning", "bad"] = "good"
    if run.status in ("funnel", "failed") or found.missed or found.false:
        level = "bad"
    elif early or met != [True] or set(found.caught) - set(found.isolated):
        level = "warning"
    return Verdict(level, _headline(run, found, met), tuple(findings), tuple(warnings))


def peak_input(run: Run) -> float | None:
    peak = run.summary.get("peak_input")
    values = np.array(list(peak.values()) if isinstance(peak, dict) else peak, dtype=float)
    return float(values.max()) if values.size else None


def key_figures(run: Run) -> dict[str, str]:
    """The figures by which runs are compared."""
    found, parts = incidents(run), run.summary.get("parts", ())

    def some(names: Collection[str]) -> str:
        return "none" if not names else _agents(names) if len(names) <= 3 else counted(len(names), "agent")

    return {
        "Status": run.status,
        "End time": f"{number(end_time(run), 6)} s",
        "Design": str(run.summary.get("design", "unknown")),
        "Defence": "on" if run.summary.get("defence", True) else "off",
        "Agents": f"{len(run.agents):,}",
        "Attacked": some(found.attacked),
        "Caught": some(found.caught),
        "Detection delay": f"{_range(map(found.delay, found.caught))} s" if found.caught else "none",
        "Missed": some(found.missed),
        "False alarms": some(found.false),
        "Isolated": some(found.isolated),
        "Mean final position": point(parts[0].get("meeting_point")) if len(parts) == 1 else counted(len(parts), "part"),
        "Distance from optimum": number(np.max([part_error(part) for part in parts]), 2) if parts else "unknown",
        "Peak input": number(peak_input(run)),
    }


def labelled(runs: Mapping[str, Run]) -> dict[str, Run]:
    """The runs of a comparison, checked."""
    if not isinstance(runs, Mapping) or len(runs) < 2 or not all(hasattr(run, "summary") for run in runs.values()):
        raise ModelError('A comparison takes two or more runs by label, as in {"defence on": a, "defence off": b}.')
    return {str(label): run for label, run in runs.items()}


def comparison_text(runs: Mapping[str, Run]) -> str:
    """The key figures of several runs as a table, one column a run."""
    figures = {label: key_figures(run) for label, run in labelled(runs).items()}
    columns = [["", *next(iter(figures.values()))], *([label, *rows.values()] for label, rows in figures.items())]
    columns = [[printable(cell) for cell in column] for column in columns]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("   ".join(row).rstrip() for row in zip(*padded, strict=True))
