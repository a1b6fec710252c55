"""What happened in a run, in the sentences that the terminal, the notebook and the report share."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

from ...base.errors import ModelError
from ...base.labels import printable
from .data import RunData
from .outcome import Outcome, Part, split_warning
from .verdict_attacks import attack_clauses, attack_findings, passed_unseen, swap_findings
from .verdict_places import has_spike, is_unparked, place_clauses, place_findings, within_bound
from .wording import MOST_TOLD, counted, named, number, point, seconds, sentence, span

Level: TypeAlias = Literal["good", "warning", "bad"]
R = TypeVar("R", bound=RunData)

_ENDINGS = {"funnel": "ended at a funnel wall", "failed": "failed", "interrupted": "was interrupted"}


@dataclass(frozen=True)
class Verdict:
    """A run in words. Printing it gives all of them.

    Attributes:
        level: "good", "warning" or "bad". It is "good" only if the run completed, every attack was caught, no alarm
            was false, and the fleet stayed at its optimum over the last tenth of the run.
        headline: One sentence.
        findings: A sentence or two on each thing that happened.
        warnings: On assumptions that the fleet or the run did not meet.
    """

    level: Level
    headline: str
    findings: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [self.headline, *(f"  {text}" for text in self.findings), *(f"Warning: {w}" for w in self.warnings)]
        return "\n".join(map(printable, lines))


def checked_run(run: R) -> R:
    """The argument of a public function that takes a run."""
    if not isinstance(run, RunData):
        raise ModelError(
            f"Expected a fleet's Run, not a {type(run).__name__}. Scenario.run() and simulate_fleet() give one, and "
            "Run.open(folder) reads a saved one."
        )
    return run


def verdict(run: RunData) -> Verdict:
    """Who was attacked, when they were caught, where the rest met, and how far that is from their optimum.

    It follows from the true positions of the honest agents over the last tenth of the run, whatever the output step.

    Args:
        run: A fleet's `Run`.

    Returns:
        The `level`, a `headline`, the `findings` and the `warnings`.

    Raises:
        ModelError: If `run` is not a `Run`.

    Example:
        >>> from shoal.systems import Scenario
        >>> verdict(Scenario.load("rov-filtered").run()).headline
        'Agent 4 was attacked and caught; the rest reached their optimum.'
    """
    outcome = checked_run(run).outcome
    told = [sentence(text) for text in (*attack_findings(run), *place_findings(run), *swap_findings(outcome))]
    # Advice follows what it is about: an early end, or else all that happened.
    if outcome.ending == "completed":
        findings = [*told, *_on_one_line(outcome.advice)]
    else:
        findings = [*_on_one_line(outcome.message, outcome.advice), *told]
    headline = sentence("; ".join(_clauses(outcome, len(run.agents))))
    return Verdict(_level(outcome), headline, tuple(findings), _warnings(outcome))


def _on_one_line(*texts: str | None) -> list[str]:
    """A failure's message sets its equation on a line of its own, and a finding is one line."""
    return [" ".join(text.split()) for text in texts if text]


def _clauses(outcome: Outcome, count: int) -> Iterator[str]:
    if not outcome.completed:
        yield f"the run {_ENDINGS.get(outcome.status, 'ended early')} at {number(outcome.end_time)} s"
    elif outcome.ending == "stopped":
        yield f"a block stopped the run at {number(outcome.end_time)} s"
    fault = outcome.first_fault
    if fault is not None and fault.agent in outcome.swapped:
        yield f"{named([fault.agent])} was the first to go wrong"
    yield from attack_clauses(outcome)
    yield from place_clauses(outcome, count)
    if outcome.swapped:
        yield "the guarantees do not cover the swapped blocks"


def _level(outcome: Outcome) -> Level:
    found = outcome.matching
    broke_down = outcome.status in ("funnel", "failed") or outcome.lost or found.walled
    if broke_down or found.missed or found.false or any(map(_is_harmed, outcome.parts)):
        return "bad"
    doubts = [
        not outcome.completed,
        len(outcome.parts) != 1 or not outcome.reached,
        set(found.caught) - set(outcome.isolated),
        found.unseen or found.cut_short or passed_unseen(found),
        outcome.swapped,
        is_unparked(outcome),
        has_spike(outcome),
    ]
    return "warning" if any(doubts) else "good"


def _is_harmed(part: Part) -> bool:
    """Whether dishonest agents kept the honest ones from both optima, by more than a known bound."""
    if not part.dishonest or part.window is None or part.reached or within_bound(part):
        return False
    return part.window_with_all is None or not part.window_with_all.reached


def _warnings(outcome: Outcome) -> tuple[str, ...]:
    # The findings have told of a split already.
    warnings = [text for text in dict.fromkeys(outcome.warnings) if text != split_warning(len(outcome.parts))]
    if len(warnings) > 3 * MOST_TOLD:
        # The last are about the run itself, and the first about the fleet.
        warnings[MOST_TOLD:-MOST_TOLD] = [f"{len(warnings) - 2 * MOST_TOLD:,} more warnings are in the run's summary."]
    return tuple(warnings)


def key_figures(run: RunData) -> dict[str, str]:
    """The figures by which runs are compared."""
    outcome = run.outcome
    found, parts = outcome.matching, outcome.parts
    return {
        "Status": outcome.status,
        "End time": seconds(outcome.end_time),
        "Design": outcome.design,
        "Optimiser": outcome.optimizer,
        "Defence": "on" if outcome.defence else "off",
        "Agents": f"{len(run.agents):,}",
        "Attacked": _some(found.attacked),
        "Caught": _some(found.caught),
        "Detection delay": f"{span(map(found.delay, found.caught))} s" if found.caught else "none",
        "Missed": _some(found.missed),
        "Unseen": _some(found.unseen + found.overwhelmed),
        "Not reached": _some(found.not_reached),
        "False alarms": _some(found.false),
        "Isolated": _some(outcome.isolated),
        "Lost": _some(outcome.lost),
        "Mean final position": point(parts[0].meeting_point) if len(parts) == 1 else counted(len(parts), "part"),
        "Distance from optimum": number(outcome.error, 2),
        "Most in the last tenth": number(outcome.window_error, 2),
        "Peak input": number(outcome.peak_input),
        "Packets sent": "none" if outcome.packets is None else f"{outcome.packets.sent:,}",
    }


def _some(agents: Collection[str]) -> str:
    if not agents:
        return "none"
    return named(agents) if len(agents) < MOST_TOLD else counted(len(agents), "agent")


def labelled(runs: Mapping[str, R]) -> dict[str, R]:
    """The runs of a comparison, checked."""
    if not isinstance(runs, Mapping) or len(runs) < 2 or not all(isinstance(run, RunData) for run in runs.values()):
        raise ModelError('A comparison takes two or more runs by label, as in {"defence on": a, "defence off": b}.')
    return {str(label): run for label, run in runs.items()}


def comparison_text(runs: Mapping[str, RunData]) -> str:
    """The key figures of several runs as a table, one column a run."""
    figures = {label: key_figures(run) for label, run in labelled(runs).items()}
    columns = [["", *next(iter(figures.values()))], *([label, *rows.values()] for label, rows in figures.items())]
    columns = [[printable(cell) for cell in column] for column in columns]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("   ".join(row).rstrip() for row in zip(*padded, strict=True))
