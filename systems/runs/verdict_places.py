"""The verdict's sentences on where the agents ended, and on the inputs that took them there."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .data import RunData
from .matching import MESSAGE
from .outcome import Outcome, Part
from .settling import Window
from .wording import MOST_TOLD, counted, named, named_or_counted, number, point, seconds, was

# An input is worth a sentence from this size, or where it is this many times its own mean.
_HUGE_INPUT, _SPIKE = 1e6, 1e4
# A huge input that is less than this many times its mean is a matter of units.
_STEADY = 10
# A bound that is met exactly is approached from either side.
_BOUND_SLACK = 1.01


def place_clauses(outcome: Outcome, count: int) -> Iterator[str]:
    """The headline's clauses on where the fleet of `count` agents ended."""
    if outcome.lost:
        yield f"{named_or_counted(outcome.lost)} {was(len(outcome.lost))} lost"
    if len(outcome.parts) > 1:
        yield f"the fleet is split into {len(outcome.parts):,} parts"
    elif outcome.parts and outcome.completed:
        yield _part_clause(outcome, outcome.parts[0])
    elif len(outcome.isolated) == count:
        yield "nobody is left"
    if has_spike(outcome):
        yield f"the input peaked at {number(outcome.peak_input, 2)}"


def _part_clause(outcome: Outcome, part: Part) -> str:
    who, whose = ("the rest", "their") if outcome.isolated else ("the fleet", "its")
    if part.dishonest:
        who, whose = "the honest agents", "their"
    goal = "optimal shares" if part.shares else "optimum"
    distance = number(part.error, 2)
    if not part.honest:
        return "no honest agent is left"
    if not part.has_goal:
        return "the optimum is not known"
    if part.local_minimum is not None and part.local_minimum.settled:
        return f"{who} settled in a local minimum"
    if _trails(outcome, part) and part.window is not None:
        return f"{who} trailed {whose} moving {goal} by up to {number(part.window.error, 2)}"
    if part.error is None or not math.isfinite(part.error):
        return f"{who} did not reach {whose} {goal}"
    if part.window is None or part.window.state == "unchecked" or (outcome.swapped and part.reached):
        return f"{who} ended {distance} from {whose} {goal}"
    if part.reached:
        return f"{who} reached {whose} {goal}"
    if part.window_with_all is not None and part.window_with_all.reached:
        return f"{who} settled at the optimum of all costs, {distance} from their own"
    if part.window.state == "swinging":
        return f"{who} {'has' if whose == 'its' else 'have'} not settled"
    if part.dishonest or outcome.swapped:
        return f"{who} ended {distance} from {whose} {goal}"
    return f"{who} did not reach {whose} {goal}"


def _trails(outcome: Outcome, part: Part) -> bool:
    """Whether a part's optimum was still moving noticeably at the end."""
    if part.speed is None or part.window is None:
        return False
    return part.speed * (outcome.end_time - part.window.start) > part.window.tolerance


def place_findings(run: RunData) -> Iterator[str]:
    """Where the isolated agents and each part ended, and what the inputs did."""
    outcome = run.outcome
    yield from _parking(outcome)
    if outcome.lost:
        yield f"lost: {named(outcome.lost)} ran away after leaving, and {was(len(outcome.lost))} held from then on"
    yield from _parts(outcome, len(run.agents), run.directed)
    yield from _lags(outcome)
    yield from _peak(run)
    if outcome.packets is not None:
        delivered = outcome.packets.delivered
        arrived = "" if delivered is None else f", of which {delivered:,} arrived"
        yield f"the links carried {counted(outcome.packets.sent, 'packet')}{arrived}"


def _parking(outcome: Outcome) -> Iterator[str]:
    found = outcome.matching
    parked = [agent for agent in outcome.isolated if agent not in outcome.lost]
    if not parked:
        return
    are_all_flagged = len(parked) > MOST_TOLD and set(parked) == {*found.caught, *found.false, *found.walled}
    who = f"all {len(parked):,} flagged agents" if are_all_flagged else named(parked)
    text = f"{who} left the network"
    if all(agent in outcome.final and agent in outcome.safe for agent in parked):
        distances = [math.dist(outcome.final[agent], outcome.safe[agent]) for agent in parked]
        distance = number(max(distances) if all(map(math.isfinite, distances)) else None, 2)
        if len(parked) == 1:
            text += f" and ended {distance} from its safe point {point(outcome.safe[parked[0]])}"
        else:
            text += f" and ended within {distance} of their safe points"
    if outcome.parking is not None and is_unparked(outcome):
        is_still = outcome.parking.state == "resting"
        text += f", having hardly moved {_lately(outcome.parking)}" if is_still else ", not yet at rest there"
    yield text


def is_unparked(outcome: Outcome) -> bool:
    """Whether an isolated agent was seen not to stay at its safe point."""
    return outcome.parking is not None and outcome.parking.state not in ("reached", "unchecked")


def _parts(outcome: Outcome, count: int, directed: bool) -> Iterator[str]:
    parts = sorted(outcome.parts, key=lambda part: -len(part.agents))
    if len(parts) == 1:
        yield from _part(outcome, parts[0], _whole_part(outcome, parts[0]))
    elif parts:
        cause = "isolation split the fleet into" if outcome.isolated else "the fleet is in"
        apart = "that do not all hear each other" if directed else "that cannot talk to each other"
        yield f"{cause} {len(parts):,} parts {apart}; each has its own optimum"
        for part in parts[:MOST_TOLD]:
            yield from _part(outcome, part, named(part.honest or part.agents))
        if rest := parts[MOST_TOLD:]:
            errors = [part.error for part in rest if part.error is not None]
            worst = number(max(errors) if len(errors) == len(rest) else None, 2)
            yield f"{counted(len(rest), 'smaller part')} ended up to {worst} from the optimum of each"
    elif len(outcome.isolated) == count:
        yield "no agent was left in the network"


def _whole_part(outcome: Outcome, part: Part) -> str:
    count = len(part.honest)
    if count <= 1:
        return named(part.honest or part.agents)
    if part.dishonest:
        return f"the {count:,} honest agents"
    return f"the other {count:,} agents" if outcome.isolated else f"the {count:,} agents"


def _part(outcome: Outcome, part: Part, who: str) -> Iterator[str]:
    if not part.honest:
        yield f"{who} {was(len(part.agents))} not honest, and no honest agent was left with them"
        return
    local = part.local_minimum
    if local is None or not local.settled:
        yield _meeting(outcome, part, who)
    if local is not None:
        where = "" if local.point is None else f" {point(local.point)}"
        lower = "other shares" if part.shares else point(part.optimum)
        yield (
            f"{who} {'settled in' if local.settled else 'ended nearest to'} a local minimum{where}, within "
            f"{number(local.error, 2)}. The sum of the costs is lower by {number(local.excess, 3)} at {lower}, the "
            "lowest minimum that was found"
        )
    if part.error_with_all is not None:
        where = "the optimal shares move" if part.shares else f"the optimum is {point(part.optimum_with_all)}"
        yield (
            f"with the cost of {named(part.dishonest)} counted too, {where}; the honest agents ended up to "
            f"{number(part.error_with_all, 2)} from that"
        )
    if any(MESSAGE in outcome.matching.targets(agent) for agent in part.dishonest) and part.harm is not None:
        yield _harm(outcome, part, part.harm)
    if part.imbalance is not None:
        yield f"supply less demand ended at {', '.join(number(entry, 2) for entry in part.imbalance)}"
    if part.at_bounds:
        yield f"at the optimum, {named(part.at_bounds)} {'is' if len(part.at_bounds) == 1 else 'are'} held by a bound"
    if part.beyond_bounds and part.window is not None and part.beyond_bounds > part.window.tolerance:
        yield f"a true position was up to {number(part.beyond_bounds, 2)} outside its bounds {_lately(part.window)}"


def _meeting(outcome: Outcome, part: Part, who: str) -> str:
    where, error, window = point(part.meeting_point), number(part.error, 2), part.window
    whose = "its own" if len(part.honest) == 1 else "their"
    goal = f"{whose} optimal shares" if part.shares else f"{whose} optimum {point(part.optimum)}"
    ended = "ended" if part.shares else f"ended around {where},"
    if not part.has_goal:
        return f"{who} ended around {where}; the optimum is not known"
    if part.error is None or not math.isfinite(part.error):
        return f"{who} ended at no finite distance from {goal}"
    if not outcome.completed:
        return f"when the run ended, {who} {was(len(part.honest))} up to {error} from {goal}"
    if window is None or window.state == "unchecked":
        return f"{who} {ended} up to {error} from {goal}; the run has too few samples near its end to show rest"
    if _trails(outcome, part) and part.speed:
        behind = f", or {number(window.error / part.speed, 2)} s at its top speed"
        lag = f"a lag of up to {number(window.error, 2)} {_lately(window)}{behind}"
        return f"{who} trailed an optimum that moves, with {lag}; at the end, {error} from {goal}"
    if window.reached:
        return _arrival(outcome, part, who, goal)
    if window.state == "swinging":
        return (
            f"not settled: {who} swung with an amplitude of {number(window.amplitude, 2)}, up to "
            f"{number(window.error, 2)} from {goal} {_lately(window)}, and ended {error} from it"
        )
    return f"{who} did not reach {goal}: they {ended} up to {error} from it{_trend(outcome, window)}"


def _arrival(outcome: Outcome, part: Part, who: str, goal: str) -> str:
    where, error = point(part.meeting_point), number(part.error, 2)
    if part.shares:
        return f"{who} settled within {error} of {goal}"
    if len(part.honest) == 1:
        return f"{who} ended at {where}, {error} from {goal}"
    if outcome.offsets:
        return f"{who} took up their formation about {where}, within {error} of {goal}"
    return f"{who} met at {where}, within {error} of {goal}"


def _lately(window: Window) -> str:
    return f"from {number(window.start)} s on"


def _trend(outcome: Outcome, window: Window) -> str:
    if window.state == "resting":
        return f", and hardly moved {_lately(window)}"
    if window.state == "leaving":
        return f", and were moving away {_lately(window)}"
    before = f" (up to {number(window.error, 2)} {_lately(window)})"
    if window.state == "closing":
        # An attack that is still on, noise, or an optimiser that is not exact may hold them off for good.
        hope = "" if outcome.at_large or outcome.disturbed or outcome.advice else ": a longer duration would help"
        return f"{before}, and still closing in{hope}"
    return f"{before}, and had not settled, moving with an amplitude of {number(window.amplitude, 2)}"


def within_bound(part: Part) -> bool:
    """Whether the optimiser bounds the harm of the lies in a part, and the harm kept to that."""
    return part.harm is not None and part.harm_bound is not None and part.harm <= _BOUND_SLACK * part.harm_bound


def _harm(outcome: Outcome, part: Part, harm: float) -> str:
    done = f"the harm to the honest agents was up to {number(harm, 3)} in an entry"
    if part.harm_bound is None:
        return f"{done}; the {outcome.optimizer} optimiser has no bound on it here"
    bound = f"the {outcome.optimizer} optimiser's bound of {number(part.harm_bound, 3)}"
    if within_bound(part):
        return f"{done}, within {bound}"
    return f"{done}, above {bound}, which holds only once they have come to rest"


def _lags(outcome: Outcome) -> Iterator[str]:
    lags = outcome.reference_lag
    if not lags:
        return
    largest = number(max(lag.largest for lag in lags.values()), 2)
    text = (
        f"{named(lags)} ran into input limits, and the filtered reference lagged up to {largest} behind the optimiser's"
    )
    tolerance = min((part.window.tolerance for part in outcome.parts if part.window), default=0.0)
    if behind := [agent for agent, lag in lags.items() if lag.last > tolerance]:
        last = number(max(lags[agent].last for agent in behind), 2)
        text += f". That of {named(behind)} had not arrived, and lagged up to {last} in the last tenth of the run"
    yield text


def _times_its_mean(outcome: Outcome) -> float | None:
    if outcome.peak_input is None or outcome.peak is None or not outcome.peak.mean:
        return None
    return outcome.peak_input / outcome.peak.mean


def has_spike(outcome: Outcome) -> bool:
    """Whether the peak input is more than an actuator that suits the rest of the run could be expected to give."""
    ratio = _times_its_mean(outcome)
    if (outcome.peak_input or 0.0) >= _HUGE_INPUT:
        return ratio is None or ratio > _STEADY
    # A long run at rest has a small mean, whatever it did before.
    return ratio is not None and ratio > _SPIKE * max(outcome.end_time, 1.0)


def _peak(run: RunData) -> Iterator[str]:
    outcome, peak = run.outcome, run.outcome.peak
    if not has_spike(outcome) and (outcome.peak_input or 0.0) < _HUGE_INPUT:
        return
    text = f"the peak input was {number(outcome.peak_input, 2)}"
    if peak is not None:
        units = outcome.units.get("input")
        if units and units[peak.entry]:
            text += f" {units[peak.entry]}"
        text += f", in {named([peak.agent])}"
        if 1 < len(run.coordinates) > peak.entry:
            text += f" along {run.coordinates[peak.entry]}"
        if peak.time is not None:
            text += f" at {seconds(peak.time)}"
        if peak.mean:
            text += f", against a mean of {number(peak.mean, 2)}"
    yield f"{text}. Check that the plant can give that, or set plant.limits"
