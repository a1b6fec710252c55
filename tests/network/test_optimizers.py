"""The optimisers against closed forms, central solves, and their flows integrated by SciPy."""

import pickle
import runpy
from dataclasses import dataclass, replace
from itertools import product

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import IDEAL, constant_lie, ideal_fleet, references, ring
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import ROOT

from shoal.blocks import ModelError
from shoal.blocks.coordination.optimizers import Algorithm, Allocation, Bounds, Clipped, PrimalDual, Trimmed
from shoal.blocks.coordination.optimizers.trimmed import is_robust
from shoal.systems import (
    Agent,
    Bias,
    Control,
    Cost,
    Diagnosis,
    Fleet,
    central_optimum,
    check_fleet,
    compile_fleet,
    quadratic,
    simulate_fleet,
    strict_feedback,
)
from shoal.systems.attacks import Jam
from shoal.systems.fleet.links import Link
from shoal.systems.theory.harm import harm_bound

GAIN = 3.5
"""1 + η, with the default η."""
A = np.array([7, 9.5, 9, 9, 8, 7.5]) * 1e-3
B = np.array([7, 10, 8.5, 11, 10.5, 12])
LOW = np.array([100, 50, 80, 50, 50, 50])
HIGH = np.array([500, 200, 300, 150, 200, 120])
DISPATCH = [312.713, 72.525, 159.888, 50, 54.874, 50]


def generators(power=1.0, money=1.0, demand=700, **options):
    """The six generators, with a megawatt and a unit of cost counted as `power` and `money`."""
    agents = [
        Agent(
            IDEAL,
            low * power,
            Cost(lambda s, a, b: a * s**2 + b * s, a=a * money / power**2, b=b * money / power),
            bounds=Bounds(low * power, high * power),
            demand=demand * power / 6,
        )
        for a, b, low, high in zip(A, B, LOW, HIGH, strict=True)
    ]
    return Fleet(ring(6), agents, **{"optimizer": "allocation", **options})


def run_of(fleet, duration, **options):
    return simulate_fleet(fleet, duration, backend="vm", **options)


def integrated(rates, start, times):
    return solve_ivp(rates, times[[0, -1]], start, t_eval=times, rtol=1e-10, atol=1e-12).y.T


def weighted_graph():
    return nx.Graph([(a, b, {"weight": w}) for a, b, w in [(0, 1, 1), (1, 2, 2), (2, 3, 0.5), (3, 0, 1), (0, 2, 1.5)]])


CENTRES = np.array([0.0, 1.0, 3.0, -1.0])
WEIGHTS = nx.to_numpy_array(weighted_graph())
LAPLACIAN = np.diag(WEIGHTS.sum(axis=1)) - WEIGHTS


def test_the_primal_dual_flow_with_bounds_follows_its_law():
    low, high = np.array([-np.inf, 1.2, -np.inf, -np.inf]), np.array([np.inf, np.inf, 2, np.inf])

    def rates(t, state):
        y, v = state.reshape(2, 4)
        free = -2 * (y - CENTRES) - LAPLACIAN @ v - GAIN * LAPLACIAN @ y
        return np.concatenate([np.clip(y + free, low, high) - y, LAPLACIAN @ y])

    bounds = [None, {"low": 1.2}, Bounds(high=2), None]
    run = run_of(Fleet(weighted_graph(), [Agent(IDEAL, c, bounds=b) for c, b in zip(CENTRES, bounds, strict=True)]), 60)
    np.testing.assert_allclose(references(run), integrated(rates, [*CENTRES, 0, 0, 0, 0], run.t)[:, :4], atol=1e-6)
    np.testing.assert_allclose(run.positions[-1], 1.2, atol=1e-6)


def test_the_clipped_flow_follows_its_law():
    def rates(t, state):
        y, p = state[:4], state[4:].reshape(4, 4)
        pull = np.clip((p - p.T) / 2 + GAIN * (y[:, None] - y), -1.6, 1.6)
        return np.concatenate([-2 * (y - CENTRES) - (WEIGHTS * pull).sum(axis=1), (pull - p).ravel()])

    run = run_of(ideal_fleet(weighted_graph(), CENTRES, optimizer=Clipped(1.6)), 20)
    np.testing.assert_allclose(references(run), integrated(rates, [*CENTRES, *[0] * 16], run.t)[:, :4], atol=1e-6)


@pytest.mark.parametrize("f", [0, 1])
def test_the_trimmed_flow_follows_its_law(f):
    weights = np.array([[0, 1, 2, 1], [1, 0, 1, 3], [2, 1, 0, 1], [1, 3, 1, 0]])

    def rates(t, y):
        pulls = []
        for j in range(4):
            heard = sorted((y[i] - y[j], weights[j, i]) for i in range(4) if i != j)
            below, above = [e for e in heard if e[0] < 0], [e for e in reversed(heard) if e[0] > 0]
            pulls.append(sum(gap * weight for gap, weight in below[f:] + above[f:]))
        return pulls - 2 * (y - CENTRES) / (1 + t / 3)

    run = run_of(ideal_fleet(nx.from_numpy_array(weights), CENTRES, optimizer=Trimmed(f, 3)), 10)
    np.testing.assert_allclose(references(run), integrated(rates, CENTRES, run.t), atol=1e-6)


def test_the_trimmed_flow_does_not_chatter_where_edges_of_unequal_weight_tie():
    fleet = runpy.run_path(str(ROOT / "benchmarks" / "network" / "campaign.py"))["random_fleet"](45)[0]
    assert fleet.optimizer.kind == "trimmed"
    assert run_of(replace(fleet, attacks=[]), 10, max_steps=3000).status == "completed"


def test_the_allocation_follows_its_law():
    laplacian = nx.laplacian_matrix(ring(6)).toarray()

    def rates(t, state):
        p, price, zeta = state.reshape(3, 6)
        wanted = np.clip(p - (200 * A * p + B) + price, LOW / 100, HIGH / 100)
        return np.concatenate([wanted - p, 7 / 6 - p - laplacian @ (price + zeta), laplacian @ price])

    run = run_of(generators(optimizer=Allocation(scale=100)), 30)
    expected = 100 * integrated(rates, np.concatenate([LOW / 100, 2 * A * LOW + B, np.zeros(6)]), run.t)[:, :6]
    np.testing.assert_allclose(references(run), expected, atol=1e-4)


@pytest.mark.parametrize(("power", "money"), [(1, 1), (0.01, 0.01), (1e-3, 1e4), (1e3, 1e-3)])
def test_six_generators_share_their_demand_in_any_units(power, money):
    fleet = generators(power, money)
    np.testing.assert_allclose(central_optimum(fleet)[:, 0] / power, DISPATCH, atol=6e-4)
    run = run_of(fleet, 60)
    np.testing.assert_allclose(run.positions[-1, :, 0] / power, DISPATCH, atol=2e-3)
    assert run.summary["alarms"] == []


def test_an_isolated_generator_takes_its_demand_with_it():
    run = run_of(generators(attacks=[Bias(6, size=30, start=20)]), 300)
    price = brentq(lambda price: np.clip((price - B) / (2 * A), LOW, HIGH)[:5].sum() - 700 * 5 / 6, 0, 99)
    assert run.summary["isolated"] == ["6"]
    np.testing.assert_allclose(run.positions[-1, :5, 0], np.clip((price - B) / (2 * A), LOW, HIGH)[:5], atol=1e-3)


def honest_error(compiled, lie, duration):
    """The last agent lies. The error is from the optimum of the others' costs, or of all if there is no lie."""
    count = len(compiled.fleet.names)
    attacks = constant_lie(count - 1, lie or 0, start=20 if lie else 2 * duration)
    run = compiled.simulate(duration, fleet=replace(compiled.fleet, attacks=attacks))
    honest = count - 1 if lie else count
    assert run.summary["alarms"] == []
    return np.abs(run.positions[-1, :honest, 0] - 0.1 * (honest - 1)).max()


@pytest.mark.parametrize(
    ("graph", "bound"), [(nx.complete_graph(6), 0.5), (nx.random_regular_graph(4, 10, seed=1), 2 / 9)], ids=["6", "10"]
)
def test_clipped_is_exact_and_a_lie_of_any_size_moves_it_by_its_bound(graph, bound):
    liar = len(graph) - 1
    fleet = ideal_fleet(nx.Graph(sorted(graph.edges)), optimizer=Clipped(1.0))
    fleet = replace(fleet, agents={j: Agent(IDEAL, 0.2 * j) for j in range(liar + 1)}, attacks=constant_lie(liar, 0))
    compiled = compile_fleet(fleet, "vm")
    assert honest_error(compiled, None, 100) < 1e-7
    for lie in (10, 1000, -1e9):
        assert honest_error(compiled, lie, 100) == pytest.approx(bound, abs=1e-6)
    assert harm_bound(fleet, fleet.honest, [str(liar)]) == pytest.approx([bound])


def test_clipped_is_exact_again_after_a_lie_ends():
    run = run_of(ideal_fleet(nx.complete_graph(6), optimizer=Clipped(1.0), attacks=constant_lie(5, 1e3, end=40)), 100)
    assert np.abs(run.positions[run.t == 39] - 0.5).max() > 0.3
    np.testing.assert_allclose(run.positions[-1], 0.5, atol=1e-6)


def test_the_bound_holds_for_agents_that_a_lie_pulls_apart():
    # Pulled up by 1 and held back by 1, agent 2 rests at its own minimum. The plain formula would give 1/6.
    fleet = ideal_fleet(nx.path_graph(4), [0, 0, 0.6, 0.2], optimizer=Clipped(1.0), attacks=constant_lie(3, 50))
    np.testing.assert_allclose(run_of(fleet, 100).positions[-1, :3, 0], [0.25, 0.25, 0.6], atol=1e-6)
    assert harm_bound(fleet, fleet.honest, ["3"]) == pytest.approx([0.6 - 0.2])


@pytest.mark.parametrize(
    "change", [{"link": Link(1, quantum=0.1)}, {"attacks": [Jam(0)]}, {"attacks": [Bias(0, size=0.01)]}]
)
def test_no_bound_is_claimed_where_honest_agents_mislead_each_other(change):
    fleet = ideal_fleet(nx.complete_graph(4), optimizer="clipped", link=Link(1, delay=1, loss=0.5))
    assert harm_bound(fleet, list("012"), ["3"]) is not None
    assert harm_bound(replace(fleet, **change), list("012"), ["3"]) is None


def test_the_harm_of_a_lie_to_coupled_coordinates_is_bounded_in_each_entry():
    plant, hessian = strict_feedback([0], 0, size=2), np.array([[4.0, 3.0], [3.0, 4.0]])
    agents = [Agent(plant, [0, 0], Cost(lambda s: ca.bilin(hessian, s, s) / 2))] * 5
    fleet = Fleet(nx.complete_graph(5), agents, optimizer=Clipped(0.5), attacks=constant_lie(4, [50, -50]))
    # Four edges pull with the cap, against four times the Hessian.
    expected = np.abs(np.linalg.inv(hessian)) @ [0.5, 0.5]
    np.testing.assert_allclose(harm_bound(fleet, fleet.honest, ["4"]), expected, rtol=1e-8)
    np.testing.assert_allclose(run_of(fleet, 150).positions[-1, 0], expected * [1, -1], atol=1e-6)


def test_a_lie_moves_the_primal_dual_flow_without_bound_and_trimmed_by_little():
    fleet = ideal_fleet(nx.complete_graph(6), attacks=constant_lie(5, 0))
    plain, trimmed = compile_fleet(fleet, "vm"), compile_fleet(replace(fleet, optimizer="trimmed"), "vm")
    assert [honest_error(plain, lie, 400) for lie in (10, 1000)] == pytest.approx([6, 640], abs=0.5)
    errors = [honest_error(trimmed, lie, 400) for lie in (10, 1000)]
    assert errors == pytest.approx([0.10, 0.10], abs=0.005)
    assert honest_error(trimmed, None, 400) == pytest.approx(0.003, abs=5e-4)
    assert harm_bound(plain.fleet, fleet.honest, ["5"]) is None
    assert harm_bound(trimmed.fleet, fleet.honest, ["5"]) == pytest.approx([0.4])
    assert harm_bound(trimmed.fleet, list("0123"), ["4", "5"]) is None


def test_the_default_cap_suffices_and_a_smaller_one_is_warned_of():
    # On a path the middle edge carries the gradients of one half: 2 (1.5 + 0.5).
    fleet = ideal_fleet(nx.path_graph(4), [0, 1, 2, 3], optimizer="clipped")
    assert fleet.algorithm.cap == 8
    np.testing.assert_allclose(run_of(fleet, 100).positions[-1], 1.5, atol=1e-6)
    assert [check_fleet(replace(fleet, optimizer=Clipped(cap)))["cap"].status for cap in (3.9, 4.1)] == [
        "warning",
        "ok",
    ]


@pytest.mark.parametrize("seed", range(6))
def test_robustness_is_as_its_definition_says(seed):
    graph = nx.gnp_random_graph(7, 0.75, seed=seed)

    def is_reached(part, level):
        return any(len(set(graph[node]) - part) >= level for node in part)

    splits = [[{n for n in graph if sides[n] == side} for side in (0, 1)] for sides in product(range(3), repeat=7)]
    for level in (2, 3):
        expected = all(is_reached(a, level) or is_reached(b, level) for a, b in splits if a and b)
        assert is_robust(ideal_fleet(graph).task, level) == expected


@pytest.mark.parametrize(
    "make",
    [
        generators,
        lambda: ideal_fleet(weighted_graph(), CENTRES, optimizer="clipped"),
        lambda: ideal_fleet(nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2)])),
        lambda: Fleet(ring(3), [Agent(IDEAL, s, bounds={"high": 0.5 + s}, offset=s / 9) for s in (0, 1, 2)]),
    ],
)
def test_each_law_is_at_rest_at_the_central_optimum(make):
    assert check_fleet(make())["optimizer"].status == "ok"


def test_the_check_sees_a_law_that_is_not_at_rest():
    @dataclass(frozen=True)
    class Slipped(PrimalDual):
        def rates(self, agent):
            rates = super().rates(agent)
            return {**rates, "reference": rates["reference"] + 0.01 * agent.gradient}

    assert check_fleet(ideal_fleet(ring(), optimizer=Slipped()))["optimizer"].status == "failed"


def test_the_monitor_follows_whatever_law_the_optimiser_has():
    @dataclass(frozen=True)
    class Hasty(PrimalDual):
        haste: float = 3.0

        def rates(self, agent):
            rates = super().rates(agent)
            return {**rates, "reference": self.haste * rates["reference"]}

    run = run_of(ideal_fleet(ring(), optimizer=Hasty(), diagnosis=Diagnosis(["r", "v"])), 10)
    assert np.ptp(run.signal(1, "reference")) > 0.1
    assert max(run.signal(1, "residual_r").max(), run.signal(1, "residual_v").max()) < 1e-7
    assert any("proved only" in warning for warning in run.summary["warnings"])


def test_the_fleet_trails_a_moving_optimum_by_the_lag_of_its_filters():
    agents = [Agent(IDEAL, c, Cost(lambda s, t, c: (s - c - 0.1 * t) ** 2, c=c)) for c in CENTRES]
    fleet = Fleet(weighted_graph(), agents, Control(bandwidth=4))
    run = run_of(fleet, 60)
    assert central_optimum(fleet, time=60) == pytest.approx([6.75])
    # The mean obeys y' = −2 (y − y*), and the command filter lags by 1/b.
    np.testing.assert_allclose(run.positions[-1], 6.75 - 0.1 * (1 / 2 + 1 / 4), atol=1e-6)
    assert run.summary["alarms"] == []


@dataclass(frozen=True)
class GradientTracking(Algorithm):
    kind = "gradient-tracking"
    states = ("correction",)
    sends = ("position", "tracker")
    step: float = 0.5

    def message(self, agent):
        return {"tracker": agent.correction + agent.gradient}

    def rates(self, agent):
        descent = self.step * (agent.correction + agent.gradient)
        return {"reference": -agent.disagreement("position") - descent, "correction": -agent.disagreement("tracker")}


def test_an_optimiser_of_ones_own_has_links_attacks_and_the_direct_test():
    fleet = ideal_fleet(ring(), optimizer=GradientTracking(), attacks=[Bias(4, size=1, start=150)])
    compiled = compile_fleet(fleet, "vm")
    variant = pickle.loads(pickle.dumps(replace(fleet, optimizer=GradientTracking(step=0.3))))
    run = compiled.simulate(151, fleet=variant, output_step=1)
    np.testing.assert_allclose(run.positions[149], 0.3, atol=1e-6)
    assert [(alarm["agent"], alarm["test"], alarm["time"]) for alarm in run.summary["alarms"]] == [("4", "direct", 150)]
    np.testing.assert_allclose(run.positions, run_of(variant, 151, output_step=1).positions, atol=1e-12)
    assert np.ptp(run_of(replace(fleet, link=Link(period=0.25)), 30).positions[-1]) < 1e-3


def faulty(**members):
    return dataclass(frozen=True)(type("Mine", (Algorithm,), members))()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"optimizer": "cliped"}, "Did you mean 'clipped'"),
        (lambda: {"optimizer": print}, "must be a name .* or of type Algorithm"),
        (lambda: {"optimizer": Clipped(cap=0)}, "cap must be greater than 0"),
        (lambda: {"optimizer": Trimmed(f=0.5)}, "f must be a whole number"),
        (lambda: {"optimizer": "clipped", "control": Control("paper")}, "paper design .* the optimiser 'clipped'"),
        (lambda: {"optimizer": "trimmed", "diagnosis": Diagnosis(["r", "v"])}, "cannot follow the optimiser"),
        (lambda: {"optimizer": "allocation"}, "none has one"),
        (lambda: {"optimizer": faulty()}, "Mine has no law"),
        (lambda: {"optimizer": faulty(rates=lambda self, a: -a.gradient)}, "must return a dict"),
        (lambda: {"optimizer": faulty(rates=lambda self, a: {"reference": a.gradeint})}, "Did you mean 'gradient'"),
        (lambda: {"optimizer": faulty(rates=lambda self, a: {"reference": 0, "z": 0})}, "must give reference"),
        (lambda: {"optimizer": faulty(rates=lambda self, a: {"reference": [1, 2]})}, "has 2 entries, but needs 1"),
        (lambda: {"optimizer": faulty(rates=print, states="z")}, "states must be a list of names"),
        (lambda: {"optimizer": faulty(rates=print, states=["y"])}, "cannot call a state 'y'"),
        (lambda: {"optimizer": faulty(rates=print, sends=["z"])}, "sends 'z', which is neither"),
    ],
)
def test_a_faulty_optimiser_is_refused(options, words):
    with pytest.raises(ModelError, match=words):
        ideal_fleet(ring(), **options())


def pair(first=None, second=None, **options):
    return Fleet(nx.path_graph(2), [Agent(IDEAL, 0, **(own or {})) for own in (first, second)], **options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: generators(demand=1500), "adds up to 1500, which is beyond the bounds: they allow from 380 to 1470"),
        (lambda: generators(demand=300), "beyond the bounds"),
        (
            lambda: pair({"bounds": {"low": 2}}, {"bounds": {"high": 1}}),
            "agent 0 needs at least 2, and agent 1 at most",
        ),
        (lambda: pair({"bounds": Bounds(2, 1)}), "leave no room"),
        (lambda: pair({"bounds": {"lo": 1}}), "Did you mean 'low'"),
        (lambda: pair({"bounds": {"low": [1, 2]}}), "bounds.low has 2 entries, but needs 1"),
        (lambda: pair({"bounds": {"low": 0}}, control=Control("paper")), "cannot take bounds"),
        (lambda: pair({"cost": Cost(lambda s, t: (s - t) ** 2)}, control=Control("paper")), "a cost that reads t"),
        (lambda: pair({"demand": 1}), "has a demand, which the optimiser 'primal-dual' does not read"),
        (lambda: pair({"demand": 1, "offset": 1, "cost": quadratic(0)}, optimizer="allocation"), "offset has no"),
    ],
)
def test_a_problem_without_a_meaning_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        make()
