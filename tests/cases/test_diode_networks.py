"""Networks of ideal diodes in which several switch at one instant, or one rests exactly at its knee."""

import itertools

import numpy as np
import pytest
from netlists import circuit, close, run

from shoal.blocks import electrical as e

TIMES = np.array([0.1, 0.3, 0.6, 0.8, 1.2, 1.7])
SINE = np.sin(2 * np.pi * TIMES)
# The limit turns endless switching into a quick failure.
OPTIONS = {"rtol": 1e-8, "atol": 1e-10, "max_events": 500}
RON = GOFF = 1e-5


def potentials(nodes, resistors, diodes, current):
    """Nodal analysis for every combination of on and off. The one that agrees with itself is the solution."""
    unit = np.eye(nodes + 1)[:, 1:]
    best = []
    for states in itertools.product([False, True], repeat=len(diodes)):
        matrix = sum(np.outer(unit[a] - unit[b], unit[a] - unit[b]) / value for a, b, value in resistors)
        injected = current * unit[nodes]
        for (a, b, knee), on in zip(diodes, states, strict=True):
            across = unit[a] - unit[b]
            matrix = matrix + np.outer(across, across) * (1 / RON if on else GOFF)
            injected = injected + on * across * knee * (1 / RON - GOFF)
        v = np.linalg.solve(matrix, injected)
        excess = np.array([(unit[a] - unit[b]) @ v - knee for a, b, knee in diodes])
        best.append((np.where(states, -excess / RON, excess).max(), v.tolist()))
    return min(best)[1]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 12, 13, 14, 18, 19, 22, 26, 30, 36])
def test_random_network_agrees_with_a_search_of_all_states(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 6))
    resistors = [(k, int(rng.integers(k)), 10 ** rng.uniform(0, 3)) for k in range(1, nodes + 1)]
    diodes = [(*rng.choice(nodes + 1, 2, replace=False), rng.choice([0, 0.7])) for _ in range(rng.integers(2, 7))]
    diagram = circuit(
        source=(e.SineCurrent(0.1), f"0 {nodes}"),
        **{f"r{a}": (e.Resistor(value), f"{a} {b}") for a, b, value in resistors},
        **{f"d{k}": (e.IdealDiode(RON, GOFF, knee), f"{a} {b}") for k, (a, b, knee) in enumerate(diodes)},
    )
    result = run(diagram, 2.0, TIMES, **OPTIONS)
    found = np.transpose([result[f"r{k}.p.v"] for k in range(1, nodes + 1)])
    close(found, [potentials(nodes, resistors, diodes, current) for current in 0.1 * SINE], 1e-5)


def test_a_diode_across_a_balanced_bridge_carries_nothing():
    diagram = circuit(
        source=(e.SineVoltage(10), "s 0"),
        r1=(e.Resistor(3), "s a"),
        r2=(e.Resistor(7), "a 0"),
        r3=(e.Resistor(0.3), "s b"),
        r4=(e.Resistor(0.7), "b 0"),
        d=(e.IdealDiode(), "a b"),
    )
    result = run(diagram, 2.0, TIMES, **OPTIONS)
    close(result["d.i"], 0)
    close(result["r2.v"], 7 * SINE)


def test_opposed_diodes_beside_an_exponential_one_start_from_zero():
    diagram = circuit(
        source=(e.SineVoltage(0.1), "s 0"),
        feed=(e.Resistor(1), "s a"),
        clamp=(e.Diode(1e-12), "0 a"),
        r1=(e.Resistor(11), "a b"),
        r2=(e.Resistor(8), "b 0"),
        dead=(e.Resistor(7), "c b"),
        forward=(e.IdealDiode(), "b c"),
        backward=(e.IdealDiode(), "c b"),
    )
    close(run(diagram, 2.0, TIMES, **OPTIONS)["r2.v"], 0.04 * SINE)
