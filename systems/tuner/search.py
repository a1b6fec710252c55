"""The search for gains: rounds of trials on all cores, each around the best so far."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ...base.errors import ModelError
from ...base.pools import Lost, Workers
from ...base.values import instance, number, whole
from ...compile.toolchain.compilers import find_compiler
from ..fleet.description import Fleet
from ..runs.advice import step_budget
from ..scenarios.scenario import Scenario
from .proposals import Proposals
from .ranking import Rank, rank
from .trials import STEPS, Attempt, Bench, Changes, Trial, changed
from .tuned import Tuned

TRIALS = 240
SECONDS = 100.0
_ROUND = 12
"""The trials of a round, unless there are more workers than that."""
_PARENTS = 3
_PATIENCE = 3
"""The rounds without a clear gain after which a search that has found a run that arrives is over."""
_SHARE_OF_TIME = 0.2
"""The most of the search's time that one trial may take."""
_MORE_STEPS = 4
_HIGHEST_ORDER_IN_C = 5


def tune(
    source: Scenario | Fleet,
    duration: float | None = None,
    *,
    trials: int = TRIALS,
    seconds: float = SECONDS,
    workers: int | None = None,
    backend: str = "auto",
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
) -> Tuned:
    """Search the gains for a run that completes, settles soon and keeps within the input limits.

    The fleet is compiled once. The design, an agent's own gains and all outside `[control]` stay as they are.

    Args:
        source: A scenario, or a fleet.
        duration: The length of each run, in seconds. A scenario brings its own.
        trials: The most runs.
        seconds: The most time for the search, compiling included.
        workers: How many runs go on at once. None is one for each core, and 0 makes them in this process.
        backend: "c", "vm" or "auto", as for `compile_fleet`.
        seed: For the random moves. It gives the same gains again, with up to 12 workers, unless time runs out.
        progress: Called with the number of runs made so far.

    Returns:
        The best gains, with the figures before and after. They are never worse than the given ones.

    Raises:
        ModelError: An argument is at fault, or the fleet cannot be compiled or started.

    Example:
        >>> scenario = Scenario.load("own-plant", {"duration": 30})
        >>> tuned = tune(scenario, trials=6, workers=0)
        >>> tuned.after.is_sound, tuned.trials
        (True, 6)
    """
    instance(source, (Scenario, Fleet), "What is tuned", "Scenario.load reads a file or a built-in.")
    if duration is None:
        if not isinstance(source, Scenario):
            raise ModelError("A Fleet needs the duration of its runs: tune(fleet, 60).")
        duration = source.duration
    duration = number(duration, "The duration", above=0)
    trials = whole(trials, "trials", 1)
    seconds = number(seconds, "seconds", above=0)
    seed = whole(seed, "seed", 0)
    if workers is not None:
        whole(workers, "workers", 0)
    if progress is not None and not callable(progress):
        raise ModelError(f"progress must be a function of the number of runs made, such as print, not {progress!r}.")

    deadline = time.monotonic() + seconds
    bench = Bench(source, duration, _backend(source, backend))
    proposals = Proposals(bench.fleet, seed)
    with Workers(bench, workers) as pool:
        search = _Search(pool, proposals, duration, trials=trials, deadline=deadline, progress=progress)
        search.run(longest_trial=_SHARE_OF_TIME * seconds)
    best = search.best[0]
    scenario = None
    if isinstance(source, Scenario):
        scenario = source.override({f"control.{key}": value for key, value in best.changes.items()})
    return Tuned(
        fleet=replace(bench.fleet, control=changed(bench.fleet.control, best.changes)),
        scenario=scenario,
        before=search.before,
        after=best,
        given={key: proposals.given[key] for key in best.changes if key in proposals.given},
        trials=len(search.made),
        ran_out_of_time=time.monotonic() >= deadline,
    )


def _backend(source: Scenario | Fleet, asked: str) -> str:
    """Over many runs C pays even for a small fleet, unless the law is so large that compiling takes the time."""
    fleet = source.to_fleet() if isinstance(source, Scenario) else source
    order = max(agent.plant.order for agent in fleet.agents.values())
    return "c" if asked == "auto" and order <= _HIGHEST_ORDER_IN_C and find_compiler() else asked


class _Search:
    def __init__(
        self,
        pool: Workers[Attempt, Trial],
        proposals: Proposals,
        duration: float,
        *,
        trials: int,
        deadline: float,
        progress: Callable[[int], object] | None,
    ) -> None:
        self.pool = pool
        self.proposals = proposals
        self.duration = duration
        self.trials = trials
        self.deadline = deadline
        self.progress = progress
        self.steps = STEPS
        self.made: list[Trial] = []

    @property
    def before(self) -> Trial:
        """The given gains, with the most steps that they were allowed."""
        return [trial for trial in self.made if not trial.changes][-1]

    @property
    def best(self) -> list[Trial]:
        """Of equal ones the earliest comes first, so that nothing is changed for no gain."""
        return sorted(self.made, key=self._rank)[:_PARENTS]

    def run(self, longest_trial: float) -> None:
        size = max(_ROUND, self.pool.count)
        self._round(self.proposals.first(size), longest_trial)
        idle_rounds = 0
        extra: list[Changes] = []
        while len(self.made) < self.trials and time.monotonic() < self.deadline:
            leader = self.best[0]
            if leader.arrived and idle_rounds >= _PATIENCE:
                return
            extra += self._with_more_steps(leader)
            # Near a good run small moves pay. Where nothing has worked, or nothing has changed, go further afield.
            reach = 0.7 if leader.arrived else 1 + 0.25 * idle_rounds
            parents = [trial.changes for trial in self.best]
            settings = [*extra, *self.proposals.around(parents, size - len(extra), reach)]
            if not settings:
                return
            self._round(settings, longest_trial)
            has_gained = self._rank(self.best[0]).clearly_beats(self._rank(leader))
            idle_rounds = 0 if has_gained else idle_rounds + 1
            extra = self.proposals.onwards(leader.changes, self.best[0].changes) if has_gained else []

    def _with_more_steps(self, leader: Trial) -> list[Changes]:
        """Noise, packets or a long duration may need more steps than a trial has. Then the leader is run again."""
        needed = self.steps * self.duration / max(leader.end_time, 1e-300)
        if leader.ending != "crawl" or needed > step_budget(self.duration):
            return []
        self.steps = int(_MORE_STEPS * needed)
        return [{}, leader.changes] if leader.changes else [{}]

    def _round(self, settings: Sequence[Changes], longest_trial: float) -> None:
        settings = settings[: self.trials - len(self.made)]

        def attempts() -> Iterator[Attempt]:
            for changes in settings:
                left = self.deadline - time.monotonic()
                if left <= 0 and changes:
                    return
                yield Attempt(changes=changes, steps=self.steps, seconds=max(min(longest_trial, left), 0))

        answers: dict[int, Trial] = {}
        for index, answer in self.pool.each(attempts()):
            lost = Trial(changes=dict(settings[index]), ending="failed")
            answers[index] = lost if isinstance(answer, Lost) else answer
            if self.progress is not None:
                self.progress(len(self.made) + len(answers))
        self.made += [answers[index] for index in sorted(answers)]

    def _rank(self, trial: Trial) -> Rank:
        return rank(trial, self.duration, self.proposals.floor)
