"""A run of the Python engine: steps, the search within them, and events. run.c is its twin.

The stepper goes past the times that it is asked for, so the solution does not depend on them. An event that has been
found waits, with its values kept, until it is reached. `origin` and `horizon` are times, and all others local times.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code, Failure, Fault
from .choice import Choice
from .crossings import Scanner
from .delays import Joint, Past
from .events import Events
from .guards import Guards
from .instance import Instance
from .pace import Pace
from .remedies import Remedies, undefined_equation
from .stepping import Equations, StepFailure

MakeEvents = Callable[[Instance, Past], Events]


class Run:
    """`on_point` is called at the end of each step, and on both sides of each event."""

    def __init__(self, instance: Instance, on_point: Callable[[], None], make_events: MakeEvents = Events) -> None:
        self.instance, self._settings, self._on_point = instance, instance.settings, on_point
        self._past = Past(instance)
        self.events = make_events(instance, self._past)
        self.equations = Equations(self.events, self._past)
        self._guards, self._pace = Guards(self.events), Pace(self.events)
        self._scanner = Scanner(self.equations, self._guards, self._interpolate, self._seek)
        self._waves = instance.bind(instance.plans.waves)
        self._loudest = np.zeros(len(instance.system.waves))
        self.choice: Choice | None = None
        self.log_times: list[float] = []
        self.log_events: list[int] = []
        self.steps = self.instants = self._stuck = 0
        self._begun = self._reached = 0.0
        """The two ends of the last step."""
        self._due = 0.0
        """Of an event that has been found, or infinity."""
        self._centre = inf
        """Of a sharp feature, at which a step must end, or infinity."""
        self._cycle = inf
        self._restarting = self._at_instant = True

    def begin(self) -> None:
        """Find the initial values, and settle the first instant."""
        self.events.start()
        self.equations.scales.begin()
        self._pass_instant(moved=False)
        if self.events.stop is None:
            self.choice = Choice(self.equations)
            self._remedies = Remedies(self.equations, self.choice)

    def run_to(self, target: float, must_pause: Callable[[], bool]) -> bool:
        """Leave the solution at `target` in the vector. A time that falls on an event shows the values after it.

        False if it has paused, or an event has stopped the run, before that.
        """
        equations, scanner, slack = self.equations, self._scanner, self.instance.instant_at(target)
        equations.local = np.nan
        while self.events.stop is None:
            wanted = target - equations.origin
            if self._due > wanted + slack:
                if self._at_instant and (wanted <= scanner.checked + slack or self._due < inf):
                    equations.go_back()
                    self.instance.vector[0] = target
                    return True
                if self._due < inf or wanted + slack < scanner.checked:
                    self._seek(max(wanted, self._begun))
                    return True
            try:
                if must_pause():
                    break
                self._work()
            except Failure:
                equations.go_back()
                raise
        equations.go_back()
        return False

    def _work(self) -> None:
        if self._due < inf:
            self.equations.go_back()
            self._guards.widen_dead_bands(self._scanner.resolution)
            self._pass_instant(moved=True)
        elif not self._restarting and self._scanner.checked < self._reached:
            self._look_on()
        elif self.steps >= self._remedies.next_review:
            self._restarting |= self._remedies.review(self.steps, self._reached - self._begun)
        else:
            self._step_on()

    def _interpolate(self, local: float) -> None:
        assert self.choice
        self.choice.stepper.interpolate(local)

    def _seek(self, local: float) -> None:
        self._interpolate(local)
        self.equations.refine()

    def _pass_instant(self, moved: bool) -> None:
        """Settle the instant in the vector, which is the one that is due."""
        events, local = self.events, self._due
        self._on_point()
        try:
            changed = events.handle()
        finally:
            self.equations.keep()
            logged = [event for event in events.occurred if events.plans.events[event].name]
            self.log_events += logged
            self.log_times += [self.instance.time for _ in logged]
        self._on_point()
        self._due, self._at_instant, self.equations.local = inf, True, np.nan
        self.instants += moved
        if events.stop is not None:
            return
        if self._past.joint is Joint.SMOOTH:
            self._past.joint = Joint.EVENT
        self._follow_waves()
        self._scanner.after_instant(local)
        if self.instants > self._settings.max_events:
            raise Failure(Fault(Code.MAX_EVENTS, tuple(self.log_events[-1:])))
        self._pace.note(moved)
        # The rest of the last step stands, unless the equations have changed or another event has come into it.
        self._restarting |= changed or (local < self._reached and events.sides.next_time < self.equations.horizon)

    def _follow_waves(self) -> None:
        """Steps and samples must follow every sine of time, but for those that have died away."""
        settings = self._settings
        if len(self._loudest):
            frequencies, amplitudes = np.abs(self._waves()).reshape(2, -1)
            np.fmax(self._loudest, amplitudes, out=self._loudest, where=amplitudes < inf)
            faded = amplitudes <= thresholds.FADED * settings.rtol * self._loudest
            fastest = float(frequencies.max(initial=0.0, where=~faded & (frequencies < inf)))
            self._cycle = thresholds.TURN / fastest if fastest > 0 else inf
        self._scanner.resolution = settings.event_resolution or min(settings.span / thresholds.SAMPLES, self._cycle)

    def _longest_allowed(self) -> float:
        """Left alone, steps grow while nothing moves, and could jump over a smooth pulse or the peaks of a sine."""
        plans, span, longest = self.instance.plans, self._settings.span, inf
        if plans.driven:
            longest = min(span / thresholds.STEPS_BEHIND_TIME, self._cycle)
        if plans.kinked:
            longest = min(longest, span / thresholds.STEPS_BEHIND_KINKS)
        # A break is found only once the step after it has been taken, and must not have been read by then.
        lag = self._past.shortest_lag() / (1 if self._past.joint is Joint.SMOOTH else 2)
        return min(self._settings.max_step or longest, self._pace.careful, lag)

    def _restart(self) -> None:
        """Count time from the last good point, and start the stepper there."""
        assert self.choice
        equations, t = self.equations, self.instance.time
        self._centre -= self._scanner.checked
        equations.origin = t
        self._begun = self._reached = self._past.remembered = 0.0
        equations.scales.find()
        self._scanner.restart()
        rates = equations.rates()
        if rates is None:
            equations.consistency.solve()
            raise undefined_equation(equations)
        stretch = min(equations.horizon - t, self._centre, thresholds.FIRST_STRETCH * self._pace.gap)
        rates = rates.copy()
        if self._at_instant and self.steps:
            self.choice.bridge_event()
        self.choice.stepper.restart(rates, min(stretch, self._past.shortest_lag()))
        self._restarting = False

    def _step_on(self) -> None:
        """Take the next step, or pass a stretch that is too short for one."""
        assert self.choice
        equations = self.equations
        equations.go_back()
        if self._restarting or self._at_instant:
            equations.horizon = self._settings.stop
        horizon = equations.horizon = min(equations.horizon, self.events.sides.next_time, self._pace.careful_end)
        if horizon - self.instance.time <= thresholds.SHORTEST_STRETCH * self.instance.instant_at(horizon):
            equations.kept[0], self._due = horizon, horizon - equations.origin
            self._restarting = self._at_instant = True
            return
        if self._restarting:
            self._restart()
        self._follow_waves()
        before = self._reached
        try:
            reached = self.choice.stepper.step(min(horizon - equations.origin, self._centre), self._longest_allowed())
            self._stuck = 0 if reached - before > thresholds.COARSE_TIME * before else self._stuck + 1
            if self._stuck > thresholds.MOST_STUCK:
                raise StepFailure
        except StepFailure as failure:
            # A step that failed after far shorter ones than the time so far may have lacked only digits of time.
            last, t = before - self._begun, float(equations.kept[0])
            is_coarse = last < sqrt(thresholds.COARSE_TIME) * before and before > self.instance.instant_at(t)
            if not (is_coarse and failure.code is Code.STEP_SIZE):
                self._remedies.recover(failure.code, self.steps, last)
            self._restarting, self._stuck = True, 0
            return
        self._begun, self._reached = before, reached
        self.steps += 1
        if self.instance.time > self.choice.bridge_end:
            self._remedies.next_review = self.steps
        centre = self._scanner.skipped_feature(before, reached, self._centre < inf)
        if centre < inf:
            self._centre, self._restarting = centre, True
        else:
            self._at_instant = False

    def _look_on(self) -> None:
        """Look further into the last step. At its end, or at an event, the past is brought up to there."""
        equations, reached = self.equations, self._reached
        self._due, self._at_instant = self._scanner.scan(reached), False
        if self._due < inf:
            self._remember(self._due)
            return
        if self._scanner.checked < reached:
            return
        self._on_point()
        self._remember(reached)
        if reached >= self._centre:
            self._centre, self._past.joint = inf, Joint.FEATURE
        if reached >= equations.horizon - equations.origin:
            equations.go_back()
            equations.refine()
            equations.keep()
            self._due = reached
        elif self._stuck and reached > self.instance.instant_at(equations.kept[0]):
            self._restarting = True

    def _remember(self, until: float) -> None:
        if self._past.count:
            origin, sides = self.equations.origin, self.events.sides
            arrival = self._past.remember(until, self._seek, origin + self._begun, origin + self._reached)
            sides.next_time = min(sides.next_time, arrival)
