from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from fleets import STARTS, ring, scalar_fleet
from scipy.integrate import cumulative_simpson

from shoal.blocks import ModelError
from shoal.systems import (
    Agent,
    Bias,
    Control,
    Cost,
    Diagnosis,
    Fleet,
    Funnel,
    Ramp,
    SensorNoise,
    Sine,
    Stealthy,
    benchmark_plant,
    compile_fleet,
    hidden_bias,
    quadratic,
    simulate_fleet,
    strict_feedback,
)

ENERGY = Diagnosis(("r", "v", "energy"), theta_bound=0.6)


def run_of(duration, order=1, **options):
    return simulate_fleet(scalar_fleet(order, **options), duration, backend="vm")


def alarms_of(run):
    return [(alarm["agent"], alarm["test"]) for alarm in run.summary["alarms"]]


def test_the_threshold_has_the_closed_form_of_lemma_4():
    run = run_of(10, control=Control(eta=1.5, funnel=Funnel(3, 0.4, 0.7)))
    t, a = run.t, 2.5 * 2
    expected = 0.4 * (1 - np.exp(-a * t)) + a * 3 / (a - 0.7) * (np.exp(-0.7 * t) - np.exp(-a * t))
    np.testing.assert_allclose(run.signal(1, "threshold_r"), expected, atol=1e-6)
    np.testing.assert_allclose(run.signal(1, "funnel"), 0.4 + 3 * np.exp(-0.7 * t))


def test_the_thresholds_end_at_the_floor_and_twice_the_floor():
    run = run_of(150)
    assert [run.signal(1, f"threshold_{test}")[-1] for test in "rv"] == pytest.approx([0.05, 0.1], abs=1e-8)


@pytest.mark.parametrize(("tests", "rate", "slope"), [("r", 9, 7), ("v", 4.5, 0.5)])
def test_either_residual_alone_raises_the_alarm(tests, rate, slope):
    """A slow ramp keeps e_r at −7a/9 and e_v at 2a/9, against thresholds of 0.05 and 0.1."""
    run = run_of(700, attacks=[Ramp(2, slope=1e-3, start=100)], diagnosis=Diagnosis(tests))
    assert alarms_of(run) == [("2", tests)]
    assert run.summary["alarms"][0]["delay"] == pytest.approx(50 * rate / slope, abs=0.5)


def test_with_a_steep_cost_the_second_residual_is_first():
    run = run_of(70, cost=lambda start: quadratic(start, 20), attacks=[Ramp(2, slope=0.02, start=50)])
    assert alarms_of(run) == [("2", "v")]


def test_an_attack_that_ends_while_the_funnel_is_wide_is_not_seen():
    assert run_of(40, attacks=[Bias(1, size=0.5, start=1, end=3)]).summary["undetected"] == ["1"]


def test_a_stealthy_attack_shrinks_with_the_funnel_from_far_above_the_floor():
    run = run_of(60, attacks=[Stealthy(1)])
    assert run.summary["alarms"] == []
    assert run.signal(1, "attack")[run.t < 10].min() > 4 * 0.05 > 2 * 0.05 > run.signal(1, "attack")[-1, 0]


def test_a_lasting_bias_under_the_floor_passes_the_thresholds_and_is_caught_by_the_energy_test():
    attacks = [Bias(3, size=0.04, start=20)]
    passed = run_of(400, attacks=attacks)
    assert passed.summary["alarms"] == []
    assert passed.positions[-1, 0, 0] == pytest.approx(np.mean(STARTS) + 0.04 / 4, abs=1e-6)

    caught = run_of(400, attacks=attacks, diagnosis=ENERGY)
    assert alarms_of(caught) == [("3", "energy")]
    bound, power = 2 * 0.6**2 / 2 / 2, 2 * (0.04 * 7 / 9) ** 2
    assert caught.signal(3, "energy_bound")[0] == pytest.approx(bound)
    assert caught.summary["alarms"][0]["delay"] == pytest.approx(bound / power, rel=0.03)
    np.testing.assert_allclose(caught.positions[-1, :, 0], [-0.1 / 3, -0.1 / 3, 0, -0.1 / 3], atol=1e-5)


def test_the_energy_identity_holds_while_a_neighbour_is_attacked_and_dropped():
    """With ∇g = 2 (s − start), ½ (e_r²)' = −2 e_r² − (1+η) w e_r (e_r + z_1), and V_p' holds −c_1 z_1².

    The first is (1+η) w (z_1² − e_r² − (e_r + z_1)²)/2 − 2 e_r², which bounds the energy by that of z_1.
    """
    agents = [Agent(benchmark_plant(2), start, higher_states=0.5) for start in STARTS]
    fleet = Fleet(ring(), agents, diagnosis=ENERGY, attacks=[Bias(2, size=1e3, start=3 - 1e-4)])
    run = simulate_fleet(fleet, 12, output_step=0.001, backend="vm", rtol=1e-10)
    assert alarms_of(run) == [("2", "r")]
    result = compile_fleet(fleet, "vm").model.simulate(12, times=run.t, rtol=1e-10)
    e, z, w = (result[f"agent1.{name}"] for name in ("monitor.residual_r", "inner.tracking_error", "optimizer.degree"))
    assert (w[0], w[-1]) == (2, 1)

    def integral(values):
        return cumulative_simpson(values, x=run.t, initial=0)

    energy = run.signal(1, "energy")
    slack = integral(w * (e + z) ** 2) + (e**2 + 4 * integral(e**2)) / 3.5
    np.testing.assert_allclose(energy + slack, integral(w * z**2), rtol=0, atol=1e-4 * energy[-1])
    assert run.signal(1, "energy_bound")[0] == pytest.approx(2 * (0.5**2 + 0.6**2) / 2 / 2)
    assert 0 < energy[-1] < 2 * integral(z**2)[-1] < run.signal(1, "energy_bound")[0]


def test_in_the_paper_design_the_energy_test_accuses_nobody():
    options = {"control": Control("paper", eta=0.5, gamma_rho=100), "diagnosis": ENERGY}
    assert run_of(100, **options).summary["suspicion_time"] is None
    run = run_of(100, attacks=[Bias(3, size=0.7)], **options)
    assert run.summary["alarms"] == run.summary["isolated"] == []
    # V(0) = ½ (‖y_r − y*‖² + ‖v*‖² + ‖π‖² + 4 θ² + 4 ρ²/γ_ρ), with ‖L‖ = 4.
    pi = 2 * np.array(STARTS)
    v = np.linalg.pinv([[2, -1, 0, -1], [-1, 2, -1, 0], [0, -1, 2, -1], [-1, 0, -1, 2]]) @ pi
    storage = (np.sum(np.square(STARTS)) + v @ v + pi @ pi + 4 * 0.36 + 4 * 6**2 / 100) / 2
    assert run.signal(3, "energy_bound")[0] == pytest.approx(storage)
    assert run.summary["suspicion_time"] == pytest.approx(np.interp(storage, run.signal(3, "energy"), run.t), abs=1e-3)


def test_bounded_noise_raises_no_alarm_once_it_is_allowed_for():
    fleet = scalar_fleet(noise=SensorNoise(0.4, bandwidth=2), diagnosis=ENERGY, attacks=[Bias(1, size=1, start=50)])
    compiled = compile_fleet(fleet, "vm")
    run = compiled.simulate(60)
    assert alarms_of(run) == [("1", "r")]
    assert run.summary["false_alarms"] == []
    assert 0.1 < np.abs(run.signal(2, "measurement") - run.signal(2, "position")).max() <= 0.4
    assert run.signal(3, "threshold_r")[-1] == pytest.approx(0.45, abs=1e-4)

    unaware = compiled.simulate(60, fleet=replace(fleet, diagnosis=replace(ENERGY, noise_bound=0)))
    assert unaware.summary["false_alarms"]
    assert "Healthy agents may raise alarms" in unaware.summary["warnings"][0]


def test_lemma_5_is_met_at_its_closed_form_time_for_a_flat_cost():
    """With g = 0 and z_1 = 0 the condition is exact: 0.2 (1 − e^(−7 t)) reaches the floor of 0.05."""
    agents = [Agent(strict_feedback([0], 0), 0, quadratic(0, weight)) for weight in (0, 1, 1, 1)]
    options = {"control": Control(funnel=Funnel(excess=0)), "diagnosis": Diagnosis("r", detectability=True)}
    fleet = Fleet(ring(), agents, attacks=[Bias(1, size=0.2, start=10)], defence=False, **options)
    summary = simulate_fleet(fleet, 12, backend="vm").summary
    assert summary["detectable"]["1"] == pytest.approx(10 - np.log(0.75) / 7, abs=1e-6)
    assert summary["alarms"][0]["time"] == pytest.approx(summary["detectable"]["1"], abs=1e-5)


def test_lemma_5_never_promises_more_than_the_monitor_keeps():
    attacks = [Sine(1, size=1, start=20), Ramp(2, slope=0.05, start=5), Bias(3, size=0.03)]
    run = run_of(40, 2, attacks=attacks, defence=False, diagnosis=Diagnosis(detectability=True))
    alarms, promised = {alarm["agent"]: alarm["time"] for alarm in run.summary["alarms"]}, run.summary["detectable"]
    # In one dimension the condition is tight where no term changes its sign, so the times can be equal.
    assert [promised[agent] - alarms[agent] for agent in "12"] == pytest.approx([0, 0], abs=1e-4)
    assert promised["3"] is None
    for agent in "123":
        excess = np.max(
            [run.signal(agent, f"residual_{x}") - run.signal(agent, f"threshold_{x}") for x in "rv"], axis=0
        )
        assert (run.signal(agent, "detectability") <= excess + 1e-7).all()


@pytest.mark.parametrize(("tests", "size"), [("r", 0.05 * 9 / 7), ("v", 0.1 * 9 / 2), (("r", "v"), 0.05 * 9 / 7)])
def test_the_hidden_bias_has_its_closed_form_for_quadratic_costs(tests, size):
    bias = hidden_bias(scalar_fleet(diagnosis=Diagnosis(tests)), 2)
    assert (bias.agent, bias.size, bias.harm, bias.displacement) == pytest.approx(("2", size, size / 4, size * 3 / 4))


def test_the_hidden_bias_can_be_held_by_both_thresholds_at_once():
    plant = strict_feedback([0], 0, size=2)
    fleet = Fleet(ring(), [Agent(plant, 0, quadratic(0, [1, 30]))] * 4)
    turn = np.linspace(0, np.pi / 2, 200_001)
    directions, hessian = np.column_stack([np.cos(turn), np.sin(turn)]), np.array([2, 60])
    shares = [
        np.linalg.norm(directions * gain / (7 + hessian), axis=1) / bound for gain, bound in ((7, 0.05), (hessian, 0.1))
    ]
    assert hidden_bias(fleet).size == pytest.approx((1 / np.maximum(*shares)).max(), rel=1e-5)


def test_the_hidden_bias_is_the_edge_between_silence_and_alarm():
    def cost(start):
        return Cost(lambda s, at: ca.cosh(3 * (s - at)) / 4, at=start)

    fleet = scalar_fleet(cost=cost, control=Control(funnel=Funnel(floor=0.3)), attacks=[Bias(1, size=0)])
    compiled, bias = compile_fleet(fleet, "vm"), hidden_bias(fleet, 1)
    under, over = (
        compiled.simulate(150, fleet=replace(fleet, attacks=[Bias(1, size=k * bias.bias)])) for k in (0.9999, 1.001)
    )
    assert (under.summary["alarms"], over.summary["isolated"]) == ([], ["1"])
    assert under.positions[-1, 2] - under.summary["optimum"] == pytest.approx(bias.shift, abs=1e-4)
    assert under.summary["hidden_bias"]["harm"] == pytest.approx(hidden_bias(fleet).harm)


def test_the_energy_test_needs_its_bound():
    with pytest.raises(ModelError, match="needs theta_bound"):
        scalar_fleet(diagnosis=Diagnosis("energy"))
