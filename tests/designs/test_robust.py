"""The robust design: its identity, and the plants that the filtered design fails on."""

from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import STARTS, paper_fleet, ring
from scipy.integrate import cumulative_simpson
from support import reference
from textbook import alone, car, pendulum, unstable

from shoal.blocks.coordination.designs import RobustDesign
from shoal.systems import (
    Agent,
    Control,
    Diagnosis,
    Fleet,
    Funnel,
    Scenario,
    benchmark_plant,
    check_fleet,
    compile_fleet,
    derive,
    simulate_fleet,
    strict_feedback,
    vehicle,
)
from shoal.systems.theory.identity import identity_error

ROUNDING = 1e-12


def gusts(t, i, x):
    return 3 * ca.sin(2 * t + i) + x[0] * x[-1]


def saturated(order, design="robust"):
    """The input is asked for some 0.1 and has 0.001."""
    plant = replace(benchmark_plant(order), limits=1e-3, disturbance=gusts)
    control = Control(design, gamma_theta=0.8, c=np.linspace(1, 2, order), funnel=Funnel(1, 0.5, 0.7))
    return Fleet(ring(3), [Agent(plant, start) for start in STARTS[:3]], replace(control, nonlinear_damping=0.3))


class Unhedged(RobustDesign):
    def correction(self, loop):
        return 0


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_identity_holds_deep_in_saturation_and_with_a_disturbance(order):
    assert identity_error(saturated(order)) < ROUNDING


@pytest.mark.parametrize("unknown_inertia", [False, True])
def test_the_identity_holds_for_the_vehicle(unknown_inertia):
    plant = vehicle(unknown_inertia=unknown_inertia, limits=1.0, disturbance=gusts)
    assert identity_error(paper_fleet("robust", plant)) < ROUNDING


def test_the_identity_holds_for_a_full_beta_that_depends_on_the_state():
    phi = [lambda x, i=i: [[x[i][1] * x[0][0], 1], [ca.sin(x[i][0]), x[0][1]]] for i in range(3)]
    beta = lambda x: [[2, x[-1][0]], [0.3, 1]]  # noqa: E731
    plant = strict_feedback(phi, [0.4, -0.7], size=2, beta=beta, limits=[0.01, 5], disturbance=[0.3, -2])
    assert identity_error(alone(plant, [0.1, 0.2], [0, 0])) < ROUNDING


@pytest.mark.parametrize("order", [1, 3])
def test_the_identity_fails_without_hedging(order):
    assert identity_error(saturated(order, Unhedged())) > 0.01


def test_the_check_says_what_the_identity_was_tried_under():
    check = check_fleet(saturated(2))["identity"]
    assert check.status == "ok"
    assert "deep in saturation and with the disturbance" in check.message
    report = check_fleet(paper_fleet("robust", vehicle(unknown_inertia=True, limits=500)))
    assert report["hedging"].status == "warning"


def test_along_a_saturated_run_v_changes_by_what_the_identity_says():
    """V and its rate are written out by hand for x'' = sat u + θ sin x + d, so this rests on no derivation."""
    plant = strict_feedback([0, lambda x: ca.sin(x[0])], [2.0], limits=1.5, disturbance=lambda t: ca.cos(3 * t))
    fleet = alone(plant, 0.2, 3.0, c=2, gamma_theta=1, gamma_pi=4, nonlinear_damping=0.5, funnel=Funnel(0, 0.7, 0))
    t = np.linspace(0, 3, 6001)
    result = compile_fleet(fleet, "vm").model.simulate(3, times=t, rtol=1e-10, atol=1e-12)
    x, r = result["agent1.plant.x"], result["agent1.outer.target"]
    theta_hat, pi_hat = result["agent1.inner.theta_hat"], result["agent1.inner.pi_hat"]
    z = x[:, 0] - r[:, 0]
    barrier = (z / 0.7) / (1 - (z / 0.7) ** 2)
    z2 = x[:, 1] - (-2 * z + pi_hat - barrier + r[:, 1])
    v = (z**2 + z2**2 + (2 - theta_hat) ** 2 + pi_hat**2 / 4) / 2
    rate = -2 * z**2 - 2 * z2**2 - z * barrier - 0.5 * (np.sin(x[:, 0]) * z2) ** 2 + z2 * np.cos(3 * t)
    assert np.mean(np.abs(result["agent1.inner.u"]) > 1.5) > 0.2
    np.testing.assert_allclose(v - v[0], cumulative_simpson(rate, x=t, initial=0), rtol=0, atol=1e-7)


def test_every_error_is_zero_at_a_moving_start():
    fleet = alone(benchmark_plant(4), 0.3, 0.0, higher_states=[2.0, -1.0, 0.5])
    first = compile_fleet(fleet, "vm").model.evaluate(["agent1.plant.x", "agent1.outer.target"])
    law = derive(fleet)
    values = {name: np.ones(symbol.numel()) for name, symbol in law.symbols.items()} | {"theta_hat": 0, "pi_hat": 0}
    values |= {f"x_{k + 1}": first["agent1.plant.x"][k] for k in range(4)}
    values |= {f"r_{k}": first["agent1.outer.target"][k] for k in range(4)}
    for name in ("z_1", "z_2", "z_3", "z_4"):
        error = law.function(name)
        assert abs(float(error(*(values[key] for key in error.name_in())))) < 1e-12


def test_the_energy_bound_of_a_moving_start_holds_theta_alone():
    agents = [Agent(pendulum(), start, higher_states=5.0) for start in (0.0, 1.0)]
    fleet = Fleet(nx.path_graph(2), agents, Control("robust", c=4, gamma_theta=2), Diagnosis(["energy"], theta_bound=3))
    (bound,) = compile_fleet(fleet, "vm").model.evaluate(["agent0.threshold.energy_bound"]).values()
    assert bound == pytest.approx(3**2 / 2 / 2 / 4)


@pytest.mark.parametrize(
    ("plant", "start"),
    [
        (unstable([30]), 1.0),
        (unstable([30, 10]), 1.0),
        (strict_feedback([lambda x: x[0] ** 2, 0, 0], [2]), 2.0),
    ],
)
def test_unstable_plants_arrive_where_the_filtered_design_fails(plant, start):
    run = simulate_fleet(alone(plant, start, 0.5), 100, backend="vm")
    assert (run.status, run.summary["alarms"]) == ("completed", [])
    assert abs(run.positions[-1, 0, 0] - 0.5) < 1e-3
    assert simulate_fleet(alone(plant, start, 0.5, "filtered"), 100, backend="vm", max_steps=3000).status != "completed"


def test_the_vehicle_makes_a_step_of_three_metres_on_200_newtons():
    run = simulate_fleet(alone(vehicle(limits=200), [0, 0, 0, 0], [3, 0, 0, 0]), 200)
    assert np.abs(run.positions[-1, 0] - [3, 0, 0, 0]).max() < 4e-5
    assert run.summary["funnel_use"]["1"] < 0.025
    assert (run.summary["peak_input"], run.summary["limits_hit"]) == (200, ["1"])


def test_a_moving_car_stops_at_its_target():
    run = simulate_fleet(alone(car(), 0.0, 0.0, higher_states=[20, 0.386]), 200, backend="vm")
    assert (run.status, run.summary["alarms"]) == ("completed", [])
    assert abs(run.positions[-1, 0, 0]) < 1e-4
    assert run.summary["peak_input"] <= 6


@pytest.mark.parametrize("size", [20, 100])
def test_a_pendulum_stays_in_its_funnel_under_a_disturbance(size):
    run = simulate_fleet(alone(pendulum(disturbance=lambda t: size * ca.sin(t)), 0.0, 1.0), 60, backend="vm")
    assert (run.status, run.summary["alarms"]) == ("completed", [])
    assert run.summary["funnel_use"]["1"] < 0.999


@pytest.mark.parametrize("order", [4, 5])
def test_high_orders_arrive_on_default_gains(order):
    run = simulate_fleet(alone(benchmark_plant(order), 0.4, 0.0), 100, backend="vm", max_steps=10_000)
    assert run.status == "completed"
    assert abs(run.positions[-1, 0, 0]) < 1e-3


@pytest.mark.parametrize("unknown_inertia", [False, True])
def test_the_papers_third_case_runs_on_500_newtons(unknown_inertia):
    changes = {"control.design": "robust", "plant.limits": 500, "plant.unknown_inertia": unknown_inertia}
    run = Scenario.load("rov-secure", changes).run()
    assert run.status == "completed"
    assert [(alarm["agent"], 30 < alarm["time"] < 30.1) for alarm in run.summary["alarms"]] == [("4", True)]
    np.testing.assert_allclose(run.positions[-1, :3, :3], np.tile([2 / 15, 1 / 6, 1 / 2], (3, 1)), atol=1e-3)
    assert run.summary["peak_input"] == 500


CASES = ["chua", "jet-engine", "link-with-motor", "pendulums", "platoon", "quadratic-order3", "van-der-pol"]


@pytest.mark.parametrize("name", [*CASES, "wing-rock", "ten-costs-directed"])
def test_a_textbook_fleet_reaches_its_optimum_on_default_gains(name):
    path = reference(f"../cases/fleets/{name}.toml")
    outcome = Scenario.load(path, {"control.design": "robust", "duration": 400}).run(backend="vm").outcome
    assert (outcome.status, outcome.alarms) == ("completed", ())
    assert outcome.window_error < 1e-3
