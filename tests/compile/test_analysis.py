import pickle

import casadi as ca
import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, Input, ModelError, Output, Parameter, Set, Variable, When, der, time
from shoal.compile import SimulationError, compile_diagram

G = 9.81


def oscillator():
    return block(
        lambda s: [Eq(der(s.x), s.v), Eq(s.m * der(s.v) + 0.5 * s.v + s.k * s.x, s.u), Eq(s.y, s.x + 0.1 * s.u)],
        m=Parameter(2.0),
        k=Parameter(8.0),
        u=Input(),
        x=Variable(start=1.0),
        v=Variable(start=0.0),
        y=Output(),
    )


def pendulum(x=0.0, guess=-1.0):
    return block(
        lambda s: [
            Eq(der(s.x), s.vx),
            Eq(der(s.y), s.vy),
            Eq(der(s.vx), -s.tension * s.x + s.push),
            Eq(der(s.vy), -s.tension * s.y - G),
            Eq(s.x**2 + s.y**2, s.length**2),
        ],
        length=Parameter(2.0),
        push=Parameter(0.0),
        x=Variable(start=x),
        y=Variable(guess=guess),
        vx=Variable(start=0.0),
        vy=Variable(),
        tension=Variable(),
    )


def ball():
    return block(
        lambda s: [Eq(der(s.h), s.v), Eq(der(s.v), -s.g), When(s.h < 0, Set(s.v, -s.e * s.v), name="bounce")],
        e=Parameter(0.8),
        g=Parameter(G),
        top=(top := Parameter(1.0)),
        h=Variable(start=top),
        v=Variable(start=0.0),
    )


def test_the_equations_are_listed_in_order_and_solved():
    text = compile_diagram(oscillator(), inputs={"u": 0}).equations()
    assert "states: x, v" in text
    assert "der(x) := v    [Inline]" in text
    assert "y := x + 0.1*u" in text
    assert "bounce: when (0 > h): v := -e*v" in compile_diagram(ball()).equations()
    assert "constraints that the integrator holds:\n  x^2 + y^2 = length^2" in compile_diagram(pendulum()).equations()


def test_a_long_equation_is_listed_whole_with_its_shared_parts_named():
    def equations(s):
        value = s.x
        for _ in range(40):
            value = ca.sin(value) + ca.cos(value)
        return [Eq(der(s.x), value)]

    text = compile_diagram(block(equations, x=Variable())).equations()
    assert "..." not in text
    assert "$1 := " in text
    assert len(text) < 6000


def test_linearisation_gives_the_transfer_function_to_python_control():
    linear = compile_diagram(oscillator(), inputs={"u": 0}).linearize(outputs=["y"])
    assert (linear.states, linear.inputs, linear.outputs) == (("x", "v"), ("u",), ("y",))
    s = 1.3j
    assert control.ss(*linear)(s) == pytest.approx(1 / (2 * s**2 + 0.5 * s + 8) + 0.1)


def test_linearisation_eliminates_algebraic_unknowns():
    model = compile_diagram(
        block(
            lambda s: [Eq(der(s.x), -s.z), Eq(s.z**3 + s.z, s.x + s.u)],
            x=Variable(start=2),
            z=Variable(),
            u=Parameter(0),
        )
    )
    assert_allclose(np.ravel(list(model.linearize("u", "z"))), [-0.25, -0.25, 0.25, 0.25])


@pytest.mark.parametrize("side", [-1, 1])
def test_a_constrained_pendulum_has_two_states_hanging_or_upright(side):
    linear = compile_diagram(pendulum(guess=side)).linearize("push", "x")
    assert linear.states == ("x", "vx")
    assert_allclose(linear.A, [[0, 1], [side * G / 2, 0]], atol=1e-9)
    assert_allclose(linear.B, [[0], [1]], atol=1e-9)


def test_an_input_whose_rate_would_be_needed_is_refused():
    with pytest.raises(ModelError, match="rate of length"):
        compile_diagram(pendulum()).linearize("length")
    with pytest.raises(ModelError, match="rate of the open input u"):
        compile_diagram(
            block(lambda s: [Eq(s.x, 2 * s.u), Eq(s.y, der(s.x))], u=Input(), x=Variable(), y=Variable()),
            inputs={"u": 0},
        )


def test_steady_state_and_linearisation_there():
    model = compile_diagram(
        block(lambda s: [Eq(der(s.h), s.q - ca.sqrt(s.h))], q=Input(), h=Variable(start=1)), inputs={"q": 1}
    )
    point = model.steady_state(parameters={"q": 3})
    assert point["h"] == pytest.approx(9)
    assert_allclose(model.linearize(at=point).A, [[-1 / 6]])
    assert_allclose(model.linearize(at=model.simulate(300, parameters={"q": 2}).final).A, [[-1 / 4]], rtol=1e-6)


def test_steady_state_finds_an_unstable_one_near_the_guess():
    model = compile_diagram(
        block(lambda s: [Eq(der(s.a), s.w), Eq(der(s.w), -ca.sin(s.a) - s.w)], a=Variable(), w=Variable())
    )
    assert model.steady_state({"a": 3.0})["a"] == pytest.approx(np.pi)


def test_steady_state_keeps_what_the_model_conserves():
    bodies = block(
        lambda s: [Eq(3 * der(s.a), 0.7 * (s.b - s.a)), Eq(der(s.b), 0.7 * (s.a - s.b))],
        a=Variable(start=400),
        b=Variable(start=300),
    )
    assert compile_diagram(bodies).steady_state()["b"] == pytest.approx(375, abs=1e-7)


def test_steady_state_under_a_constraint_and_across_a_switch():
    point = compile_diagram(pendulum()).steady_state(parameters={"push": G})
    assert_allclose([point["x"], point["y"]], [2**0.5, -(2**0.5)])
    switched = block(
        lambda s: [Eq(der(s.x), ca.if_else(time > 1, 6, 0) - ca.if_else(s.x > 1, 2 * s.x - 1, s.x))], x=Variable()
    )
    assert compile_diagram(switched).steady_state(time=2)["x"] == pytest.approx(3.5)


def test_a_model_without_a_steady_state_says_so():
    with pytest.raises(ModelError, match=r"No steady state .*der\(x\) = 1"):
        compile_diagram(block(lambda s: [Eq(der(s.x), 1)], x=Variable())).steady_state()


def test_sensitivity_to_a_rate_and_to_a_start(backend):
    decay = block(
        lambda s: [Eq(der(s.x), -s.k * s.x), Eq(s.y, s.x**2)],
        k=Parameter([0.5, 2.0]),
        a=(a := Parameter(3.0)),
        x=Variable(2, start=a),
        y=Variable(2),
    )
    found = compile_diagram(decay, backend).sensitivities(2.0, ["k", "a"])
    t, k = found.result.t[:, None], np.array([0.5, 2.0])
    assert_allclose(found["x", "a"], np.exp(-k * t), atol=1e-7)
    assert_allclose(found["y", "k"], (-18 * t * np.exp(-2 * k * t))[:, :, None] * np.eye(2), atol=1e-6)


def test_sensitivities_pass_through_a_bounce(backend):
    p = ca.SX.sym("p", 3)
    e, g, top = ca.vertsplit(p)
    since = 0.9 - ca.sqrt(2 * top / g)
    exact = ca.Function("exact", [p], [ca.gradient(e * ca.sqrt(2 * g * top) * since - g * since**2 / 2, p)])
    found = compile_diagram(ball(), backend).sensitivities(0.9, ["e", "g", "top"])
    assert_allclose([found["h", name][-1] for name in ("e", "g", "top")], exact([0.8, G, 1]).full().ravel(), rtol=1e-6)


def test_sensitivity_to_the_time_of_a_step_and_of_a_latched_time():
    lag = block(
        lambda s: [Eq(der(s.x), ca.if_else(time >= s.at, 1, 0) - s.x), When(s.x > 0.5, Set(s.when, time))],
        at=Parameter(1.0),
        x=Variable(),
        when=Discrete(),
    )
    found = compile_diagram(lag).sensitivities(3.0, "at")
    assert found["x", "at"][-1] == pytest.approx(-np.exp(-2), rel=1e-6)
    assert found["when", "at"][-1] == pytest.approx(1, rel=1e-6)


def test_sensitivities_of_a_dae_with_initial_equations():
    # z^3 + z = p at the start, and z then decays at rate one.
    dae = block(
        lambda s: [Eq(s.x, s.z**3 + s.z), Eq(der(s.x), -(3 * s.z**2 + 1) * s.z)],
        lambda s: [Eq(2 * s.x, 2 * s.p)],
        p=Parameter(2.0),
        x=Variable(),
        z=Variable(),
    )
    found = compile_diagram(dae).sensitivities(1.0, "p")
    assert_allclose(found["z", "p"], np.exp(-found.result.t) / 4, atol=1e-6)


def test_sensitivity_of_a_constrained_pendulum_to_its_length():
    found = compile_diagram(pendulum(x=1e-3)).sensitivities(1.0, "length", atol=1e-13)
    rate, t = np.sqrt(G / 2), found.result.t
    assert_allclose(found["x", "length"], 1e-3 * np.sin(rate * t) * t * rate / 4, atol=2e-9)


def test_a_sensitivity_that_does_not_exist_is_refused():
    both = block(lambda s: [Eq(der(s.x), (time > s.a) * (time > 1))], a=Parameter(1.0), x=Variable())
    with pytest.raises(SimulationError, match="sensitivity is not defined"):
        compile_diagram(both).sensitivities(2.0, "a")


def test_the_plain_function_runs_in_casadis_own_integrator():
    model = compile_diagram(oscillator(), inputs={"u": 0})
    function = model.function(outputs="y", parameters="k")
    x = ca.SX.sym("x", 2)
    assert model.states == ("x", "v")
    assert float(function(x=[1, 0], u=5, p=8)["y"]) == 1.5
    end = ca.integrator("run", "cvodes", {"x": x, "ode": function(x=x, u=4, p=2)["ode"]}, 0, 200)(x0=[1, 0])["xf"]
    assert_allclose(end.full().ravel(), [2, 0], atol=1e-5)


def test_the_plain_function_evaluates_comparisons_where_they_stand():
    model = compile_diagram(block(lambda s: [Eq(der(s.x), ca.if_else(s.x > 1, ca.floor(time), -1))], x=Variable()))
    assert [float(model.function()(x=x, t=3.5)["ode"]) for x in (0, 2)] == [-1, 3]
    looped = compile_diagram(block(lambda s: [Eq(s.y * ca.if_else(s.y > 0, 2, 1), time - 1)], y=Variable()))
    assert looped.algebraics == ("(y > 0)",)
    assert [float(looped.function()(t=3, z=mode)["alg"]) for mode in (1, 0)] == [0, -1]


def first_order(rate, start=0.0, **members):
    return compile_diagram(block(lambda s: [Eq(der(s.x), rate(s))], x=Variable(np.size(start), start=start), **members))


@pytest.mark.parametrize(
    ("rate", "expected"), [(lambda s: ca.if_else(s.x < 3, 1, 5 - s.x), 5), (lambda s: ca.tanh(50 - s.x), 50)]
)
def test_a_steady_state_beyond_a_saturation(rate, expected):
    assert first_order(rate).steady_state()["x"] == pytest.approx(expected)


def test_a_closed_system_that_is_heated_has_no_steady_state():
    model = first_order(lambda s: [s.x[1] - s.x[0] + 1e-3, s.x[0] - s.x[1]], [4, 0])
    with pytest.raises(ModelError, match="No steady state"):
        model.steady_state()


def test_a_guess_of_a_steady_state_need_not_meet_the_constraints():
    assert compile_diagram(pendulum()).steady_state({"x": 0.1, "y": 0.8})["y"] > 0


def test_linearising_at_plain_values_of_inputs_and_outputs():
    model = compile_diagram(
        block(lambda s: [Eq(der(s.x), s.u**2 - s.y), Eq(s.y, s.x**2)], x=Variable(), y=Output(), u=Input()),
        inputs={"u": 0},
    )
    a, b, _, _ = model.linearize(at={"x": 2, "u": 3, "y": 4})
    assert (a.item(), b.item()) == (-4, 6)
    with pytest.raises(ModelError, match="'y' cannot be given a value"):
        model.linearize(at={"x": 2, "y": 5})


def test_quadratic_drag_has_derivatives_at_rest():
    model = first_order(lambda s: ca.DM([1, 0]) - s.k * ca.norm_2(s.x) * s.x, [0, 0], k=Parameter(1))
    assert not model.linearize().A.any()
    found = model.sensitivities(2.0, "k")
    t = found.result.t
    # x = tanh(sqrt(k) t) / sqrt(k)
    assert_allclose(found["x[0]", "k"], (t / np.cosh(t) ** 2 - np.tanh(t)) / 2, atol=1e-6)
    assert_allclose(found["der(x)", "k"][:, 0], -t * np.tanh(t) / np.cosh(t) ** 2, atol=1e-6)
    with pytest.raises(ModelError, match="no finite derivative in x"):
        first_order(lambda s: ca.sqrt(s.x)).linearize()


def test_a_sensitivity_does_not_depend_on_what_else_is_asked_for():
    a = Parameter(3)
    model = first_order(lambda s: s.a + s.b, a=a, b=Parameter(a**2))
    found = model.sensitivities(1.0, ["a", "b"])
    assert (found["x", "a"][-1], found["x", "b"][-1]) == pytest.approx((7, 1))
    assert model.sensitivities(1.0, "a", parameters={"b": 9})["x", "a"][-1] == pytest.approx(1)
    with pytest.raises(ModelError, match="a variable and a parameter"):
        found["x"]


def bead(size):
    """A point that circles on the unit sphere, and is slowed in one direction at t = 1."""
    return block(
        lambda s: [
            Eq(der(s.x), s.v),
            Eq(der(s.v), -s.pull * s.x),
            Eq(ca.sumsqr(s.x), 1),
            When(time > 1, Set(s.v[0], s.e * s.v[0])),
        ],
        x=Variable(size, start=np.eye(size)[0]),
        v=Variable(size, start=np.eye(size)[1]),
        pull=Variable(),
        e=Parameter(0.5),
    )


def test_sensitivities_through_an_impact_under_a_constraint():
    # The angle is 1 + e (t - 1).
    assert compile_diagram(bead(2)).sensitivities(2.0, "e")["x[0]", "e"][-1] == pytest.approx(-np.sin(1.5), rel=1e-5)
    with pytest.raises(SimulationError, match="Set those too"):
        compile_diagram(bead(3)).sensitivities(2.0, "e")


def shaft(cogging=0.0):
    return compile_diagram(
        block(
            lambda s: [
                Eq(der(der(s.a)), 6 - 2 * der(s.a) - 10 * (s.a - 2 * s.b) + cogging * ca.sin(s.a)),
                Eq(der(der(s.b)), 20 * (s.a - 2 * s.b) - 4),
            ],
            a=Variable(start=1),
            b=Variable(),
        )
    )


def test_a_geared_elastic_shaft_runs_steadily():
    with pytest.raises(ModelError, match="moving="):
        shaft().steady_state()
    point = shaft().steady_state(moving="a")
    assert [point[name] for name in ("a", "b", "der(a)", "der(b)")] == pytest.approx([1, 0.4, 2, 1])
    with pytest.raises(ModelError, match="No steady state"):
        shaft(cogging=1).steady_state(moving="a")


def test_sensitivities_through_a_spline(backend):
    square = ca.interpolant("square", "bspline", [[0, 1, 2, 3, 4]], [0, 1, 4, 9, 16])
    decay = block(lambda s: [Eq(der(s.x), -s.k * square(s.x))], x=Variable(start=1), k=Parameter(1))
    # x = 1 / (1 + k t)
    assert compile_diagram(decay, backend).sensitivities(1.0, "k")["x", "k"][-1] == pytest.approx(-0.25)


def test_a_point_fits_every_copy_of_its_model_and_no_other():
    model = first_order(lambda s: -time * s.x, 1.0)
    point = pickle.loads(pickle.dumps(model.simulate(2.0).final))
    assert model.linearize(at=point).A.item() == pytest.approx(-2)
    with pytest.raises(ModelError, match="another model"):
        compile_diagram(pendulum()).linearize(at=point)
