"""More examples of the Modelica Standard Library, for which there is no trajectory at hand: by what physics says."""

import modelica
import numpy as np
from netlists import close, run

USUAL = {"backend": "auto", "rtol": 1e-8, "atol": 1e-10}


def test_all_losses_of_a_drive_train_arrive_as_heat():
    result = run(modelica.heat_losses(), 1.0, 21, **USUAL)
    moving = sum(result[f"inertia{k}.w"] ** 2 for k in range(1, 7))
    depth = np.maximum(np.abs(result["elastoBacklash.phi_rel"]) - 0.0005, 0)
    twisted = 5e3 * (result["springDamper.phi_rel"] ** 2 + result["spring3.phi_rel"] ** 2) + 5e4 * depth**2
    close(result["heat.T"] - 300 + moving + twisted, result["work.y"], 1e-4)
    assert result["heat.T"][-1] > 300.2


def test_all_losses_along_a_line_arrive_as_heat():
    result = run(modelica.translational_heat_losses(), 3.0, 31, **USUAL)
    moving = sum(result[f"{name}.v"] ** 2 for name in ("mass1", "mass2", "mass3", "stop")) / 2
    depth = np.maximum(-0.02 - result["elastoGap.s_rel"], 0)
    stored = 50 * (result["springDamper.s_rel"] ** 2 + result["spring.s_rel"] ** 2 + depth**2)
    stored += 5e3 * result["springDamper1.s_rel"] ** 2
    lost = result["heat.T"] - 300 + result["stop.impactLoss"]
    close(lost + moving + stored - stored[0], result["work.y"], 1e-4)


def test_a_planetary_gear_shifts_from_its_brake_to_its_clutch():
    result = run(modelica.gear_shift(), 5.0, [1.9, 5], **USUAL)
    close(result["engine.w"] / result["load.w"], [2.5, 1], 1e-6)
    close([result["brake.mode"], result["clutch.mode"]], [[0, 2], [2, 0]], 0)
    # In first gear, (10 + 2.5²) w' = 50 − drag w².
    drag = 20 / (10 * np.pi / 3) ** 2
    close(result["load.w"][0], np.sqrt(50 / drag) * np.tanh(1.4 * np.sqrt(50 * drag) / 16.25), 1e-6)


def test_a_lossy_gear_and_a_bearing_on_its_shaft_stick_together():
    result = run(modelica.lossy_gear_with_bearing(), 0.5, 101, **USUAL)
    close(result["gear.mode"], result["bearingFriction.mode"], 0)
    # The drive must beat the bearing, and the load through the ratio 2 at the efficiency 0.5.
    forward = next(event.time for event in result.events if event.name == "gear.slip" and event.time > 0.1)
    close(10 * np.sin(2 * np.pi * forward), 0.5 + 10 - 2.5 * forward, 1e-6)


def test_a_gear_that_is_driven_from_behind_stays_stuck():
    result = run(modelica.lossy_gear_driven_from_behind(), 1.0, [0.005, 0.1, 1], **USUAL)
    # flange_b drives at first: 2e-3 w' = −(3e-3 w' + 2.5).
    close(result["Inertia2.w"], [10 - 0.005 * 2.5 / 5e-3, 0, 0], 1e-6)


def test_a_limited_controller_starts_in_balance_with_its_load_and_arrives():
    result = run(modelica.pid_controller(), 4.0, [0, 0.5, 4], **USUAL)
    close(result["PI.y"], -10, 1e-3)
    close(result["inertia1.w"], 0, 1e-4)


def test_an_inverter_that_warms_up_inverts():
    result = run(modelica.heating_inverter(), 5.0, [4.4, 4.9], **USUAL)
    assert result["load.v"][0] < 0.5 and result["load.v"][1] > 4.5
    assert 299 < result.final["heat.T"] < 300.1


def test_a_gate_of_warm_bipolar_transistors_is_low_while_an_input_is_high():
    result = run(modelica.heating_nor_gate(), 200.0, [50, 62, 72, 83, 97, 200], **USUAL)
    close(result["load.v"], [6, 0, 0, 0, 6, 6], 0.2)


def test_a_gate_of_field_effect_transistors_is_low_while_both_inputs_are_high():
    result = run(modelica.nand_gate(), 5e-8, np.array([9, 19, 29, 39, 49]) * 1e-9, **USUAL)
    assert (result["C4.v"] > 2.5).tolist() == [True, True, False, True, True]


def test_a_thyristor_and_a_triac_feed_an_inductive_load():
    times = np.array([1, 4, 6, 9, 11, 14]) * 1e-5
    impedance = 10.04 + 2e4j * np.pi * 2e-6
    on = (30 * np.exp(2e4j * np.pi * times) / impedance).imag
    close(run(modelica.thyristor_behaviour(), 2e-4, times, **USUAL)["L.i"], on * [0, 1, 0, 0, 0, 1], 1e-3)
    close(run(modelica.simple_triac(), 2e-4, times, **USUAL)["L.i"], on * [0, 1, 0, 1, 0, 1], 1e-3)
