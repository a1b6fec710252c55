import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, ModelError, Parameter, Set, Stop, Variable, When, der, time
from shoal.compile import SimulationError, compile_diagram


def times_of(result, name=None):
    return [event.time for event in result.events if name in (None, event.name)]


def ball(restitution=0.8, floor=0.0):
    return block(
        lambda s: [Eq(der(s.h), s.v), Eq(der(s.v), -9.81), When(s.h < floor, Set(s.v, -s.e * s.v), name="bounce")],
        e=Parameter(restitution),
        h=Variable(start=floor + 1),
        v=Variable(start=0),
    )


def test_bounces_are_where_the_closed_form_puts_them(backend):
    fall = np.sqrt(2 / 9.81)
    result = compile_diagram(ball(), backend).simulate(3.0, parameters={"e": 0.9})
    assert_allclose(times_of(result), fall * (1 + 2 * np.cumsum([0, 0.9, 0.81, 0.729])), rtol=1e-7)


def test_the_grid_changes_neither_the_events_nor_the_solution(backend):
    model = compile_diagram(ball(), backend)
    coarse, fine = (model.simulate(3.0, times=grid) for grid in ([3.0], np.linspace(0, 3, 1234)))
    assert coarse.events == fine.events
    assert coarse["h"][-1] == fine["h"][-1]
    assert coarse.t.tolist() == [3.0]


@pytest.mark.parametrize(
    ("restitution", "floor"), [(0.99, 0), (0.5, 0), (0.1, 0), (0.01, 0), (0.8, 100), (0.1, 1000), (0.01, 10)]
)
def test_a_ball_never_falls_through_the_floor(restitution, floor):
    with pytest.raises(SimulationError, match="bounce comes ever faster") as caught:
        compile_diagram(ball(restitution, floor)).simulate(100.0)
    result = caught.value.result
    assert result.end_time == pytest.approx(np.sqrt(2 / 9.81) * (1 + restitution) / (1 - restitution), rel=5e-3)
    assert result["h"].min() >= floor - 1e-9


def test_known_times_are_hit_exactly_and_the_grid_shows_the_value_after():
    made = block(
        lambda s: [
            Eq(s.clock, 2 * time),
            Eq(s.y, s.clock > 0.6),
            When(time >= s.k * 0.1, Set(s.k, s.k + 1), name="tick", at_start=True),
        ],
        clock=Variable(),
        y=Variable(),
        k=Discrete(),
    )
    result = compile_diagram(made).simulate(1.0, times=[0.0, 0.1, 0.2, 0.3, 0.7, 1.0])
    assert_allclose(times_of(result, "tick"), 0.1 * np.arange(11), rtol=4e-16, atol=0)
    assert times_of(result, "clock > 0.6") == [0.3]
    assert result["k"].tolist() == [1, 2, 3, 4, 8, 11]
    assert result["y"].tolist() == [0, 0, 0, 1, 1, 1]


def test_a_condition_that_holds_at_the_start_has_not_turned_true():
    made = block(
        lambda s: [
            Eq(der(s.x), 1),
            When(s.x >= 0, name="held"),
            When(s.x > 0, name="turned"),
            When(s.x >= 0, name="asked", at_start=True),
        ],
        x=Variable(),
    )
    assert [(event.name, round(event.time, 12)) for event in compile_diagram(made).simulate(1.0).events] == [
        ("asked", 0),
        ("turned", 0),
    ]


@pytest.mark.parametrize(("width", "resolution"), [(0.011, None), (1e-4, 9e-5)])
def test_a_crossing_longer_than_the_resolution_is_found_and_a_near_miss_is_not(width, resolution):
    made = block(
        lambda s: [Eq(der(s.x), 1), When((s.x - s.at) ** 2 < s.reach, name="pass")],
        x=Variable(),
        at=Parameter(0),
        reach=Parameter(0),
    )
    model = compile_diagram(made)
    for at in np.random.default_rng(0).uniform(1, 9, 20 if resolution is None else 2):
        found = model.simulate(10.0, parameters={"at": at, "reach": width**2 / 4}, event_resolution=resolution)
        assert_allclose(times_of(found), [at - width / 2], atol=1e-9)
    assert model.simulate(10.0, parameters={"at": 5, "reach": -1e-12}).events == ()


def test_a_smooth_dip_is_found_however_short_and_a_periodic_source_sets_the_resolution(backend):
    made = block(lambda s: [When(ca.sin(100 * np.pi * time) > 1 - 1e-6, name="peak")])
    result = compile_diagram(made, backend).simulate(10.0)
    assert_allclose(times_of(result), (np.arcsin(1 - 1e-6) + 2 * np.pi * np.arange(500)) / (100 * np.pi), atol=1e-9)


def test_a_guard_on_an_algebraic_unknown(backend):
    made = block(
        lambda s: [Eq(der(s.x), 1), Eq(s.z**3 + s.z, s.x), When(s.z > 0.5, Set(s.x, 0))], x=Variable(), z=Variable()
    )
    model = compile_diagram(made, backend)
    assert model.integrator == "idas"
    assert_allclose(times_of(model.simulate(2.0)), [0.625, 1.25, 1.875], rtol=1e-9)


def test_sets_of_one_instant_read_the_values_from_before_and_then_cascade():
    made = block(
        lambda s: [
            When(time > 1, Set(s.a, s.b)),
            When(time > 1, Set(s.b, s.a)),
            When(s.a > 1.5, Set(s.c, 10 * s.a + s.b), name="next"),
        ],
        a=Discrete(start=1),
        b=Discrete(start=2),
        c=Discrete(),
    )
    result = compile_diagram(made).simulate(2.0)
    assert [result.final[name] for name in "abc"] == [2, 1, 21]
    assert times_of(result, "next") == [1.0]


def test_many_equal_guards_all_fire():
    made = block(
        lambda s: [Eq(der(s.x), s.x), *(When(s.x[k] > 2, Set(s.n[k], s.n[k] + 1)) for k in range(50))],
        x=Variable(50, start=1),
        n=Discrete(50),
    )
    assert compile_diagram(made).simulate(1.0).final["n"].tolist() == [1] * 50


def test_stop_ends_the_run_with_its_reason():
    model = compile_diagram(block(lambda s: [Eq(der(s.x), 1), When(s.x > 0.55, Stop("full"))], x=Variable()))
    result = model.simulate(2.0, times=[0, 0.5, 1])
    assert (result.status, result.reason, result.t.tolist()) == ("stopped", "full", [0, 0.5])
    assert result.final["x"] == pytest.approx(0.55) == result.end_time == model.simulate(2.0).t[-1]


@pytest.mark.parametrize(
    ("symbolic", "numeric"),
    [
        (ca.floor, np.floor),
        (ca.ceil, np.ceil),
        (ca.sign, np.sign),
        (lambda x: ca.fmod(x, 0.7), lambda x: np.fmod(x, 0.7)),
        (lambda x: ca.remainder(x, 0.7), lambda x: x - 0.7 * np.round(x / 0.7)),
        (lambda x: ca.copysign(2, x), lambda x: np.copysign(2, x)),
    ],
)
def test_each_step_function_becomes_events_in_both_directions(symbolic, numeric):
    made = block(lambda s: [Eq(s.y, symbolic(2.6 * ca.cos(time))), Eq(der(s.area), s.y)], y=Variable(), area=Variable())
    result = compile_diagram(made).simulate(6.0)
    assert_allclose(result["y"], numeric(2.6 * np.cos(result.t)), atol=1e-12)
    assert result.events
    assert result.final["area"] == pytest.approx(
        6 * numeric(2.6 * np.cos((np.arange(3e6) + 0.5) * 2e-6)).mean(), abs=2e-5
    )


def test_a_smooth_pulse_after_a_long_rest_is_not_stepped_over():
    result = compile_diagram(block(lambda s: [Eq(der(s.x), ca.exp(-((time - 70) ** 2)))], x=Variable())).simulate(100.0)
    assert result.final["x"] == pytest.approx(np.sqrt(np.pi), rel=1e-6)


def test_peaks_see_what_the_grid_misses():
    result = compile_diagram(ball()).simulate(1.0, times=[0, 1], peaks=["v"])
    assert result.peaks["v"] == pytest.approx(np.sqrt(2 * 9.81))


@pytest.mark.parametrize(
    ("equations", "text", "end"),
    [
        (lambda s: [Eq(der(s.x), -1), When(s.x < 0, Set(s.x, 1e-12), name="up")], "up is chattering.*hysteresis", 1),
        (
            lambda s: [Eq(s.x, ca.if_else(time - 1 + s.x > 0, -1, 0))],
            r"no consistent side for \(time - 1 \+ x > 0\)",
            1,
        ),
        (lambda s: [Eq(der(s.x), -1), When(s.x < 0, Set(s.x, 1e-300), name="up")], "up is chattering", 1),
        (
            lambda s: [Eq(der(s.x), -1), When(s.x < 0, Set(s.x, 5), name="a"), When(s.x > 2, Set(s.x, -1), name="b")],
            "trigger each other",
            1,
        ),
        (
            lambda s: [Eq(der(s.x), -1), When(s.x < 0, Set(s.x, 5), name="a"), When(s.x < 0, Set(s.x, 6), name="b")],
            "a and b fire together and set x",
            1,
        ),
        (lambda s: [Eq(der(s.x), -1), When(s.x < 0, Set(s.x, ca.sqrt(s.x - 1)), name="a")], "a sets x to NaN", 1),
        (
            lambda s: [Eq(der(s.x), -1), When(s.x < 0, Set(s.x, 1e-3), name="saw")],
            "more than 200 events, most of them saw",
            1.2,
        ),
    ],
)
def test_events_that_cannot_go_on_end_the_run_by_name(equations, text, end):
    with pytest.raises(SimulationError, match=text) as caught:
        compile_diagram(block(equations, x=Variable(guess=1))).simulate(2.0, max_events=200)
    assert caught.value.result.end_time == pytest.approx(end, abs=3e-3)


def test_a_step_that_needs_an_impulse_is_refused():
    series = block(lambda s: [Eq(s.a + s.b, time > 1), Eq(der(s.a), der(s.b))], a=Variable(), b=Variable())
    with pytest.raises(SimulationError, match="would have to jump"):
        compile_diagram(series).simulate(2.0)


def test_a_set_under_a_constraint_moves_the_other_states_with_it():
    bead = block(
        lambda s: [
            *(
                Eq(der(s.x), s.u),
                Eq(der(s.y), s.v),
                Eq(der(s.u), -s.f * s.x),
                Eq(der(s.v), -s.f * s.y),
                Eq(s.x**2 + s.y**2, 1),
            ),
            When(s.y > 0.5, Set(s.v, -s.v)),
        ],
        x=Variable(start=1),
        y=Variable(start=0),
        u=Variable(start=0),
        v=Variable(start=1),
        f=Variable(),
    )
    final = compile_diagram(bead).simulate(np.pi / 3).final
    assert_allclose([final[name] for name in "xyuv"], [1, 0, 0, -1], atol=1e-6)


def test_a_discrete_can_start_from_an_initial_equation():
    made = block(lambda s: [Eq(der(s.x), s.d)], lambda s: [Eq(s.d, 2 * s.x)], x=Variable(start=3), d=Discrete())
    assert compile_diagram(made).simulate(1.0).final["x"] == pytest.approx(9)
    with pytest.raises(ModelError, match="conflict"):
        compile_diagram(
            block(lambda s: [Eq(der(s.x), s.d)], lambda s: [Eq(s.d, 2 * s.x)], x=Variable(start=3), d=Discrete(start=1))
        )


def swinging(when):
    return block(
        lambda s: [
            Eq(der(s.x), s.u),
            Eq(der(s.y), s.v),
            Eq(der(s.u), -s.pull * s.x),
            Eq(der(s.v), -s.pull * s.y - 9.81),
            Eq(s.x**2 + s.y**2, ca.if_else(time > s.cut, 0.25, 1)),
            when(s),
        ],
        x=Variable(start=0.6),
        y=Variable(guess=-1),
        **{name: Variable() for name in ("u", "v", "pull")},
        count=Discrete(),
        cut=Parameter(100),
    )


@pytest.mark.parametrize("condition", [lambda s: s.x < 0.2, lambda s: s.u > 0.3])
def test_counting_the_swings_of_a_constrained_pendulum_does_not_disturb_it(condition):
    # The period is 2.06 s.
    model = compile_diagram(swinging(lambda s: When(condition(s), Set(s.count, s.count + 1))))
    assert model.simulate(20.0, rtol=1e-3, atol=1e-5).final["count"] == 10


def test_a_new_velocity_moves_no_position_at_a_loose_tolerance():
    model = compile_diagram(swinging(lambda s: When(s.x < -0.2, Set(s.u, 0))))
    result = model.simulate(3.0, times=np.linspace(1, 3, 400), rtol=1e-4, atol=1e-6)
    assert result["x"].max() == pytest.approx(0.2, abs=2e-3)


def test_a_constraint_that_jumps_needs_an_impulse():
    model = compile_diagram(swinging(lambda s: When(s.x > 2, Stop())))
    with pytest.raises(SimulationError, match=r"t = 1\. .* would have to jump"):
        model.simulate(2.0, parameters={"cut": 1})


def test_a_clock_that_is_due_at_the_start_runs():
    clock = block(lambda s: [When(time >= s.next, Set(s.next, s.next + 0.25))], next=Discrete(start=0))
    assert times_of(compile_diagram(clock).simulate(0.9)) == [0, 0.25, 0.5, 0.75]


@pytest.mark.parametrize("idle", [-1, np.inf])
def test_a_timer_waits_until_it_is_set(idle):
    timer = block(
        lambda s: [When(time >= s.due, Set(s.due, np.inf), name="ring"), When(time > 0.5, Set(s.due, time + 0.25))],
        due=Discrete(start=idle),
    )
    assert times_of(compile_diagram(timer).simulate(1.0), "ring") == [0.75]


def test_events_that_share_a_name_are_not_taken_for_one_that_piles_up():
    heights = 1 - 0.1 ** np.arange(1, 9)
    balls = block(
        lambda s: [
            Eq(der(der(s.h)), -2),
            *(When(s.h[k] < 0, Set(der(s.h)[k], -der(s.h)[k]), name="bounce") for k in range(8)),
        ],
        h=Variable(8, start=heights),
    )
    assert_allclose(times_of(compile_diagram(balls).simulate(2.0)), np.sqrt(heights), rtol=1e-7)


def test_fmod_of_a_signal_that_rests_on_a_multiple():
    values = [-4.0, -3.0, 0.0, 3.0, 4.0]
    held = block(
        lambda s: [Eq(s.u, values), Eq(s.y, ca.fmod(s.u, 2)), Eq(s.z, ca.fmod(s.u, -2))],
        **{name: Variable(5) for name in "uyz"},
    )
    final = compile_diagram(held).simulate(1.0).final
    assert final["y"].tolist() == final["z"].tolist() == np.fmod(values, 2).tolist()


@pytest.mark.parametrize(
    "force",
    [lambda x: ca.if_else(x < 0.5, (0.5 - x) ** 1.5, 0), lambda x: ca.if_else(x >= 0.5, 0, ca.sqrt(2 * (0.5 - x)))],
)
def test_a_root_behind_its_own_condition_stays_defined(force, backend):
    contact = block(
        lambda s: [Eq(der(s.x), s.v), Eq(der(s.v), 1e4 * force(s.x))], x=Variable(start=1), v=Variable(start=-1)
    )
    assert compile_diagram(contact, backend).simulate(2.0).final["v"] == pytest.approx(1, rel=1e-5)


def test_a_root_on_the_wrong_side_of_its_condition_still_fails():
    wrong = block(lambda s: [Eq(der(s.x), ca.if_else(s.x < 0, ca.sqrt(s.x), -1))], x=Variable(start=1))
    with pytest.raises(SimulationError, match=r"der\(x\) is nan"):
        compile_diagram(wrong).simulate(2.0)


def test_steps_do_not_grow_past_the_bumps_behind_a_limit():
    cam = block(
        lambda s: [Eq(der(s.angle), 1), Eq(der(s.x), ca.fmax(0, ca.sin(s.angle) - 0.9))], angle=Variable(), x=Variable()
    )
    bump = 2 * np.sqrt(1 - 0.81) - 1.8 * np.arccos(0.9)
    assert compile_diagram(cam).simulate(32 * np.pi).final["x"] == pytest.approx(16 * bump, rel=1e-5)
