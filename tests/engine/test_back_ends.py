"""The Python engine, the C engine and the exported program give the same results."""

import casadi as ca
import numpy as np
import pytest
from backends import BACKENDS
from exporting import needs_make, run_c
from netlists import close
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, Input, Output, Parameter, Set, Variable, When, delay, der, time
from shoal.compile import compile_diagram
from shoal.compile.runtime import sundials
from shoal.graphs import Diagram


def decays(law, start):
    equations = lambda s: [Eq(der(s.a), -s.a), Eq(der(s.b), -s.b), Eq(s.y, law(s.a, s.b))]  # noqa: E731
    return block(equations, a=Variable(), b=Variable(), y=Variable(start=start))


def resting():
    equations = lambda s: [Eq(der(s.y), ca.if_else(s.y > 1, 3 - s.y, 1))]  # noqa: E731
    return block(equations, lambda s: [Eq(der(s.y), 0)], y=Variable())


# Each needs more than Newton's method on the states that the matching chose.
HARD_STARTS = {
    "product": (lambda: decays(lambda a, b: a * b, 2.0), 2.0),
    "saturated": (lambda: decays(lambda a, b: ca.tanh(a) + ca.tanh(b), 1.5), 1.5),
    "other side": (resting, 3.0),
}


@needs_make
@pytest.mark.parametrize("name", HARD_STARTS)
def test_a_program_starts_where_python_does(name, tmp_path):
    made, first = HARD_STARTS[name]
    run = run_c(tmp_path, made(), outputs=["y"])
    assert (run.status, run("y")[0]) == (0, pytest.approx(first))
    for backend in ("vm", "c"):
        close(compile_diagram(made(), backend).simulate(1.0)["y"], run("y"), 1e-6)


def part(kind, k):
    """A block with two inputs and one output, which follows no input at once unless it contracts."""
    ports = {"a": Input(), "b": Input(), "y": Output(guess=k - 1), "k": Parameter(k)}
    state = {"x": Variable(start=0.4), "d": Discrete(start=1.0), "n": Discrete(start=0.0)}
    laws = {
        "lag": lambda s: [Eq(der(s.y), s.k * (ca.tanh(s.a - s.b) - s.y) + ca.sin(2 * s.k * time))],
        "fast": lambda s: [Eq(der(s.y), 500 * s.k * (0.5 * s.a - s.y))],
        "implicit": lambda s: [Eq(s.y**3 + s.y, 0.3 * (s.a + s.b) + s.k - 1)],
        "switch": lambda s: [Eq(der(s.y), ca.if_else(ca.sin(3 * time) + 0.3 * s.a > 0.21 * s.k, s.b, -1) - s.y)],
        "floor": lambda s: [Eq(der(s.y), ca.floor(1.7 * ca.sin(s.k * time) + 0.1) + 0.2 * s.a - s.y)],
        "delay": lambda s: [Eq(der(s.y), 0.5 * delay(s.a, 0.37 * s.k) - s.y + 0.1)],
        "sample": lambda s: [
            Eq(der(s.y), s.d - s.y),
            When(time >= s.n, Set(s.d, 0.5 * s.a), Set(s.n, s.n + 0.3 * s.k), name="sample"),
        ],
        "relay": lambda s: [
            Eq(der(s.y), s.k * s.d + 0.2 * ca.tanh(s.a)),
            When(s.y > 1.2, Set(s.d, -1), name="down"),
            When(s.y < -0.7, Set(s.d, 1), name="up"),
        ],
        "reset": lambda s: [
            Eq(der(s.x), s.k + 0.3 * ca.tanh(s.b)),
            Eq(s.y, s.x),
            When(s.x > 1, Set(s.x, 0.2 * ca.tanh(s.a)), name="reset"),
        ],
    }
    own = {"sample": "dn", "relay": "d", "reset": "x"}.get(kind, "")
    return block(laws[kind], **ports, **{name: state[name] for name in own})


def random_hybrid(seed):
    rng = np.random.default_rng(seed)
    kinds = ["lag", "fast", "implicit", "switch", "floor", "delay", "sample", "relay", "reset"]
    diagram, count = Diagram(), int(rng.integers(4, 9))
    for k in range(count):
        diagram.add(f"b{k}", part(rng.choice(kinds), rng.uniform(0.6, 1.9)))
    for k in range(count):
        for port in "ab":
            diagram.connect(f"b{rng.integers(count)}.y", f"b{k}.{port}")
    return diagram


def assert_alike(ours, theirs, names):
    """Whether a kink is worth an event of its own when it comes out of a delay depends on the steps beside it."""
    logs = [sorted((e.name, e.time) for e in result.events if e.kind != "delay") for result in (ours, theirs)]
    assert [name for name, _ in logs[0]] == [name for name, _ in logs[1]]
    assert_allclose([t for _, t in logs[0]], [t for _, t in logs[1]], atol=2e-6)
    for name in names:
        assert_allclose(ours[name], theirs[name], atol=3e-6, err_msg=name)


@pytest.mark.parametrize("seed", range(10))
def test_the_three_back_ends_agree_on_random_hybrid_diagrams(seed, exported_backend):
    models = [compile_diagram(random_hybrid(seed), backend) for backend in BACKENDS]
    first, *others = (model.simulate(3.0, times=np.linspace(0, 3, 38), rtol=1e-9) for model in models)
    for other in others:
        assert_alike(first, other, models[0].variables)


@pytest.mark.parametrize(("backend", "method"), [("vm", "radau"), ("c", "bdf")])
@pytest.mark.parametrize("seed", [1, 2])
def test_both_engines_run_where_sundials_cannot_be_stepped(backend, method, seed, monkeypatch):
    theirs = compile_diagram(random_hybrid(seed), backend).simulate(1.0, rtol=1e-9)
    monkeypatch.setattr(sundials, "is_available", lambda: False)
    model = compile_diagram(random_hybrid(seed), backend)
    ours = model.simulate(1.0, rtol=1e-9, method="bdf")
    assert (model.integrator, ours.stats["method"]) == (method, method)
    assert_alike(ours, theirs, model.variables)
