"""Dry friction against closed forms, balances of energy, and a time-stepping method that knows no events."""

import casadi as ca
import numpy as np
import pytest
from netlists import close, run, wired

from shoal.blocks import Block, Eq, ModelError, Set, When, signal, thermal, time
from shoal.blocks import rotational as r
from shoal.blocks import translational as t
from shoal.compile import SimulationError, compile_diagram

T = np.linspace(0, 4, 41)[:-1] + 0.013


def test_a_clutch_slips_under_half_its_normal_force_and_then_locks(backend):
    diagram = wired(
        "a.flange_b clutch.flange_a, clutch.flange_b b.flange_a, press.y clutch.f_normalized,clutch.heatPort heat.port",
        a=r.Inertia(1, w_start=6),
        b=r.Inertia(2, w_start=0),
        clutch=r.Clutch(fn_max=4, useHeatPort=True),
        press=signal.Step(startTime=0.5),
        heat=thermal.HeatCapacitor(1, T_start=300),
    )
    result = run(diagram, 4.0, T, backend)
    slipped = np.clip(T - 0.5, 0, 2)
    close(result["a.w"], 6 - 2 * slipped)
    close(result["b.w"], slipped)
    close(result["clutch.tau"], np.where((T > 0.5) & (T < 2.5), -2, 0))
    close(result["clutch.mode"], np.select([T < 0.5, T < 2.5], [2, -1], 0), 0)
    close(result["heat.T"] - 300, 18 - result["a.w"] ** 2 / 2 - result["b.w"] ** 2, 1e-6)


@pytest.mark.parametrize("library", [r, t], ids=["rotational", "translational"])
def test_a_spring_on_dry_friction_loses_the_same_in_each_swing_and_sticks(library, backend):
    turns = library is r
    body = r.Inertia(1, phi_start=9.5, w_start=0) if turns else t.Mass(1, s_start=9.5, v_start=0)
    diagram = wired(
        "wall.flange spring.flange_a, spring.flange_b body.flange_a, body.flange_b rub.flange_a",
        wall=library.Fixed(),
        spring=library.Spring(1),
        body=body,
        rub=r.BearingFriction() if turns else t.SupportFriction(),
    )
    result = run(diagram, 30.0, [*(np.pi * np.arange(6)), 30], backend)
    position = result["body.phi" if turns else "body.s"]
    close(position, [9.5, -7.5, 5.5, -3.5, 1.5, 0.5, 0.5], 1e-6)
    assert result.final["rub.mode"] == 0


def test_a_bearing_holds_up_to_its_peak_and_then_follows_its_table(backend):
    diagram = wired(
        "ramp.y motor.tau, motor.flange shaft.flange_a, shaft.flange_b bearing.flange_a",
        ramp=signal.ContinuousClock(),
        motor=r.Torque(),
        shaft=r.Inertia(1),
        bearing=r.BearingFriction([[0, 1], [1, 2], [2, 3]], peak=2),
    )
    result = run(diagram, 4.0, T, backend)
    # From t = 2, w' = t − 1 − w.
    close(result["shaft.w"], np.maximum(T - 2, 0))
    close(result["shaft.phi"][T < 2], 0, 1e-15)
    close(result["bearing.tau"], np.where(T < 2, T, T - 1))


@pytest.mark.parametrize(("count", "inertia"), [(2, 1e-6), (3, 1e6), (7, 1.0)])
def test_brakes_on_one_shaft_lock_and_break_free_together(count, inertia, backend):
    sliding = np.arange(1, count + 1) / (count * (count + 1) / 2)
    brakes = {f"b{k}": r.BearingFriction([0, inertia * torque], peak=1.5) for k, torque in enumerate(sliding)}
    diagram = wired(
        "ramp.y motor.tau, motor.flange shaft.flange_a, shaft.flange_b " + " ".join(f"{b}.flange_a" for b in brakes),
        ramp=signal.Ramp(10 * inertia, 10, startTime=1),
        motor=r.Torque(),
        shaft=r.Inertia(inertia, w_start=-0.5),
        **brakes,
    )
    result = run(diagram, 4.0, T, backend)
    close(result["shaft.w"], np.select([T < 0.5, T > 2.5], [T - 0.5, ((T - 2) ** 2 - 0.25) / 2]))
    held = (T > 0.5) & (T < 2.5)
    close(sum(result[f"{b}.tau"] for b in brakes)[held] / inertia, np.maximum(T - 1, 0)[held])
    for name, torque in zip(brakes, sliding, strict=True):
        close(result[f"{name}.mode"], np.select([T < 0.5, T > 2.5], [-1, 1]), 0)
        assert np.abs(result[f"{name}.tau"]).max() <= 1.5 * torque * inertia * (1 + 1e-8)


@pytest.mark.parametrize("inertia", [1e-4, 1e4])
def test_brakes_either_side_of_a_gear_and_a_locked_clutch_hold_their_sum(inertia, backend):
    diagram = wired(
        "ramp.y motor.tau, motor.flange a.flange_a fast.flange_a, a.flange_b gear.flange_a,"
        "gear.flange_b clutch.flange_a, clutch.flange_b b.flange_a, b.flange_b slow.flange_a,"
        "on.y clutch.f_normalized fast.f_normalized slow.f_normalized",
        ramp=signal.Ramp(10 * inertia, 10, startTime=1),
        on=signal.Constant(inertia),
        motor=r.Torque(),
        a=r.Inertia(inertia / 2, w_start=0.3),
        gear=r.IdealGear(3),
        clutch=r.Clutch(100),
        b=r.Inertia(4.5 * inertia, w_start=0.1),
        fast=r.Brake(0.5, peak=2),
        slow=r.Brake(4.5, peak=2),
    )
    result = run(diagram, 4.0, T, backend)
    close(result["a.w"], np.select([T < 0.3, T > 3], [0.3 - T, ((T - 2) ** 2 - 1) / 2]))
    for name in ("fast", "slow"):
        close(result[f"{name}.mode"], (T < 0.3) | (T > 3), 0)


def test_a_long_row_of_clutches_locks_and_the_weakest_slips_first(backend):
    count = 12
    parts = {f"J{k}": r.Inertia(1, w_start=0) for k in range(count + 1)}
    parts |= {f"c{k}": r.Clutch(7 if k == 5 else 100) for k in range(count)}
    wires = [
        f"J{k}.flange_b c{k}.flange_a, c{k}.flange_b J{k + 1}.flange_a, on.y c{k}.f_normalized" for k in range(count)
    ]
    diagram = wired(
        ",".join([*wires, "ramp.y motor.tau, motor.flange J0.flange_a"]),
        on=signal.Constant(),
        ramp=signal.Ramp(13, 4),
        motor=r.Torque(),
        **parts,
    )
    # Clutch 5 drives seven of the thirteen, which takes its 3.5 N m at t = 2.
    close(run(diagram, 4.0, T, backend)["J12.w"], np.where(T < 2, T**2 / 8, (T - 1) / 2))


def test_friction_on_both_sides_of_a_crank_stops_it_when_the_energy_is_spent(backend):
    class Yoke(Block):
        def __init__(self):
            self.shaft, self.slider = r.Flange(), t.Flange()

        def equations(self):
            yield Eq(self.slider.s, ca.sin(self.shaft.phi))
            yield Eq(self.shaft.tau + ca.cos(self.shaft.phi) * self.slider.f, 0)

    # To an angle of 2, the bearing takes 2 J and the guide 2 − sin 2. Both bodies move alike at first.
    diagram = wired(
        "crank.flange_a bearing.flange_a, crank.flange_b yoke.shaft, yoke.slider mass.flange_a guide.flange_a",
        crank=r.Inertia(1, phi_start=0, w_start=np.sqrt(4 - np.sin(2))),
        bearing=r.BearingFriction(),
        yoke=Yoke(),
        mass=t.Mass(1),
        guide=t.SupportFriction(),
    )
    final = run(diagram, 4.0, T, backend).final
    close([final[name] for name in ("crank.phi", "crank.w", "bearing.mode", "guide.mode")], [2, 0, 0, 0], 1e-6)


@pytest.mark.parametrize(
    ("part", "text"),
    [
        (lambda: t.MassWithStopAndFriction(smax=1, s_start=2), "must start with both ends between smin and smax"),
        (
            lambda: wired(
                "a.flange_b hub.flange_a, hub.flange_b b.flange_a, off.y hub.f_normalized",
                a=r.Inertia(w_start=1),
                hub=r.OneWayClutch(),
                b=r.Inertia(w_start=0),
                off=signal.Constant(0),
            ),
            "w_rel must not be negative",
        ),
    ],
)
def test_a_start_that_a_part_forbids_is_refused(part, text):
    with pytest.raises(SimulationError, match=text):
        run(part(), 1.0)


def test_analysis_sees_a_shaft_at_rest_as_stuck_and_a_turning_one_as_damped():
    def model(speed, torque):
        diagram = wired(
            "motor.flange shaft.flange_a bearing.flange_a",
            motor=r.Torque(),
            shaft=r.Inertia(w_start=speed),
            bearing=r.BearingFriction([[0, 1], [1, 3]]),
        )
        return compile_diagram(diagram, "vm", inputs={"motor.tau": torque})

    close(model(0, 0.5).linearize("motor.tau", "shaft.w").B, 0)
    close(model(0, 0.5).steady_state()["bearing.tau"], 0.5)
    close(np.trace(model(1, 5).linearize("motor.tau", "shaft.w").A), -2)
    close(model(1, 5).steady_state(moving="shaft.phi")["shaft.w"], 2)


@pytest.mark.parametrize("scale", [1e-15, 1e13])
def test_a_load_below_the_peak_is_held_in_any_units(scale, backend):
    diagram = wired(
        "push.flange mass.flange_a guide.flange_a",
        push=t.ForceStep(0.2 * scale, offsetForce=1.1 * scale, startTime=2),
        mass=t.Mass(scale),
        guide=t.SupportFriction([0, scale], peak=1.2),
    )
    close(run(diagram, 4.0, T, backend)["mass.v"], 0.3 * np.maximum(T - 2, 0))


def test_friction_on_an_imposed_motion_opposes_it(backend):
    diagram = wired(
        "wave.y drive.w_ref, drive.flange bearing.flange_a",
        wave=signal.Sine(1, 0.5),
        drive=r.Speed(exact=True),
        bearing=r.BearingFriction([0, 3], peak=1.2),
    )
    close(run(diagram, 4.0, T, backend)["bearing.tau"], 3 * np.sign(np.sin(np.pi * T)))


def test_a_blow_tears_a_stuck_contact_loose(backend):
    class Struck(Block):
        def __init__(self):
            self.mass, self.guide = t.Mass(1), t.SupportFriction([0, 2])

        def connections(self):
            yield self.mass.flange_b, self.guide.flange_a

        def equations(self):
            yield When(time >= 1, Set(self.mass.v, 3))

    close(run(Struck(), 4.0, T, backend)["mass.v"], np.where(T < 1, 0, np.maximum(5 - 2 * T, 0)))


def test_a_brake_passes_its_reaction_to_a_moving_support(backend):
    diagram = wired(
        "load.flange_b brake.flange_a, brake.support cart.flange_a, on.y brake.f_normalized",
        load=t.Mass(1, v_start=4),
        cart=t.Mass(3, v_start=0),
        brake=t.Brake(3, cgeo=2, useSupport=True),
        on=signal.Constant(),
    )
    result = run(diagram, 4.0, T, backend)
    close(result["load.v"], np.maximum(4 - 3 * T, 1))
    close(result["cart.v"], np.minimum(T, 1))


def test_a_freewheel_drives_forwards_and_lets_go_when_the_drive_falls_back(backend):
    diagram = wired(
        "push.flange pedal.flange_a, pedal.flange_b hub.flange_a, hub.flange_b wheel.flange_a, off.y hub.f_normalized",
        push=r.TorqueStep(-3, offsetTorque=2, startTime=2),
        pedal=r.Inertia(1, w_start=-1),
        hub=r.OneWayClutch(),
        wheel=r.Inertia(3, w_start=0),
        off=signal.Constant(0),
    )
    result = run(diagram, 4.0, T, backend)
    close(result["wheel.w"], np.clip(T - 0.5, 0, 1.5) / 2)
    close(result["pedal.w"], np.select([T < 0.5, T < 2], [2 * T - 1, (T - 0.5) / 2], 2.75 - T))


@pytest.mark.parametrize("rubs", [0, 1])
def test_a_mass_rests_at_a_stop_until_it_is_pulled_away(rubs, backend):
    diagram = wired(
        "push.flange mass.flange_a",
        push=t.ForceStep(-2 * (2 + rubs), offsetForce=2 + rubs, startTime=2),
        mass=t.MassWithStopAndFriction(L=1, smax=1.5, smin=-1, F_prop=0, F_Coulomb=rubs, F_Stribeck=0),
    )
    result = run(diagram, 4.0, T, backend)
    close(result["mass.s"], np.where(T < 2, np.minimum(T**2, 1), np.maximum(1 - (T - 2) ** 2, -0.5)))
    assert result.final["mass.stopped"] == -1


def geared(torque_a, torque_b, table, speed=0):
    return wired(
        "push.flange a.flange_a, a.flange_b gear.flange_a, gear.flange_b b.flange_a, b.flange_b load.flange,"
        "gear.heatPort heat.port",
        push=r.ConstantTorque(torque_a),
        a=r.Inertia(1, phi_start=0, w_start=speed),
        gear=r.LossyGear(2, lossTable=table, useHeatPort=True),
        b=r.Inertia(4),
        load=r.ConstantTorque(torque_b),
        heat=thermal.HeatCapacitor(1, T_start=300),
    )


@pytest.mark.parametrize(
    ("torque_a", "torque_b", "acceleration"),
    [
        (10, -4, (0.8 * 10 - 0.5 - 2) / 1.8),
        (-10, 4, -(0.8 * 10 - 0.5 - 2) / 1.8),
        (-1, 20, (10 - 1 / 0.5 - 1) / 3),
        (3, -4, 0),
        (1, -4, 0),
    ],
)
def test_a_lossy_gear_has_the_efficiency_of_the_side_that_drives(torque_a, torque_b, acceleration, backend):
    result = run(geared(torque_a, torque_b, [0, 0.8, 0.5, 0.5, 1]), 4.0, T, backend)
    close(result["a.w"], acceleration * T)
    work = (torque_a + torque_b / 2) * result["a.phi"]
    close(result["heat.T"] - 300, work - result["a.w"] ** 2, 1e-5)


def test_a_gear_without_losses_never_sticks(backend):
    close(run(geared(2, 0, [0, 1, 1, 0, 0], speed=-1), 4.0, T, backend)["a.w"], T - 1)


def test_a_gearbox_carries_its_load_at_the_flank_with_its_efficiency(backend):
    diagram = wired(
        "drive.flange box.flange_a, box.flange_b shaft.flange_a, shaft.flange_b load.flange,"
        "box.support ground.flange, box.heatPort air.port",
        drive=r.ConstantSpeed(10),
        box=r.Gearbox(5, lossTable=[0, 0.8, 0.8, 0, 0], c=100, d=20, b=0.2, useSupport=True, useHeatPort=True),
        shaft=r.Inertia(1, phi_start=0, w_start=2),
        load=r.ConstantTorque(-8),
        ground=r.Fixed(),
        air=thermal.FixedTemperature(300),
    )
    final = run(diagram, 4.0, T, backend).final
    close(final["shaft.phi"], 8 - 0.1 - 0.08)
    close([final["box.flange_a.tau"], final["box.support.tau"], final["air.port.Q_flow"]], [2, 6, 4], 1e-6)


def stepped(inertias, speeds, rows, limits, drive, stop, step=5e-4):
    """Moreau's method: in each step, the impulses within their limits that leave the least kinetic energy."""
    speeds, impulses = speeds.copy(), np.zeros(len(rows))
    yields = rows / inertias
    own = (rows * yields).sum(axis=1)
    for now in np.arange(step / 2, stop, step):
        speeds += step * drive(now) / inertias - impulses @ yields
        for _ in range(50):
            before = impulses.copy()
            for k, row in enumerate(rows):
                wanted = min(max(impulses[k] + row @ speeds / own[k], -step * limits[k]), step * limits[k])
                speeds -= (wanted - impulses[k]) * yields[k]
                impulses[k] = wanted
            if np.abs(impulses - before).max() < 1e-4 * step:
                break
    return speeds


@pytest.mark.parametrize("seed", [2, 3])
def test_a_random_train_of_clutches_and_brakes_agrees_with_time_stepping(seed, backend):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 5)
    inertias, speeds = rng.uniform(0.5, 2, count), rng.integers(-1, 2, count).astype(float)
    amplitudes, frequencies = rng.uniform(1, 4, count), rng.uniform(0.3, 1, count)
    parts, wires, rows, limits = {"on": signal.Constant()}, [], [], []
    for k in range(count):
        parts[f"J{k}"] = r.Inertia(inertias[k], w_start=speeds[k])
        parts[f"wave{k}"] = signal.Sine(amplitudes[k], frequencies[k])
        parts[f"motor{k}"] = r.Torque()
        wires.append(f"wave{k}.y motor{k}.tau, motor{k}.flange J{k}.flange_a")
    for k in range(count + 2):
        a, b = rng.choice(count, 2, replace=False)
        limits.append(rng.uniform(0.3, 2))
        if rng.random() < 0.5:
            parts[f"f{k}"] = r.Brake(2 * limits[-1])
            rows.append(np.eye(count)[a])
        else:
            parts[f"f{k}"] = r.Clutch(2 * limits[-1])
            rows.append(np.eye(count)[b] - np.eye(count)[a])
            wires.append(f"J{b}.flange_b f{k}.flange_b")
        wires.append(f"J{a}.flange_b f{k}.flange_a, on.y f{k}.f_normalized")
    final = run(wired(",".join(wires), **parts), 2.0, 2, backend, rtol=1e-8, atol=1e-10).final
    expected = stepped(
        inertias, speeds, np.array(rows), limits, lambda now: amplitudes * np.sin(2 * np.pi * frequencies * now), 2.0
    )
    close([final[f"J{k}.w"] for k in range(count)], expected, 1e-4)


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda: r.Clutch(mu_pos=0.4), "mu_pos must have rows of 2 numbers"),
        (lambda: r.Brake(peak=0.9), "peak must be at least 1"),
        (lambda: r.BearingFriction([[0, 1], [0, 2]]), "the speeds in tau_pos must increase"),
        (lambda: t.SupportFriction([[0, -1]]), "f_pos must not hold negative numbers"),
        (lambda: r.LossyGear(lossTable=[0, 95, 95, 0, 0]), "efficiencies in lossTable must be above 0 and at most 1"),
        (lambda: t.MassWithStopAndFriction(L=2, smin=0, smax=1), "more than L apart"),
    ],
)
def test_a_bad_law_is_refused(build, text):
    with pytest.raises(ModelError, match=text):
        build()
