"""The C engine, with each of its steppers, is clean under the address and undefined-behaviour sanitizers.

This file is also the program that runs under them.
"""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from shoal.blocks import Block, Discrete, Eq, Parameter, Set, Stop, Variable, When, delay, der, sample
from shoal.compile import Interrupted, SimulationError, compile_diagram


class Mixed(Block):
    """x = exp(−k t) beside an algebraic loop, a delay, a clock, a switch and a stop."""

    def __init__(self):
        self.k, self.end, self.blow = Parameter(1.0), Parameter(9.0), Parameter(0.0)
        self.x, self.late, self.wild = Variable(start=1.0), Variable(start=0.0), Variable(start=1.0)
        self.z = Variable(2, guess=0.0)
        self.ticks = Discrete(start=0.0)

    def equations(self):
        yield Eq(der(self.x), -self.k * self.x)
        yield Eq(self.z + ca.sinh(self.z[::-1]) / 9, ca.vertcat(self.x, ca.if_else(self.x > 0.5, 1, 2)))
        yield Eq(der(self.late), delay(self.x, 0.3) + self.z[0])
        yield Eq(der(self.wild), self.blow * self.wild**2)
        yield When(sample(0.001), Set(self.ticks, self.ticks + 1))
        yield When(self.ticks > 1000 * self.end, Stop("counted"))


class Ball(Block):
    def __init__(self):
        self.h, self.v = Variable(start=1.0), Variable(start=0.0)

    def equations(self):
        yield Eq(der(self.h), self.v)
        yield Eq(der(self.v), -9.81)
        yield When(self.h < 0, Set(self.v, -0.8 * self.v))


def interrupt(t):
    raise KeyboardInterrupt


def exercise():
    mixed, ball = compile_diagram(Mixed(), "c"), compile_diagram(Ball(), "c")
    result = mixed.simulate(2.0, peaks=["x", "z"])
    assert result["x"] == pytest.approx(np.exp(-result.t), rel=1e-5)
    assert result.final["ticks"] == 2001
    assert ball.simulate(1.0, method="bdf", linear_solver="blocks").status == "completed"
    assert mixed.simulate(2.0, parameters={"end": 0.5}, times=[]).status == "stopped"
    with pytest.raises(SimulationError):
        mixed.simulate(2.0, parameters={"blow": 2.0})
    with pytest.raises(SimulationError):
        mixed.simulate(2.0, max_events=10)
    with pytest.raises(Interrupted):
        mixed.simulate(8.0, progress=interrupt)
    for method in ("auto", "explicit", "adams", "bdf"):
        assert ball.simulate(1.0, method=method).events[0].time == pytest.approx(np.sqrt(2 / 9.81), rel=1e-6)
        with pytest.raises(SimulationError):
            ball.simulate(10.0, method=method)


def test_the_engine_is_clean(tmp_path):
    environment = runpy.run_path(str(Path(__file__).with_name("sanitized.py")))["environment"](tmp_path)
    if environment is None:
        pytest.skip("needs gcc's sanitizers")
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True, timeout=1500)
    assert (done.returncode, done.stdout.strip()) == (0, "sanitized"), done.stderr[-4000:]


if __name__ == "__main__":
    from sanitized import guard_arrays

    guard_arrays()
    exercise()
    # With no SUNDIALS, as on Windows, the engine steps with its own BDF.
    from shoal.compile.runtime import sundials

    sundials.is_available = lambda: False
    exercise()
    built = [path.read_bytes() for path in Path(os.environ["SHOAL_CACHE"]).rglob("*.so")]
    assert built and all(b"__asan_init" in library for library in built)
    print("sanitized")
