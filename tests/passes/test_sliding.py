"""Filippov's solution on surfaces that both sides push toward, against closed forms."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, Parameter, Set, Variable, When, delay, der, time
from shoal.compile import SimulationError, compile_diagram
from shoal.compile.passes.aliases import remove_aliases
from shoal.compile.passes.flatten import flatten
from shoal.compile.passes.pivots import reduce_and_sort
from shoal.compile.passes.surfaces import find_surfaces
from shoal.compile.passes.workspace import Workspace


def times_of(result, word):
    return [event.time for event in result.events if event.name.startswith(word)]


def test_dry_friction_turns_twice_and_sticks(backend):
    slider = block(
        lambda s: [Eq(der(s.x), s.v), Eq(der(s.v), -s.x - s.friction), Eq(s.friction, ca.sign(s.v))],
        x=Variable(start=5.5),
        v=Variable(start=0.0),
        friction=Variable(),
    )
    result = compile_diagram(slider, backend).simulate(15.0, times=[np.pi, 2 * np.pi, 10, 15])
    assert_allclose(result["x"], [-3.5, 1.5, 0.5, 0.5], atol=1e-5)
    assert_allclose(times_of(result, "sliding on v = 0"), [3 * np.pi], atol=1e-5)
    assert result.final["friction"] == pytest.approx(-0.5, abs=1e-5)


def test_it_leaves_when_one_side_lets_go_and_comes_back(backend):
    made = block(lambda s: [Eq(der(s.x), 2 * ca.sin(time) - ca.sign(s.x))], x=Variable(start=0.0))
    result = compile_diagram(made, backend).simulate(2.0, times=[0.5, 2.0])
    free = np.pi / 6
    assert_allclose(times_of(result, "leaving"), [free], atol=1e-9)
    assert_allclose(result["x"], [0, 2 * (np.cos(free) - np.cos(2)) - (2 - free)], atol=1e-6)


def test_a_controller_follows_its_surface_under_a_disturbance_in_few_steps(backend):
    def equations(s):
        yield Eq(s.surface, s.v - ca.cos(time) + 2 * (s.x - ca.sin(time)))
        yield Eq(s.u, -6 * ca.sign(s.surface))
        yield Eq(der(s.x), s.v)
        yield Eq(der(s.v), s.u + 0.8 * ca.sin(3 * time))

    made = block(equations, x=Variable(start=1.0), v=Variable(start=0.0), u=Variable(), surface=Variable())
    result = compile_diagram(made, backend).simulate(20.0, times=np.linspace(10, 20, 50))
    assert np.abs(result["surface"]).max() < 1e-6
    assert_allclose(result["u"], -np.sin(result.t) - 0.8 * np.sin(3 * result.t), atol=1e-5)
    assert result.stats["steps"] < 1500


def test_an_integrator_that_stops_at_a_limit_slides_along_it(backend):
    def equations(s):
        wanted = 2 * (1 - s.y) + s.i
        yield Eq(der(s.i), ca.if_else(wanted > 1.2, 0, 5 * (1 - s.y)))
        yield Eq(der(s.y), ca.fmin(wanted, 1.2) - s.y)

    result = compile_diagram(block(equations, i=Variable(start=0), y=Variable(start=0)), backend).simulate(20.0)
    # At the limit y = 1.2 (1 - exp(-t)). It is reached at y = 0.4, and left when 5 (1 - y) = 2 (1.2 - y).
    assert_allclose(times_of(result, "sliding"), [np.log(1.5)], atol=1e-6)
    assert_allclose(times_of(result, "leaving"), [-np.log(1 - 2.6 / 3.6)], atol=1e-6)
    assert result.final["y"] == pytest.approx(1, abs=1e-6)


def consensus(graph, starts, push=None):
    def equations(s):
        for i in graph:
            pulls = sum(ca.sign(s.x[j] - s.x[i]) for j in graph[i])
            yield Eq(der(s.x)[i], pulls + (0 if push is None else push[i] * ca.cos(time)))

    return block(equations, x=Variable(len(starts), start=starts))


def test_ten_agents_meet_at_their_mean_and_stay(backend):
    starts = np.random.default_rng(0).uniform(-5, 5, 10)
    result = compile_diagram(consensus(nx.complete_graph(10), starts), backend).simulate(50.0, times=[2, 50])
    assert_allclose(result["x"], starts.mean(), atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_agents_on_any_graph_move_as_one_under_small_disturbances(seed):
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(7, 2 + 2 * (seed % 2), 0.4, seed=seed)
    starts, push = rng.integers(-3, 4, 7).astype(float), rng.uniform(-0.2, 0.2, 7)
    result = compile_diagram(consensus(graph, starts, push), "vm").simulate(30.0, times=[20, 30])
    together = starts.mean() + push.mean() * np.sin(result.t)
    assert_allclose(result["x"], np.outer(together, np.ones(7)), atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_groups_that_part_and_join_agree_with_a_thin_boundary_layer(seed):
    from scipy.integrate import solve_ivp

    rng = np.random.default_rng(seed)
    graph = nx.complete_graph(4) if seed else nx.cycle_graph(4)
    starts, push = rng.uniform(-1, 1, 4), rng.uniform(-7, 7, 4)
    joined = nx.to_numpy_array(graph)

    def rates(t, x):
        return (joined * np.tanh((x - x[:, None]) / 1e-6)).sum(axis=1) + push * np.cos(t)

    times = np.linspace(0, 7, 15)
    expected = solve_ivp(rates, (0, 7), starts, "LSODA", times, rtol=1e-9, atol=1e-11, max_step=0.05).y.T
    result = compile_diagram(consensus(graph, starts, push), "vm").simulate(7.0, times=times)
    assert times_of(result, "leaving")
    assert_allclose(result["x"], expected, atol=1e-4)


def test_the_rates_are_blended_and_not_the_switching_signal():
    """With u = ±1, x' = u + 1/2 spends a quarter of its time at u = 1. So y' = u³ + u² is 1/2 and not 1/8."""
    made = block(
        lambda s: [Eq(s.u, -ca.sign(s.x)), Eq(der(s.x), s.u + 0.5), Eq(der(s.y), s.u**3 + s.u**2)],
        x=Variable(start=0),
        y=Variable(start=0),
        u=Variable(),
    )
    assert compile_diagram(made, "vm").simulate(2.0).final["y"] == pytest.approx(1.0)


def test_a_comparison_of_the_switching_signal_switches_with_it():
    def equations(s):
        yield Eq(s.relay, s.x < 1)
        yield Eq(der(s.x), ca.if_else(s.relay > 0.5, 3, -1))
        yield When(s.relay == 0, Set(s.count, s.count + 1))

    made = block(equations, x=Variable(start=0), relay=Variable(), count=Discrete(start=0))
    final = compile_diagram(made, "vm").simulate(2.0).final
    assert_allclose([final["x"], final["relay"], final["count"]], [1, 0.25, 1])


def test_a_step_or_a_set_throws_the_run_off_its_surface():
    def equations(s):
        yield Eq(der(s.x), ca.sign(ca.if_else(time > 2, -1, 1) - s.x))
        yield When(time > 5, Set(s.x, 0.5))

    result = compile_diagram(block(equations, x=Variable(start=0)), "vm").simulate(8.0, times=[1.5, 3, 4.5, 6, 8])
    assert_allclose(result["x"], [1, 0, -1, -0.5, -1], atol=1e-7)
    assert_allclose(times_of(result, "sliding"), [1, 4, 6.5], atol=1e-7)


def test_a_curved_surface_and_a_parameter_that_makes_it_attract():
    def equations(s):
        outward = s.gain * ca.sign(1 - s.x**2 - s.y**2)
        yield Eq(der(s.x), -s.y + outward * s.x)
        yield Eq(der(s.y), s.x + outward * s.y)

    model = compile_diagram(block(equations, x=Variable(start=0.5), y=Variable(start=0), gain=Parameter(0.0)), "vm")
    final = model.simulate(10.0, parameters={"gain": 1}).final
    assert_allclose([final["x"], final["y"]], [np.cos(10), np.sin(10)], atol=1e-5)


def test_a_root_of_the_error_reaches_zero_in_finite_time_and_stays():
    made = block(lambda s: [Eq(der(s.x), -ca.sign(s.x) * ca.sqrt(ca.fabs(s.x)))], x=Variable(start=1))
    assert_allclose(compile_diagram(made, "vm").simulate(9.0, times=[1, 3, 9])["x"], [0.25, 0, 0], atol=1e-7)


def signed_power(x, power):
    return ca.sign(x) * ca.fabs(x) ** power


@pytest.mark.parametrize(("power", "offset"), [(0.5, 1000), (0.3, -2)])
def test_finite_time_consensus_by_roots_comes_to_rest(power, offset):
    graph = nx.cycle_graph(5)
    made = block(
        lambda s: [Eq(der(s.x)[i], sum(signed_power(s.x[j] - s.x[i], power) for j in graph[i])) for i in graph],
        x=Variable(5, start=offset + np.arange(5)),
    )
    assert_allclose(compile_diagram(made, "vm").simulate(20.0).final["x"], offset + 2, atol=1e-8)


def test_super_twisting_holds_its_surface_and_finds_the_disturbance():
    def equations(s):
        yield Eq(der(s.x), -1.5 * signed_power(s.x, 0.5) + s.v + 0.3 * ca.sin(time))
        yield Eq(der(s.v), -1.1 * ca.sign(s.x))

    final = compile_diagram(block(equations, x=Variable(start=1), v=Variable(start=0)), "vm").simulate(10.0).final
    assert abs(final["x"]) < 1e-7
    assert final["v"] == pytest.approx(-0.3 * np.sin(10), abs=1.5 * np.sqrt(1e-7))


def test_a_delay_carries_the_blend():
    made = block(
        lambda s: [Eq(der(s.x), 0.5 - ca.sign(s.x)), Eq(der(s.y), delay(ca.sign(s.x), 1))],
        x=Variable(start=0.5),
        y=Variable(start=0),
    )
    assert compile_diagram(made, "vm").simulate(4.0).final["y"] == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize(
    "relay", [lambda x: x / ca.fabs(x), lambda x: ca.fabs(x) / x, lambda x: -(-2 * x) / ca.fabs(x) / 2]
)
def test_a_sign_that_is_written_as_a_quotient_slides(relay):
    made = block(lambda s: [Eq(der(s.x), 0.5 - relay(s.x))], x=Variable(start=1))
    assert_allclose(times_of(compile_diagram(made, "vm").simulate(4.0), "sliding"), [2])


def test_a_unit_vector_law_reaches_its_point_and_holds_it_under_a_disturbance(backend):
    def equations(s):
        push = (time > 6) * 0.5 * ca.vertcat(ca.cos(time), ca.sin(time))
        yield Eq(s.u, -(s.x - [1, 2]) / ca.norm_2(s.x - [1, 2]))
        yield Eq(der(s.x), s.u + push)

    made = block(equations, x=Variable(2, start=[4, 6]), u=Variable(2))
    result = compile_diagram(made, backend).simulate(10.0, times=[2.5, 5.5, 10], max_steps=20_000)
    assert_allclose(result["x"], [[2.5, 4], [1, 2], [1, 2]], atol=1e-6)


def test_surfaces_that_meet_in_a_product_are_refused_when_both_slide():
    def equations(s):
        yield Eq(der(s.x), -ca.sign(s.x))
        yield Eq(der(s.y), -ca.sign(s.y) * (2 + ca.sign(s.x)))

    made = block(equations, x=Variable(start=1), y=Variable(start=5))
    model = compile_diagram(made, "vm")
    assert model.simulate(1.5).final["y"] == pytest.approx(1)
    with pytest.raises(SimulationError, match=r"several of .*x.* at once.*tanh"):
        model.simulate(3.0)


@pytest.mark.parametrize(
    ("rate", "count"),
    [
        (lambda x: -ca.if_else(x > 1, 1, ca.if_else(x < -1, -1, x)), 0),
        (lambda x: -x * ca.sign(x), 0),
        (lambda x: ca.sign(time - 1), 0),
        (lambda x: -ca.sign(x) - ca.sign(-3 * x) / 2, 1),
        (lambda x: ca.if_else(ca.logic_and(x > 1, time > 100), -1, 1), 1),
        (lambda x: -ca.sign(x) - ca.sign(x - 1), 2),
    ],
)
def test_only_a_jump_that_feeds_back_makes_a_surface(rate, count):
    flat = remove_aliases(flatten(block(lambda s: [Eq(der(s.x), rate(s.x))], x=Variable()), {}))
    assert len(find_surfaces(Workspace(reduce_and_sort(flat)))) == count
