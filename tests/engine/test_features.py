"""What an integrator alone would step over, crawl through or give up on."""

import casadi as ca
import numpy as np
import pytest
from netlists import close, wired
from scipy.integrate import trapezoid
from support import block

from shoal.blocks import Eq, Output, Parameter, Variable, When, der, signal, time
from shoal.compile import SimulationError, SimulationWarning, compile_diagram

PEAKS = {
    "gaussian": lambda d, w: ca.exp(-((d / w) ** 2)) / (w * np.sqrt(np.pi)),
    "pulse": lambda d, w: (ca.tanh(d / w + 1) - ca.tanh(d / w - 1)) / (4 * w),
}


@pytest.mark.parametrize("shape", ["gaussian", "pulse"])
def test_latent_heat_is_not_stepped_over(shape, backend):
    """1 kW for 400 s into 2 kJ/K, with 200 kJ in a peak of area 1."""
    store = block(
        lambda s: [Eq((2000 + 2e5 * PEAKS[shape](s.T - 330, s.width)) * der(s.T), 1000)],
        width=Parameter(5.0),
        T=Variable(start=290.0),
    )
    model = compile_diagram(store, backend)
    for width in (5.0, 0.05):
        assert model.simulate(400.0, parameters={"width": width}).final["T"] == pytest.approx(390, abs=0.02)


def test_a_narrow_pulse_in_time_is_not_stepped_over(backend):
    made = block(lambda s: [Eq(der(s.x), PEAKS["gaussian"](time - 71.3, 1e-4))], x=Variable(start=0))
    assert compile_diagram(made, backend).simulate(100.0).final["x"] == pytest.approx(1, rel=1e-5)


def test_a_narrow_feature_that_recurs_is_found_each_time(backend):
    cam = block(
        lambda s: [Eq(der(s.angle), 1), Eq(der(s.x), PEAKS["gaussian"](ca.sin(s.angle - 1), 1e-3))],
        angle=Variable(start=1),
        x=Variable(start=0),
    )
    assert compile_diagram(cam, backend).simulate(10 * np.pi + 1).final["x"] == pytest.approx(10.5, rel=1e-4)


def test_a_spike_and_a_narrow_plateau_in_a_table_are_not_stepped_over(backend):
    knots = [0, 612.99, 613, 613.01, 800, 800.01, 800.03, 800.04, 1000]
    heights = np.array([0, 0, 1, 0, 0, -2, -2, 0, 0])
    line = ca.interpolant("line", "linear", [knots], heights)
    sheet = ca.interpolant("sheet", "linear", [[0, 1], knots], np.outer([0, 1], heights).ravel(order="F"))
    made = block(
        lambda s: [Eq(der(s.x), 1), Eq(der(s.a), line(s.x)), Eq(der(s.b), sheet(ca.vertcat(0.5, s.x - 7)))],
        **{name: Variable(start=0) for name in "xab"},
    )
    final = compile_diagram(made, backend).simulate(1000.0).final
    close([final["a"], final["b"]], [-0.05, -0.025], 1e-6)


def test_a_spike_in_a_spline_is_not_stepped_over(backend):
    """Flat points beside it keep the spline from ringing."""
    near = 613 + 0.002 * np.arange(-40, 41)
    knots = np.concatenate([[0, 200, 400], near, [800, 900, 1000]])
    spline = ca.interpolant("spline", "bspline", [knots], np.exp(-(((knots - 613) / 0.01) ** 2)))
    made = block(lambda s: [Eq(der(s.x), 1), Eq(der(s.a), spline(s.x))], x=Variable(start=0), a=Variable(start=0))
    fine = np.unique(np.concatenate([np.linspace(0, 1000, 20_001), np.linspace(612.9, 613.1, 4001)]))
    area = trapezoid(np.ravel(spline(fine[None]).full()), fine)
    assert area == pytest.approx(0.01 * np.sqrt(np.pi), rel=0.01)
    assert compile_diagram(made, backend).simulate(1000.0).final["a"] == pytest.approx(area, rel=1e-4)


def test_a_state_grows_back_from_far_below_atol(backend):
    """It passes through exp(-50)."""
    wave = block(lambda s: [Eq(der(s.q), (time - 10) * s.q)], q=Variable(start=1))
    assert compile_diagram(wave, backend).simulate(20.0).final["q"] == pytest.approx(1, rel=1e-4)


def test_a_state_behind_a_dead_zone_is_not_taken_for_one_that_can_grow_back(backend):
    """From rest it is driven by rounding alone, and only while time is below any that a trial would look at."""

    def equations(s):
        yield Eq(der(s.x), 1)
        yield Eq(der(s.y), ca.fmax(0.05 - time, 0) * 1e7 * ((s.x + 0.1) - s.x - 0.1) - time * s.y)

    result = compile_diagram(block(equations, x=Variable(start=1), y=Variable(start=0)), backend).simulate(1.0)
    assert result.stats["steps"] < 3000
    close(result["y"], 0, 1e-9)


def test_a_sine_that_has_died_away_limits_no_step(backend):
    burst = block(lambda s: [Eq(der(s.x), 1e7 * ca.exp(-1e7 * time) * ca.sin(2e7 * time))], x=Variable(start=0))
    result = compile_diagram(burst, backend).simulate(1.0, max_steps=3000)
    assert result.final["x"] == pytest.approx(2 / 5, rel=1e-6)


def test_nor_does_one_that_other_blocks_make_die(backend):
    diagram = wired(
        "sine.y product.u1, decay.y product.u2, product.y sum.u",
        sine=signal.Sine(1e6, 1e6 / np.pi),
        decay=block(lambda s: [Eq(s.y, ca.exp(-1e6 * time))], y=Output()),
        product=signal.Product(),
        sum=signal.Integrator(),
    )
    result = compile_diagram(diagram, backend).simulate(1.0, max_steps=3000)
    assert result.final["sum.y"] == pytest.approx(2 / 5, rel=1e-6)


def test_a_sine_that_comes_to_life_limits_them_again(backend):
    """Only its crests move the area."""
    made = block(
        lambda s: [Eq(der(s.x), ca.fmax(ca.if_else(time > 50, 1, 0) * ca.sin(40 * np.pi * time) - 0.9, 0))],
        x=Variable(start=0),
    )
    mean = (np.sqrt(1 - 0.81) - 0.9 * np.arccos(0.9)) / np.pi
    assert compile_diagram(made, backend).simulate(51.0).final["x"] == pytest.approx(mean, rel=1e-3)


ROOTS = {
    "sign": lambda x: ca.sign(x) * ca.sqrt(ca.fabs(x)),
    "copysign": lambda x: ca.copysign(ca.sqrt(ca.fabs(x)), x),
    "branches": lambda x: ca.if_else(x >= 0, ca.sqrt(x), -ca.sqrt(-x)),
}


@pytest.mark.filterwarnings("ignore::shoal.compile.SimulationWarning")
@pytest.mark.parametrize("law", ROOTS)
def test_orifices_in_series_pass_through_zero_flow(law, backend):
    root = ROOTS[law]
    orifices = block(
        lambda s: [Eq(s.q, root(1e5 + 475 * ca.cos(time) - s.p)), Eq(s.q, 2 * root(s.p - 1e5))],
        q=Variable(),
        p=Variable(guess=1.001e5),
    )
    result = compile_diagram(orifices, backend).simulate(8.0, times=np.linspace(0, 8, 41))
    drop = 380 * np.cos(result.t)
    close(result["q"], np.sign(drop) * np.sqrt(np.abs(drop)), 1e-5)


@pytest.mark.filterwarnings("ignore::shoal.compile.SimulationWarning")
def test_a_network_of_orifices_starts_from_rest_without_guesses(backend):
    def equations(s):
        root = ROOTS["sign"]
        yield from (Eq(s.a, root(100 * ca.sin(time) - s.p)), Eq(s.b, 2 * root(s.p)), Eq(s.a, s.b + s.c))
        yield from (Eq(s.c, 3 * root(s.p - s.r)), Eq(s.c, 4 * root(s.r)))

    network = block(equations, **{name: Variable() for name in "abcpr"})
    result = compile_diagram(network, backend).simulate(4.0, times=np.linspace(0, 4, 21))
    head = 100 * np.sin(result.t) / (1 + 1 / 4.4**2)
    close(result["a"], np.sign(head) * np.sqrt(np.abs(head)), 1e-6)


def test_quadratic_losses_start_from_zero_flow_and_say_how(backend):
    def equations(s):
        yield Eq(475 * ca.fmin(ca.fmax((time - 5) / 10, 0), 1) - s.p, 100 * s.q * ca.fabs(s.q))
        yield Eq(s.p, 400 * s.q1 * ca.fabs(s.q1))
        yield Eq(s.p, 900 * s.q2 * ca.fabs(s.q2))
        yield Eq(s.q, s.q1 + s.q2)
        yield Eq(der(s.volume), s.q)

    made = block(equations, volume=Variable(start=0), **{name: Variable() for name in ("p", "q", "q1", "q2")})
    with pytest.warns(SimulationWarning):
        result = compile_diagram(made, backend).simulate(20.0, times=np.arange(21.0))
    full = np.sqrt(475 / 244)
    close(result["q"], full * np.sqrt(np.clip((result.t - 5) / 10, 0, 1)), 1e-6)
    assert result.final["volume"] == pytest.approx(full * (20 / 3 + 5), rel=1e-6)
    assert {cause.kind for cause in result.warnings} == {"widened_tolerance"}


@pytest.mark.filterwarnings("ignore::shoal.compile.SimulationWarning")
def test_two_tanks_level_out_through_a_quadratic_loss(backend):
    """The difference of levels d falls as d' = -2 sqrt(d), and is gone at t = 1."""
    tanks = block(
        lambda s: [Eq(der(s.a), -s.q), Eq(der(s.b), s.q), Eq(s.q * ca.fabs(s.q), s.a - s.b)],
        a=Variable(start=2.0),
        b=Variable(start=1.0),
        q=Variable(),
    )
    result = compile_diagram(tanks, backend).simulate(2.0, times=np.linspace(0, 2, 21), max_steps=20_000)
    close(result["a"] - result["b"], np.maximum(1 - result.t, 0) ** 2, 1e-6)


@pytest.mark.parametrize("limit", [lambda s: 2 * s.limit, lambda s: np.inf], ids=["parameter", "number"])
def test_an_infinite_limit_within_a_loop_is_no_limit(limit, backend):
    def equations(s):
        yield Eq(s.u, ca.if_else(1 - s.x - s.u > limit(s), limit(s), 1 - s.x - s.u))
        yield Eq(der(s.x), s.u)

    made = block(equations, limit=Parameter(np.inf), u=Variable(), x=Variable(start=0))
    assert compile_diagram(made, backend).simulate(2.0).final["x"] == pytest.approx(1 - np.exp(-1))


def test_a_comparison_with_nan_is_named_once(backend):
    made = block(lambda s: [Eq(der(s.x), -1), When(ca.sqrt(s.x) > 5, name="alarm")], x=Variable(start=1))
    with pytest.warns(SimulationWarning, match=r"sqrt\(x\) > 5 reads NaN") as caught:
        result = compile_diagram(made, backend).simulate(2.0)
    (cause,) = result.warnings
    assert (len(caught), cause.kind, cause.names) == (1, "nan_comparison", ("sqrt(x) > 5",))
    assert 1 <= cause.time < 1.01


def test_erfinv_runs_though_c_has_none(backend):
    made = block(lambda s: [Eq(der(s.x), ca.erfinv(ca.erf(time)))], x=Variable(start=0))
    assert compile_diagram(made, backend).simulate(3.0, start=-2.0).final["x"] == pytest.approx(2.5, abs=1e-6)


def test_a_call_that_fails_ends_the_run(backend):
    x = ca.MX.sym("x")
    checked = ca.Function("checked", [x], [x.attachAssert(x > 0.5, "x must exceed 0.5")], {"never_inline": True})
    with pytest.raises(SimulationError) as caught:
        compile_diagram(block(lambda s: [Eq(der(s.x), -checked(s.x))], x=Variable(start=1)), backend).simulate(0.8)
    assert (caught.value.cause.kind, caught.value.cause.names) == ("not_finite", ("x",))
    assert caught.value.result.end_time == pytest.approx(np.log(2), abs=1e-6)


def test_a_call_with_more_working_storage_than_a_stack_has(backend):
    """The mean of exp(-x q q') over 1,100 by 1,100 points, at x = 0, is 1."""
    x, q = ca.MX.sym("x"), ca.DM(np.linspace(0, 1, 1100))
    mean = ca.Function("mean", [x], [ca.sum1(ca.sum2(1 - (q * x) @ q.T)) / 1100**2], {"never_inline": True})
    made = block(lambda s: [Eq(der(s.x), 0), When(time > 0.5 * mean(s.k), name="half")], x=Variable(), k=Parameter(2))
    assert compile_diagram(made, backend).simulate(1.0).events[0].time == pytest.approx(0.25)
