"""Runs that are interrupted. The first test is a small share of benchmarks/engine/interrupts.py."""

import itertools
import os
import runpy

import numpy as np
import pytest
from support import ROOT

from shoal.blocks import Block, Discrete, Eq, Set, Variable, When, der, sample
from shoal.compile import Interrupted, compile_diagram
from shoal.compile.engine import binding
from shoal.compile.runtime import runner, simulation


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_a_run_that_is_interrupted_at_any_moment_ends_with_its_results_so_far(backend):
    endings = runpy.run_path(str(ROOT / "benchmarks" / "engine" / "interrupts.py"))["campaign"](backend, 20)
    assert [ending.fault for ending in endings if ending.fault] == []
    assert any(ending.has_result for ending in endings)


class Clock(Block):
    def __init__(self, period):
        self.period, self.x, self.ticks = period, Variable(start=0.0), Discrete(start=0.0)

    def equations(self):
        yield Eq(der(self.x), self.ticks)
        yield When(sample(self.period), Set(self.ticks, self.ticks + 1))


def interrupted_at(model, pause, times):
    """The result of a run that is interrupted in this pause, or None, and the times that it had reported."""
    reported = []

    def progress(time):
        reported.append(time)
        if len(reported) > pause:
            raise KeyboardInterrupt

    try:
        model.simulate(0.5, times=times, progress=progress)
    except Interrupted as error:
        return error.result, reported
    return None, reported


@pytest.mark.parametrize("engine", ["vm", "c"])
@pytest.mark.parametrize("towards", [0.0, 1.0])
def test_time_never_goes_back_where_a_point_of_the_grid_is_an_event_but_for_rounding(engine, towards, monkeypatch):
    # With a clock that ticks at each reading, both engines pause after every round of work.
    monkeypatch.setattr(simulation, "_BETWEEN_PAUSES", 1)
    for module in (runner, binding):
        monkeypatch.setattr(module, "perf_counter", itertools.count().__next__)
    model, times = compile_diagram(Clock(0.125), engine), np.nextafter([0.125, 0.25, 0.375], towards)
    for pause in itertools.count():
        result, reported = interrupted_at(model, pause, times)
        assert reported == sorted(reported)
        if result is None:
            break
        assert result.end_time >= max([*reported, *result.t, *(event.time for event in result.events)])
    assert pause > len(times)
