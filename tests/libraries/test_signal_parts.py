"""Sources, functions, filters, delays and statistics against closed forms. Many blocks share a model, to save time."""

import math

import numpy as np
import pytest
from netlists import check, close, fed, run, wired
from scipy import signal as reference

from shoal.blocks import ModelError, time
from shoal.blocks import signal as s
from shoal.compile import SimulationError, compile_diagram

T = np.linspace(0, 4, 41)[:-1] + 0.013
U = 2 * np.sin(np.pi * T)


def test_sources(backend):
    late = np.maximum(T - 1, 0)
    diagram = wired(
        "clock.y chirp.f swell.amplitude",
        clock=s.ContinuousClock(),
        dying=s.ExpSine(3, 1, phase=0.2, damping=0.5, startTime=1),
        sinc=s.Sinc(2, 0.7),
        charge=s.Exponentials(2, riseTime=1, riseTimeConst=0.5, fallTimeConst=0.25, offset=1),
        sweep=s.LogFrequencySweep(1, 100, 2, startTime=1),
        chirp=s.SineVariableFrequencyAndAmplitude(useConstantAmplitude=True, constantAmplitude=2),
        swell=s.CosineVariableFrequencyAndAmplitude(useConstantFrequency=True, offset=1, phi_start=0.5),
        no=s.BooleanConstant(False),
        step=s.BooleanStep(1, startValue=True),
        pulse=s.BooleanPulse(20, 0.5, startTime=1),
        table=s.BooleanTable([0.5, 1, 3]),
    )
    diagram.add("formula", s.RealExpression(diagram["clock.y"] * time + (time > 1)))
    expected = {
        "formula": T**2 + (T > 1),
        "dying": 3 * np.exp(-late / 2) * np.sin(2 * np.pi * late + 0.2) * (T > 1),
        "sinc": 2 * np.sinc(1.4 * T),
        "charge": 1 + 2 * (1 - np.exp(-2 * np.minimum(T, 1))) * np.exp(-4 * late),
        "sweep": 10 ** np.minimum(late, 2),
        "chirp": 2 * np.sin(np.pi * T**2),
        "swell": 1 + T * np.cos(2 * np.pi * T + 0.5),
        "no": 0,
        "step": T < 1,
        "pulse": (T > 1) & (T % 0.5 < 0.1),
        "table": ((T > 0.5) & (T < 1)) | (T > 3),
    }
    check(run(diagram, 4.0, T, backend), expected)


def test_a_move_from_point_to_point_keeps_its_limits_and_arrives(backend):
    diagram = wired(
        "move.y speed.u, speed.y place.u",
        move=s.KinematicPTP([2, -1], [1, 5], [9, 1], startTime=0.5),
        speed=s.Integrator(size=2),
        place=s.Integrator(size=2),
    )
    model = compile_diagram(diagram, backend)
    result = model.simulate(4.0, times=T)
    close(result["speed.y"], np.outer(np.interp(T, [0.5, 1, 2.5, 3], [0, 1, 1, 0]), [1, -0.5]))
    close(result.final["place.y"], [2, -1], 1e-6)
    short = model.simulate(4.0, times=[0.6, 0.7], parameters={"move.deltaq": [0.09, 0]})
    close(short["speed.y"], [[0.9, 0], [0, 0]])


def test_functions_of_one_signal(backend):
    blocks = {
        "abs": (s.Abs(), np.abs(U)),
        "sign": (s.Sign(), np.sign(U)),
        "round": (s.RealToInteger(), np.round(U)),
        "truth": (s.RealToBoolean(1), U >= 1),
        "choice": (s.BooleanToReal(5, -1), np.where(U > 0.5, 5, -1)),
        "at_least": (s.GreaterEqualThreshold(1), U >= 1),
        "below": (s.LessThreshold(1), U < 1),
        "at_most": (s.LessEqualThreshold(-1), U <= -1),
        "turns": (s.WrapAngle(positiveRange=True), U % (2 * np.pi)),
    }
    result = run(fed(s.Sine(2, 0.5), **{name: block for name, (block, _) in blocks.items()}), 4.0, T, backend)
    check(result, {name: values for name, (_, values) in blocks.items()})


def test_functions_of_several_signals(backend):
    pairs = {
        "max": (s.Max(), np.maximum(U, T)),
        "min": (s.Min(), np.minimum(U, T)),
        "plane": (s.LinearDependency(1, 2, 3), 1 + 2 * U + 3 * T),
        "three": (s.Add3(1, 2, 3), U + 2 * T + 3 * np.sqrt(T)),
        "at_least": (s.GreaterEqual(), U >= T),
        "below": (s.Less(), U < T),
        "at_most": (s.LessEqual(), U <= T),
        "pick": (s.LogicalSwitch(), np.where(T > 0.5, U > 0.5, T > 0.25)),
    }
    diagram = wired(
        f"a.y sum.u[0] product.u[0] range.u[0] limit.u {' '.join(f'{name}.u1' for name in pairs)},"
        f"b.y sum.u[1] product.u[1] range.u[1] root.u wrap.u limit.limit1 {' '.join(f'{name}.u2' for name in pairs)},"
        "root.y three.u3 pick.u3, floor.y limit.limit2",
        a=s.Sine(2, 0.5),
        b=s.ContinuousClock(),
        floor=s.Constant(-1),
        root=s.Sqrt(),
        wrap=s.WrapAngle(),
        sum=s.MultiSum(2, [2, -1]),
        product=s.MultiProduct(2),
        range=s.MinMax(2),
        limit=s.VariableLimiter(),
        **{name: block for name, (block, _) in pairs.items()},
    )
    expected = {name: values for name, (_, values) in pairs.items()}
    expected |= {"sum": 2 * U - T, "product": U * T, "limit": np.clip(U, -1, T), "wrap": np.angle(np.exp(1j * T))}
    expected |= {"range.yMax": np.maximum(U, T), "range.yMin": np.minimum(U, T)}
    check(run(diagram, 4.0, T, backend), expected)


def test_limits_that_cross_end_the_run():
    diagram = fed(s.Sine(), "top.y limit.limit1, source.y limit.limit2", limit=s.VariableLimiter(), top=s.Constant(0.5))
    with pytest.raises(SimulationError, match="limit1 is the upper limit"):
        run(diagram, 1.0)


def test_a_slew_rate_limiter_starts_on_its_input_and_keeps_its_rates(backend):
    diagram = fed(s.Pulse(2, 50, 4, offset=5, startTime=0.5), block=s.SlewRateLimiter(2, -4, Td=1e-4))
    check(run(diagram, 4.0, T, backend), {"block": np.interp(T, [0.5, 1.5, 2.5, 3], [5, 7, 7, 5])})


def test_integrators_stop_at_limits_and_reset(backend):
    diagram = fed(
        s.Step(-2, offset=1, startTime=2),
        "again.y plain.reset loaded.reset, big.y loaded.set",
        limited=s.LimIntegrator(1, 1, -0.5),
        plain=s.Integrator(y_start=3, use_reset=True),
        loaded=s.LimIntegrator(0.1, 5, use_reset=True, use_set=True),
        again=s.BooleanStep(1),
        big=s.Constant(9),
    )
    expected = {
        "limited": np.interp(T, [0, 1, 2, 3.5], [0, 1, 1, -0.5]),
        "plain": np.where(T < 1, 3 + T, 4 - np.abs(T - 2)),
        "loaded": np.where(T < 1, T / 10, 5 - np.maximum(T - 2, 0) / 10),
    }
    check(run(diagram, 4.0, T, backend), expected)


def test_blocks_start_at_rest_when_asked(backend):
    rest = {"initType": "SteadyState"}
    diagram = fed(
        s.Constant(3),
        first=s.FirstOrder(2, **rest),
        second=s.SecondOrder(2, **rest),
        rational=s.TransferFunction([1, 4], [1, 3, 2], **rest),
        matrices=s.StateSpace(-1, 2, 1, **rest),
        rate=s.Derivative(**rest),
        lags=s.CriticalDamping(3, **rest),
        pade=s.PadeDelay(0.1, 3),
    )
    expected = dict.fromkeys(["first", "second", "rational", "matrices"], 6) | {"rate": 0, "lags": 3, "pade": 3}
    check(run(diagram, 4.0, T, backend), expected)


def test_an_inverse_model_finds_the_input_for_a_wanted_output(backend):
    diagram = wired(
        "wanted.y inverse.u1, inverse.y2 plant.u, plant.y inverse.u2",
        wanted=s.Sine(2, 0.5),
        inverse=s.InverseBlockConstraints(),
        plant=s.FirstOrder(4, 0.3),
    )
    check(run(diagram, 4.0, T, backend), {"inverse.y1": (U + 0.6 * np.pi * np.cos(np.pi * T)) / 4})


def test_delays(backend):
    diagram = fed(
        s.Sine(2, 0.5, offset=1),
        "lag.y varying.delayTime",
        fixed=s.FixedDelay(0.7),
        primed=s.FixedDelay(0.7, y_start=-4),
        varying=s.VariableDelay(2),
        lag=s.Ramp(2, 4),
    )
    late = 1 + 2 * np.sin(np.pi * np.maximum(T - 0.7, 0))
    expected = {"fixed": late, "primed": np.where(T < 0.7, -4, late), "varying": 1 + 2 * np.sin(np.pi * T / 2)}
    check(run(diagram, 4.0, T, backend), expected)


def test_step_responses_of_lags_and_of_pade_approximations(backend):
    diagram = fed(
        s.Step(startTime=1),
        lags=s.CriticalDamping(2, 0.5),
        single=s.CriticalDamping(1, 0.5, normalized=False),
        first=s.PadeDelay(0.5),
        lag=s.PadeDelay(0.5, 1, 0),
        second=s.PadeDelay(1, 2),
    )
    late = np.maximum(T - 1, 0)
    scaled = np.pi / math.sqrt(math.sqrt(2) - 1) * late
    expected = {
        "lags": 1 - (1 + scaled) * np.exp(-scaled),
        "single": 1 - np.exp(-np.pi * late),
        "first": (T > 1) * (1 - 2 * np.exp(-4 * late)),
        "lag": 1 - np.exp(-2 * late),
        "second": (T > 1) - 4 * math.sqrt(3) * np.exp(-3 * late) * np.sin(math.sqrt(3) * late),
    }
    check(run(diagram, 4.0, T, backend), expected)


BANDS = {"LowPass": "lowpass", "HighPass": "highpass", "BandPass": "bandpass", "BandStop": "bandstop"}


def test_filters_have_the_step_responses_of_their_designs(backend):
    times = np.linspace(0, 2, 41)
    blocks, expected = {}, {}
    for band, kind in BANDS.items():
        edges = 2 * np.pi * (np.array([1, 2]) if "Band" in band else 2)
        designs = {
            "Butterworth": reference.butter(4, edges, kind, analog=True),
            "Bessel": reference.bessel(2, edges, kind, analog=True, norm="delay"),
            "ChebyshevI": reference.cheby1(3, 1, edges, kind, analog=True),
        }
        for (name, design), order in zip(designs.items(), (4, 2, 3), strict=True):
            shape = {"analogFilter": name, "filterType": band, "order": order, "A_ripple": 1, "normalized": False}
            blocks[band + name] = s.Filter(2, f_min=1, gain=3, init="InitialState", **shape)
            expected[band + name] = 3 * reference.step(design, T=times)[1]
    check(run(fed(s.Constant(), **blocks), 2.0, times, backend), expected, 1e-6)


@pytest.mark.parametrize("kind", ["CriticalDamping", "Bessel", "ChebyshevI"])
@pytest.mark.parametrize("order", [1, 4, 9])
def test_a_normalized_filter_is_three_decibels_down_at_its_corner(kind, order):
    model = compile_diagram(s.Filter(1e3, analogFilter=kind, order=order), "vm", inputs={"u": 0.0})
    linear = model.linearize(inputs=["u"], outputs=["y"])
    response = linear.C @ np.linalg.solve(2e3j * np.pi * np.eye(order) - linear.A, linear.B)
    close(20 * np.log10(abs(response)), -3, 1e-9)


def test_a_filter_starts_at_rest_and_can_be_differentiated_as_often_as_its_order(backend):
    diagram = wired(
        "step.y low.u stop.u given.u, low.y d1.u, d1.y d2.u, d2.y d3.u",
        step=s.Step(offset=5, startTime=1),
        low=s.Filter(1 / (2 * np.pi), order=3, normalized=False),
        stop=s.Filter(2, f_min=1, filterType="BandStop"),
        given=s.Filter(1 / (2 * np.pi), order=1, normalized=False, gain=2, y_start=4),
        **{f"d{k}": s.Der() for k in (1, 2, 3)},
    )
    result, late = run(diagram, 4.0, T, backend), np.maximum(T - 1, 0)
    expected = {
        "low": 6 - (1 + late + late**2 / 2) * np.exp(-late),
        "d3": (T > 1) * (1 - 2 * late + late**2 / 2) * np.exp(-late),
        "given": 12 - 6 * np.exp(-T) - 2 * np.exp(-late),
    }
    check(result, expected)
    close(result["stop.y"][T < 1], 5)


@pytest.mark.parametrize("f", [1.0, 1e6])
def test_means_and_harmonics_over_a_period(f, backend):
    diagram = wired(
        "first.y both.u1 rectified.u, third.y both.u2, both.y mean.u rms.u harmonic.u thd.u audio.u",
        first=s.Sine(3, f),
        third=s.Cosine(4, 3 * f, phase=-0.5, offset=2),
        both=s.Add(),
        mean=s.Mean(f),
        rectified=s.RectifiedMean(f),
        rms=s.RootMeanSquare(f),
        harmonic=s.Harmonic(f, 3),
        thd=s.TotalHarmonicDistortion(f),
        audio=s.TotalHarmonicDistortion(f, useFirstHarmonic=False),
    )
    expected = {
        "mean": 2,
        "rectified": 6 / np.pi,
        "rms": math.sqrt(16.5),
        "harmonic.y_rms": math.sqrt(8),
        "harmonic.y_arg": 0.5,
        "thd": math.sqrt(12 / 4.5),
        "thd.valid": 1,
        "audio": math.sqrt(12 / 16.5),
    }
    result = run(diagram, 4 / f, T / f, backend)
    check(result, {name: np.where(T < 1, 0, value) for name, value in expected.items()}, 1e-6)


def test_running_statistics_of_a_ramp_on_a_large_mean(backend):
    diagram = fed(s.Ramp(4, 4, offset=1e4), mean=s.ContinuousMean(), var=s.Variance(), std=s.StandardDeviation())
    expected = {"mean": 1e4 + T / 2, "var": T**2 / 12, "std": T / math.sqrt(12)}
    check(run(diagram, 4.0, T, backend), expected, 1e-5)


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda: s.Filter(1, filterType="BandPass"), "needs f_min"),
        (lambda: s.Filter(1, filterType="BandPass", f_min=2), "f_min must be less than f_cut"),
        (lambda: s.Filter(1, analogFilter="Chebyshev"), "Did you mean 'ChebyshevI'"),
        (lambda: s.Filter(1, filterType="HighPass", y_start=1), "only a LowPass filter"),
        (lambda: s.SlewRateLimiter(1, 1), "Falling must be negative"),
        (lambda: s.PadeDelay(1, 2, 3), "m must be a whole number from 0 to 2"),
        (lambda: s.LimIntegrator(1, 1, 0, y_start=2), "y_start must be between outMin and outMax"),
        (lambda: s.Integrator(use_set=True), "needs use_reset=True"),
        (lambda: s.BooleanTable([2, 1]), "the times in table must increase"),
    ],
)
def test_a_bad_argument_is_refused(build, text):
    with pytest.raises(ModelError, match=text):
        build()
