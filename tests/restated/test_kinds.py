"""Kinds of silent fault that simulators are known for, each on models that differ from the usual example."""

import math
import warnings

import casadi as ca
import numpy as np
import pytest
from netlists import wired
from support import block

from shoal.blocks import (
    Discrete,
    Eq,
    Input,
    ModelError,
    Parameter,
    Set,
    Variable,
    When,
    der,
    electrical,
    sample,
    signal,
    time,
    translational,
)
from shoal.compile import SimulationError, compile_diagram


def root(x):
    return ca.sign(x) * ca.sqrt(ca.fabs(x))


@pytest.mark.parametrize("period", [0.1, 1 / 3, 7e-4])
def test_a_sampled_loop_through_a_gain_and_a_faster_sampler_is_deadbeat(period, backend):
    law = block(
        lambda s: [When(time >= s.next, Set(s.next, s.next + period), Set(s.y, (1 - s.u / 2) / period))],
        u=Input(),
        y=Discrete(start=0.0),
        next=Discrete(start=0.0),
    )
    diagram = wired(
        "plant.y fast.u, fast.y gain.u, gain.y slow.u, slow.y law.u, law.y plant.u",
        plant=signal.Integrator(),
        fast=signal.Sampler(period / 3),
        gain=signal.Gain(2.0),
        slow=signal.Sampler(period),
        law=law,
    )
    result = compile_diagram(diagram, backend).simulate(40 * period, times=period * np.arange(1, 40))
    assert result["plant.y"] == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("start", [0.0, 1000.0])
def test_clocks_of_three_spellings_keep_step(start, backend):
    clocks = block(
        lambda s: [
            When(time >= s.next, Set(s.next, s.next + s.period), Set(s.count, s.count + 1)),
            When(sample(7 * s.period, start), Set(s.seventh, s.count)),
            When(time > start + 0.3 * s.k, Set(s.k, s.k + 1), Set(s.hundredth, s.count)),
        ],
        period=Parameter(0.003),
        next=Discrete(start=start),
        k=Discrete(start=1.0),
        **{name: Discrete(start=0.0) for name in ("count", "seventh", "hundredth")},
    )
    ticks = np.arange(1000)
    result = compile_diagram(clocks, backend).simulate(start + 3, times=start + 0.003 * (ticks + 0.5))
    assert result["seventh"].tolist() == (7 * (ticks // 7)).tolist()
    assert result["hundredth"].tolist() == (100 * (ticks // 100)).tolist()


PEAKS = {
    "gauss": lambda z: ca.exp(-(z**2)) / math.sqrt(math.pi),
    "gauss by products": lambda z: ca.exp(-0.5 * z * z) / math.sqrt(2 * math.pi),
    "sech squared": lambda z: 0.5 / ca.cosh(ca.fmin(ca.fmax(z, -300), 300)) ** 2,
    "slope of tanh": lambda z: 0.5 * (1 - ca.tanh(z) ** 2),
    "two tanh": lambda z: (ca.tanh(4 * z + 4) - ca.tanh(4 * z - 4)) / 4,
    "triangle": lambda z: ca.fmax(0, 1 - ca.fabs(z)),
    "parabola": lambda z: 0.75 * ca.fmax(0, 1 - z**2),
    "flat top": lambda z: ca.exp(-(z**4)) / (2 * math.gamma(1.25)),
    "gauss multiplied out": lambda z: ca.exp(1 + z - (z + 1) * (z + 1) + z) / math.sqrt(math.pi),
    "parabola by its roots": lambda z: 0.75 * ca.fmax(0, (z + 1) * (1 - z)),
    "roof": lambda z: ca.fmax(0, ca.fmin(4 * z + 2, 1 - z)) / 0.9,
    "two ramps": lambda z: (ca.fmin(ca.fmax(z + 2, 0), 1) - ca.fmin(ca.fmax(z - 1, 0), 1)) / 3,
    "cone": lambda z: ca.fmax(0, 1 - ca.sqrt(1e-14 + z**2)),
    "cosine bump": lambda z: (1 + ca.cos(math.pi * ca.fmin(ca.fabs(z), 1))) / 2,
}


@pytest.mark.parametrize("shape", PEAKS)
@pytest.mark.parametrize("width", [0.5, 0.002])
def test_a_car_loses_the_energy_of_a_narrow_patch_of_sand(shape, width):
    car = block(
        lambda s: [
            Eq(der(s.x), s.v),
            Eq(s.z, (s.x - 613.7) / s.width),
            Eq(der(s.v), -18 * PEAKS[shape](s.z) / s.width),
        ],
        width=Parameter(width),
        x=Variable(start=0.0),
        v=Variable(start=10.0),
        z=Variable(),
    )
    assert compile_diagram(car, "vm").simulate(150.0).final["v"] == pytest.approx(8, abs=1e-4)


@pytest.mark.parametrize("shape", ["gauss", "slope of tanh", "triangle"])
def test_a_narrow_smooth_pulse_in_time_is_felt(shape, backend):
    store = block(lambda s: [Eq(der(s.x), PEAKS[shape]((time - 777.7) / 1e-3) / 1e-3)], x=Variable(start=0.0))
    assert compile_diagram(store, backend).simulate(1000.0).final["x"] == pytest.approx(1, abs=1e-4)


def test_a_burst_that_has_died_away_does_not_limit_later_steps(backend):
    burst = block(lambda s: [Eq(der(s.x), 1e6 * ca.exp(-1e5 * time) * ca.sin(1e6 * time))], x=Variable(start=0.0))
    result = compile_diagram(burst, backend).simulate(100.0, max_steps=20_000)
    assert result.final["x"] == pytest.approx(1 / 1.01, abs=1e-5)


@pytest.mark.parametrize("when", [1e3, 1e7])
def test_a_nanosecond_transient_late_in_a_run(when, backend):
    lag = block(
        lambda s: [Eq(1e-9 * der(s.x), ca.if_else(time > when, 1, 0) - s.x), Eq(der(s.heat), 1e9 * s.x * (1 - s.x))],
        x=Variable(start=0.0),
        heat=Variable(start=0.0),
    )
    final = compile_diagram(lag, backend).simulate(when + 1).final
    assert (final["x"], final["heat"]) == pytest.approx((1, 0.5), abs=1e-3)


def test_a_trace_species_beside_a_large_one_keeps_its_digits(backend):
    mix = block(
        lambda s: [Eq(der(s.big), -1e-3 * s.big), Eq(der(s.trace), 1e-20 * s.big - 50 * s.trace)],
        big=Variable(start=1e5),
        trace=Variable(start=0.0),
    )
    times = np.array([0.01, 0.05, 1.0])
    exact = 1e-15 * (np.exp(-1e-3 * times) - np.exp(-50 * times)) / (50 - 1e-3)
    assert compile_diagram(mix, backend).simulate(1.0, times=times)["trace"] == pytest.approx(exact, rel=1e-5, abs=0)


def test_a_nanometre_resonator_rings_at_its_frequency(backend):
    diagram = wired(
        "wall.flange spring.flange_a, spring.flange_b mass.flange_a",
        wall=translational.Fixed(),
        spring=translational.Spring(1e-3),
        mass=translational.Mass(1e-15, s_start=1e-12, v_start=0.0),
    )
    result = compile_diagram(diagram, backend).simulate(5e-5)
    assert result["mass.s"] * 1e12 == pytest.approx(np.cos(1e6 * result.t), abs=1e-4)


@pytest.mark.parametrize("scale", [1e-15, 1e-6, 1e9])
def test_starts_that_differ_by_a_hundredth_conflict_at_any_scale(scale):
    pair = block(
        lambda s: [Eq(der(s.a) + der(s.b), -s.a), Eq(s.a, 3 * s.b)],
        a=Variable(start=3.03 * scale),
        b=Variable(start=scale),
    )
    with pytest.raises(ModelError):
        compile_diagram(pair, "vm").simulate(1.0)


@pytest.mark.parametrize(("guess", "expected"), [(-4.0, -3), (0.1, 0), (5.0, 3)])
@pytest.mark.parametrize("spelling", ["clip", "if"])
def test_the_guess_picks_among_the_three_states_of_a_latch(guess, expected, spelling, backend):
    def limited(x):
        return ca.fmin(ca.fmax(x, -3), 3) if spelling == "clip" else ca.if_else(x > 3, 3, ca.if_else(x < -3, -3, x))

    latch = block(lambda s: [Eq(s.y, limited(s.u)), Eq(s.u, 2 * s.y)], y=Variable(guess=guess), u=Variable())
    assert compile_diagram(latch, backend).simulate(1.0).final["y"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore::shoal.compile.SimulationWarning")
@pytest.mark.parametrize("law", ["root", "square"])
def test_a_bridge_of_orifices_starts_at_rest_and_reverses(law, backend):
    def loss(flow, drop, k):
        return Eq(flow, k * root(drop)) if law == "root" else Eq(flow * ca.fabs(flow), k**2 * drop)

    def equations(s):
        head = 100 * ca.sin(time)
        return [
            loss(s.a, head - s.p, 1),
            loss(s.b, s.p, 2),
            loss(s.c, s.p - s.r, 3),
            loss(s.c, s.r, 4),
            Eq(s.a, s.b + s.c),
        ]

    net = block(equations, **{name: Variable() for name in "abcpr"})
    result = compile_diagram(net, backend).simulate(7.0, times=np.linspace(0.25, 7, 28))
    head = 100 * np.sin(result.t)
    assert result["a"] == pytest.approx(np.sign(head) * np.sqrt(np.abs(head) / (1 + 1 / 4.4**2)), abs=1e-4)


def test_two_tanks_level_out_through_an_orifice_and_stay_so(backend):
    tanks = block(
        lambda s: [Eq(s.q, root(s.a - s.b)), Eq(der(s.a), -s.q), Eq(der(s.b), s.q)],
        a=Variable(start=4.0),
        b=Variable(start=0.0),
        q=Variable(),
    )
    result = compile_diagram(tanks, backend).simulate(10.0, max_steps=50_000)
    assert result["a"] == pytest.approx(2 + np.maximum(2 - result.t, 0) ** 2 / 2, abs=1e-4)


def test_a_resistance_of_zero_in_a_divider(backend):
    diagram = wired(
        "v.p a.p, a.n b.p c.p, b.n c.n v.n ground.p",
        v=electrical.ConstantVoltage(6.0),
        a=electrical.Resistor(2.0),
        b=electrical.Resistor(0.0),
        c=electrical.Resistor(5.0),
        ground=electrical.Ground(),
    )
    model = compile_diagram(diagram, backend)
    assert model.simulate(1.0).final["b.i"] == pytest.approx(3)
    assert model.simulate(1.0, parameters={"b.R": 5.0, "a.R": 0.0}).final["b.i"] == pytest.approx(1.2)


@pytest.mark.parametrize("jump", ["set", "comparison of a state"])
def test_the_charge_of_a_capacitor_that_jumps_is_kept_or_the_impulse_is_named(jump, backend):
    def equations(s):
        capacity = s.C if jump == "set" else ca.if_else(s.x > 1, 4, 1)
        return [Eq(der(s.x), 1), When(s.x > 1, Set(s.C, 4)), Eq(der(capacity * s.v**3), 1)]

    made = block(equations, x=Variable(start=0.0), C=Discrete(start=1.0), v=Variable(start=1.0))
    try:
        final = compile_diagram(made, backend).simulate(3.0).final["v"]
    except (ModelError, SimulationError) as error:
        assert "impulse" in str(error)
    else:
        assert final == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("analysis", ["steady_state", "linearize"])
def test_a_loop_on_a_clock_of_ones_own_is_not_opened_in_silence(analysis):
    loop = block(
        lambda s: [Eq(der(s.y), -s.y + 4 * s.u), When(time >= s.next, Set(s.next, s.next + 0.01), Set(s.u, 1 - s.y))],
        y=Variable(start=0.0),
        u=Discrete(start=0.0),
        next=Discrete(start=0.0),
    )
    model = compile_diagram(loop, "vm")
    try:
        found = getattr(model, analysis)()
    except ModelError as error:
        assert "sampl" in str(error)
    else:
        assert found["y"] == pytest.approx(0.8) if analysis == "steady_state" else found.A[0, 0] < -4.5


@pytest.mark.parametrize("start", [0.37, 1234.56, -2.13])
def test_sources_and_clocks_are_right_from_any_start(start, backend):
    diagram = wired(
        "clock.y sampler.u",
        clock=signal.ContinuousClock(startTime=-10.0),
        sampler=signal.Sampler(0.25),
        pulse=signal.Pulse(period=1.0, width=30, startTime=-10.0),
        saw=signal.SawTooth(period=2.0, startTime=-10.0),
        table=signal.TimeTable([[0, 0], [10, 10], [11, 10], [2011, 2010]], startTime=-10.0),
    )
    times = start + np.linspace(0.3031, 2.9031, 14)
    result = compile_diagram(diagram, backend).simulate(start + 3, start=start, times=times)
    assert result["sampler.y"] == pytest.approx(np.where(times < 0, 0, 10 + np.floor(4 * times) / 4))
    assert result["pulse.y"].tolist() == (times % 1 < 0.3).tolist()
    assert result["saw.y"] == pytest.approx(times % 2 / 2)
    assert result["table.y"] == pytest.approx(np.interp(times, [-10, 0, 1, 2001], [0, 10, 10, 2010]))


@pytest.mark.parametrize("where", ["when", "if_else"])
def test_a_comparison_that_turns_nan_halfway_is_named(where, backend):
    def equations(s):
        test = ca.log(1 - s.x) > 5
        return [
            Eq(der(s.x), 1),
            When(test, Set(s.alarm, 1)) if where == "when" else Eq(s.alarm, ca.if_else(test, 1, 0)),
        ]

    made = block(equations, x=Variable(start=0.0), alarm=Discrete(start=0.0) if where == "when" else Variable())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((Warning, SimulationError), match=r"NaN|not a number"):
            compile_diagram(made, backend).simulate(2.0)


@pytest.mark.parametrize("shape", ["sine", "von Mises", "power"])
def test_every_tooth_of_a_cam_is_felt(shape):
    tooth, area = {
        "sine": (lambda x: ca.exp(-((ca.sin(x) / 1e-3) ** 2)), 10e-3 * math.sqrt(math.pi)),
        "von Mises": (lambda x: ca.exp(1e6 * (ca.cos(x) - 1)), 5e-3 * math.sqrt(2 * math.pi)),
        "power": (lambda x: ca.cos(x) ** 2000, 10 * math.pi * (math.comb(2000, 1000) / 2**2000)),
    }[shape]
    cam = block(
        lambda s: [Eq(der(s.angle), 1), Eq(der(s.work), tooth(s.angle - 1))],
        angle=Variable(start=0.0),
        work=Variable(start=0.0),
    )
    assert compile_diagram(cam, "c").simulate(10 * math.pi).final["work"] == pytest.approx(area, rel=1e-4)


def test_a_state_that_all_but_dies_out_grows_back_on_time(backend):
    germs = block(lambda s: [Eq(der(s.q), (time - 10) * s.q)], q=Variable(start=1.0))
    assert compile_diagram(germs, backend).simulate(20.0).final["q"] == pytest.approx(1, rel=1e-4)
