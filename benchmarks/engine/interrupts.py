"""Interrupt runs at random moments, and check that each ends promptly with its results so far.

python benchmarks/engine/interrupts.py [RUNS]
"""

import gc
import os
import random
import signal
import sys
import threading
import time
from typing import NamedTuple

import casadi as ca
import numpy as np

from shoal.blocks import Block, Discrete, Eq, Set, Variable, When, der, sample
from shoal.compile import Interrupted, compile_diagram
from shoal.compile.engine.thresholds import SAME_INSTANT

# No run gets near its end, which is about a million periods away.
STOP = 1e7
# An exported program pauses only at these times, so a signal that comes late must not find the end as the next one.
GRID = np.append(np.arange(0, 2000, 0.37), np.geomspace(2000, STOP, 40))
LIMITS = {"max_events": 10**9, "rtol": 1e-9, "atol": 1e-11}
LATEST = 0.06


class Oscillator(Block):
    def __init__(self):
        self.x, self.v = Variable(start=0.0), Variable(start=1.0)

    def equations(self):
        yield Eq(der(self.x), self.v)
        yield Eq(der(self.v), -self.x)

    def exact(self, t):
        return np.sin(t)


class Constrained(Oscillator):
    """A stiff lag and an algebraic loop ride on it."""

    def __init__(self):
        super().__init__()
        self.lag, self.z = Variable(start=0.0), Variable(guess=0.0)

    def equations(self):
        yield from super().equations()
        yield Eq(self.z + ca.sinh(self.z), self.x)
        yield Eq(der(self.lag), 1e5 * (self.z - self.lag))


class Shuttle(Block):
    """It turns at walls at ±1, and a clock counts beside it."""

    def __init__(self):
        self.x = Variable(start=0.0)
        self.direction, self.ticks = Discrete(start=1.0), Discrete(start=0.0)

    def equations(self):
        yield Eq(der(self.x), self.direction)
        yield When(self.x > 1, Set(self.direction, -1))
        yield When(self.x < -1, Set(self.direction, 1))
        yield When(sample(0.3), Set(self.ticks, self.ticks + 1))

    def exact(self, t):
        return np.abs((t - 1) % 4 - 2) - 1


class Ending(NamedTuple):
    fault: str | None
    seconds: float
    """Processor time from the signal to the end of the call."""
    has_result: bool


def interrupt(model, exact, after, by_exit):
    """One run. With `by_exit`, the signal's handler is a user's own, which calls sys.exit."""
    sent = []
    reached = []

    def send():
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    # Python drops an exception that is raised in a finaliser, such as that of the last run's timer.
    gc.collect()
    timer = threading.Timer(after, send)
    before = signal.signal(signal.SIGINT, (lambda *_: sys.exit(3)) if by_exit else signal.default_int_handler)
    try:
        timer.start()
        model.simulate(STOP, times=GRID, progress=reached.append, **LIMITS)
        caught = None
    except (KeyboardInterrupt, SystemExit) as error:
        caught = error
    finally:
        ended = time.process_time()
        timer.join()
        signal.signal(signal.SIGINT, before)
    if not isinstance(caught, SystemExit if by_exit else KeyboardInterrupt):
        return Ending(f"it ended with {caught!r}", ended - sent[0], False)
    if isinstance(caught, Interrupted):
        return Ending(_fault(caught.result, exact, max(reached, default=0.0)), ended - sent[0], True)
    return Ending("it had begun, but has no result" if reached and not by_exit else None, ended - sent[0], False)


def _fault(result, exact, reached):
    end = result.end_time
    if result.status != "interrupted" or not reached <= end < STOP:
        return f"it is {result.status} at t = {end}, after it had reported t = {reached}"
    kept = len(result.t)
    # A point at the very instant of the end may be missing: it would show the values after that instant's events.
    is_short = GRID[kept] < end - SAME_INSTANT * end
    if not np.array_equal(result.t, GRID[:kept]) or is_short or result.t[-1:] > end:
        return f"its times end at {result.t[-1:]}, and the run at {end}"
    if any(event.time > end for event in result.events):
        return "it has an event after its end"
    times, values = np.append(result.t, end), np.append(result["x"], result.final["x"])
    # The error of the phase grows with each period.
    if not (np.abs(values - exact(times)) <= 1e-6 * (1 + times)).all():
        return f"it is off by {np.abs(values - exact(times)).max():.2g}, at its end at t = {end} or before"
    return None


def campaign(backend, runs, seed=0):
    chance = random.Random(seed)
    blocks = [Oscillator(), Constrained(), Shuttle()]
    models = [compile_diagram(block, backend) for block in blocks]
    for model in models:
        model.simulate(1.0)
    endings = []
    for run in range(runs):
        which = run % len(blocks)
        endings.append(interrupt(models[which], blocks[which].exact, chance.uniform(0, LATEST), run % 5 == 4))
    return endings


if __name__ == "__main__":
    faults = 0
    for backend in ("c", "vm"):
        endings = campaign(backend, int(sys.argv[1]) if sys.argv[1:] else 200)
        for run, ending in enumerate(endings):
            if ending.fault:
                faults += 1
                print(f"{backend}, run {run}: {ending.fault}")
        print(
            f"{backend}: {len(endings)} runs, {sum(ending.has_result for ending in endings)} with results; "
            f"the slowest ended {max(ending.seconds for ending in endings):.3f} s of processor time after its signal"
        )
    sys.exit(faults > 0)
