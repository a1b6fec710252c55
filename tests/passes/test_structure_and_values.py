"""Models whose structure turns on a value, a guess or a jump."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, ModelError, Parameter, Set, Variable, When, der, electrical, rotational, time
from shoal.compile import SimulationError, compile_diagram
from shoal.compile.passes.aliases import remove_aliases
from shoal.compile.passes.flatten import flatten
from shoal.compile.passes.hints import place_hints
from shoal.compile.passes.pivots import reduce_and_sort
from shoal.compile.passes.sharp import find_sharp_arguments
from shoal.graphs import Diagram


def wired(nets, **parts):
    diagram = Diagram()
    for name, part in parts.items():
        diagram.add(name, part)
    for first, *others in map(str.split, nets):
        for other in others:
            diagram.connect(first, other)
    return diagram


def sorted_model(made):
    return reduce_and_sort(remove_aliases(flatten(made, {})))


def value_of(solved, slot, values):
    if slot not in solved.assignments:
        return {**solved.reduced.nominal, **values}[slot]
    form, args = solved.assignments[slot]
    return form.evaluate([value_of(solved, arg, values) for arg in args])


def low_pass(R, **options):
    return wired(
        ["v.p r.p", "r.n load.p c.p", "v.n load.n c.n ground.p"],
        v=electrical.SineVoltage(1.0),
        r=electrical.Resistor(R, **options),
        load=electrical.Resistor(2.0),
        c=electrical.Capacitor(1.0),
        ground=electrical.Ground(),
    )


@pytest.mark.parametrize("options", [{}, {"alpha": 0.01, "T": 350.0}])
def test_no_resistance_puts_the_source_on_the_capacitor(backend, options):
    result = compile_diagram(low_pass(0.0, **options), backend).simulate(0.25)
    angle = 2 * np.pi * result.t
    assert_allclose(result["r.i"], np.sin(angle) / 2 + 2 * np.pi * np.cos(angle), atol=1e-9)


@pytest.mark.parametrize("default", [0.0, 2.0])
def test_a_run_may_give_or_take_the_value_that_changes_the_structure(default):
    model = compile_diagram(low_pass(default), "vm")
    assert model.simulate(0.25, parameters={"r.R": 0}).final["c.v"] == pytest.approx(1)
    # v' + v = sin(w t) / 2 from rest, at w t = pi / 2.
    w = 2 * np.pi
    expected = (1 + w * np.exp(-0.25)) / (2 + 2 * w**2)
    assert model.simulate(0.25, parameters={"r.R": 2}).final["c.v"] == pytest.approx(expected, abs=1e-7)


def test_a_mass_or_a_time_constant_may_be_zero():
    def equations(s):
        yield Eq(s.lag * der(s.force), (time > 1) - s.force)
        yield Eq(der(s.x), s.v)
        yield Eq((1 - s.share) * der(s.v), s.force - s.v - s.x)

    made = block(equations, lag=Parameter(0), share=Parameter(1), x=Variable(start=0), v=Variable(), force=Variable())
    model = compile_diagram(made, "vm")
    assert model.states == ("x",)
    assert model.simulate(2.0).final["x"] == pytest.approx(1 - np.exp(-1), abs=1e-6)


def test_coils_without_leakage_are_one_state():
    def equations(s):
        yield Eq(s.L * der(s.i) + s.M * der(s.j), 1 - s.i)
        yield Eq(s.M * der(s.i) + s.N * der(s.j), -4 * s.j)
        yield Eq(s.flux, s.i + 2 * s.j)

    coils = {"L": Parameter(1), "M": Parameter(2), "N": Parameter(4)}
    made = block(equations, i=Variable(), j=Variable(), flux=Variable(start=0), **coils)
    assert compile_diagram(made, "vm").simulate(1.0).final["flux"] == pytest.approx(1 - np.exp(-0.5), abs=1e-6)


@pytest.mark.parametrize("guess", [2.0, -2.0])
def test_a_guess_picks_the_branch_of_a_comparison(backend, guess):
    made = block(lambda s: [Eq(ca.if_else(s.y > 0, s.y, -s.y), 2)], y=Variable(guess=guess))
    assert compile_diagram(made, backend).simulate(1.0).final["y"] == guess


@pytest.mark.parametrize(("guess", "expected"), [(-15, -15), (15, 15), (15000 / 7499, 15000 / 7499)])
@pytest.mark.parametrize(
    "limited",
    [lambda u: ca.if_else(u > 15, 15, ca.if_else(u < -15, -15, u)), lambda u: ca.fmin(ca.fmax(u, -15), 15)],
)
def test_a_guess_picks_the_branch_of_a_loop_that_is_eliminated_or_torn(guess, expected, limited):
    def equations(s):
        yield Eq(der(s.minus), 0)
        yield Eq(s.wanted, 15000 * (s.plus - s.minus))
        yield Eq(s.out, limited(s.wanted))
        yield Eq(s.out - s.plus, 1000 * s.i)
        yield Eq(s.plus, 1000 * s.i)

    inner = {name: Variable() for name in ("plus", "wanted", "i")}
    made = block(equations, out=Variable(guess=guess), minus=Variable(start=1), **inner)
    assert compile_diagram(made, "vm").evaluate("out")["out"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "equations",
    [
        lambda s: [Eq(s.J, 1 + (time > 1)), Eq(der(s.J * s.w), 0)],
        lambda s: [Eq(s.J, 1 + (time > 1)), Eq(s.J * der(s.w) + der(s.J) * s.w, 0)],
        lambda s: [Eq(s.J, 0), Eq(der((1 + (time > 1)) * s.w), 0)],
        lambda s: [Eq(s.J, 0), Eq(der(s.d * s.w), 0), When(time > 1, Set(s.d, 2))],
        lambda s: [Eq(s.J, time > 1), Eq(der(s.w), der(s.J))],
    ],
)
def test_a_jump_under_der_that_would_move_a_state_is_refused(equations):
    model = compile_diagram(block(equations, J=Variable(), w=Variable(start=1), d=Discrete(start=1)), "vm")
    assert model.simulate(0.9).final["w"] == 1
    with pytest.raises(SimulationError, match=r"t = 1\b.*impulse"):
        model.simulate(2.0)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        (lambda s: [Eq(s.J, ca.if_else(time > 1, time, 1)), Eq(der(s.J * s.w), 0), Eq(s.p, 0)], 0.5),
        (lambda s: [Eq(s.J, 1 + (time > 1)), Eq(s.p, s.J * s.w), Eq(der(s.p), 0)], 0.5),
        (lambda s: [Eq(s.J, time > 1), Eq(s.p, der(s.J - s.w)), Eq(der(s.w), 1)], 3),
    ],
)
def test_a_kink_or_a_jump_that_moves_no_state_is_taken(equations, expected):
    made = block(equations, J=Variable(), w=Variable(start=1), p=Variable())
    assert compile_diagram(made, "vm").simulate(2.0).final["w"] == pytest.approx(expected, abs=1e-6)


def shaft(speed):
    return wired(
        ["drive.flange a.flange_a", "a.flange_b spring.flange_a", "spring.flange_b b.flange_a"],
        drive=rotational.TorqueStep(10.0, startTime=10.0),
        a=rotational.Inertia(0.1, w_start=speed),
        spring=rotational.Spring(1e5),
        b=rotational.Inertia(0.1, w_start=speed),
    )


@pytest.mark.parametrize("speed", [0.0, 300.0])
def test_a_twist_keeps_its_digits_on_a_fast_shaft(backend, speed):
    model, after = compile_diagram(shaft(speed), backend), np.linspace(0, 0.02, 21)
    result = model.simulate(10.02, times=10 + after)
    assert_allclose(result["spring.tau"], -5 * (1 - np.cos(np.sqrt(2e6) * after)), atol=2e-3)
    assert model.states == ("a.phi", "a.w", "b.phi", "b.w")
    for at in (None, result.final):
        assert np.abs(np.linalg.eigvals(model.linearize(at=at).A)).max() == pytest.approx(np.sqrt(2e6))


def test_a_twist_starts_where_the_angles_say():
    def equations(s):
        yield Eq(der(der(s.a)), s.b - s.a)
        yield Eq(der(der(s.b)), s.a - s.b)

    model = compile_diagram(block(equations, a=Variable(start=1e3), b=Variable(start=1e3 + 2)), "vm")
    final = model.simulate(1.0).final
    assert final["b"] - final["a"] == pytest.approx(2 * np.cos(np.sqrt(2)), abs=1e-6)
    assert model.evaluate("der(der(a))", {"a": 0, "b": 5})["der(der(a))"] == 5


def test_a_nominal_passes_to_the_state_behind_it_and_must_be_positive():
    def made(nominal):
        members = {"q": Variable(), "v": Variable(nominal=nominal), "C": Parameter(1e-12)}
        return block(lambda s: [Eq(der(s.q), -s.v), Eq(s.q, s.C * s.v)], **members)

    solved = place_hints(sorted_model(made(5.0)))
    assert value_of(solved, solved.nominals[solved.reduced.states[0]], {}) == pytest.approx(5e-12, abs=0)
    with pytest.raises(ModelError, match="nominal of v must be greater than 0, not -1"):
        compile_diagram(made(-1))


@pytest.mark.parametrize(
    "shape",
    [
        lambda d: ca.exp(-((d / 0.1) ** 2)),
        lambda d: ca.exp(-100 * d * d),
        lambda d: ca.exp(-10 * ca.fabs(d)),
        lambda d: ca.exp(-1e4 * d**4),
        lambda d: 3 / (0.01 + d**2),
        lambda d: 1 / (1 + ca.exp(10 * d)),
        lambda d: 1 / ca.cosh(10 * d) ** 2,
        lambda d: ca.fmax(0, 1 - 10 * ca.fabs(d)),
    ],
)
def test_a_narrow_feature_has_its_argument_in_widths(shape):
    made = block(lambda s: [Eq(s.y, shape(s.x - 3)), Eq(der(s.x), 1 + s.y)], x=Variable(), y=Variable())
    solved = find_sharp_arguments(sorted_model(made))
    (state,) = solved.reduced.states
    for x, widths in ((3.2, 2), (2.9, -1)):
        assert [value_of(solved, slot, {state: x}) for slot in solved.sharp] == [pytest.approx(widths)]
