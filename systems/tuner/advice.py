"""Try the advice of a run that went wrong, before the user has to."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

from ...base.errors import counted, listed, sentences
from ...base.progress import stage
from ...base.values import instance, number
from ...blocks.coordination.designs import Remedy
from ..fleet.description import Fleet
from ..runs.advice import step_budget
from ..runs.run import Run
from ..scenarios.scenario import Scenario
from .proposals import Proposals
from .trials import STEPS, Attempt, Bench, Changes, Trial

SECONDS = 15.0


def try_advice(source: Scenario | Fleet, run: Run, *, seconds: float = SECONDS) -> Run:
    """Run the remedies that a run's outcome proposes, and then the design's usual alternatives, until one works.

    Args:
        source: The scenario or fleet that gave the run.
        run: The run.
        seconds: The most time for the trials. A fleet that takes much of that to build is not tried at all.

    Returns:
        The run, with advice that says what was tried and what came of it. It is the same run if nothing was tried.

    Raises:
        ModelError: An argument has the wrong type.
    """
    instance(source, (Scenario, Fleet), "The source of the run")
    outcome = instance(run, Run, "The run").outcome
    deadline = time.monotonic() + number(seconds, "seconds", above=0)
    if not outcome.remedies or outcome.duration is None or outcome.timings.get("build", 0.0) > seconds / 3:
        return run
    stage("trying the advice")
    bench = Bench(source, outcome.duration, outcome.backend)
    remedies = [Remedy(**remedy) for remedy in outcome.remedies]
    remedies += [Remedy("The gains do not suit this plant.", trial) for trial in Proposals(bench.fleet, 0).trials]
    # A remedy gets one run, so it has the steps for a long duration from the first.
    steps = STEPS + step_budget(outcome.duration) - step_budget(0)
    tried: list[tuple[Remedy, Trial]] = []
    for remedy in remedies:
        left = deadline - time.monotonic()
        if remedy.changes and left > 0:
            tried.append((remedy, bench(Attempt(changes=remedy.changes, steps=steps, seconds=left))))
            if tried[-1][1].arrived:
                break
    if all(trial.ending == "timeout" for _, trial in tried):
        return run
    return replace(run, summary={**run.summary, "advice": _words(tried, outcome.at_large)})


def _words(tried: list[tuple[Remedy, Trial]], at_large: Sequence[str]) -> str:
    sound = [(remedy, trial) for remedy, trial in tried if trial.is_sound]
    if not sound:
        return sentences(
            f"Nothing has stopped the attack on agent {listed(at_large)}." if at_large else "",
            f"The changes that often help were tried, in {counted(len(tried), 'run')}, and none mended the run.",
            "shoal tune searches further, which was not tried.",
        )
    remedy, trial = sound[-1] if sound[-1][1].arrived else sound[0]
    result = (
        "the fleet reached its optimum" if trial.arrived else "the run completed, though it had not settled by its end"
    )
    return sentences(remedy.words, f"This was tried, and worked: with {_flags(trial.changes)} {result}.")


def _flags(changes: Changes) -> str:
    values = {key: f"{value:g}" if isinstance(value, float) else value for key, value in changes.items()}
    return "--set " + " ".join(f"control.{key}={value}" for key, value in values.items())
