"""Disturbances, the wall of the funnel, and the advice after it."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from fleets import STARTS, ring
from textbook import alone, car, pendulum, unstable

from shoal.blocks import Eq, ModelError
from shoal.blocks.coordination import Plant
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.systems import Agent, Bias, Control, Fleet, Scaling, Scenario, compile_fleet, simulate_fleet, strict_feedback
from shoal.systems.tuner import try_advice


def four(plant, attacks=(), **control):
    agents = [Agent(plant, start) for start in STARTS]
    return Fleet(ring(), agents, Control(**{"design": "robust", **control}), attacks=attacks)


def actuator(factor):
    return [Scaling(4, factor=factor, start=3.0, target="actuator")]


@pytest.mark.parametrize(
    ("disturbance", "position"),
    [
        (3.0, 3 * 2**2 / 2),
        (lambda t: ca.cos(t), 1 - np.cos(2)),
        (lambda t, x: 1 - x[0], 1 - np.cos(2)),
        (lambda t, i, x: i * t, 5 * 2**3 / 6),
    ],
)
def test_a_disturbance_is_added_to_the_last_stage(disturbance, position):
    diagram = Diagram()
    diagram.add("plant", strict_feedback([0, 0], [0], disturbance=disturbance).block(number=5))
    result = compile_diagram(diagram, "vm", inputs={"plant.u": 0.0}).simulate(2)
    assert result.final["plant.x"][0] == pytest.approx(position, abs=1e-6)


def test_a_scenarios_disturbance_reads_each_agents_number():
    plant = {"model": "strict-feedback", "phi": [0], "disturbance": "2*i"}
    tables = {"duration": 60, "plant": plant, "graph": {"topology": "ring"}, "agents": {"count": 3, "start": 0}}
    run = Scenario.from_dict({**tables, "control": {"design": "robust"}}).run(backend="vm")
    assert [run.signal(name, "input")[-1, 0] for name in "123"] == pytest.approx([-2, -4, -6], abs=1e-3)


def test_a_constant_disturbance_and_the_damping_change_without_a_new_compilation():
    compiled = compile_fleet(alone(pendulum(disturbance=1.0), 0.0, 0.0), "vm")
    run = compiled.simulate(60, fleet=alone(pendulum(disturbance=4.0), 0.0, 0.0, nonlinear_damping=0.2))
    assert run.signal(1, "input")[-1, 0] == pytest.approx(-4, abs=1e-3)
    assert run.summary["gains"][0]["nonlinear_damping"] == 0.2
    assert not compiled.accepts(alone(pendulum(disturbance=lambda t: t), 0.0, 0.0))


@pytest.mark.parametrize(
    ("disturbance", "words"),
    [([1, 2], "has 2 entries, but needs 1"), (lambda t: [t, t], "has 2 entries, but needs 1"), ("wind", "function")],
)
def test_a_disturbance_of_the_wrong_kind_is_refused(disturbance, words):
    with pytest.raises(ModelError, match=words):
        pendulum(disturbance=disturbance)


@pytest.mark.parametrize("control", [{}, {"design": "filtered", "on_wall": "leave"}])
def test_an_agent_with_a_dead_actuator_leaves_and_the_others_meet(control):
    run = simulate_fleet(four(pendulum(disturbance=0.5), actuator(0), **control), 100, backend="vm")
    (alarm,) = run.summary["alarms"]
    assert (run.status, alarm["agent"], alarm["test"], run.summary["lost"]) == ("completed", "4", "funnel", [])
    np.testing.assert_allclose(run.positions[-1, :3, 0], np.mean(STARTS[:3]), atol=1e-3)
    # With no input the pendulum hangs where sin x = 0.5.
    assert run.positions[-1, 3, 0] == pytest.approx(np.pi / 6, abs=1e-3)
    held = run.signal(4, "theta")[run.t > alarm["time"]]
    assert np.ptp(held, axis=0).max() < 1e-9
    assert "agent 4 has no effect" in run.summary["advice"]


def test_with_stop_the_wall_ends_the_run():
    run = simulate_fleet(four(unstable([2]), actuator(0), on_wall="stop"), 30, backend="vm")
    assert run.status == "funnel"
    assert run.summary["funnel_use"]["4"] == pytest.approx(0.999, abs=1e-6)
    assert "has no effect" in run.summary["advice"]
    assert "gamma" not in run.summary["advice"]


@pytest.mark.parametrize(
    ("plant", "factor", "words"),
    [
        (unstable([2]), 0, "has no effect"),
        (unstable([2, 1], limits=50), 0, "has no effect"),
        (pendulum(), -1, "the wrong way"),
        (strict_feedback([lambda x: 1 + x[0] ** 4], [1]), 0, "agent 4|Agent 4"),
    ],
)
def test_a_plant_that_runs_away_is_held_and_listed_as_lost(plant, factor, words):
    run = simulate_fleet(four(plant, actuator(factor)), 60, backend="vm", max_steps=10_000)
    assert (run.status, run.summary["lost"], run.summary["isolated"]) == ("completed", ["4"], ["4"])
    assert np.ptp(run.positions[-100:, 3]) == 0
    np.testing.assert_allclose(run.positions[-1, :3, 0], np.mean(STARTS[:3]), atol=1e-3)
    assert any(part in run.summary["advice"] for part in words.split("|"))


@pytest.mark.parametrize("design", ["robust", "filtered"])
def test_an_error_that_jumps_past_the_wall_is_an_alarm_and_no_failure(design):
    jump = [Bias(4, size=50.0, start=20.0, target="sensor")]
    run = simulate_fleet(four(pendulum(), jump, design=design, on_wall="leave"), 40, backend="vm")
    assert (run.status, run.summary["lost"]) == ("completed", [])
    assert [(alarm["agent"], alarm["time"]) for alarm in run.summary["alarms"]] == [("4", pytest.approx(20))]


def test_a_plant_that_its_limits_cannot_hold_leaves_and_the_others_go_on():
    """Full thrust is 3, which holds x'' = u + 2 x + x' only within 1.5 of 0."""
    agents = [Agent(unstable([2, 1], limits=3), start) for start in (0.1, 0.2, 0.3, 2.0)]
    run = simulate_fleet(Fleet(ring(), agents, Control("robust")), 60, backend="vm", max_steps=10_000)
    assert (run.status, run.summary["lost"], run.summary["isolated"]) == ("completed", ["4"], ["4"])
    np.testing.assert_allclose(run.positions[-1, :3, 0], 0.2, atol=1e-3)
    assert "Agent 4 ran away at its input limits" in run.summary["advice"]


def test_a_long_way_at_full_thrust_is_not_taken_for_running_away():
    run = simulate_fleet(alone(strict_feedback([0, lambda x: x[1]], [-1], limits=50), 0.0, 5e3), 150, backend="vm")
    assert run.summary["alarms"] == []
    assert run.positions[-1, 0, 0] == pytest.approx(5e3, abs=1e-3)


def test_the_way_to_a_far_safe_point_is_not_taken_for_running_away():
    fleet = four(pendulum(), [Bias(4, size=3.0, start=20.0, target="sensor")])
    fleet = replace(fleet, agents={**fleet.agents, "4": Agent(pendulum(), 0.0, safe=5000.0)})
    run = simulate_fleet(fleet, 60, backend="vm")
    assert run.summary["lost"] == []
    assert run.positions[-1, 3, 0] == pytest.approx(5000 - 3, abs=0.5)


def test_a_swapped_plant_that_ignores_its_input_is_told_from_bad_gains():
    class Deaf(Plant):
        def equations(self):
            (equation,) = super().equations()
            yield Eq(equation.left, ca.substitute(equation.right, self.u, 0))

    fleet = alone(unstable([1, 1]), 0.3, 0.0, "filtered")
    fleet = replace(fleet, blocks={"plant": lambda s: Deaf(s.dynamics, s.plant.theta, start=s.start)})
    run = simulate_fleet(fleet, 20, backend="vm")
    assert "input of agent 1 has no effect" in run.summary["advice"]
    assert run.outcome.remedies == ()


@pytest.mark.parametrize("options", [{"limits": 1e-9}, {"beta": 1e-9, "limits": 10}])
def test_limits_that_let_nothing_through_are_told_from_bad_gains(options):
    run = simulate_fleet(alone(unstable([1, 1], **options), 0.3, 0.0, "filtered"), 20, backend="vm")
    assert "has no effect" in run.summary["advice"]


def test_a_moving_start_is_named_and_its_remedy_is_tried():
    fleet = alone(car(), 0.0, 0.0, "filtered", higher_states=[20, 0.386])
    run = simulate_fleet(fleet, 60, backend="vm", max_steps=3000)
    assert "Agent 1 is already moving at t = 0 (higher_states: 20, 0.386)" in run.summary["advice"]
    assert "This was not tried." in run.summary["advice"]
    said = str(try_advice(fleet, run, seconds=600))
    assert "tried, and worked: with --set control.design=robust the fleet reached its optimum" in " ".join(said.split())


def test_a_start_that_barely_moves_is_not_blamed():
    run = simulate_fleet(alone(unstable([30, 10]), 1.0, 0.5, "filtered", higher_states=0.01), 10, backend="vm")
    assert run.status == "funnel"
    assert "moving" not in run.summary["advice"]


def test_advice_that_did_not_work_is_not_given():
    """Full thrust is 1, and the plant starts where 30 x is 30."""
    fleet = alone(unstable([30], limits=1), 1.0, 0.0, "filtered")
    advice = try_advice(fleet, simulate_fleet(fleet, 40, backend="vm"), seconds=600).outcome.advice
    assert "none mended the run" in advice
