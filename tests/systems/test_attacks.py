from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from fleets import paper_fleet, scalar_fleet

from shoal.blocks import ModelError
from shoal.systems import (
    Bias,
    Exponential,
    Formula,
    Freeze,
    Noise,
    Ramp,
    Replay,
    Scaling,
    Sine,
    Stealthy,
    Table,
    compile_fleet,
    quadratic,
    simulate_fleet,
)


def unopposed(*attacks, order=1, duration=10):
    """The times, and the first agent's position, attack and measurement."""
    run = simulate_fleet(scalar_fleet(order, attacks=attacks, defence=False), duration, output_step=0.05, backend="vm")
    return run, run.t, *(run.signal(1, quantity)[:, 0] for quantity in ("position", "attack", "measurement"))


WINDOW = {"start": 2.025, "end": 7.025}


@pytest.mark.parametrize(
    ("attack", "expected"),
    [
        (Bias(1, size=0.3, **WINDOW), lambda t, x: 0.3),
        (Ramp(1, slope=-0.2, **WINDOW), lambda t, x: -0.2 * (t - 2.025)),
        (Sine(1, size=2, frequency=3, phase=1, **WINDOW), lambda t, x: 2 * np.sin(3 * (t - 2.025) + 1)),
        (Exponential(1, **WINDOW), lambda t, x: np.exp(0.5 * (t - 2.025) - 1) * np.sin(t)),
        (Scaling(1, factor=1.5, **WINDOW), lambda t, x: 0.5 * x),
        (Formula(1, signal=lambda t, x, k: k * t * x[0], parameters={"k": 0.1}, **WINDOW), lambda t, x: 0.1 * t * x),
        (Formula(1, signal=lambda t, x: ca.sqrt(t - 2), **WINDOW), lambda t, x: np.sqrt(np.abs(t - 2))),
        (Table(1, times=[3, 4, 6], values=[1, -1, 2], **WINDOW), lambda t, x: np.interp(t, [3, 4, 6], [1, -1, 2])),
        (Table(1, times=[-1, 0, 4.01, 4.01], values=[5, 0, 0, 1], **WINDOW), lambda t, x: t > 4.01),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_an_attack_is_its_formula_inside_its_window_and_nothing_outside(attack, expected):
    run, t, x, a, y = unopposed(attack)
    np.testing.assert_allclose(a, np.where((t > 2.025) & (t < 7.025), expected(t, x), 0), atol=1e-12)
    np.testing.assert_allclose(y, x + a, atol=1e-12)
    assert run.summary["attacks"] == [{"agent": "1", "kind": attack.kind, **WINDOW}]


def test_attacks_on_one_agent_add_up():
    _, t, _, a, _ = unopposed(Bias(1, size=1), Bias(1, size=2, start=3, end=5), Bias(2, size=7))
    np.testing.assert_array_equal(a, 1 + 2 * ((t >= 3) & (t < 5)))


@pytest.mark.parametrize("start", [0, 1])
def test_a_freeze_holds_the_measurement(start):
    _, t, x, _, y = unopposed(Freeze(1, start=start), duration=4)
    assert np.ptp(x[t >= start]) > 0.05
    np.testing.assert_allclose(y, np.where(t >= start, x[20 * start], x), atol=1e-9)


@pytest.mark.parametrize("start", [2, 3])
def test_a_replay_loops_over_what_it_recorded(start):
    _, t, x, _, y = unopposed(Replay(1, start=start, length=2, samples=11))
    after = t >= start
    knots = np.arange(20 * (start - 2), 20 * start + 1, 4)
    np.testing.assert_allclose(y[~after], x[~after])
    np.testing.assert_allclose(y[after], np.interp(start - 2 + (t[after] - start) % 2, t[knots], x[knots]), atol=1e-7)


def test_noise_is_bounded_and_follows_its_seed():
    compiled = compile_fleet(scalar_fleet(attacks=[Noise(1, size=0.5, seed=3)], defence=False), "vm")
    first, same, other = (
        compiled.simulate(10, fleet=replace(compiled.fleet, attacks=[Noise(1, size=0.5, seed=seed)])).signal(
            1, "attack"
        )
        for seed in (3, 3, 4)
    )
    assert 0.05 < first.std() < np.abs(first).max() <= 0.5
    assert (first == same).all()
    assert np.abs(first - other).max() > 0.1


def test_a_formula_can_read_any_signal():
    taps = {"u": "agent3.inner.u", "theta": "agent2.inner.theta_hat"}
    run, _, _, a, _ = unopposed(Formula(1, signal=lambda t, x, u, theta: x[1] + u + theta[1], taps=taps), order=2)
    expected = run.signal(1, "x2")[:, 0] + run.signal(3, "input")[:, 0] + run.signal(2, "theta")[:, 1]
    np.testing.assert_allclose(a, expected, atol=1e-12)


def test_a_short_pulse_in_a_table_is_not_stepped_over():
    pulse = Table(1, times=[70, 70.001, 70.002], values=[0, 100, 0])
    run = simulate_fleet(scalar_fleet(attacks=[pulse]), 100, backend="vm")
    assert 70 < run.summary["alarms"][0]["time"] < 70.002


def test_an_attack_that_overflows_after_the_alarm_does_no_harm():
    run = simulate_fleet(scalar_fleet(attacks=[Exponential(1, start=10, rate=20)]), 100, backend="vm")
    assert np.isinf(run.signal(1, "attack")[-1]).all()
    np.testing.assert_allclose(run.positions[-1, :, 0], [0, *[-0.4 / 3] * 3], atol=1e-6)


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_a_stealthy_attacker_stays_just_under_the_threshold_and_does_harm(design):
    attack = Stealthy(4, start=10, fraction=0.99, direction=[3, 0, 4, 0])
    run = simulate_fleet(paper_fleet(design, attacks=[attack]), 80, backend="vm")
    assert (run.summary["alarms"], run.summary["undetected"]) == ([], ["4"])
    late = run.t > 15
    np.testing.assert_allclose(run.signal(4, "residual_r")[late] / run.signal(4, "threshold_r")[late], 0.99, atol=1e-3)
    # e_r = −a (1+η) w/((1+η) w + 2), and a bias moves the meeting point by a/N.
    shift = 0.99 * {"paper": 0.8, "filtered": 0.02}[design] * 9 / 7 / 4 * np.array([0.6, 0, 0.8, 0])
    np.testing.assert_allclose(run.positions[-1, 0] - run.summary["optimum"], shift, atol=3e-5)


def test_with_a_steep_cost_a_stealthy_attacker_heeds_the_second_threshold():
    fleet = scalar_fleet(cost=lambda start: quadratic(start, 20), attacks=[Stealthy(1, start=5)])
    run = simulate_fleet(fleet, 60, backend="vm")
    assert run.summary["alarms"] == []
    assert 0.8 < run.signal(1, "residual_v")[-1] / run.signal(1, "threshold_v")[-1] < 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Bias(9, size=1), "no agent '9'"),
        (lambda: Bias(1, size=[1, 2]), "bias attack on agent '1': size has 2 entries, but needs 1"),
        (lambda: Bias(1, size=1, start=5, end=5), "must be greater than 5"),
        (lambda: Bias(1, size=1, start=-1), "start must be at least 0"),
        (lambda: Replay(1, start=2, length=3), "must first be recorded"),
        (lambda: Table(1, times=[2, 1], values=[0, 0]), "never decreases"),
        (lambda: Table(1, times=[1, 2], values=[0, 0, 0]), "a row for each of the 2 times"),
        (lambda: Stealthy(1, direction=0), "direction must not be 0"),
        (lambda: Formula(1, signal=lambda t: t), "formula attack on agent '1'.*could not be evaluated"),
        (lambda: Formula(1, signal=lambda t, x: [t, t]), "has 2 entries, but needs 1"),
        (lambda: Formula(1, signal=lambda t, x, u: u, taps={"u": "agent2.iner.u"}), "Did you mean 'agent2.inner.u'"),
        (lambda: Formula(1, signal=lambda t, x, u: u, taps={"u": "agent2.inner"}), "is a block"),
    ],
)
def test_a_faulty_attack_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        compile_fleet(scalar_fleet(attacks=[make()]), "vm")
