"""Transport delays, against the method of steps and the closed forms of linear delay equations."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, Input, ModelError, Parameter, Set, Variable, When, delay, der, edge, sample, time
from shoal.compile import SimulationError, compile_diagram


def test_the_method_of_steps(backend):
    made = block(lambda s: [Eq(der(s.x), -delay(s.x, 1))], x=Variable(start=1))
    result = compile_diagram(made, backend).simulate(3.0, times=[1, 2, 3])
    assert_allclose(result["x"], [0, -1 / 2, -1 / 6], atol=1e-7)


def test_a_history_that_solves_the_equation_goes_on(backend):
    made = block(lambda s: [Eq(der(s.x), -delay(s.x, np.pi / 2, history=ca.cos(time)))], x=Variable(start=1))
    result = compile_diagram(made, backend).simulate(8.0)
    assert_allclose(result["x"], np.cos(result.t), atol=1e-6)


def test_each_element_has_its_own_delay_and_first_value():
    def equations(s):
        yield Eq(der(s.x), 1)
        yield Eq(s.y, delay(s.x, s.lags))

    made = block(equations, x=Variable(2, start=[3, 4]), y=Variable(2), lags=Parameter([1, 2]))
    result = compile_diagram(made, "vm").simulate(3.0, times=[0, 1.5, 3], parameters={"lags": [0.5, 2]})
    assert_allclose(result["y"], [[3, 4], [4, 4], [5.5, 5]], atol=1e-8)


def test_a_varying_delay_is_followed_and_held_to_its_maximum():
    made = block(lambda s: [Eq(s.y, delay(ca.sin(time), time / 2, 2))], y=Variable())
    model = compile_diagram(made, "vm")
    result = model.simulate(3.9)
    assert_allclose(result["y"], np.sin(result.t / 2), atol=1e-6)
    with pytest.raises(SimulationError, match="must not pass its maximum"):
        model.simulate(5.0)


def test_the_first_value_takes_part_in_a_steady_start():
    made = block(lambda s: [Eq(der(s.x), 2 + s.x - 3 * delay(s.x, 0.1))], lambda s: [Eq(der(s.x), 0)], x=Variable())
    assert_allclose(compile_diagram(made, "vm").simulate(1.0)["x"], 1, atol=1e-8)


@pytest.mark.parametrize(("share", "grows"), [(0.97, False), (1.03, True)])
def test_delayed_consensus_is_stable_up_to_its_margin(share, grows):
    laplacian = nx.laplacian_matrix(nx.path_graph(4)).toarray().astype(float)
    margin = np.pi / (2 * np.linalg.eigvalsh(laplacian)[-1])
    made = block(lambda s: [Eq(der(s.x), -laplacian @ delay(s.x, share * margin))], x=Variable(4, start=[1, 0, 2, 5]))
    spread = np.ptp(compile_diagram(made).simulate(40.0, rtol=1e-6)["x"], axis=1)
    assert (spread[-100:].max() > spread[200:300].max()) == grows


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda s: delay(s.x, -1), "must be at least 0"),
        (lambda s: delay(s.x, np.inf), "must be finite"),
        (lambda s: delay(s.x, [1, 2]), "has 2 elements"),
        (lambda s: delay(s.x, s.x), "maximum="),
        (lambda s: delay(s.x, 2, 1), "must not pass its maximum"),
        (lambda s: delay(s.x, 1, history=s.x), "history of delay"),
        (lambda s: delay(sample(1), 0.25), "true only within an instant"),
        (lambda s: delay(edge(s.x > 1), 0.25), "true only within an instant"),
        (lambda s: der(delay(s.x, 1)), "Write delay(der(x)"),
        (lambda s: delay(s.x, delay(s.x, 1), 5), "depends on a delay itself"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(value, words):
    with pytest.raises(ModelError) as caught:
        compile_diagram(block(lambda s: [Eq(der(s.x), 1), Eq(s.y, value(s))], x=Variable(), y=Variable()), "vm")
    assert words in str(caught.value)


def test_a_held_sample_may_be_delayed_even_behind_a_dead_zone():
    def equations(s):
        yield When(sample(1), Set(s.held, 100 * time))
        yield Eq(s.y, delay(ca.fmax(0, ca.if_else(sample(1), 100 * time, s.held) - 150), 0.5))

    made = block(equations, held=Discrete(start=0), y=Variable())
    assert compile_diagram(made, "vm").simulate(2.75).final["y"] == pytest.approx(50)


def test_a_delay_that_index_reduction_would_differentiate_is_refused():
    made = block(lambda s: [Eq(s.x, delay(time, 1)), Eq(s.y, der(s.x))], x=Variable(), y=Variable())
    with pytest.raises(ModelError, match=r"needs the rate of delay\(time, 1\)"):
        compile_diagram(made)


@pytest.fixture
def loop():
    """x' = u - 2 x(t - 0.3)."""
    made = block(lambda s: [Eq(der(s.x), s.u - 2 * delay(s.x, 0.3, history=9))], x=Variable(start=0), u=Input())
    return compile_diagram(made, "vm", inputs={"u": 1.0})


def test_at_rest_a_delay_passes_its_argument(loop):
    rest = loop.steady_state()
    assert (rest["x"], rest["der(x)"]) == (pytest.approx(0.5), pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize(("order", "error"), [(1, 1e-2), (2, 1e-4), (5, 1e-11)])
def test_pade_approaches_the_exact_response(loop, order, error):
    A, B, C, D = loop.linearize("u", "x", pade=order)
    s = 1.5j
    response = C @ np.linalg.solve(s * np.eye(1 + order) - A, B) + D
    assert abs(response.item() - 1 / (s + 2 * np.exp(-0.3 * s))) < error


def test_what_cannot_hold_a_delay_says_so(loop):
    with pytest.raises(ModelError, match=r"delay\(x, 0\.3\).*pade="):
        loop.linearize()
    for call in (loop.function, lambda: loop.sensitivities(1.0, "u")):
        with pytest.raises(ModelError, match=r"delay\(x, 0\.3\)"):
            call()
