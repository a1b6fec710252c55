"""steady_state, linearize, function and sensitivities on models that sample."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, ModelError, Parameter, Set, Variable, When, der, pre, sample, signal, time
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

SAMPLERS = {
    "sample and Set": lambda s, value: [When(sample(0.01), Set(s.u, value))],
    "sample and Eq": lambda s, value: [When(sample(0.01), Eq(s.u, value))],
    "a clock": lambda s, value: [When(time >= s.next, Set(s.next, s.next + 0.01), Set(s.u, value))],
    "a sine": lambda s, value: [When(ca.sin(600 * time) > 0, Set(s.u, value))],
    "two stages": lambda s, value: [
        When(time >= s.next * 0.01, Set(s.next, s.next + 1), Set(s.flag, 1)),
        When(s.flag == 1, Set(s.u, value), Set(s.flag, 0)),
    ],
}


def loop(sampler):
    """y' = -y + 4 u, with u = r - y sampled."""
    members = {name: Discrete(start=0) for name in ("u", "next", "flag")}
    equations = lambda s: [Eq(der(s.y), 4 * s.u - s.y), *sampler(s, s.r - s.y)]  # noqa: E731
    return compile_diagram(block(equations, y=Variable(start=0), r=Parameter(1), **members), "vm")


@pytest.mark.parametrize("kind", SAMPLERS)
def test_a_sampled_loop_rests_closed_and_is_not_linearised_open(kind):
    model = loop(SAMPLERS[kind])
    rest = model.steady_state()
    assert_allclose([rest["y"], rest["u"]], [0.8, 0.2])
    with pytest.raises(ModelError, match="samples u on a clock"):
        model.linearize("r", "y", at=rest)


def test_a_value_that_is_given_by_name_is_held():
    model = loop(SAMPLERS["sample and Set"])
    assert model.steady_state({"u": 1.0})["y"] == pytest.approx(4)
    assert_allclose(model.linearize(at={"u": 1.0}).A, [[-1]])


@pytest.mark.parametrize("hold", [signal.ZeroOrderHold, signal.Sampler])
def test_the_librarys_holds_close_their_loops(hold):
    diagram = Diagram()
    blocks = {"r": signal.Constant(1.0), "e": signal.Feedback(), "hold": hold(0.01), "plant": signal.FirstOrder(4, 1)}
    for name, made in blocks.items():
        diagram.add(name, made)
    for wire in ("r.y e.u1", "plant.y e.u2", "e.y hold.u", "hold.y plant.u"):
        diagram.connect(*wire.split())
    model = compile_diagram(diagram, "vm")
    assert model.steady_state()["plant.y"] == pytest.approx(0.8)
    with pytest.raises(ModelError, match=r"samples hold\."):
        model.linearize()


def test_a_digital_integrator_takes_the_error_to_zero():
    def equations(s):
        yield When(sample(0.1), Eq(s.total, pre(s.total) + 0.2 * (3 - s.x)), Eq(s.shown, s.x), Set(s.n, s.n + 1))
        yield Eq(der(s.x), s.total - s.x**3)

    made = block(equations, x=Variable(start=1), total=Discrete(start=0), shown=Discrete(), n=Discrete(start=0))
    rest = compile_diagram(made, "vm").steady_state()
    assert_allclose([rest["x"], rest["total"], rest["shown"], rest["n"]], [3, 27, 3, 0])


@pytest.mark.parametrize(
    "sampler",
    [
        lambda s, value: [When(sample(0.01), Set(s.u, s.u + 1))],
        lambda s, value: [When(ca.logic_and(sample(0.01), s.y < 0.5), Set(s.u, value))],
    ],
)
def test_sampling_that_has_no_one_steady_value_is_refused_by_name(sampler):
    with pytest.raises(ModelError, match=r"samples u on a clock.*guess="):
        loop(sampler).steady_state()


def test_what_one_event_captures_is_no_sampling():
    model = loop(lambda s, value: [When(time > 5, Set(s.u, value)), When(s.y > 9, Set(s.u, value))])
    assert model.steady_state()["y"] == 0
    assert_allclose(model.linearize().A, [[-1]])


@pytest.mark.parametrize("kind", ["sample and Eq", "a clock"])
def test_sensitivities_pass_through_the_samples(kind):
    """The loop is linear and starts at rest, so y is proportional to r."""
    found = loop(SAMPLERS[kind]).sensitivities(0.105, "r", parameters={"r": 2})
    assert_allclose(found["y", "r"], found.result["y"] / 2, atol=1e-7)
    decay = np.exp(-0.01) - 4 * (1 - np.exp(-0.01))
    at_last_tick = 0.8 * (1 - decay**10)
    assert found["u", "r"][-1] == pytest.approx(1 - at_last_tick, abs=1e-6)


def test_a_function_takes_the_users_discretes_and_no_others():
    model = loop(SAMPLERS["sample and Eq"])
    assert model.discretes == ("u", "next", "flag")
    assert float(model.function()(x=1, q=[2, 0, 0])["ode"]) == 7
    assert "when1: when sample(0.01, 0): u = r - y" in model.equations()


def test_analysis_sees_a_comparison_as_written_and_a_sliding_point_as_it_moves():
    made = block(
        lambda s: [Eq(der(s.x), s.v), Eq(der(s.v), -s.k * ca.sign(s.v + 2 * s.x))],
        x=Variable(start=1),
        v=Variable(start=0),
        k=Parameter(9),
    )
    model = compile_diagram(made, "vm")
    assert_allclose(model.function()(x=[1, 0])["ode"].full().ravel(), [0, -9])
    assert "weight" not in model.equations()
    assert_allclose(sorted(np.linalg.eigvals(model.linearize(at=model.simulate(1.0).final).A)), [-2, 0], atol=1e-9)


def test_a_sensitivity_passes_onto_a_surface():
    """x falls at the rate k until it is 0, and y' = x. So y ends at 1 / (2 k)."""
    made = block(
        lambda s: [Eq(der(s.x), -s.k * ca.sign(s.x)), Eq(der(s.y), s.x)],
        x=Variable(start=1),
        y=Variable(start=0),
        k=Parameter(2),
    )
    found = compile_diagram(made, "vm").sensitivities(2.0, "k")
    assert_allclose([found["x", "k"][-1], found["y", "k"][-1]], [0, -1 / 8], atol=1e-7)


def test_a_parameter_that_is_written_in_has_no_derivative():
    made = block(lambda s: [Eq(s.lag * der(s.y), time - s.y)], y=Variable(), lag=Parameter(0))
    model = compile_diagram(made, "vm")
    for call in (model.linearize, lambda name: model.sensitivities(1.0, name), lambda name: model.function((), name)):
        with pytest.raises(ModelError, match="lag changes the structure"):
            call("lag")
    assert_allclose(model.linearize(parameters={"lag": 0.5}).A, [[-2]])
