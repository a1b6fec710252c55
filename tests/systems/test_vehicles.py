import numpy as np
import pytest
from fleets import ROV_STARTS, paper_fleet, ring

from shoal.blocks import ModelError
from shoal.blocks.coordination import Plant
from shoal.compile import compile_diagram
from shoal.systems import Agent, Exponential, Fleet, simulate_fleet, vehicle
from shoal.systems.vehicles import VEHICLES


def coasting(model, force, duration=60):
    plant = Plant(model.dynamics, model.theta, current=model.current)
    return compile_diagram(plant, "vm", inputs={"u": force}).simulate(duration).final["x"]


@pytest.mark.parametrize("unknown_inertia", [False, True])
def test_the_vehicle_obeys_its_equations_in_the_body_frame(unknown_inertia):
    psi, nu, force = 0.7, np.array([0.4, -0.3, 0.2, -0.5]), np.array([900.0, -400, 250, 100])
    (u, v, _, r), cos, sin = nu, np.cos(psi), np.sin(psi)
    turn = np.array([[cos, -sin, 0, 0], [sin, cos, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    turn_rate = r * np.array([[-sin, -cos, 0, 0], [cos, -sin, 0, 0], [0] * 4, [0] * 4])
    coriolis = np.array([[0, 0, 0, -4136 * v], [0, 0, 0, 4640 * u], [0] * 4, [4136 * v, -4640 * u, 0, 0]])
    drag = np.array([3610, 4660, 11772, 7848]) + np.array([952, 1361, 3561, 773]) * np.abs(nu)
    acceleration = (force - coriolis @ nu - drag * nu) / [4640, 4136, 5500, 2774]
    model = vehicle(unknown_inertia=unknown_inertia)
    rates = model.dynamics.rate([0, 0, 0, psi, *(turn @ nu)], force, model.theta).full().ravel()
    np.testing.assert_allclose(rates, [*(turn @ nu), *(turn_rate @ nu + turn @ acceleration)], atol=1e-14)
    np.testing.assert_allclose(model.body_velocity(np.array([[0, 0, 0, psi]]), (turn @ nu)[None]), [nu])


@pytest.mark.parametrize("unknown_inertia", [False, True])
@pytest.mark.parametrize(
    ("name", "speed", "sinks"), [("bluerov2-wu", 1.3766, False), ("bluerov2-benzon", 0.4863, True)]
)
def test_a_bluerov_has_its_published_surge_speed_and_buoyancy(name, speed, sinks, unknown_inertia):
    state = coasting(vehicle(name, unknown_inertia=unknown_inertia), [40, 0, 0, 0])
    assert state[4] == pytest.approx(speed, abs=1e-4)
    assert (state[6] > 0) == sinks


def test_an_idle_vehicle_drifts_with_the_current():
    state = coasting(vehicle(current=[0.3, 0, -0.1]), [0] * 4)
    np.testing.assert_allclose(state[4:], [0.3, 0, -0.1, 0], atol=1e-7)


def test_different_vehicles_meet_in_a_current():
    plants = [vehicle(name, current=[0.05, 0.02, 0]) for name in VEHICLES] + [
        vehicle(VEHICLES[1], unknown_inertia=True)
    ]
    agents = [Agent(plant, start) for plant, start in zip(plants, ROV_STARTS, strict=True)]
    run = simulate_fleet(Fleet(ring(), agents, attacks=[Exponential(4, start=30)]), 300, backend="vm")
    assert run.summary["isolated"] == ["4"]
    assert np.abs(run.positions[-1] - [*[np.mean(ROV_STARTS[:3], axis=0)] * 3, [0] * 4]).max() < 1e-3
    assert "do not cover a current (agents 1, 2, 3)" in run.summary["warnings"][0]


@pytest.mark.parametrize(
    ("limit", "hit", "status"),
    [(5000, [], "completed"), (1800, ["3"], "completed"), (20, ["1", "2", "3", "4"], "funnel")],
)
def test_the_summary_says_when_a_thrust_limit_was_hit(limit, hit, status):
    run = simulate_fleet(paper_fleet("filtered", vehicle(limits=limit), attacks=[]), 20, backend="vm")
    assert (run.summary["limits_hit"], run.status) == (hit, status)
    assert (run.summary["peak_input"] == limit) == bool(hit)
    assert np.abs(run.signal(3, "input")).max() <= limit
    assert any("limit was hit" in warning for warning in run.summary["warnings"]) == bool(hit)
    assert ("input limits" in run.summary["message"]) == (status == "funnel")


@pytest.mark.parametrize(
    ("options", "words"),
    [({"name": "bluerov2-wo"}, "Did you mean 'bluerov2-wu'"), ({"current": 1}, "3 numbers"), ({"limits": 0}, "than 0")],
)
def test_a_faulty_vehicle_is_refused(options, words):
    with pytest.raises(ModelError, match=words):
        vehicle(**options)
