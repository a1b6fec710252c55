"""Repeated structure, the choice of method and linear solver, and that none of it changes a result."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support import block

from shoal.blocks import Discrete, Eq, Input, Output, Parameter, Set, Variable, When, der, time
from shoal.compile import compile_diagram
from shoal.graphs import Diagram


def part(kind, k):
    """Blocks with two inputs and one output. Some hold `k` as a parameter, and some as a plain number."""
    ports = {"a": Input(), "b": Input(), "y": Output(guess=k), "k": Parameter(k)}
    if kind == "lag":
        return block(lambda s: [Eq(der(s.y), s.k * (ca.tanh(s.a - s.b) - s.y) + ca.sin(time))], **ports)
    if kind == "fast":
        return block(lambda s: [Eq(der(s.y), 300 * k * (0.5 * s.a - s.y))], **ports)
    if kind == "spring":
        return block(
            lambda s: [Eq(der(s.y), s.v), Eq(der(s.v), ca.sin(s.a) - k * s.y - s.v + 0.1 * s.b)], v=Variable(), **ports
        )
    if kind == "mix":
        return block(lambda s: [Eq(s.y, 0.2 * s.a - 0.1 * k * s.b + 0.3)], **ports)
    if kind == "implicit":
        return block(lambda s: [Eq(s.y**3 + s.y, 0.3 * (s.a + s.b))], **ports)
    if kind == "limit":
        return block(lambda s: [Eq(der(s.y), ca.if_else(s.a > 0.31 * s.k, 0.31 * s.k, s.a) - s.y)], **ports)
    return block(
        lambda s: [Eq(der(s.y), s.d - s.y), When(time >= s.k * (s.n + 1), Set(s.d, s.a), Set(s.n, s.n + 1))],
        d=Discrete(),
        n=Discrete(),
        **ports,
    )


def random_diagram(seed):
    rng = np.random.default_rng(seed)
    kinds = ["lag", *rng.choice(["fast", "spring", "mix", "implicit", "limit", "sample"], 3)]
    diagram, count = Diagram(), int(rng.integers(3, 30))
    for k in range(count):
        diagram.add(f"b{k}", part(rng.choice(kinds), rng.uniform(0.5, 2)))
    for k in range(count):
        for port in "ab":
            diagram.connect(f"b{rng.integers(count)}.y", f"b{k}.{port}")
    return diagram


@pytest.mark.parametrize("seed", range(16))
def test_the_tuned_path_and_the_plain_one_agree_on_random_diagrams(seed):
    diagram = random_diagram(seed)
    tuned, plain = compile_diagram(diagram, "c" if seed % 2 else "vm"), compile_diagram(diagram, "vm", tuned=False)
    options = {"linear_solver": "blocks", "method": "bdf"} if seed % 4 < 2 and tuned.integrator == "cvodes" else {}
    ours, theirs = tuned.simulate(5.0, rtol=1e-9, **options), plain.simulate(5.0, rtol=1e-9)
    assert sorted(e.name for e in ours.events) == sorted(e.name for e in theirs.events)
    assert_allclose([e.time for e in ours.events], [e.time for e in theirs.events], atol=1e-5)
    for name in tuned.variables:
        assert_allclose(ours[name], theirs[name], atol=1e-6, err_msg=name)


def network(graph, rate, coupling):
    """x' = -(rate + coupling L) x + 1, with a different plain number in every block."""
    diagram = Diagram()
    for node in graph:

        def equations(s, node=node):
            own = rate * (1 + node / len(graph))
            return [Eq(der(s.x), 1 - own * s.x + coupling * sum(u - s.x for u in s.u))]

        diagram.add(f"n{node}", block(equations, x=Output(start=np.cos(node)), u=[Input() for _ in graph[node]]))
    for node in graph:
        for k, other in enumerate(graph[node]):
            diagram.connect(f"n{other}.x", f"n{node}.u[{k}]")
    return diagram


def exact(graph, rate, coupling, t):
    nodes = np.arange(len(graph))
    matrix = np.diag(rate * (1 + nodes / len(graph))) + coupling * nx.laplacian_matrix(graph, nodes).toarray()
    rest = np.linalg.solve(matrix, np.ones(len(graph)))
    return rest + expm(-matrix * t) @ (np.cos(nodes) - rest)


def test_equal_blocks_make_one_kernel_even_where_their_plain_numbers_differ():
    batches = compile_diagram(network(nx.cycle_graph(60), 1.0, 0.5), "vm")._plans.equations.batches
    assert max(len(batch.gather) for batch in batches) >= 59
    assert sum(batch.function.n_instructions() for batch in batches) < 60


def test_the_rows_of_a_long_vector_equation_make_one_kernel():
    chain = block(lambda s: [Eq(der(s.x), ca.vertcat(1, s.x[:-1]) - s.x)], x=Variable(500))
    assert sorted(len(batch.gather) for batch in compile_diagram(chain, "vm")._plans.equations.batches) == [1, 499]


@pytest.mark.parametrize(
    ("graph", "rate", "coupling", "method", "solver"),
    [
        (nx.cycle_graph(200), 1.0, 0.5, "explicit", "none"),
        (nx.cycle_graph(200), 1.0, 1e4, "bdf", "direct"),
        (nx.random_regular_graph(6, 300, seed=1), 1e4, 1.0, "bdf", "blocks"),
        (nx.random_regular_graph(6, 300, seed=1), 0.01, 1e6, "bdf", "direct"),
    ],
    ids=["not stiff", "stiff ring", "weak coupling that would fill in", "strong coupling falls back"],
)
def test_the_method_and_the_linear_solver_are_chosen_from_the_model(graph, rate, coupling, method, solver, own_backend):
    result = compile_diagram(network(graph, rate, coupling), own_backend).simulate(10.0)
    assert (result.stats["method"], result.stats["linear_solver"]) == (method, solver)
    assert_allclose([result.final[f"n{k}.x"] for k in range(len(graph))], exact(graph, rate, coupling, 10.0), rtol=1e-6)
    assert result.stats["steps"] < 2000


def test_a_long_oscillation_returns_to_the_explicit_pair_after_bdfs_trial():
    result = compile_diagram(block(lambda s: [Eq(der(der(s.x)), -s.x)], x=Variable(start=1))).simulate(700.0)
    assert result.stats["method"] == "explicit"
    assert_allclose(result["x"], np.cos(result.t), atol=1e-4)
