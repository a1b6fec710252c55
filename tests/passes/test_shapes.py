"""Blocks that are alike are recorded once, and all others each on their own."""

import itertools
import math
import random
import threading
import types

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from shoal.blocks import Block, Eq, Input, ModelError, Output, Parameter, Variable, der, electrical, signal
from shoal.compile import compile_diagram
from shoal.compile.passes import shapes
from shoal.compile.passes.flatten import flatten
from shoal.graphs import Diagram

COUNT = 8
SCALE = 2.0
QUEUE = []
BY_BLOCK = {}
CALLS = 0
tuning = types.ModuleType("tuning")


def family(value, setup=lambda self, k: None, **attributes):
    """Blocks of one class with y = value(self), of which the k-th has the parameter p = k."""

    class Member(Block):
        def __init__(self, k):
            self.p, self.y = Parameter(k), Variable()
            setup(self, k)

        def equations(self):
            yield Eq(self.y, value(self))

    for name, attribute in attributes.items():
        setattr(Member, name, attribute)
    diagram = Diagram()
    for k in range(COUNT):
        diagram.add(f"b{k}", Member(k))
    return diagram


def outputs(diagram):
    return list(compile_diagram(diagram, "vm").evaluate([f"b{k}.y" for k in range(COUNT)]).values())


@pytest.fixture
def asked(monkeypatch):
    """The names of the blocks that were recorded."""
    names, real = [], shapes.Recorder._recording

    def recording(self, block, name, *rest):
        names.append(name)
        return real(self, block, name, *rest)

    monkeypatch.setattr(shapes.Recorder, "_recording", recording)
    return names


def test_blocks_that_differ_in_parameters_alone_are_recorded_twice(asked):
    offset = np.array([1.0])
    assert_allclose(outputs(family(lambda s: SCALE * s.p + math.sqrt(offset[0]))), 2 * np.arange(COUNT) + 1)
    assert asked == ["Diagram", "b0", "b1"]


def test_a_global_is_read_again_for_each_compilation(monkeypatch):
    diagram = family(lambda s: SCALE * s.p)
    assert outputs(diagram)[5] == 10
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    assert outputs(diagram)[5] == 15


def odd_one(k):
    """The sixth block differs, so that comparing the first two cannot find it."""
    return 7.0 if k == 5 else 1.0


class Box:
    def __init__(self, number):
        self.number = number


def stored(make):
    return lambda self, k: setattr(self, "held", make(self, odd_one(k)))


def tagged(self, k):
    if k == 5:
        self.p.tag = 7.0


@pytest.mark.parametrize(
    ("setup", "value"),
    [
        (stored(lambda s, n: n), lambda s: s.held),
        (stored(lambda s, n: n > 1), lambda s: 7 if s.held else 1),
        (stored(lambda s, n: {"a": [np.array([n])]}), lambda s: s.held["a"][0]),
        (stored(lambda s, n: Box(n)), lambda s: s.held.number),
        (stored(lambda s, n: lambda: n), lambda s: s.held()),
        (stored(lambda s, n: lambda n=n: n), lambda s: s.held()),
        (stored(lambda s, n: ca.DM(n)), lambda s: s.held),
        (stored(lambda s, n: ca.fmin(s.p + 100, n)), lambda s: s.held),
        (stored(lambda s, n: iter([n])), lambda s: next(s.held)),
        (stored(lambda s, n: ca.Function("f", [ca.SX.sym("x")], [n])), lambda s: s.held(0)),
        (lambda s, k: BY_BLOCK.update({s: odd_one(k)}), lambda s: BY_BLOCK[s]),
        (lambda s, k: BY_BLOCK.update({id(s): odd_one(k)}), lambda s: BY_BLOCK[id(s)]),
        (lambda s, k: QUEUE.append(odd_one(k)), lambda s: QUEUE.pop(0)),
        (lambda s, k: None, lambda s: odd_one(s.p.value.item())),
        (lambda s, k: setattr(s.y, "guess", odd_one(k)), lambda s: s.y.guess),
        (lambda s, k: None, lambda s: 7 if s._label == "b5" else 1),
        (tagged, lambda s: getattr(s.p, "tag", 1)),
    ],
)
def test_whatever_tells_one_block_from_the_others_is_seen(setup, value):
    BY_BLOCK.clear()
    assert outputs(family(value, setup)) == [odd_one(k) for k in range(COUNT)]


def count_in_a_global(_):
    global CALLS
    CALLS += 1
    return odd_one(CALLS - 1)


def count_in_a_module(_):
    tuning.calls += 1
    return odd_one(tuning.calls - 1)


def count_in_the_class(block):
    type(block).calls += 1
    return odd_one(block.calls - 1)


def count_in_a_closure():
    calls = -1

    def value(_):
        nonlocal calls
        calls += 1
        return odd_one(calls)

    return value


def test_state_that_moves_from_call_to_call_is_seen(monkeypatch):
    monkeypatch.setitem(globals(), "CALLS", 0)
    tuning.calls, counter = 0, itertools.count()
    diagrams = [
        family(count_in_a_global),
        family(count_in_a_module),
        family(count_in_the_class, calls=0),
        family(count_in_a_closure()),
        family(lambda s: odd_one(next(counter))),
        family(lambda s: odd_one(next(s.counter)), counter=itertools.count()),
    ]
    for diagram in diagrams:
        assert outputs(diagram) == [odd_one(k) for k in range(COUNT)]


def test_random_draws_are_made_for_each_block(asked):
    generator = np.random.default_rng(0)
    for draw in (lambda s: generator.integers(1), lambda s: np.random.randint(1), lambda s: random.randrange(1)):
        asked.clear()
        flatten(family(draw), {})
        assert len(asked) == COUNT + 1


def test_a_symbol_of_another_block_keeps_its_meaning():
    shared = Parameter(10.0)
    diagram = family(lambda s: s.other + s.p, lambda s, k: s.__dict__.update(other=s.p if k == 5 else shared))
    diagram.shared = shared
    assert outputs(diagram) == [10 if k == 5 else 10 + k for k in range(COUNT)]


class Lag(Block):
    def __init__(self, rate, size, squared):
        self.u, self.y = Input(size), Output(size, start=rate)
        self.rate, self.squared = Parameter(rate), squared

    def equations(self):
        yield Eq(der(self.y), self.rate * (self.u - self.y) ** (2 if self.squared else 1))


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from([1.0, 2.0]), st.integers(1, 2), st.booleans()), min_size=6, max_size=16))
def test_the_shared_flat_model_is_the_plain_one(choices):
    diagram, inputs = Diagram(), {}
    for k, (number, size, flag) in enumerate(choices):
        diagram.add(f"lag{k}", Lag(number + k, size, flag))
        diagram.add(f"r{k}", electrical.Resistor(number, alpha=0.1 if flag else None))
        limiter = diagram.add(f"hysteresis{k}", signal.Hysteresis(0, number))
        inputs[f"lag{k}.u"] = 0.0
        if flag:
            inputs[f"hysteresis{k}.u"] = 1.0
        else:
            diagram.connect(diagram.add(f"step{k}", signal.Step(number)).y, limiter.u)
    assert repr(flatten(diagram, inputs)) == repr(flatten(diagram, inputs, share=False))


def test_the_guard_on_float_acts_in_the_recording_thread_alone():
    before, seen = dict(vars(ca.SX)), []

    def value(block):
        assert all(vars(ca.SX)[name] is method for name, method in before.items() if name != "__float__")
        other = threading.Thread(target=lambda: seen.append(float(ca.SX.sym("x"))))
        other.start()
        other.join()
        return math.sin(block.p)

    with pytest.raises(ModelError, match="math module"):
        compile_diagram(family(value))
    assert math.isnan(seen[0])
    assert dict(vars(ca.SX)) == before
