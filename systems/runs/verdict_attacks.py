"""The verdict's sentences on attacks, alarms and swapped blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ...base.errors import listed
from .data import RunData
from .matching import ACTUATOR, LINK, MEASUREMENT, MESSAGE, SENSOR, WALL_TEST, Alarm, AttackRecord, Matching
from .outcome import Outcome
from .wording import MOST_TOLD, counted, named, named_or_counted, number, seconds, span, was

_MEANS = {
    "": "",
    "r": ", by residual r",
    "v": ", by residual v",
    "energy": ", by the energy test",
    "direct": ", by the direct test",
    WALL_TEST: ", at the wall of its funnel",
}
_STRUCK = {
    MEASUREMENT: "was attacked",
    SENSOR: "had its sensor attacked",
    ACTUATOR: "had its actuator attacked",
    MESSAGE: "lied",
}
_UNSEEN_CLAUSE = {
    MESSAGE: "{} lied, which no test can see",
    SENSOR: "the sensor of {} was attacked, unseen by any test",
    ACTUATOR: "the actuator of {} was attacked, unseen by any test",
}


def attack_clauses(outcome: Outcome) -> Iterator[str]:
    """The headline's clauses on attacks and alarms."""
    found = outcome.matching
    other = {*found.unseen, *found.cut_short}
    watched = [agent for agent in found.attacked if agent not in other]
    if watched:
        yield _caught_clause(outcome, watched)
    for target, agents in _unseen_by_target(found).items():
        yield _UNSEEN_CLAUSE[target].format(named_or_counted(agents))
    if found.cut_short or (found.late and outcome.ending != "completed"):
        yield f"a verdict on the attack on {named_or_counted(found.not_reached)} was not reached"
    elif not (found.attacked or found.jams or found.dropped):
        yield from _quiet_clause(outcome)
    if found.dropped:
        yield f"the attack on {named_or_counted(found.dropped)} was not applied"
    if found.jams:
        yield f"the links of {named_or_counted(dict.fromkeys(jam.agent for jam in found.jams))} were jammed"
    if found.false:
        yield counted(len(found.false), "false alarm")
    if found.walled:
        whose = "its funnel" if len(found.walled) == 1 else "their funnels"
        yield f"{named_or_counted(found.walled)} could not keep {whose}"


def _caught_clause(outcome: Outcome, watched: Sequence[str]) -> str:
    caught = outcome.matching.caught
    subject = f"{named_or_counted(watched)} {was(len(watched))} attacked"
    if len(caught) == len(watched):
        return f"{subject} and caught" if outcome.defence else f"{subject} and flagged, with the defence off"
    if caught:
        return f"{len(caught):,} of {len(watched):,} attacked agents were caught"
    return f"{subject} and not caught"


def _quiet_clause(outcome: Outcome) -> Iterator[str]:
    # What a swapped block does is not known, so nothing is said of attacks.
    absent = [] if outcome.swapped else ["no attack"]
    if not outcome.alarms:
        absent.append("no alarm")
    if absent:
        yield " and ".join(absent)


def _unseen_by_target(found: Matching) -> dict[str, list[str]]:
    groups = {target: [agent for agent in found.unseen if target in found.targets(agent)] for target in _UNSEEN_CLAUSE}
    return {target: agents for target, agents in groups.items() if agents}


def attack_findings(run: RunData) -> Iterator[str]:
    """What came of each attack and alarm."""
    outcome, found = run.outcome, run.outcome.matching
    yield from _caught(found)
    yield from _missed(run, found)
    yield from _unseen(found)
    for agent in found.overwhelmed:
        yield (
            f"{_attack(found, agent)}, and reached the wall of its funnel before any alarm. With "
            'control.on_wall = "leave" the wall raises one, and the others go on'
        )
    yield from _unprovoked(found)
    yield from _not_reached(outcome)
    yield from _jams(found)
    if found.dropped:
        yield f"not applied: the swapped channel of {named(found.dropped)} left the measurement as it was"
    if outcome.alarms and not outcome.defence:
        yield "the defence was off, so nobody acted on an alarm"


def passed_unseen(found: Matching) -> dict[str, AttackRecord]:
    """For agents that were caught in a later attack, an earlier one that began and ended with no alarm."""
    passed: dict[str, AttackRecord] = {}
    for agent, alarm in found.caught.items():
        answered = alarm.time - found.delay(agent)
        for attack in found.attacked[agent]:
            if attack.end is not None and attack.end < answered:
                passed.setdefault(agent, attack)
    return passed


def _period(attacks: Sequence[AttackRecord]) -> str:
    ends = [attack.end for attack in attacks if attack.end is not None]
    until = f" to {seconds(max(ends))}" if len(ends) == len(attacks) else ""
    return f"from {seconds(attacks[0].start)}{until}"


def _attack(found: Matching, agent: str) -> str:
    attacks = found.attacked[agent]
    struck = " and ".join(dict.fromkeys(_STRUCK.get(attack.target, _STRUCK[MEASUREMENT]) for attack in attacks))
    if all(attack.target == MESSAGE and attack.to is not None for attack in attacks):
        struck += f" to {named(dict.fromkeys(name for attack in attacks for name in attack.to or ()))}"
    kinds = listed(attack.kind for attack in attacks if attack.kind)
    text = f"{named([agent])} {struck} {_period(attacks)}"
    return f"{text} ({kinds})" if kinds else text


def _alarm(alarm: Alarm) -> str:
    return f"at {seconds(alarm.time)}" + _MEANS.get(alarm.test, f", by {alarm.test}")


def _caught(found: Matching) -> Iterator[str]:
    if len(found.caught) > MOST_TOLD:
        starts = span(found.attacked[agent][0].start for agent in found.caught)
        delays = span(map(found.delay, found.caught))
        yield f"{named(found.caught)} were attacked, starting at {starts} s, and caught {delays} s later"
    else:
        for agent, alarm in found.caught.items():
            delay = found.delay(agent)
            is_first = math.isclose(alarm.time - delay, found.attacked[agent][0].start, abs_tol=1e-6)
            since = "later" if is_first else f"into the attack from {seconds(alarm.time - delay)}"
            is_over = not any(attack.is_on(alarm.time + 1e-9) for attack in found.attacked[agent])
            late = ", when the attack was over" if is_over else ""
            yield f"{_attack(found, agent)} and caught {number(delay)} s {since}, {_alarm(alarm)}{late}"
    if passed := passed_unseen(found):
        period = f", {_period(list(passed.values()))}," if len(passed) == 1 else ""
        yield f"an earlier attack on {named(passed)}{period} raised no alarm"


def _missed(run: RunData, found: Matching) -> Iterator[str]:
    if len(found.missed) > MOST_TOLD:
        yield f"missed: {named(found.missed)} were attacked and raised no alarm"
        return
    for agent in found.missed:
        why = "; it had no neighbour by then, and its monitor needs one" if _was_alone(run, agent) else ""
        yield f"missed: {_attack(found, agent)} and raised no alarm{why}"


def _was_alone(run: RunData, agent: str) -> bool:
    """Whether an agent that watches by its monitor had lost all its neighbours when the first attack on it began."""
    found = run.outcome.matching
    if f"{agent}.residual_direct" in run.signals:
        return False
    start = found.attacked[agent][0].start
    gone = {other for other in run.outcome.isolated if (alarm := found.alarm(other)) and alarm.time <= start}
    heard = [a for a, b, _ in run.edges if b == agent]
    if not run.directed:
        heard += [b for a, b, _ in run.edges if a == agent]
    return gone.issuperset(heard)


def _why_unseen(target: str) -> str:
    # The attacks bring CasADi with them, which reading and drawing a saved run can do without.
    from ..attacks.attack import TARGETS

    return TARGETS[target].why_unseen


def _unseen(found: Matching) -> Iterator[str]:
    for target, agents in _unseen_by_target(found).items():
        if len(agents) > MOST_TOLD:
            told = f"{named(agents)} each {_STRUCK[target]}"
        else:
            told = "; ".join(_attack(found, agent) for agent in agents)
        yield f"{told}, with no alarm. {_why_unseen(target)}"


def _unprovoked(found: Matching) -> Iterator[str]:
    if len(found.false) > MOST_TOLD:
        times = span(alarm.time for alarm in found.false.values())
        yield f"false alarms: {named(found.false)} were flagged, at {times} s, with no attack on them by then"
    else:
        for agent, alarm in found.false.items():
            yield f"false alarm: {named([agent])} was flagged {_alarm(alarm)}, with no attack on it by then"
    if len(found.walled) > MOST_TOLD:
        times = span(alarm.time for alarm in found.walled.values())
        yield f"{named(found.walled)} reached the walls of their funnels, at {times} s, with no attack on them by then"
    else:
        for agent, alarm in found.walled.items():
            when = seconds(alarm.time)
            yield f"{named([agent])} reached the wall of its funnel at {when}, with no attack on it by then"
    if after := [agent for agent in found.attacked if agent in found.false or agent in found.walled]:
        yield f"the attack on {named(after)} began after the alarm, and an agent raises only one"


def _not_reached(outcome: Outcome) -> Iterator[str]:
    found = outcome.matching
    if found.cut_short:
        exposed = span(outcome.end_time - found.attacked[agent][0].start for agent in found.cut_short)
        yield (
            f"not reached: the run ended {exposed} s into the attack on {named(found.cut_short)}, with no alarm by "
            "then. Whether it would have been caught is not known"
        )
    if found.late:
        prefix = "" if outcome.ending == "completed" else "not reached: "
        is_at_once = prefix and any(math.isclose(attack.start, outcome.end_time) for attack in outcome.attacks)
        yield f"{prefix}the run ended {'as' if is_at_once else 'before'} an attack on {named(found.late)} began"


def _jams(found: Matching) -> Iterator[str]:
    if found.jams:
        agents = dict.fromkeys(jam.agent for jam in found.jams)
        yield f"links of {named(agents)} were jammed {_period(found.jams)}. {_why_unseen(LINK)}"


def swap_findings(outcome: Outcome) -> Iterator[str]:
    """What was measured of swapped blocks, and what is not known of them."""
    if not outcome.swapped:
        return
    if outcome.undeclared:
        gap = number(max(outcome.undeclared.values()), 3)
        yield (
            f"the swapped channel of {named(outcome.undeclared)} changed the measurement: it was up to {gap} from "
            "the true position"
        )
    fault = outcome.first_fault
    if fault is not None and fault.agent in outcome.swapped and outcome.completed:
        yield f"{named([fault.agent])} was the first to go wrong: it had lost its funnel by {seconds(fault.time)}"
    roles = listed(role for own in outcome.swapped.values() for role in own)
    whose = "every agent" if len(outcome.swapped) == len(outcome.final) > 1 else named(outcome.swapped)
    yield (
        f"the guarantees do not cover swapped blocks ({roles} of {whose}), and what those sent was not checked. "
        "Distances are measured from the plants' states"
    )
