"""The robust design outside Python."""

import numpy as np
from exporting import drive, make, needs_make, simulate
from fleets import ring
from textbook import alone, unstable

from shoal.systems import Agent, Control, Fleet, simulate_fleet, strict_feedback
from shoal.systems.export import export_agent, export_fleet

pytestmark = needs_make


def test_the_exported_fleet_hedges_and_loses_an_agent_as_python_does(tmp_path):
    agents = [Agent(unstable([2, 1], limits=3), start) for start in (0.1, 0.2, 0.3, 2.0)]
    fleet = Fleet(ring(), agents, Control("robust"))
    exported = simulate(make(export_fleet(fleet, tmp_path / "fleet", duration=40)), "--events")
    run = simulate_fleet(fleet, 40, backend="vm")
    assert exported.status == 0
    np.testing.assert_allclose(exported.events("agent4.switch.alarm"), [run.outcome.alarms[0].time], atol=1e-4)
    assert len(exported.events("agent4.plant.lost")) == 1
    np.testing.assert_allclose(exported.rows[:, 1:4], run.positions[:, :3, 0], atol=1e-5)
    np.testing.assert_allclose(exported.rows[-1, 1:4], 0.2, atol=1e-3)


def test_the_exported_controller_brings_a_moving_mass_to_rest_within_its_limit(tmp_path):
    """The plant is stepped exactly, in C, under a held input that is cut off at 1."""
    fleet = alone(strict_feedback([0, 0], [0], limits=1), 0.0, 0.0, higher_states=3.0)
    folder = make(export_agent(fleet, tmp_path / "agent", period=0.001))
    body = """
    static controller_state state;
    double x = 0, v = 3, h = 0.001, farthest = 0, in[CONTROLLER_NU] = {0}, out[CONTROLLER_NY];
    if (controller_init(&state, NULL) != CONTROLLER_OK) return 1;
    for (int k = 0; k < 40000; k++) {
        in[CONTROLLER_U_x_0] = x;
        in[CONTROLLER_U_x_1] = v;
        if (controller_step(&state, in, out) != CONTROLLER_OK) return 2;
        double u = fmax(-1, fmin(1, out[CONTROLLER_Y_u]));
        x += h * v + h * h * u / 2;
        v += h * u;
        farthest = fmax(farthest, x);
    }
    SAY(farthest); SAY(x); SAY(out[CONTROLLER_Y_at_wall]);
    """
    farthest, position, at_wall = drive(folder, ["controller.h"], body, [folder / "controller.o"])
    # Braking at the limit from 3 m/s takes v²/2 = 4.5 m.
    assert 4.5 - 1e-6 < farthest < 4.6
    assert (abs(position) < 1e-3, at_wall) == (True, 0)
