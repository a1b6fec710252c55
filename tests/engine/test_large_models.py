"""What a large model gets on "c" changes no answer: its own order of the vector, packets, glances and bridges."""

import gc
import weakref

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.linalg import expm
from support import block

from shoal.blocks import Discrete, Eq, Input, Output, Parameter, Set, Variable, When, delay, der, sample, time
from shoal.compile import Interrupted, SimulationError, compile_diagram
from shoal.compile.engine import binding
from shoal.compile.engine.lanes import machine
from shoal.compile.engine.lanes.rounds import Rounds
from shoal.compile.runtime import simulation
from shoal.graphs import Diagram

WIDTH = 9
"""One more than the most lanes, so that some of a neighbour's states come in a packet and some do not."""


def flock(count, seed, lag=0.0):
    """Stiff cells on a random graph, a few of them with a state and a term of their own. Each jumps once."""
    rng = np.random.default_rng(seed)
    graph = nx.random_regular_graph(3, count, seed=seed)

    def pull(s):
        return 0.3 * (s.a + s.b + s.c) - s.x + 0.1 * ca.sin(s.x[0] * time)

    def usual(s):
        yield Eq(der(s.x), pull(s) + s.v)
        yield Eq(der(s.v), -s.rate * (s.v + s.push + 0.1 * ca.tanh(20 * (s.x[1] - 0.9))))
        yield When(s.x[0] < 0.8, Set(s.push, 0.3), Set(s.v, -1.0))

    def odd(s):
        yield Eq(der(s.x), pull(s) - s.v * s.w)
        yield Eq(der(s.v), -s.rate * (s.v - s.push))
        yield Eq(der(s.w), (delay(s.x[2], lag) if lag else s.x[2]) - s.w)
        yield When(time > 0.4, Set(s.push, 0.5))

    diagram = Diagram()
    for k in range(count):
        members = {port: Input(WIDTH) for port in "abc"}
        members |= {"x": Output(WIDTH, start=rng.uniform(1, 1.5, WIDTH)), "push": Discrete(start=0.2)}
        members["rate"] = Parameter(rng.uniform(200, 400))
        if rng.random() < 0.1:
            cell = block(odd, v=Variable(start=0.0), w=Variable(start=1.0), **members)
        else:
            cell = block(usual, lambda s: [Eq(der(s.v), 0)], v=Variable(), **members)
        diagram.add(f"cell{k}", cell)
    for k in range(count):
        for port, other in zip("abc", graph[k], strict=True):
            diagram.connect(f"cell{other}.x", f"cell{k}.{port}")
    return diagram


@pytest.mark.parametrize(
    ("seed", "count", "lag", "solver", "lanes"),
    [(1, 58, 0.0, "blocks", None), (2, 26, 0.3, "direct", None), (3, 22, 0.0, "blocks", 4)],
    indirect=["lanes"],
)
def test_the_arranged_run_equals_the_plain_one(seed, count, lag, solver, lanes):
    diagram = flock(count, seed, lag)
    names = [f"cell{k}.{name}" for k in range(count) for name in ("x", "v", "push")]
    options = {"times": np.linspace(0, 2, 9), "parameters": {"cell5.rate": 90.0}, "rtol": 1e-10, "peaks": names[::3]}
    model = compile_diagram(diagram, "c")
    assert any(isinstance(part, Rounds) and part.sets for part in model._compiled._alive)
    tuned = model.simulate(2.0, linear_solver=solver, **options)
    # Just after a jump v moves 40 times as far as the jump's time errs, so the reference needs more digits.
    plain = compile_diagram(diagram, "vm", tuned=False).simulate(2.0, **options | {"rtol": 1e-11, "atol": 1e-11})
    for name, values in plain.select(names).items():
        assert_allclose(tuned[name], values, atol=1e-7, err_msg=name)
        assert_allclose(tuned.final[name], values[-1], atol=1e-7, err_msg=name)
    for name, peak in plain.peaks.items():
        # Peaks are taken at the ends of steps, which differ.
        assert_allclose(tuned.peaks[name], peak, atol=1e-3, err_msg=name)
    assert [event.name for event in tuned.events] == [event.name for event in plain.events] != []
    assert_allclose([event.time for event in tuned.events], [event.time for event in plain.events], atol=1e-7)


def test_fetching_ahead_and_the_parts_that_go_with_it_change_no_digit(monkeypatch):
    diagram, names = flock(58, 1), [f"cell{k}.x" for k in range(58)]
    usual = compile_diagram(diagram, "c").simulate(1.0).select(names)
    monkeypatch.setattr(machine, "MOST_CACHED_UNKNOWNS", 0)
    assert_equal(compile_diagram(diagram, "c").simulate(1.0).select(names), usual)


@pytest.mark.parametrize("method", ["explicit", "bdf"])
def test_pauses_change_no_digit_and_an_interrupted_run_ends_on_the_solution(method, monkeypatch):
    model, names = compile_diagram(flock(58, 1), "c"), [f"cell{k}.x" for k in range(58)]
    usual = model.simulate(1.0, method=method).select(names)
    monkeypatch.setattr(binding, "_FIRST_BUDGET", 1.0)
    monkeypatch.setattr(binding, "_LARGEST_BUDGET", 1.0)
    monkeypatch.setattr(simulation, "_BETWEEN_PAUSES", 0.0)
    assert_equal(model.simulate(1.0, method=method).select(names), usual)

    def interrupt():
        raise KeyboardInterrupt

    # One pause falls after a step, and the next after the search within it.
    for pauses in (100, 101, 102):
        left = iter(range(pauses, -1, -1))
        with pytest.raises(Interrupted) as caught:
            model.simulate(1.0, method=method, times=[], progress=lambda _, left=left: next(left) or interrupt())
        ended = caught.value.result
        expected = model.simulate(1.0, method=method, times=[ended.end_time]).select(names)
        assert_allclose([ended.final[name] for name in names], [expected[name][0] for name in names], rtol=1e-14)


@pytest.fixture(scope="module")
def tanks():
    """Each has x' = grow x^2 - drain sqrt(y) and y' = -leak, and sets its note to sqrt(mark) after half a second."""

    def equations(s):
        yield Eq(der(s.x), s.grow * s.x**2 - s.drain * ca.sqrt(s.y))
        yield Eq(der(s.y), -s.leak)
        yield When(time > 0.5, Set(s.note, ca.sqrt(s.mark)))

    diagram = Diagram()
    for k in range(40):
        numbers = {name: Parameter(0.01) for name in ("grow", "drain", "leak", "mark")}
        states = {"x": Variable(start=1.0), "y": Variable(start=1.0)}
        diagram.add(f"tank{k}", block(equations, note=Discrete(start=0.0), **states, **numbers))
    return compile_diagram(diagram, "c")


@pytest.mark.parametrize("method", ["explicit", "bdf"])
@pytest.mark.parametrize(
    ("parameters", "named", "when"),
    [
        ({"tank13.grow": 1.0, "tank13.drain": 0.0}, "tank13.x", 1.0),
        ({"tank29.leak": 0.8}, "tank29.y", 1.25),
        ({"tank7.mark": -1.0}, "tank7.note", 0.5),
    ],
)
def test_a_failure_names_the_variable_at_fault(tanks, parameters, named, when, method):
    with pytest.raises(SimulationError) as caught:
        tanks.simulate(2.0, parameters=parameters, method=method)
    assert named in str(caught.value)
    assert caught.value.result.cause.time == pytest.approx(when, abs=1e-4)
    assert caught.value.result.final["tank3.y"] == pytest.approx(1 - 0.01 * when, abs=1e-6)


def test_a_run_is_freed_without_the_collector(tanks, monkeypatch):
    runners, close = [], binding.CRunner.close
    monkeypatch.setattr(binding.CRunner, "close", lambda self: (runners.append(weakref.ref(self)), close(self)))
    gc.disable()
    try:
        tanks.simulate(1.0)
        assert [runner() for runner in runners] == [None]
    finally:
        gc.enable()


def test_bridges_over_events_follow_the_matrix_exponential_in_fewer_steps(monkeypatch):
    count, kicked = 300, {3: 4.0, 150: 8.0, 299: 12.0}
    graph = nx.random_regular_graph(3, count, seed=0)

    def equations(s):
        yield Eq(der(s.x), s.v - s.x + 0.3 * (s.a + s.b + s.c))
        yield Eq(der(s.v), -80 * (s.v + 0.5 * s.x - ca.if_else(time > s.kick, 1.0, 0.0)))

    diagram = Diagram()
    for k in range(count):
        members = {"x": Output(start=0.0), "v": Variable(start=1.0), "kick": Parameter(kicked.get(k, 99.0))}
        diagram.add(f"cell{k}", block(equations, **members, **{port: Input() for port in "abc"}))
    for k in range(count):
        for port, other in zip("abc", graph[k], strict=True):
            diagram.connect(f"cell{other}.x", f"cell{k}.{port}")

    # The last entry of the state is the constant 1.
    one, matrix = np.eye(count), np.zeros((2 * count + 1,) * 2)
    matrix[:-1, :-1] = np.block([[0.3 * nx.to_numpy_array(graph, range(count)) - one, one], [-40 * one, -80 * one]])
    state, expected = np.r_[np.zeros(count), np.ones(count + 1)], []
    for k in (*kicked, None):
        state = expm(4.0 * matrix) @ state
        expected.append(state[:count])
        if k:
            matrix[count + k, -1] = 80

    own_solvers, close = [], binding.CRunner.close
    model = compile_diagram(diagram, "c")
    monkeypatch.setattr(
        binding.CRunner, "close", lambda self: (own_solvers.append(self._host.wide.own_solver), close(self))
    )
    bridged, cold = (
        model.simulate(16.0, times=[4, 8, 12, 16], method=method, linear_solver="blocks") for method in ("auto", "bdf")
    )
    for result in (bridged, cold):
        found = np.column_stack(list(result.select([f"cell{k}.x" for k in range(count)]).values()))
        assert_allclose(found, expected, atol=1e-7)
    assert bridged.stats["method"] == "bdf"
    assert bridged.stats["steps"] < 0.7 * cold.stats["steps"]
    # CVODES's memory is as cvodes.c declares it, or its GMRES would not have been replaced.
    assert all(own_solvers)


@pytest.mark.parametrize("backend", ["c", "vm"])
@pytest.mark.parametrize(("period", "kick", "method"), [(0.9, 1.0, "explicit"), (3.0, 1.0, "bdf"), (0.3, 0.0, "bdf")])
def test_a_bridge_reaches_a_near_event_but_not_a_far_one_nor_from_tick_to_tick(backend, period, kick, method):
    """The rate is 100, so a bridge is half a second long. Ticks without a kick do not restart the stepper."""

    def equations(s):
        yield Eq(der(s.x), 100 * (s.level - s.x))
        yield When(sample(period), Set(s.level, s.level + kick), Set(s.ticks, s.ticks + 1))

    lags = block(equations, x=Variable(500, start=0.0), level=Discrete(start=1.0), ticks=Discrete(start=0.0))
    result = compile_diagram(lags, backend).simulate(8.95)
    assert result.stats["method"] == method
    assert_allclose(result.final["x"], 1 + kick * (1 + 8.95 // period), atol=1e-6)
