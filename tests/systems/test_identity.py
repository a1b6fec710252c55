"""The Lyapunov identities on compiled diagrams, and proof that they notice a slip."""

import inspect
import textwrap
from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import compiled_paper_fleet, paper_fleet, ring, scalar_fleet
from scipy.integrate import cumulative_simpson

from shoal.blocks import Eq
from shoal.blocks.coordination import Optimizer, backstepping
from shoal.blocks.coordination.designs import adaptive
from shoal.systems import (
    Agent,
    Control,
    Cost,
    Fleet,
    Funnel,
    benchmark_plant,
    check_fleet,
    huber,
    strict_feedback,
    vehicle,
    vehicles,
)
from shoal.systems.theory.identity import identity_error

ROUNDING = 1e-12


def quartic(start):
    return Cost(lambda s, at: ca.sumsqr(s - at) + ca.sumsqr(s - at) ** 2 + ca.exp(s[0]), at=start)


def lively(design, order):
    """Gains of the order of 1, so that no term of the law is small."""
    control = Control(design, gamma_theta=0.8, gamma_mu=0.3, c=np.linspace(1, 2, order), funnel=Funnel(1, 0.5, 0.7))
    return scalar_fleet(order, cost=quartic, control=control)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_the_identity_holds(design, order):
    assert identity_error(lively(design, order)) < ROUNDING


def test_the_identity_holds_with_scalar_damping():
    assert identity_error(scalar_fleet(3, control=Control("paper", damping="scalar"))) < ROUNDING


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_the_identity_holds_for_vectors_weights_offsets_and_mixed_orders(design):
    def plant(order):
        phi = [lambda x, i=i: [[x[i][1] * x[0][0], 1], [ca.sin(x[i][0]), x[0][1]]] for i in range(order)]
        beta, drift = (lambda x: [[2, x[-1][0]], [0.3, 1]]), (lambda x: x[0] ** 2)
        return strict_feedback(phi, [0.4, -0.7], size=2, beta=beta, drift=drift)

    graph = nx.Graph([("a", "b", {"weight": 0.3}), ("b", "c", {"weight": 1.7})])
    agents = {
        name: Agent(plant(n), [0.1 * n, -0.2], huber([n, 0]), offset=[0, n / 5]) for n, name in enumerate("cab", 1)
    }
    assert identity_error(Fleet(graph, agents, Control(design)), samples=1) < ROUNDING


@pytest.mark.parametrize("unknown_inertia", [False, True])
@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_the_identity_holds_for_the_vehicle(design, unknown_inertia):
    assert identity_error(paper_fleet(design, vehicle(unknown_inertia=unknown_inertia)), samples=1) < ROUNDING


@pytest.fixture
def slip(monkeypatch):
    """Derive the law with one piece of the text of one method replaced."""

    def make(right, wrong):
        methods = {name: member for name, member in vars(adaptive.Backstepping).items() if inspect.isfunction(member)}
        sources = {name: inspect.getsource(method) for name, method in methods.items() if "__" not in name}
        (name,) = (name for name, source in sources.items() if right in source)
        namespace = dict(vars(adaptive))
        exec(textwrap.dedent(sources[name].replace(right, wrong)), namespace)
        monkeypatch.setattr(adaptive.Backstepping, name, namespace[name])
        backstepping._cached.cache_clear()

    yield make
    backstepping._cached.cache_clear()


@pytest.mark.parametrize("design", ["paper", "filtered"])
@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('-law.symbols["gamma_pi"]', 'law.symbols["gamma_pi"]'),
        ('-law[f"z_{i - 1}"]', "-error"),
        ("- ca.mtimes(gains, owed)", "+ ca.mtimes(gains, owed)"),
        ("+ self._by_estimates(law, i - 1) @", "- self._by_estimates(law, i - 1) @"),
        ('-symbols["kappa"]', 'symbols["kappa"]'),
        ("inner - self.barrier", "inner + self.barrier"),
    ],
)
def test_a_flipped_sign_breaks_the_identity(slip, design, right, wrong):
    slip(right, wrong)
    assert identity_error(lively(design, 3), samples=1) > 1e-6


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_a_flipped_sign_breaks_the_identity_with_unknown_inertia(slip, design):
    slip("turning + to_body @ known", "-turning + to_body @ known")
    assert identity_error(paper_fleet(design, vehicle(unknown_inertia=True)), samples=1) > 1e-8


def test_the_printed_coriolis_matrix_breaks_the_identity_with_unknown_inertia(monkeypatch):
    coriolis = vehicles._coriolis
    monkeypatch.setattr(vehicles, "_coriolis", lambda *arguments: coriolis(*arguments) * ca.DM([1, -1, 1, 1]))
    dynamics = vehicles._dynamics.__wrapped__(vehicles._HULLS["rov"], True)
    plant = replace(vehicle(unknown_inertia=True), dynamics=dynamics)
    assert identity_error(paper_fleet("filtered", plant), samples=1) > 1e-8


def test_the_check_finds_a_slip_in_a_swapped_block():
    class Backwards(Optimizer):
        def equations(self):
            *same, last = super().equations()
            return [*same, Eq(last.left, -last.right)]

    blocks = {"optimizer": lambda s: Backwards(s.cost, s.control, weights=s.weights, start=s.reference)}
    report = check_fleet(
        Fleet(ring(), [Agent(benchmark_plant(2), k / 9) for k in range(4)], Control("paper"), blocks=blocks)
    )
    assert report["identity"].status == "failed"
    assert not report.ok


def test_along_a_run_with_unknown_inertia_v_falls_by_what_is_dissipated():
    """V is written out here by hand, so this rests on nothing of the derivation."""
    t = np.linspace(0, 4, 4001)
    parameters = {"agent4.channel.attacks[0].start": 0.0}
    parameters |= {f"agent{j}.switch.defence": 0 for j in range(1, 5)}
    result = compiled_paper_fleet("filtered", "vm", True).model.simulate(4, times=t, parameters=parameters, rtol=1e-10)
    x, r, pi = result["agent4.plant.x"], result["agent4.outer.target"], result["agent4.inner.pi_hat"]
    z, delta = x[:, :4] - r[:, :4], (0.02 + 0.5 * np.exp(-0.3 * t))[:, None] / 2
    z2 = x[:, 4:] - (-2 * z + pi - np.arctanh(z / delta) + r[:, 4:])
    turned = (z2[:, 0] + 1j * z2[:, 1]) * np.exp(-1j * x[:, 3])
    s = np.column_stack([turned.real, turned.imag, z2[:, 2:]])
    sigma = [4640, 4136, -3610, -952, -4660, -1361, 5500, -11772, -3561, 0, 2774, -7848, -773]
    k = gamma = 5000
    unlearnt = ((sigma - result["agent4.inner.theta_hat"]) ** 2).sum(axis=1) / gamma
    v = ((z**2 + pi**2).sum(axis=1) + (s**2 @ [4640, 4136, 5500, 2774] + unlearnt) / k) / 2
    dissipated = cumulative_simpson((2 * z**2 + 2 * s**2 + z * np.arctanh(z / delta)).sum(axis=1), x=t, initial=0)
    assert dissipated[-1] > 0.01
    np.testing.assert_allclose(v[0] - v, dissipated, rtol=0, atol=1e-7)
