"""Lanes and threads give what one instance at a time gives."""

import ctypes
import os

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from support import block

from shoal.blocks import Discrete, Eq, Input, ModelError, Output, Parameter, Set, Variable, When, der, time
from shoal.compile import compile_diagram
from shoal.compile.engine.lanes import kernels, machine
from shoal.compile.engine.lanes.blocks import block_tables
from shoal.compile.engine.lanes.library import Blocks, wide_source
from shoal.compile.engine.lanes.rounds import Rounds
from shoal.compile.engine.layout import ctype
from shoal.compile.ir.derived import Derived
from shoal.compile.runtime import sundials
from shoal.compile.toolchain.cache import load_libraries
from shoal.graphs import Diagram

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 7e-310, 1e300, np.inf, -np.inf, np.nan]
OF_ONE = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil erf log1p expm1 fabs sign"
OF_TWO = "power atan2 fmod remainder hypot fmin fmax copysign logic_and logic_or lt le eq ne"


class Given(Derived):
    made = None

    def __init__(self, function):
        super().__init__(None)
        self.made = function


def every_operation():
    pair = ca.SX.sym("pair", 2)
    x, y = ca.vertsplit(pair)
    values = [getattr(ca, name)(x) for name in OF_ONE.split()] + [getattr(ca, name)(x, y) for name in OF_TWO.split()]
    values += [x + y, x - y, x * y, x / y, -x, x * x, 2 * x, 1 / x, x**2.5, ca.logic_not(x), ca.if_else(x, y, np.inf)]
    return ca.Function("value", [pair], [ca.vcat(values)])


@pytest.mark.parametrize(("lanes", "exact"), [(None, True), (None, False), (2, False)], indirect=["lanes"])
def test_every_operation_agrees_with_casadi_on_ordinary_and_special_numbers(lanes, exact):
    function = every_operation()
    pairs = np.array([(x, y) for x in SPECIAL for y in SPECIAL])
    (library,) = load_libraries([kernels.lanes_source(Given(function), exact)])
    (team,) = load_libraries([wide_source()])
    ctypes.c_void_p.in_dll(library, "shoal_share").value = sundials.address(team.shoal_share)
    out = np.zeros((len(pairs), function.nnz_out(0)))
    gather, scatter = (np.arange(array.size, dtype=np.int32).reshape(array.shape) for array in (pairs, out))
    rounds = Rounds(team, gather, scatter, cycles=1000, packets=None)
    batch = ctype("Batch")(None, len(pairs), ctypes.addressof(rounds))
    library.shoal_run0(ctypes.byref(batch), pairs.ctypes, out.ctypes, None)
    expected = function.map(len(pairs))(pairs.T).full().T
    assert_allclose(out, expected, rtol=0 if exact else 1e-15, atol=0 if exact else 1e-320)


def test_blocks_of_several_patterns_are_solved_as_numpy_solves_them():
    rng = np.random.default_rng(1)
    patterns = [rng.random((size, size)) < 0.4 for size in (1, 5, 5, 9)]
    kinds = rng.integers(len(patterns), size=61)
    labels = rng.permutation(np.repeat(np.arange(len(kinds)), [len(patterns[kind]) for kind in kinds]))
    within = np.zeros((len(labels),) * 2, dtype=bool)
    for label, kind in enumerate(kinds):
        within[np.ix_(labels == label, labels == label)] = patterns[kind]
    across = (rng.random(within.shape) < 0.01) & (labels[:, None] != labels)
    matrix = rng.normal(size=within.shape) * (within | across)
    rows, columns = np.nonzero(matrix)
    tables = block_tables(labels, rows, columns, machine.vector_unit().lanes)
    blocks, nonzeros, right = Blocks(tables), matrix[rows, columns], rng.normal(size=len(labels))
    (library,) = load_libraries([wide_source()])
    assert library.shoal_factorise_blocks(ctypes.byref(blocks), nonzeros.ctypes, ctypes.c_double(7))

    def divide(vector, factor):
        out = np.zeros(len(labels))
        library.shoal_divide_blocks(ctypes.byref(blocks), vector.ctypes, ctypes.c_double(factor), out.ctypes, None)
        return out

    shifted, first = matrix * within - 7 * np.eye(len(labels)), divide(right, 3)
    expected = 3 * np.linalg.solve(shifted, right)
    # The factors are floats, each good to 6e-8 of itself. One round on the true residual, as in GMRES, does the rest.
    assert_allclose(first, expected, rtol=0, atol=4 * np.finfo(np.float32).eps * np.abs(expected).max())
    assert_allclose(first + divide(3 * right - shifted @ first, 1), expected, rtol=1e-10)
    assert not library.shoal_factorise_blocks(ctypes.byref(blocks), (0 * nonzeros).ctypes, ctypes.c_double(0))


@pytest.mark.parametrize("plugin", ["integrator_cvodes", "integrator_idas"])
def test_the_table_of_vector_operations_has_the_order_that_is_assumed(plugin):
    names = (
        "Clone CloneEmpty Destroy Space GetArrayPointer SetArrayPointer LinearSum Const Prod Div Scale Abs Inv "
        "AddConst DotProd MaxNorm WrmsNorm WrmsNormMask Min WL2Norm L1Norm Compare InvTest ConstrMask MinQuotient"
    )
    library = sundials.library(plugin)
    vector = library.N_VNew_Serial(3)
    table = list((ctypes.c_void_p * 25).from_address((ctypes.c_void_p * 2).from_address(vector)[1]))
    library.N_VDestroy_Serial(vector)
    assert table == [sundials.address(getattr(library, f"N_V{name}_Serial")) for name in names.split()]


def network(count, seed, bend=0.0):
    """Stiff cells on a random graph. Without `bend` it is linear. Each notes when its x first falls through a half."""
    rng = np.random.default_rng(seed)
    graph = nx.random_regular_graph(4, count, seed=seed)

    def equations(s):
        yield Eq(der(s.x), s.v - s.x + 0.2 * ca.sum1(s.heard) + bend * ca.sin(s.x * time))
        yield Eq(der(s.v), -s.rate * (s.v + 0.5 * s.x + bend * ca.tanh(s.x)))
        yield When(s.x < 0.5, Set(s.seen, time))

    diagram = Diagram()
    rates, starts = rng.uniform(500, 2000, count), rng.uniform(1, 2, count)
    for k in range(count):
        ports = {"heard": Input(4), "x": Output(start=starts[k]), "v": Variable(start=0.0)}
        diagram.add(f"cell{k}", block(equations, rate=Parameter(rates[k]), seen=Discrete(start=0.0), **ports))
    for k in range(count):
        ear = block(
            lambda s: [Eq(s.y, ca.vertcat(s.a, s.b, s.c, s.d))], y=Output(4), **{port: Input() for port in "abcd"}
        )
        diagram.connect(diagram.add(f"ear{k}", ear).y, f"cell{k}.heard")
        for port, other in zip("abcd", graph[k], strict=True):
            diagram.connect(f"cell{other}.x", f"ear{k}.{port}")
    one = np.eye(count)
    matrix = np.block(
        [[0.2 * nx.to_numpy_array(graph, range(count)) - one, one], [-0.5 * np.diag(rates), -np.diag(rates)]]
    )
    return diagram, matrix, np.r_[starts, np.zeros(count)]


def positions(result, count):
    return np.array([result.final[f"cell{k}.x"] for k in range(count)])


@pytest.mark.parametrize("solver", ["blocks", "direct"])
def test_a_stiff_linear_network_follows_its_matrix_exponential(solver):
    diagram, matrix, start = network(61, seed=0)
    result = compile_diagram(diagram, "c").simulate(3.0, linear_solver=solver)
    assert result.stats["linear_solver"] == solver
    assert_allclose(positions(result, 61), (expm(3 * matrix) @ start)[:61], atol=1e-6)


@pytest.mark.parametrize(("seed", "count"), [(1, 16), (2, 23), (3, 70)])
def test_the_tuned_path_equals_the_plain_one(seed, count):
    diagram = network(count, seed, bend=0.1)[0]
    tuned = compile_diagram(diagram, "c").simulate(3.0, rtol=1e-10, linear_solver="blocks")
    plain = compile_diagram(diagram, "vm", tuned=False).simulate(3.0, rtol=1e-10)
    assert_allclose(positions(tuned, count), positions(plain, count), atol=1e-7)
    assert [event.name for event in tuned.events] == [event.name for event in plain.events] != []
    assert_allclose([event.time for event in tuned.events], [event.time for event in plain.events], atol=1e-6)


def test_results_do_not_depend_on_the_number_of_threads_and_a_fork_gets_its_own(monkeypatch):
    model = compile_diagram(network(4500, seed=4, bend=0.1)[0], "c")

    def run(threads):
        monkeypatch.setenv("SHOAL_THREADS", str(threads))
        return positions(model.simulate(0.02, times=[0.02], method="bdf", linear_solver="blocks"), 4500)

    alone = run(1)
    for threads in (2, 5):
        assert_array_equal(run(threads), alone)
    if hasattr(os, "fork"):
        if not (child := os.fork()):
            os._exit(0 if np.array_equal(run(3), alone) else 1)
        assert os.waitpid(child, 0)[1] == 0
    with pytest.raises(ModelError, match="SHOAL_THREADS is 'many'"):
        run("many")
