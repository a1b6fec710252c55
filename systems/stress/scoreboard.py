"""The result of a stress test, as records, text, CSV and LaTeX."""

from __future__ import annotations

import csv
import io
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from ...base.errors import UnknownName, counted, nearest
from ...base.labels import printable
from ...base.writing import as_text_cell, write_atomically
from ..runs.run import Run
from .battery import Battery, Threat

TITLES = (
    "threat",
    "detected",
    "delay (s)",
    "false alarms",
    "honest error",
    "all costs",
    "peak input",
    "packets",
    "remark",
)
_TEXT_COLUMNS = (0, len(TITLES) - 1)
_LINE = 100
_NO_VALUE = "-"
_NEVER_RAN = {"invalid": "refused", "crashed": "crashed", "timeout": "timed out"}
_ENDINGS = {"wall": "at the wall", "crawl": "crawled", "failed": "failed", "interrupted": "interrupted"}
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True, kw_only=True)
class Score:
    """How one contender fared against one threat. A figure that the run does not have is None.

    Attributes:
        contender: The design, optimiser or other variant of the scenario.
        threat: The threat.
        status: The run's status; or "invalid", "crashed" or "timeout" if there is no run.
        ending: Why the run ended, as in `Outcome.ending`.
        end_time: When, in seconds.
        detected: Whether the attacked agent raised its alarm. None without an attack on an agent, or if the run ended
            before it could be seen.
        delay: Seconds from the attack to that alarm.
        false_alarms: The agents that a test flagged with no attack on them.
        left: The agents that left at the wall of their funnel with no attack on them.
        error: The honest agents' largest distance from their optimum, over the last tenth of a completed run.
        error_with_all: The same from the optimum that counts the costs of the dishonest agents too, if any remain.
        peak_input: The largest entry of any agent's input, in the plant's units.
        packets: How many were sent. Continuous links send none.
        message: Why the run ended early or never began.
    """

    contender: str
    threat: Threat
    status: str
    ending: str | None = None
    end_time: float | None = None
    detected: bool | None = None
    delay: float | None = None
    false_alarms: int | None = None
    left: int | None = None
    error: float | None = None
    error_with_all: float | None = None
    peak_input: float | None = None
    packets: int | None = None
    message: str | None = None

    @staticmethod
    def from_row(contender: str, threat: Threat, row: Mapping[str, Any]) -> Score:
        """Make a score.

        Args:
            contender: The variant's label.
            threat: What it met.
            row: The sweep's row, with the columns of `measures_of`.

        Returns:
            The score.
        """
        return Score(
            contender=contender,
            threat=threat,
            status=row["status"],
            ending=row.get("ended_by"),
            end_time=row.get("end_time"),
            detected=row.get("detected"),
            delay=row.get("detection_delay"),
            false_alarms=row.get("false_alarms"),
            left=row.get("left_at_wall"),
            error=row.get("honest_error"),
            error_with_all=row.get("honest_error_with_all"),
            peak_input=row.get("peak_input"),
            packets=row.get("packets_sent"),
            message=row.get("message"),
        )

    @property
    def ran(self) -> bool:
        """Whether there is a run to judge, however it ended."""
        return self.ending is not None

    @property
    def remark(self) -> str:
        """What the figures do not say, in a few words."""
        if not self.ran:
            return _NEVER_RAN.get(self.status, self.status)
        remarks = []
        if self.ending in _ENDINGS:
            remarks.append(f"{_ENDINGS[self.ending]} at {self.end_time:.4g} s")
        if self.left:
            remarks.append(f"{counted(self.left, 'other')} left")
        return ", ".join(remarks)

    def cells(self) -> list[str]:
        """The entries under `TITLES`."""
        detected = {True: "yes", False: "no", None: _NO_VALUE}[self.detected]
        figures = (self.delay, self.false_alarms, self.error, self.error_with_all, self.peak_input, self.packets)
        return [self.threat.label, detected, *map(_figure, figures), self.remark]


def measures_of(run: Run) -> dict[str, Any]:
    """What a scoreboard needs beside the columns of every sweep."""
    outcome = run.outcome
    found = outcome.matching
    had_its_chance = bool(found.caught or found.undetected)
    with_all = [part.window_with_all.error for part in outcome.parts if part.window_with_all]
    return {
        "ended_by": outcome.ending,
        "detected": bool(found.caught) if had_its_chance else None,
        "left_at_wall": len(found.walled),
        "honest_error": outcome.window_error,
        "honest_error_with_all": max(with_all, default=None),
        "packets_sent": outcome.packets.sent if outcome.packets else None,
    }


@dataclass(frozen=True, kw_only=True, repr=False)
class Scoreboard:
    """What `run_stress` returns. `print` shows it, and `board[contender, threat]` is one `Score`.

    Attributes:
        name: The scenario's name.
        battery: Whom the threats struck, when and how hard.
        scores: One for each contender and threat, contender by contender.
        refused: The combinations of settings that have no meaning, each with the reason.
    """

    name: str
    battery: Battery
    scores: tuple[Score, ...]
    refused: Mapping[str, str] = field(default_factory=dict)

    @property
    def contenders(self) -> tuple[str, ...]:
        """The labels of the variants that ran."""
        return tuple(dict.fromkeys(score.contender for score in self.scores))

    @property
    def threats(self) -> tuple[str, ...]:
        """The labels of the threats, such as "actuator: dead"."""
        return tuple(dict.fromkeys(score.threat.label for score in self.scores))

    def scores_of(self, contender: str) -> tuple[Score, ...]:
        """Select one contender's scores.

        Args:
            contender: One of `contenders`.

        Returns:
            A score for each of `threats`, in order.

        Raises:
            ModelError: There is no such contender.
        """
        if contender not in self.contenders:
            raise UnknownName(f"There is no contender {contender!r}. {nearest(str(contender), self.contenders)}")
        return tuple(score for score in self.scores if score.contender == contender)

    def __getitem__(self, labels: tuple[str, str]) -> Score:
        if not isinstance(labels, tuple) or len(labels) != 2:
            raise UnknownName(f"A score is board[contender, threat], not board[{labels!r}]. board.scores has them all.")
        contender, threat = labels
        for score in self.scores_of(contender):
            if score.threat.label == threat:
                return score
        raise UnknownName(f"There is no threat {threat!r}. {nearest(str(threat), self.threats)}")

    def conditions(self) -> str:
        """The battery, in a sentence or two for a caption."""
        battery = self.battery
        return (
            f"Attacks and jamming strike agent {battery.agent} from {battery.start:g} s to the end at "
            f"{battery.duration:g} s, with seed {battery.seed}. The honest error is the honest agents' largest "
            "distance from their optimum over the last tenth of the run. Under 'all costs' it is from the optimum that "
            "counts the dishonest agent's cost too."
        )

    def tally(self, contender: str) -> str:
        """Sum up a contender.

        Args:
            contender: One of `contenders`.

        Returns:
            Its counts of detections, false alarms and completed runs, in a line.
        """
        scores = self.scores_of(contender)
        attacks = [score for score in scores if score.ran and score.threat.strikes_a_signal]
        detected = sum(bool(score.detected) for score in attacks)
        parts = [f"{detected} of {counted(len(attacks), 'attack')} detected"] if attacks else []
        parts.append(counted(sum(score.false_alarms or 0 for score in scores), "false alarm"))
        completed = sum(score.status == "completed" for score in scores)
        parts.append(f"{completed} of {counted(len(scores), 'run')} completed")
        return ", ".join(parts)

    def notes(self) -> list[str]:
        """Why any contender or member has no run."""
        notes = [f"{label} was left out: {reason}" for label, reason in self.refused.items()]
        for score in self.scores:
            if not score.ran:
                notes.append(f"{score.contender}, {score.threat.label} ({score.remark}): {score.message}")
        return notes

    def to_csv(self, path: str | PathLike[str]) -> Path:
        """Write one row for each score, with every digit of its numbers.

        Args:
            path: The file, which is replaced if it exists.

        Returns:
            Its path.

        Raises:
            OSError: It cannot be written.
        """
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, score in enumerate(self.scores):
            row = {"contender": score.contender, "family": score.threat.family, **asdict(score)}
            row["threat"] = score.threat.label
            if number == 0:
                writer.writerow(row)
            writer.writerow(map(_csv_cell, row.values()))
        write_atomically(path, text.getvalue())
        return Path(path)

    def to_latex(self) -> str:
        """One table for each contender, so that they can float apart. They need no package."""
        return "\n\n".join("\n".join(self._latex_table(contender)) for contender in self.contenders) + "\n"

    def _latex_table(self, contender: str) -> Iterator[str]:
        caption = f"{self.name}, {contender}: {self.tally(contender)}. {self.conditions()}"
        titles = [title.capitalize().replace(" ", r"\\") for title in TITLES]
        yield from (r"\begin{table*}", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}")
        yield rf"\caption{{{_latex_text(caption)}}}"
        yield from (r"\begin{tabular}{@{}lcrrrrrrl@{}}", r"\hline")
        yield " & ".join(rf"\shortstack{{{title}}}" for title in titles) + r" \\"
        yield r"\hline"
        for score in self.scores_of(contender):
            cells = enumerate(score.cells())
            yield (
                " & ".join(_latex_text(cell) if k in _TEXT_COLUMNS else _latex_figure(cell) for k, cell in cells)
                + r" \\"
            )
        yield from (r"\hline", r"\end{tabular}", r"\end{table*}")

    def __str__(self) -> str:
        blocks = [textwrap.fill(printable(self.conditions()), _LINE)]
        for contender in self.contenders:
            rows = [TITLES, *(score.cells() for score in self.scores_of(contender))]
            blocks.append("\n".join([f"{printable(contender)}: {self.tally(contender)}", *_aligned(rows)]))
        if notes := self.notes():
            blocks.append("\n".join(map(printable, notes)))
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        sizes = f"{counted(len(self.contenders), 'contender')}, {counted(len(self.threats), 'threat')}"
        return f"<Scoreboard of {self.name!r}: {sizes}>"


def _figure(value: float | None) -> str:
    if value is None or math.isnan(value):
        return _NO_VALUE
    if isinstance(value, int):
        return str(value)
    if 1000 <= abs(value) < 1e5:
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value:.3g}".partition("e")
    return f"{float(mantissa):.2g}e{int(exponent)}" if exponent else mantissa


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(widths[k]) if k in _TEXT_COLUMNS else cell.rjust(widths[k]) for k, cell in enumerate(row)]
        yield ("  " + "  ".join(cells)).rstrip()


def _csv_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return as_text_cell(value) if isinstance(value, str) else repr(value)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in printable(text))


def _latex_figure(cell: str) -> str:
    if cell == _NO_VALUE:
        return "--"
    if cell in ("yes", "no"):
        return cell
    mantissa, _, exponent = cell.replace("inf", r"\infty").partition("e")
    return rf"${mantissa}\cdot10^{{{exponent}}}$" if exponent else f"${mantissa}$"
