"""One run with other gains, and how it ranks."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ...base.errors import ModelError
from ...blocks.coordination.control import Control
from ...compile import Model
from ..fleet.budgets import with_budgets
from ..fleet.description import Fleet
from ..fleet.simulation import CompiledFleet, compile_fleet
from ..runs.advice import step_budget
from ..runs.run import Run
from ..scenarios.scenario import Scenario

Changes: TypeAlias = Mapping[str, Any]
"""Values by their keys under `[control]`, such as {"c": 5.0, "funnel.floor": 0.1}."""

STEPS = 30_000
"""The solver's steps for a trial, unless the scenario shows that it needs more. A sound run takes a few thousand."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The figures of one run in a search. Times are in seconds, and errors and inputs in the plant's units.

    Attributes:
        changes: What differs from the given `[control]`, by key.
        ending: As in `Outcome`, or "timeout" if the search had no more time for it, or "refused".
        end_time: The time that it reached.
        faults: How many agents that nobody attacked lost their funnel or raised an alarm.
        missed: How many attacks on a measurement raised no alarm.
        error: The largest distance from the optimum over the last tenth of the run, or None if it ended early.
        tolerance: The `error` up to which the fleet counts as having arrived.
        settling_time: From when on it stayed that close, or None.
        peak_input: The largest entry of any input.
        at_limits: The share of the run that some input spent at its limit. It is above 0 if a limit was ever hit.
    """

    changes: dict[str, Any] = field(default_factory=dict)
    ending: str
    end_time: float = 0.0
    faults: int = 0
    missed: int = 0
    error: float | None = None
    tolerance: float | None = None
    settling_time: float | None = None
    peak_input: float | None = None
    at_limits: float = 0.0

    @property
    def is_sound(self) -> bool:
        """Whether the run went to its end, and no healthy agent lost its funnel or raised an alarm."""
        return self.ending in ("completed", "stopped") and not self.faults

    @property
    def arrived(self) -> bool:
        """Whether the run was sound, and the fleet stayed at its optimum over the last tenth of it."""
        return self.is_sound and self.settling_time is not None


def changed(control: Control, changes: Changes) -> Control:
    """A `Control` with some keys set, as `--set control.KEY=VALUE` would."""
    funnel = {key.removeprefix("funnel."): value for key, value in changes.items() if key.startswith("funnel.")}
    others = {key: value for key, value in changes.items() if not key.startswith("funnel.")}
    return replace(control, funnel=replace(control.funnel, **funnel), **others)


class _OutOfTime(Exception):
    pass


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """What to try, with the most solver steps and seconds that it may take."""

    changes: Changes
    steps: int = STEPS
    seconds: float = math.inf


class Bench:
    """Runs attempts on one compiled model. It can be sent to a worker, and compiles again only for another design."""

    def __init__(self, source: Scenario | Fleet, duration: float, backend: str) -> None:
        self.source = source
        self.duration = duration
        self.backend = backend
        self.solver = source.simulation_options if isinstance(source, Scenario) else {}
        self.model: Model = compile_fleet(self.fleet, backend).model

    def __getstate__(self) -> dict[str, Any]:
        # A compiled fleet recognises its variants by objects that mean nothing in another process.
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @property
    def fleet(self) -> Fleet:
        return self.source.to_fleet() if isinstance(self.source, Scenario) else self.source

    @cached_property
    def _compiled(self) -> CompiledFleet:
        return CompiledFleet(self.fleet, self.model)

    def __call__(self, attempt: Attempt) -> Trial:
        changes = dict(attempt.changes)
        try:
            fleet = replace(self.fleet, control=changed(self.fleet.control, changes))
            run = self._run(fleet, attempt)
        except _OutOfTime as late:
            return Trial(changes=changes, ending="timeout", end_time=late.args[0])
        except ModelError:
            if not changes:
                raise
            return Trial(changes=changes, ending="refused")
        return _figures(run, fleet, changes)

    def _steps(self, attempt: Attempt) -> int:
        """Packets, bursts of jamming and `max_step` take their steps whatever the gains are, so those come on top."""
        own = {key: value for key, value in self.solver.items() if key != "max_steps"}
        forced = with_budgets(own, self.fleet, self.duration)["max_steps"] - step_budget(self.duration)
        return int(min(attempt.steps + forced, self.solver.get("max_steps") or math.inf))

    def _run(self, fleet: Fleet, attempt: Attempt) -> Run:
        deadline = time.monotonic() + attempt.seconds

        def watch(reached: float) -> None:
            if time.monotonic() > deadline:
                raise _OutOfTime(reached)

        compiled = self._compiled if self._compiled.accepts(fleet) else compile_fleet(fleet, self.backend)
        solver = {**self.solver, "max_steps": self._steps(attempt)}
        with warnings.catch_warnings():
            # Bad gains overflow, and that is an answer here.
            warnings.simplefilter("ignore", RuntimeWarning)
            return compiled.simulate(self.duration, fleet=fleet, progress=watch, **solver)


def _figures(run: Run, fleet: Fleet, changes: dict[str, Any]) -> Trial:
    outcome = run.outcome
    windows = [part.window for part in outcome.parts if part.window is not None]
    worst = max(windows, key=lambda window: window.error / window.tolerance, default=None)
    first_fault = outcome.first_fault
    faulty = {*outcome.matching.false, *outcome.matching.walled}
    return Trial(
        changes=changes,
        ending=outcome.ending,
        end_time=first_fault.time if first_fault and first_fault.agent in faulty else outcome.end_time,
        faults=len(faulty),
        missed=len(outcome.matching.missed),
        error=None if worst is None else worst.error,
        tolerance=None if worst is None else worst.tolerance,
        settling_time=outcome.settling_time,
        peak_input=outcome.peak_input,
        at_limits=_share_at_limits(run, fleet),
    )


def _share_at_limits(run: Run, fleet: Fleet) -> float:
    if not run.outcome.limits_hit:
        return 0.0
    at_limit = np.zeros(len(run.t), dtype=bool)
    for agent in run.outcome.limits_hit:
        at_limit |= (np.abs(run.signal(agent, "input")) >= fleet.agents[agent].plant.limits).any(axis=1)
    # A limit may have been hit between two samples.
    return max(float(at_limit.mean()), 0.5 / len(run.t))
