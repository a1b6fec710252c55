"""Random RLC networks against nodal analysis.

The networks hold loops of capacitors and sources, and cut sets of inductors and current sources, so most have a high
index. The exact solution is the response to the sine sources, from complex numbers, plus a mix of the eigenmodes.
"""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from netlists import close

from shoal.blocks import electrical as e
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

OMEGA = 2.0
TIMES = np.linspace(0, 3, 13)
SEEDS = range(24)


def random_network(seed):
    """Branches (kind, from, to, value). Node 0 is the ground, and branch 0 the one voltage source."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 8))
    shares = rng.dirichlet([1.5, 2, 2])
    pairs = [(node, int(rng.integers(node))) for node in range(1, nodes)]
    pairs += [tuple(map(int, rng.choice(nodes, 2, replace=False))) for _ in range(rng.integers(2, nodes + 3))]
    kinds = ["V", *rng.choice(["R", "L", "C"], len(pairs) - 2, p=shares), "I"]
    return nodes, [
        (str(kind), *(pair if rng.random() < 0.5 else pair[::-1]), rng.uniform(0.5, 2))
        for kind, pair in zip(kinds, pairs, strict=True)
    ]


def modified_nodal_analysis(nodes, branches):
    """E x' + G x = b u, with x the node potentials and then the currents of all branches, and v = A x."""
    count = len(branches)
    size = nodes - 1 + count
    across = np.zeros((count, size + 1))
    for k, (_, a, b, _) in enumerate(branches):
        across[k, a], across[k, b] = 1, -1
    across = across[:, 1:]
    through = np.eye(size)[nodes - 1 :]
    storage, static, drive = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    static[: nodes - 1] = across[:, : nodes - 1].T @ through
    for k, (kind, _, _, value) in enumerate(branches):
        row, v, i = nodes - 1 + k, across[k], through[k]
        static[row] = {"R": v - value * i, "L": -v, "C": -i, "V": v, "I": i}[kind]
        storage[row] = {"L": value * i, "C": value * v}.get(kind, 0)
        drive[row] = value if kind in "VI" else 0
    return storage, static, drive, np.vstack([across, through])


def solution(seed):
    """Branch voltages and currents over TIMES: the periodic solution, plus a random mix of the network's own modes."""
    storage, static, drive, branch_values = modified_nodal_analysis(*random_network(seed))
    x = np.outer(np.linalg.solve(1j * OMEGA * storage + static, drive), np.exp(1j * OMEGA * TIMES)).imag
    (above, below), modes = scipy.linalg.eig(-static, storage, homogeneous_eigvals=True)
    rng = np.random.default_rng(seed)
    for numerator, denominator, mode in zip(above, below, modes.T, strict=True):
        if abs(numerator) < 1e3 * abs(denominator):
            x += np.outer(rng.normal() * mode, np.exp(numerator / denominator * TIMES)).real
    return branch_values @ x


def simulate(seed, order, starts):
    nodes, branches = random_network(seed)
    rng, count = np.random.default_rng([seed, order]), len(branches)
    diagram, pins = Diagram(), [[] for _ in range(nodes)]
    for k in rng.permutation(count + 1):
        if k == count:
            pins[0].append(diagram.add("ground", e.Ground()).p)
            continue
        kind, a, b, value = branches[k]
        part = {
            "R": lambda value, k: e.Resistor(value),
            "L": lambda value, k: e.Inductor(value, i_start=starts[count + k]),
            "C": lambda value, k: e.Capacitor(value, v_start=starts[k]),
            "V": lambda value, k: e.SineVoltage(value, OMEGA / (2 * np.pi)),
            "I": lambda value, k: e.SineCurrent(value, OMEGA / (2 * np.pi)),
        }[kind](value, k)
        diagram.add(f"b{k}", part)
        pins[a].append(part.p)
        pins[b].append(part.n)
    wires = [(node[k], node[rng.integers(k)]) for node in pins for k in range(1, len(node))]
    for k in rng.permutation(len(wires)):
        diagram.connect(*wires[k][:: rng.choice([1, -1])])
    result = compile_diagram(diagram, backend="vm").simulate(TIMES[-1], times=TIMES, rtol=1e-10, atol=1e-12)
    return np.array([result[f"b{k}.{quantity}"] for quantity in "vi" for k in range(count)])


@pytest.mark.parametrize("seed", SEEDS)
def test_agrees_with_nodal_analysis_in_any_order(seed):
    expected = solution(seed)
    first, second = (simulate(seed, order, expected[:, 0]) for order in (0, 1))
    close(first, expected, 1e-6)
    close(second, expected, 1e-6)
    close(first, second, 1e-7)


def test_the_sample_holds_capacitor_loops_and_inductor_cut_sets():
    loops = cuts = 0
    for nodes, branches in map(random_network, SEEDS):
        stiff, rest = nx.empty_graph(nodes, nx.MultiGraph), nx.empty_graph(nodes, nx.MultiGraph)
        stiff.add_edges_from((a, b) for kind, a, b, _ in branches if kind in "CV")
        rest.add_edges_from((a, b) for kind, a, b, _ in branches if kind not in "LI")
        loops += not nx.is_forest(stiff)
        cuts += not nx.is_connected(rest)
    assert min(loops, cuts) >= len(SEEDS) // 4
