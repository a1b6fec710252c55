"""Plants, starts and mistakes unlike the benchmark's: the defaults work, or the run says what to change."""

import re
from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import STARTS, paper_fleet, ring, scalar_fleet

from shoal.blocks import ModelError
from shoal.systems import (
    Agent,
    Bias,
    Control,
    Cost,
    Diagnosis,
    Fleet,
    Formula,
    Funnel,
    Scenario,
    SensorNoise,
    build_diagram,
    central_optimum,
    check_fleet,
    compile_fleet,
    simulate_fleet,
    strict_feedback,
)
from shoal.systems.theory.checks import fleet_warnings

QUICK = {"backend": "vm", "rtol": 1e-6, "atol": 1e-8}


def bilinear(order, theta=(0.5, -0.3)):
    """Unlike the benchmark's, this φ grows with the state."""
    stages = [lambda x, i=i: [ca.sin(x[i]), x[0] * x[i] if i else x[0]] for i in range(order)]
    return strict_feedback(stages, theta)


def fleet_of(plant, starts=STARTS, **control):
    return Fleet(ring(len(starts)), [Agent(plant, start) for start in starts], Control(**control))


@pytest.mark.parametrize(("design", "order"), [("paper", 1), ("paper", 2), ("filtered", 3)])
def test_default_gains_work_from_starts_that_are_far_apart(design, order):
    run = simulate_fleet(fleet_of(bilinear(order), [10, -5, 20, 0], design=design), 100, **QUICK)
    assert (run.status, run.summary["alarms"]) == ("completed", [])
    np.testing.assert_allclose(run.positions[-1], 6.25, atol=0.02)


def test_the_paper_design_works_with_heavy_edges():
    graph = ring()
    nx.set_edge_attributes(graph, 10, "weight")
    run = simulate_fleet(scalar_fleet(2, "paper", starts=[1, -0.5, 0.3, 0], graph=graph), 20, **QUICK)
    assert (run.status, run.summary["alarms"]) == ("completed", [])


def test_defaults_follow_the_starts_but_not_theta_and_yield_to_given_gains():
    far = [30, 0, 0, 0]
    # y_r' = 3.5 · 60 at first, and the funnel starts at a fifth of that, to two digits.
    assert fleet_of(bilinear(2), far, design="paper").control_of(3).funnel.excess == 41
    assert fleet_of(bilinear(2), far, design="paper", funnel=Funnel(excess=3)).control_of(3).funnel.excess == 3
    for theta in ([0.5, -0.3], [50, 30]):
        gains = fleet_of(bilinear(3, theta), far).control_of(3)
        assert (gains.gamma_theta, gains.funnel.excess) == pytest.approx((0.1 / 10**2, 2 * 10))
    assert fleet_of(bilinear(3), far, gamma_theta=0.5).control_of(3).gamma_theta == 0.5
    # ln(20/0.1)/0.2 = 26.5 s
    assert "twice their floor until t = 26.5 s" in fleet_warnings(fleet_of(bilinear(3), far))[0]
    assert fleet_warnings(fleet_of(bilinear(3), far, funnel=Funnel(excess=20))) == []
    assert paper_fleet("paper").control_of(1).funnel == Funnel(2.0, 0.8, 0.5)


@pytest.mark.parametrize(
    ("plant", "control", "pattern", "remedy"),
    [
        (bilinear(1, [10, 5]), {}, r"gamma_theta from 1 to (\d+)", lambda value: {"gamma_theta": value}),
        (
            bilinear(1),
            {"design": "paper", "funnel": Funnel(excess=2.0)},
            r"excess \(now (\S+)\) tenfold",
            lambda value: {"funnel": Funnel(excess=10 * value)},
        ),
    ],
)
def test_a_run_that_hits_the_wall_names_a_remedy_that_works(plant, control, pattern, remedy):
    fleet = fleet_of(plant, STARTS if plant.theta[0] > 1 else [10, -5, 20, 0], **control)
    compiled = compile_fleet(fleet, "vm")
    run = compiled.simulate(10)
    assert run.status == "funnel" and run.summary["advice"] in str(run)
    mended = replace(fleet.control, **remedy(float(re.search(pattern, run.summary["advice"])[1])))
    run = compiled.simulate(10, fleet=replace(fleet, control=mended))
    assert (run.status, run.summary["advice"]) == ("completed", None)


def test_a_run_that_slows_without_end_is_given_up_with_its_results(monkeypatch):
    scenario = Scenario.load("rov-unprotected", {"control.design": "filtered"})
    monkeypatch.setattr("shoal.systems.fleet.budgets.step_budget", lambda *_: 4000)
    run = scenario.run(backend="vm")
    assert run.status == "failed" and 35 < run.t[-1] < 48 and np.isfinite(run.positions).all()
    assert "slowed to a crawl" in run.summary["message"]
    assert "Nothing has stopped the attack on agent 4" in run.summary["advice"]
    longer = scenario.override({"solver.max_steps": 6000}).run(backend="vm")
    assert longer.summary["end_time"] > run.summary["end_time"]


def test_estimates_that_ring_are_named_as_the_cause_of_a_crawl():
    run = simulate_fleet(fleet_of(bilinear(3), [10, -5, 20], gamma_theta=0.1), 50, max_steps=2000, **QUICK)
    assert "lower control.gamma_theta (now 0.1) a hundredfold" in run.summary["advice"]


def test_the_delay_is_told_from_the_attack_that_it_counts_from():
    attacks = [Bias(1, size=0.01, start=1), Bias(1, size=1, start=30)]
    assert "s into the attack from 30 s" in str(simulate_fleet(scalar_fleet(attacks=attacks), 31, **QUICK))


def test_an_attack_far_above_the_floor_passes_while_the_funnel_is_wide():
    """The threshold is still above 0.05 + 2 exp(-0.2 · 6) = 0.65 when this bias of ten times the floor ends."""
    early = scalar_fleet(attacks=[Bias(1, size=0.5, start=1.0, end=6.0)])
    compiled = compile_fleet(early, "vm")
    assert compiled.simulate(10).summary["undetected"] == ["1"]
    late = replace(early, attacks=[Bias(1, size=0.11, start=35.0, end=36.0)])
    assert compiled.simulate(40, fleet=late).summary["isolated"] == ["1"]


def test_the_energy_test_says_why_it_has_no_bound():
    agents = [Agent(bilinear(2), 0.0, reference=9.0), Agent(bilinear(2), 0.0)]
    control = Control("paper", funnel=Funnel(excess=1))
    with pytest.raises(ModelError, match="agent 0 is not defined at its start"):
        build_diagram(Fleet(nx.path_graph(2), agents, control, Diagnosis(["energy"], theta_bound=1)))


def test_a_slope_without_end_has_no_optimum():
    """(s − 0.3)² − s² is a straight line, but far out its two gradients nearly cancel."""
    plant = bilinear(1)
    fleet = Fleet(nx.path_graph(2), [Agent(plant, 0.3), Agent(plant, 10.0, Cost(lambda s: -(s**2)))])
    with pytest.raises(ModelError, match="no minimum"):
        central_optimum(fleet)
    assert central_optimum(scalar_fleet(starts=[1e9, 3e9, -1e9])) == pytest.approx(1e9)


def test_a_small_fleet_that_has_not_moved_is_not_said_to_have_met():
    compiled = compile_fleet(scalar_fleet(starts=[1e-4, -2e-4, 3e-4, 0]), "vm")
    assert "did not reach its optimum" in str(compiled.simulate(0.5))
    assert "a longer duration would help" in str(compiled.simulate(2.0))
    assert "the fleet reached its optimum" in str(compiled.simulate(60))


def test_no_longer_run_is_promised_to_help_against_noise():
    said = str(simulate_fleet(scalar_fleet(noise=SensorNoise(0.2)), 2, **QUICK))
    assert "did not reach" in said and "would help" not in said


def test_options_that_a_fleet_sets_itself_are_refused():
    with pytest.raises(ModelError, match="takes a duration and an output_step"):
        simulate_fleet(scalar_fleet(), 1, times=[0, 1], **QUICK)


def test_a_failure_is_told_without_escapes():
    run = simulate_fleet(scalar_fleet(attacks=[Formula(1, signal=lambda t, x: ca.log(t - 1))]), 2, backend="vm")
    assert run.status == "failed" and "log(time - 1)" in str(run) and "\\n" not in str(run)


@pytest.mark.parametrize(
    ("phi", "words"),
    [
        ([lambda x: ca.sign(x[0]), 0], "phi_1 of agent 1 holds a comparison, sign or rounding"),
        ([lambda x: ca.fabs(x[0]), 0, 0], "abs, min or max, and backstepping differentiates it 2 times"),
        ([lambda x: x[0] * ca.fabs(x[0]), lambda x: ca.sign(x[1])], None),
    ],
)
def test_a_phi_that_cannot_be_differentiated_is_reported(phi, words):
    report = check_fleet(fleet_of(strict_feedback(phi, [1.0]), [0.1, 0.2]))
    assert [words in check.message for check in report.checks if check.status != "ok"] == [True] * bool(words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"theta": [0.5]}, r"a column for each entry of theta \(1\)"),
        ({"size": 2}, r"With size = 2, x1 is a vector: write x1\[0\]"),
    ],
)
def test_a_phi_of_the_wrong_shape_is_told_why(change, words):
    plant = {"theta": [0.5, -0.3], "phi": [[["sin(x1)", "x1"]]], **change}
    with pytest.raises(ModelError, match=words):
        Scenario.from_dict({"duration": 1, "plant": plant, "agent": [{"start": 0}]})
