"""What the cache notes of kernels spares a later build their CasADi functions, and never changes a result."""

import shutil

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from shoal.blocks import Block, Eq, Variable, der
from shoal.compile import compile_diagram
from shoal.compile.ir import derived, kernels
from shoal.compile.ir.expressions import Graph
from shoal.compile.toolchain.notes import note, recall
from shoal.graphs import Diagram

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs cc")


class Decay(Block):
    """x = 1 / (1 + t law(1)) for a law that is a multiple of x²."""

    def __init__(self, law):
        self.law = law
        self.x, self.clock = Variable(start=1.0), Variable(start=0.0)

    def equations(self):
        yield Eq(der(self.x), -self.law(self.x))
        yield Eq(der(self.clock), 1.0)


def squared(factor):
    return lambda x: factor * x**2


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Holds notes alone: the libraries stay where they are."""
    monkeypatch.setattr("shoal.compile.toolchain.notes.cache_folder", lambda: tmp_path)
    yield tmp_path
    kernels._kernel.cache_clear()


@pytest.fixture
def made(monkeypatch):
    """Grows with each expression that is handed to CasADi."""
    calls, usual = [], Graph.to_casadi
    monkeypatch.setattr(Graph, "to_casadi", lambda *arguments: calls.append(1) or usual(*arguments))
    # The search for proportional states evaluates the rates of a small model.
    monkeypatch.setattr("shoal.compile.runtime.proportional._MOST_STATES", 0)
    return calls


def built(law, backend="c"):
    """As a later process would build it."""
    kernels._kernel.cache_clear()
    diagram = Diagram()
    for k in range(20):
        diagram.add(f"b{k}", Decay(law))
    return compile_diagram(diagram, backend)


def final(model):
    return model.simulate(1.0, method="bdf", rtol=1e-10, atol=1e-12).final["b7.x"]


def test_a_later_build_makes_no_function_until_one_is_evaluated(cache, made):
    first = final(built(squared(3.0)))
    assert made
    made.clear()
    model = built(squared(3.0))
    assert final(model) == first == pytest.approx(1 / 4, rel=1e-6)
    assert not made
    assert_allclose(model.linearize().A, np.diag([-6.0, 0.0] * 20))


def test_another_closure_is_another_kernel(cache):
    for factor in (3.0, 4.0, 3.0):
        assert final(built(squared(factor))) == pytest.approx(1 / (1 + factor), rel=1e-6)


def test_tables_that_differ_are_told_apart(cache):
    for slope in (1.0, 2.0):
        table = ca.interpolant("table", "linear", [[0.0, 1.0]], [0.0, slope])
        assert final(built(table)) == pytest.approx(np.exp(-slope), rel=1e-6)


def test_other_code_of_ours_does_not_trust_the_notes(cache, made, monkeypatch):
    built(squared(3.0))
    made.clear()
    monkeypatch.setattr(derived, "_makers", lambda: "another release")
    built(squared(3.0))
    assert made


def test_every_module_that_derives_a_function_has_a_say():
    kinds = [kind for kind in derived.Derived.__subclasses__() if kind.__module__.startswith("shoal.")]
    files = {kind.__module__.removeprefix("shoal.compile.").replace(".", "/") + ".py" for kind in kinds}
    assert files and files <= set(derived.MAKERS)


@pytest.mark.parametrize(
    "damaged",
    [lambda old, _: old[:40], lambda old, _: old.replace(b"[", b"[1"), lambda *_: b"", lambda _, other: other],
    ids=["cut", "edited", "empty", "exchanged"],
)
def test_damaged_notes_are_written_again(cache, damaged):
    built(squared(3.0))
    whole = {path: path.read_bytes() for path in cache.iterdir()}
    contents = list(whole.values())
    assert len(contents) > 1
    for number, path in enumerate(whole):
        path.write_bytes(damaged(contents[number], contents[number - 1]))
    assert final(built(squared(3.0))) == pytest.approx(1 / 4, rel=1e-6)
    assert {path: path.read_bytes() for path in cache.iterdir()} == whole


def test_a_cache_that_cannot_be_written_to_recalls_nothing(cache):
    cache.rmdir()
    cache.touch()
    note("subject", {"fact": 1})
    assert recall("subject") == {}
    assert final(built(squared(3.0))) == pytest.approx(1 / 4, rel=1e-6)


def test_the_virtual_machine_writes_no_note_and_agrees_with_those_of_c(cache):
    first = final(built(squared(3.0), "vm"))
    assert not list(cache.iterdir())
    built(squared(3.0))
    assert final(built(squared(3.0), "vm")) == first
