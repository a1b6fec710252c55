import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import STARTS, paper_fleet, ring, scalar_fleet

from shoal.blocks import ModelError
from shoal.systems import (
    Agent,
    Control,
    Cost,
    Diagnosis,
    Fleet,
    Funnel,
    benchmark_plant,
    central_optimum,
    check_fleet,
    huber,
    log_sum_exp,
    quadratic,
    strict_feedback,
)
from shoal.systems.theory.checks import fleet_warnings


def each(function):
    return lambda start: Cost(function, at=start)


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_the_papers_example_passes_every_check(design):
    report = check_fleet(paper_fleet(design))
    assert {check.name: check.status for check in report.checks} == dict.fromkeys(
        ["graph", "eta", "costs", "funnel", "beta", "identity"], "ok"
    )
    assert report.ok
    assert len(str(report).splitlines()) == 6
    assert fleet_warnings(paper_fleet(design)) == []


@pytest.mark.parametrize(
    ("fleet", "name", "status", "words"),
    [
        (scalar_fleet(design="paper", graph=nx.Graph([(1, 2), (3, 4)])), "graph", "failed", "its 2 parts"),
        (scalar_fleet(2, control=Control("paper", eta=2)), "eta", "failed", "eta > 2(n - 1) = 2, but eta = 2"),
        (scalar_fleet(cost=each(lambda s, at: ca.sin(s - at))), "costs", "failed", "is not convex"),
        (scalar_fleet(cost=each(lambda s, at: ca.norm_2(ca.vertcat(s - at, 0, s - at)))), "costs", "failed", "smooth"),
        (scalar_fleet(cost=each(lambda s, at: ca.exp(s - at))), "costs", "failed", "no minimum"),
        (scalar_fleet(cost=each(lambda s, at: 0 * s)), "costs", "warning", "may not be unique"),
        (scalar_fleet(cost=each(lambda s, at: s**2 - ca.log(s + 0.5))), "costs", "warning", "not defined"),
        (
            Fleet(ring(), [Agent(benchmark_plant(1), 0, reference=3)] * 4, Control("paper")),
            "funnel",
            "failed",
            "outside",
        ),
        (Fleet(ring(), [Agent(strict_feedback([0], 0, beta=lambda x: x[0]), 0.2)] * 4), "beta", "warning", "singular"),
        (scalar_fleet(3, "paper"), "design", "warning", 'design = "filtered"'),
        (scalar_fleet(2, control=Control("paper", funnel=Funnel(floor=0.1))), "design", "warning", "filtered"),
        (scalar_fleet(diagnosis=Diagnosis("energy", theta_bound=0.5)), "energy", "failed", "below the norm of theta"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_assumption_is_named(fleet, name, status, words):
    report = check_fleet(fleet)
    assert (report[name].status, words in report[name].message) == (status, True)
    assert report.ok == (status != "failed")
    assert report[name].message in fleet_warnings(fleet)
    assert report["identity"].status != "failed"


def test_the_central_optimum_has_its_closed_forms():
    fleet = scalar_fleet(cost=each(lambda s, at: ca.exp(s) - (1 + at) * s), starts=[1, 2, 30, 7])
    assert central_optimum(fleet) == pytest.approx([np.log(11)], abs=1e-12)
    assert central_optimum(fleet, [1, "2"]) == pytest.approx([np.log(2.5)], abs=1e-12)
    assert central_optimum(scalar_fleet(cost=lambda s: quadratic(s, 1e-9))) == pytest.approx(
        [np.mean(STARTS)], abs=1e-12
    )
    median = central_optimum(scalar_fleet(cost=lambda s: huber(s, 1e-3), starts=[0, 1, 5, 700, 9000]))
    assert median == pytest.approx([5], abs=1e-6)


def test_costs_without_a_minimum_are_refused():
    with pytest.raises(ModelError, match="no minimum"):
        central_optimum(scalar_fleet(cost=each(lambda s, at: s)))


@pytest.mark.parametrize("scale", [0.3, 5e3])
def test_the_ready_costs_have_their_formulas_near_and_far(scale):
    center, d = np.array([1.0, 2, 3]), scale * np.array([1, -2, 1.9])
    for cost, expected in [
        (quadratic(center, [1, 2, 3]), d**2 @ [1, 2, 3]),
        (huber(center, 0.5, 3), 3 * 2 * 0.25 * (np.sqrt(1 + d @ d / 0.25) - 1)),
        (log_sum_exp(center, 0.5, 3), 6 * np.logaddexp.reduce([*(d / 2), *(-d / 2)])),
    ]:
        assert float(cost.form(3).value(center + d, cost.values())) == pytest.approx(expected, rel=1e-12)
