"""Both engines read the same thresholds, and each one matters.

A test's docstring names the thresholds that it holds. benchmarks/engine/mutations.py shows that it fails without them.
"""

import re

import casadi as ca
import numpy as np
import pytest
from support import ROOT, block

from shoal.blocks import Discrete, Eq, ModelError, Parameter, Set, Variable, When, delay, der, no_event, time
from shoal.compile import SimulationError, compile_diagram
from shoal.compile.engine import thresholds
from shoal.compile.engine.faults import Code
from shoal.compile.runtime.explicit import Explicit
from shoal.compile.runtime.instance import Instance
from shoal.compile.runtime.newton import Residuals, SquarePart, least_squares
from shoal.compile.runtime.point import seeded_vector
from shoal.compile.runtime.run import Run
from shoal.compile.runtime.scales import Scales

pytestmark = pytest.mark.filterwarnings("ignore::shoal.compile.SimulationWarning")


def model(equations, initial=None, **members):
    """A number stands for a variable with that start."""
    declared = {name: Variable(start=m) if isinstance(m, int | float) else m for name, m in members.items()}
    return compile_diagram(block(equations, initial, **declared), "vm")


def run(equations, stop=1.0, options=(), **members):
    return model(equations, **members).simulate(stop, times=[], **dict(options))


def failure(equations, stop=2.0, options=(), **members):
    with pytest.raises(SimulationError) as caught:
        run(equations, stop, options, **members)
    return caught.value


def unsolved(equations, **members):
    """A model's algebraic equations at its guesses, for Newton's method and for least squares."""
    plans = model(equations, **members)._plans
    residuals = Residuals(plans.implicit, Instance(plans, seeded_vector(plans, {})))
    places = plans.positions(plans.system.algebraic)
    residuals.release(places)
    return SquarePart(residuals, np.arange(len(places), dtype=np.int32), places)


def test_both_engines_read_every_threshold():
    names = {name for name in vars(thresholds) if name.isupper()}
    python = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "compile" / "runtime").glob("*.py"))
    c = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "compile" / "engine").glob("*.c"))
    assert set(re.findall(r"thresholds\.([A-Z_]+)", python)) == names
    assert names <= set(re.findall(r"[A-Z_]+", re.sub(r"/\*.*?\*/", "", c, flags=re.DOTALL)))


def test_times_that_differ_by_rounding_are_one_instant():
    """SAME_INSTANT"""
    swap = lambda s: [When(time >= 0.3, Set(s.a, s.b)), When(time >= 3 * 0.1, Set(s.b, s.a))]  # noqa: E731
    final = run(swap, a=Discrete(start=1), b=Discrete(start=2)).final
    assert (final["a"], final["b"]) == (2, 1)


def test_a_very_short_pulse_counts_and_is_no_chattering():
    """SHORTEST_STRETCH MOST_RAPID_SWITCHES MOST_RAPID_WHENS"""
    width = 2.0**-40

    def equations(s):
        yield Eq(der(s.x), s.on / width)
        yield When(time >= s.edge, Set(s.on, 1 - s.on), Set(s.edge, ca.if_else(s.on, 9, 0.5 + width)))
        yield Eq(der(s.z), s.on * (time + 1) > 0.5)

    final = run(equations, x=0, z=0, on=Discrete(start=0), edge=Discrete(start=0.5)).final
    assert (final["x"], final["on"]) == (pytest.approx(1, rel=1e-3), 0)


def test_quick_events_are_no_chattering():
    """RAPID EARLY"""
    early = lambda s: [When(time >= s.due, Set(s.due, ca.if_else(s.due < 6e-10, s.due + 1e-10, 9)))]  # noqa: E731
    assert len(run(early, due=Discrete(start=1e-10)).events) >= 6
    late = lambda s: [When(time >= s.due, Set(s.due, s.due + 1e-5))]  # noqa: E731
    assert len(run(late, 1.000095, due=Discrete(start=1)).events) == 10


def test_steps_keep_their_digits_in_a_late_flare():
    """STALL_WINDOW MOST_FAILURES"""
    flame = lambda s: [Eq(der(s.x), 1e-6 + 1e12 * ca.fmax(s.x - 1, 0) * (2 - s.x))]  # noqa: E731
    assert run(flame, 2e6, x=0).final["x"] == pytest.approx(2, abs=1e-6)


def test_steps_are_as_long_as_the_model_allows():
    """STEPS_BEHIND_TIME STEPS_BEHIND_KINKS FIRST_STRETCH EXPLICIT_GROWTH EXPLICIT_SAFETY"""
    assert run(lambda s: [Eq(der(s.x), 1e-3 * s.x)], x=1).stats["steps"] <= 6
    assert 50 <= run(lambda s: [Eq(der(s.x), time)], x=0).stats["steps"] <= 55
    assert 500 <= run(lambda s: [Eq(der(s.x), ca.fmin(s.x, 1))], x=1).stats["steps"] <= 505


def test_a_sine_takes_16_steps_a_period_until_it_has_fallen_to_a_thousandth_of_rtol():
    """TURN FADED"""
    steps = run(lambda s: [Eq(der(s.x), 1 + 1e-20 * ca.exp(-time) * ca.sin(2 * np.pi * time))], 100.0, x=1).stats[
        "steps"
    ]
    fading = np.log(1e11)
    assert steps == pytest.approx(16 * fading + (100 - fading) / 2, abs=10)


def test_a_narrow_pulse():
    """FEATURE_EDGE FOCUS"""
    pulse = lambda s: [Eq(der(s.x), 1e5 * ca.exp(-(((time - 0.713) / 1e-5) ** 2)))]  # noqa: E731
    assert run(pulse, x=1).final["x"] == pytest.approx(1 + np.sqrt(np.pi), rel=1e-5)


def test_latent_heat_and_many_kinks_keep_their_digits():
    """FOCUS KINK_UNDERRATING"""
    store = lambda s: [Eq((2 + 4000 * ca.exp(-(((s.T - 330) / 0.05) ** 2)) / np.sqrt(np.pi)) * der(s.T), 1)]  # noqa: E731
    assert run(store, 400.0, T=290).final["T"] == pytest.approx(390, abs=1e-3)
    cam = lambda s: [Eq(der(s.angle), 1), Eq(der(s.x), ca.fmax(0, ca.sin(s.angle) - 0.9))]  # noqa: E731
    bump = 2 * np.sqrt(1 - 0.81) - 1.8 * np.arccos(0.9)
    assert run(cam, 32 * np.pi, angle=0, x=0).final["x"] == pytest.approx(16 * bump, rel=1e-5)


def test_a_small_state():
    """ORDINARY SMALLEST_SCALE"""
    assert run(lambda s: [Eq(der(s.x), -3 * s.x)], x=1e-20).final["x"] == pytest.approx(np.exp(-3) * 1e-20, 1e-6, 0)


def test_the_far_end_of_a_small_ladder_is_followed_no_closer_than_that_of_a_large_one():
    """TWO_WAY_GAIN"""

    def steps(source):
        ladder = lambda s: [Eq(der(s.x), ca.vertcat(source, s.x[:-1]) - 2 * s.x + ca.vertcat(s.x[1:], 0))]  # noqa: E731
        return run(ladder, 5.0, x=Variable(12, start=0)).stats["steps"]

    assert steps(2e-9) == pytest.approx(steps(2e-2), rel=0.1)


def test_a_noisy_rate_gets_a_tolerance_near_its_noise():
    """NOISE_SHARE NOISY_STEPS MOST_NOISE NOISE_WIDENING"""

    def equations(s):
        yield from (Eq(der(s.x), s.x / 10), Eq(der(s.twin), s.twin / 10))
        yield Eq(der(s.error), (s.x + s.twin / 3) - s.twin - s.x / 3)

    result = run(equations, 10.0, {"method": "bdf", "max_steps": 3000}, x=1e14, twin=1e14, error=0)
    assert [cause.names for cause in result.warnings] == [("error",)]
    assert abs(result.final["error"]) < 1


def test_algebraic_tolerances_widen_twice_before_they_are_given_up():
    """WIDENING MOST_WIDENINGS"""
    result = run(lambda s: [Eq(s.q * ca.fabs(s.q), ca.fmax(time - 0.5, 0))], options={"max_step": 0.1}, q=Variable())
    assert [re.findall(r"([\d,]+) times", cause.message) for cause in result.warnings] == [["1,000"], ["1,000,000"], []]


@pytest.mark.parametrize(("unit", "second"), [(1.0, 2.001), (1e-9, 3.0)])
def test_starts_that_a_run_makes_conflict_do_so_at_any_tolerance(unit, second):
    """SOLVE_RTOL SOLVE_ATOL START_SLACK ROUNDED_SCALE"""
    equations = lambda s: [Eq(der(s.q), 0), Eq(s.q, unit * s.v), Eq(2 * s.q, unit * s.w)]  # noqa: E731
    start = Parameter(2.0)
    both = model(equations, second=start, q=Variable(), v=1, w=Variable(start=start))
    with pytest.raises(ModelError, match="conflict"):
        both.simulate(1.0, parameters={"second": second}, rtol=1e-2, atol=1e-2)


def test_an_algebraic_unknown_is_exact_and_follows_a_tiny_jump_at_once():
    """CONVERGED ROUNDING"""
    equations = lambda s: [Eq(s.z**3 + s.z, 2 + 4e-9 * (time > 0.5)), When(time > 0.5, Set(s.seen, s.z))]  # noqa: E731
    assert run(equations, z=Variable(), seen=Discrete(start=0)).final["seen"] - 1 == pytest.approx(1e-9, rel=1e-4)


def test_a_near_miss_is_no_solution():
    """NOISE_FLOOR"""
    assert failure(lambda s: [Eq((s.z - 5) ** 2, -1e-3)], z=Variable(guess=6)).cause.kind == "no_solution"


@np.errstate(all="ignore")
def test_each_method_reaches_the_root_of_an_exponential_from_far_below():
    """LEAST_DAMPING MOST_RIDGE LEAST_PROGRESS MOST_STAGES MOST_ITERATIONS"""
    exponential = lambda s: [Eq(ca.exp(s.z), 1)]  # noqa: E731
    assert unsolved(exponential, z=Variable(guess=-30)).newton()
    assert least_squares(unsolved(exponential, z=Variable(guess=-21)).residuals)
    assert unsolved(exponential, z=Variable(guess=-3)).homotopy()


@np.errstate(all="ignore")
def test_least_squares_is_quick_and_copes_with_rows_that_are_nearly_alike(monkeypatch):
    """FIRST_RIDGE LEAST_RIDGE"""

    def pair(slope):
        equations = lambda s: [Eq(ca.sinh(1e-3 * (s.a + s.b)), 0), Eq(ca.sinh(1e-3 * (s.a + slope * s.b + 1)), 0)]  # noqa: E731
        return unsolved(equations, a=Variable(guess=1), b=Variable(guess=1)).residuals

    easy = pair(-1)
    assert least_squares(pair(1 + 1e-5))
    monkeypatch.setattr(thresholds, "MOST_ITERATIONS", 3)
    assert least_squares(easy)


def test_a_singular_guess_leads_to_a_root_beside_it():
    """NEAR_SHIFT"""
    assert run(lambda s: [Eq(ca.cos(s.z), 0.9999)], z=Variable()).final["z"] == pytest.approx(np.arccos(0.9999))


def test_a_set_that_breaks_a_constraint_by_a_little():
    """DRIFT"""

    def equations(s):
        yield from (Eq(der(s.x), -s.f * s.x), Eq(der(s.y), -s.f * s.y), Eq(s.x**2 + s.y**2, 1))
        yield When(time > 0.5, Set(s.x, 0.6), Set(s.y, 0.801))

    assert failure(equations, x=0.6, y=Variable(guess=1), f=Variable()).cause.kind == "broken_constraint"


def test_a_relation_that_holds_at_zero():
    """BELOW_ZERO"""
    assert run(lambda s: [Eq(der(s.x), 0), Eq(s.y, s.x >= 0)], x=0, y=Variable()).final["y"] == 1


def test_a_small_contradiction_is_no_rounding():
    """GUARD_NOISE"""
    cause = failure(lambda s: [Eq(s.y, ca.if_else(s.y > 0, -1e-3, 1e-3))], y=Variable()).cause
    assert cause.kind == "no_consistent_side"


def test_an_instant_may_take_many_rounds():
    """MOST_ROUNDS"""

    def equations(s):
        yield When(ca.logic_and(ca.eq(s.turn, 0), s.n < 20), Set(s.turn, 1), Set(s.n, s.n + 1), at_start=True)
        yield When(ca.eq(s.turn, 1), Set(s.turn, 0))

    assert run(equations, turn=Discrete(start=0), n=Discrete(start=0)).final["n"] == 20


def test_initial_equations_may_hold_on_the_other_sides():
    """MOST_OPEN MOST_COMBINATIONS MOST_FOLLOWING"""

    def equations(s):
        yield from (Eq(der(s.x), 0), Eq(der(s.y), 0))
        yield Eq(s.miss, ca.vcat([ca.if_else(x > 1, 3 - x, 1) for x in (s.x, s.y)]))
        yield Eq(s.high, s.x > 2)

    resting = model(equations, lambda s: [Eq(s.miss, 0)], x=Variable(), y=Variable(), high=Variable(), miss=Variable(2))
    assert list(resting.evaluate(["x", "y", "high"]).values()) == [3, 3, 1]


def test_a_small_step_needs_an_impulse_too():
    """IMPULSE"""
    series = lambda s: [Eq(s.a + s.b, 2 + 1e-3 * (time > 1)), Eq(der(s.a), der(s.b))]  # noqa: E731
    assert failure(series, a=1, b=Variable()).cause.kind == "impulse"


@pytest.mark.parametrize(
    "condition",
    [
        lambda x: ca.fmin(ca.fabs(x - 0.5137), 7e-4) < 6e-4,
        lambda x: (x - 0.4137) ** 2 < 1e-12,
        lambda x: (x - 3e-4) ** 2 < 1e-12,
    ],
    ids=["plateau", "dip", "early dip"],
)
def test_short_crossings(condition):
    """SAMPLES FINEST FIRST_LOOK"""
    assert len(run(lambda s: [Eq(der(s.x), 1), When(condition(s.x))], x=0).events) == 1


def test_a_guard_that_jumps_is_located_to_the_last_digits():
    """NARROWEST"""
    result = run(lambda s: [Eq(der(s.x), 1), When(no_event(s.x > 1e-9) - 0.5 > 0)], x=0)
    assert result.events[0].time == pytest.approx(1e-9, abs=1e-19)


def noisy(s):
    yield Eq(der(s.x), ca.cos(time))
    yield Eq(der(s.y), ca.if_else((s.x + 0.1) ** 2 - s.x**2 - 0.2 * s.x > 0.01, 1, 1 + 1e-9))


def test_a_guard_in_noise_gets_a_dead_band():
    """BAND_ATOLS BAND_GROWTH"""
    assert run(noisy, 1.0, {"max_events": 50}, x=100, y=0).final["y"] == pytest.approx(1)


def test_noise_beyond_the_widest_band_is_chattering():
    """MOST_AT_FULL_WIDTH"""
    shaken = lambda s: [Eq(der(s.x), 1), Eq(der(s.y), 1.5e-8 * ca.sin(1e12 * s.x) > 0)]  # noqa: E731
    assert failure(shaken, 1.0, {"max_events": 60}, x=1, y=0).cause.kind == "chattering"


def test_a_small_guard_that_switches_slowly_is_no_noise():
    """SOON"""
    square = lambda s: [Eq(der(s.x), 1e-9 * (no_event(ca.sin(time) > 0) - 0.5) > 0)]  # noqa: E731
    assert run(square, 6 * np.pi - 1, x=0).final["x"] == pytest.approx(3 * np.pi)


def test_a_smooth_rate_is_no_noise():
    """NOISE_PROBE"""
    plans = model(lambda s: [Eq(der(s.x), ca.sin(1e3 * s.x))], x=1)._plans
    assert Scales(Instance(plans, seeded_vector(plans, {})))._noise() < 1e-11


def test_time_is_counted_afresh_before_steps_lose_their_digits(monkeypatch):
    """COARSE_TIME"""
    origins, restart = [], Run._restart
    monkeypatch.setattr(Run, "_restart", lambda run: (origins.append(run.instance.time), restart(run)))
    failure(lambda s: [Eq(der(s.x), s.x**2)], options={"method": "explicit"}, x=1)
    # Steps are a twentieth or so of the time that is left.
    assert 1e-11 < origins[2] - origins[1] < 1e-8


def test_a_small_fast_guard_is_no_noise():
    """GUARD_PROBE"""
    result = run(
        lambda s: [Eq(der(s.x), 1e-12 * ca.sin(100 * np.pi * time) > 0)], 0.2, {"event_resolution": 0.005}, x=0
    )
    assert result.final["x"] == pytest.approx(0.1)


def ball(restitution, bounces):
    def equations(s):
        yield from (Eq(der(s.h), s.v), Eq(der(s.v), -9.81))
        yield When(s.h < 0, Set(s.v, ca.if_else(s.n < bounces, -restitution * s.v, s.v)), Set(s.n, s.n + 1))

    return equations


def test_bounces_are_zeno_only_once_they_have_died_away():
    """STEADY COLLAPSE CAREFUL_STEPS CLOSING"""
    error = failure(ball(0.5, 1000), h=1, v=0, n=Discrete(start=0))
    assert (error.cause.kind, error.cause.time) == ("zeno", pytest.approx(3 * np.sqrt(2 / 9.81), rel=1e-4))
    assert run(ball(0.8, 1000), 3.0, h=1, v=0, n=Discrete(start=0)).stats["steps"] < 60


@pytest.mark.parametrize(("restitution", "rtol"), [(0.1, 1e-8), (0.2, 1e-3)])
def test_a_ball_that_is_let_through_the_floor_has_lost_no_bounce(restitution, rtol):
    """LOST_LEAST LOST_MOST"""
    assert run(ball(restitution, 2), 1.0, {"rtol": rtol}, h=1, v=0, n=Discrete(start=0)).final["h"] < 0


def hidden_jump(s):
    yield Eq(der(s.x), ca.if_else(no_event(s.x > 0), -1, 1))


def test_a_run_that_would_never_end_is_given_up(monkeypatch):
    """STALL_GAIN ENDLESS"""
    monkeypatch.setattr(thresholds, "STALL_WINDOW", 200)
    assert failure(hidden_jump, 100.0, {"max_steps": 3000}, x=1).cause.kind == "step_size"


def test_a_crawl_is_left_to_bdf():
    """CRAWL_WINDOW CRAWL"""
    assert failure(hidden_jump, 2.0, {"max_steps": 5000}, x=1).result.stats["method"] == "bdf"


def test_a_failure_is_blamed_on_its_own_cause():
    """UNBOUNDED ESCAPE_RATE"""
    equations = lambda s: [Eq(der(s.x), -1), Eq(der(s.y), ca.sqrt(s.x)), Eq(der(s.big), 2 * s.big)]  # noqa: E731
    assert failure(equations, 2.0, {"max_steps": 3000}, x=1, y=0, big=1e146).cause.kind == "not_finite"


def test_a_rate_that_becomes_infinite_at_a_finite_value(monkeypatch):
    """JACOBIAN_REACH"""
    monkeypatch.setattr(thresholds, "STALL_WINDOW", 1000)

    def equations(s):
        yield Eq(der(s.x), 1e6 / (2 * (2000 - s.x)))
        yield Eq(der(s.y), 300 * (1 - ca.sqrt(s.y)))

    assert failure(equations, 2.0, {"max_steps": 5000, "method": "bdf"}, x=1000, y=1.5).cause.kind == "step_size"


def test_a_steep_end_at_a_moderate_value_is_no_escape():
    """ESCAPED"""
    steep = lambda s: [Eq(der(s.x), 1e3 / (2000 - s.x) ** 0.9)]  # noqa: E731
    assert failure(steep, 1000.0, {"max_steps": 5000}, x=1000).cause.kind == "not_finite"


def test_steps_that_stand_still_end_the_run_and_an_old_nan_is_not_blamed(monkeypatch):
    """MOST_STUCK RECENT"""
    step = Explicit.step

    def until_one(stepper, *limits):
        return stepper._reached if stepper._equations.kept[0] > 1 else step(stepper, *limits)

    monkeypatch.setattr(Explicit, "step", until_one)
    overshooting = lambda s: [Eq(der(s.y), 200 * (0.5 - ca.sqrt(s.y)))]  # noqa: E731
    assert failure(overshooting, 2.0, {"method": "explicit", "max_steps": 2000}, y=1).cause.kind == "step_size"


def test_a_delay_carries_its_breaks_up_to_the_third_derivative():
    """SHORTEST_DELAY BREAK BREAK_ORDER"""
    result = run(lambda s: [Eq(der(s.x), -delay(s.x, 1.0))], 3.5, x=1)
    assert [round(event.time, 9) for event in result.events if event.kind == "delay"] == [2, 3]
    assert run(lambda s: [Eq(der(s.x), -delay(s.x, 0.01))], x=1).stats["steps"] >= 100


def test_a_varying_delay_of_a_kink():
    """VARYING_DELAY MOST_FITS"""
    kink = model(lambda s: [Eq(s.y, delay(ca.fabs(time - 0.3137), 0.2 + time / 10, maximum=1.0))], y=Variable())
    result = kink.simulate(1.0, times=np.linspace(0.56, 0.58, 9))
    assert result["y"] == pytest.approx(np.abs(0.9 * result.t - 0.2 - 0.3137), abs=1e-8)


def test_a_model_that_turns_stiff_is_left_to_bdf():
    """FIRST_REVIEW FEW_STEPS HELD_BACK"""
    stiffening = lambda s: [Eq(der(s.x), ca.if_else(time > 0.1, 1e6, 1) * (ca.cos(time) - s.x))]  # noqa: E731
    assert run(stiffening, 1.0, {"max_steps": 1000}, x=0).stats["method"] == "bdf"


def test_the_explicit_pair_bridges_the_start_of_a_large_stiff_model():
    """BRIDGE SHORTEST_BRIDGE FEWEST_BRIDGED"""

    def methods(count, rate):
        """After five steps, and at the end."""
        decay = model(lambda s: [Eq(der(s.x), -rate * s.x)], x=Variable(count, start=np.ones(count)))
        with pytest.raises(SimulationError) as caught:
            decay.simulate(1.0, times=[], max_steps=5)
        return caught.value.result.stats["method"], decay.simulate(1.0, times=[]).stats["method"]

    assert methods(600, 1e3) == ("explicit", "bdf")
    assert methods(600, 1e7) == methods(2, 1e3) == ("bdf", "bdf")


def test_a_crowd_at_rest_does_not_hide_the_error_of_one_that_moves():
    """LONE_ERROR"""

    def error(resting):
        equations = lambda s: [Eq(der(der(s.x)), -s.x), Eq(der(s.crowd), 0)]  # noqa: E731
        crowd = Variable(resting, start=np.ones(resting))
        result = run(equations, 20.0, {"method": "explicit", "rtol": 1e-6, "atol": 1e-6}, x=1, crowd=crowd)
        return abs(result.final["x"] - np.cos(20.0))

    # Errors grow with the root of the number at rest until that is 30, and would be four times as large here.
    assert error(16_000) < 1.5 * error(1000)


def test_a_noisy_rate_that_a_crowd_hides_keeps_its_tolerance():
    """NOISE_SHARE"""

    def equations(s):
        yield from (Eq(der(s.x), s.x / 10), Eq(der(s.twin), s.twin / 10), Eq(der(s.crowd), ca.cos(time)))
        yield Eq(der(s.error), (s.x + s.twin / 3) - s.twin - s.x / 3)

    def warned(count):
        crowd = Variable(count, start=np.ones(count))
        nominal = Variable(start=0.0, nominal=1.0)
        return bool(run(equations, 10.0, {"method": "bdf"}, x=3e5, twin=3e5, error=nominal, crowd=crowd).warnings)

    assert warned(1)
    assert not warned(2000)


def test_a_long_oscillation_is_taken_back_from_bdf():
    """EXPLICIT_WORTH STABLE MANY_STEPS FIRST_NONSTIFF_TRIAL TRIAL_STEPS"""
    error = failure(lambda s: [Eq(der(der(s.x)), -s.x)], 700.0, {"max_steps": 1600}, x=1)
    assert error.result.stats["method"] == "explicit"


def test_a_method_that_loses_its_trial_hands_back(monkeypatch):
    """TRIAL_STEPS"""
    monkeypatch.setattr(thresholds, "EXPLICIT_WORTH", 0.01)
    error = failure(lambda s: [Eq(der(der(s.x)), -s.x)], 700.0, {"max_steps": 1600}, x=1)
    assert error.result.stats["method"] == "bdf"


def test_the_blocks_are_given_up_only_for_lasting_trouble(monkeypatch):
    """MOST_KRYLOV FREE_KRYLOV MOST_RETAKEN"""
    plans = model(lambda s: [Eq(der(s.x), -1e6 * s.x)], x=1)._plans

    def choice(newton, krylov):
        started = Run(Instance(plans, seeded_vector(plans, {})), lambda: None)
        started.begin()
        started.choice.solver = "blocks"
        monkeypatch.setattr(started.choice.stepper, "linear_effort", lambda: (newton, krylov))
        return started.choice

    assert [choice(*effort).reconsider(20, 0.1) for effort in [(1, 30), (100, 300), (100, 600)]] == [False, False, True]
    retaking = choice(0, 0)
    solvers = [retaking.fall_back(Code.LINEAR_SOLVER, 20) and retaking.solver for _ in range(4)]
    assert solvers == ["blocks", "blocks", "blocks", "direct"]
