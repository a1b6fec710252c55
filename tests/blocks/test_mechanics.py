"""Rotation and translation obey the same laws, so most tests run in both."""

from types import SimpleNamespace

import numpy as np
import pytest
from netlists import close, run, wired

from shoal.blocks import rotational, signal, thermal, translational

T = np.linspace(0, 2, 41)[:-1] + 0.013


@pytest.fixture(params=["rotational", "translational"])
def m(request):
    """A library, with the names that differ under neutral ones."""
    turns = request.param == "rotational"
    parts = {
        name: getattr(rotational if turns else translational, name, None)
        for name in dir(rotational) + dir(translational)
    }
    x, v, f, body, load, place = ("phi w tau Inertia Torque Angle" if turns else "s v f Mass Force Position").split()
    neutral = {
        "Load": load,
        "Load2": f"{load}2",
        "ConstantLoad": f"Constant{load}",
        "LoadStep": f"{load}Step",
        "LoadSensor": f"{load}Sensor",
        "PlaceSensor": f"{place}Sensor",
        "RelPlaceSensor": f"Rel{place}Sensor",
    }

    def make_body(inertia, position=None, speed=None):
        return parts[body](inertia, **{f"{x}_start": position, f"{v}_start": speed})

    return SimpleNamespace(**parts, **{new: parts[old] for new, old in neutral.items()}, Body=make_body, x=x, v=v, f=f)


def test_damped_oscillator_from_two_parts_and_from_one(m):
    relaxed = {f"{m.x}_rel0": 0.5}
    diagram = wired(
        "wall.flange spring.flange_a damper.flange_a both.flange_a, one.flange_a spring.flange_b damper.flange_b,"
        "two.flange_a both.flange_b",
        wall=m.Fixed(1.0),
        spring=m.Spring(50, **relaxed),
        damper=m.Damper(12),
        both=m.SpringDamper(50, 12, **relaxed),
        one=m.Body(2, 2.5, 0),
        two=m.Body(2, 2.5, 0),
    )
    result = run(diagram, 2.0, T)
    stretch, speed = np.exp(-3 * T) * (np.cos(4 * T) + 0.75 * np.sin(4 * T)), -6.25 * np.exp(-3 * T) * np.sin(4 * T)
    close(result[f"one.{m.x}"], 1.5 + stretch)
    close(result[f"two.{m.x}"], 1.5 + stretch)
    close(result[f"spring.{m.f}"], 50 * stretch, 1e-6)
    close(result[f"damper.{m.v}_rel"], speed)
    close(result["both.lossPower"], 12 * speed**2, 1e-6)


def test_a_body_without_starts_rests_at_zero_even_behind_a_damper(m):
    diagram = wired(
        "wall.flange damper.flange_a, damper.flange_b body.flange_a", wall=m.Fixed(3), damper=m.Damper(), body=m.Body(1)
    )
    close(run(diagram, 1.0)[f"body.{m.x}"], 0)


def test_a_damper_turns_all_motion_into_heat(m):
    diagram = wired(
        "wall.flange damper.flange_a, damper.flange_b body.flange_a, damper.heatPort oil.port",
        wall=m.Fixed(),
        damper=m.Damper(2, useHeatPort=True),
        body=m.Body(2, 0, 3),
        oil=thermal.HeatCapacitor(0.5, T_start=300),
    )
    close(run(diagram, 2.0, T)["oil.T"], 300 + 18 * (1 - np.exp(-2 * T)), 1e-6)


def test_loads_push_forwards_and_their_supports_back(m):
    diagram = wired(
        f"three.y driven.{m.f} between.{m.f}, driven.flange a.flange_a, driven.support housing.flange_a,"
        "constant.flange b.flange_a, step.flange c.flange_a, between.flange_a d.flange_b, between.flange_b e.flange_a",
        three=signal.Constant(3),
        driven=m.Load(useSupport=True),
        constant=m.ConstantLoad(5),
        step=m.LoadStep(4, startTime=1),
        between=m.Load2(),
        **{name: m.Body(2) for name in ["a", "housing", "b", "c", "d", "e"]},
    )
    result = run(diagram, 2.0, T)
    for name, expected in {"a": 1.5, "housing": -1.5, "b": 2.5, "c": 2 * (T > 1), "d": -1.5, "e": 1.5}.items():
        close(result[f"{name}.a"], expected)
    close(result[f"driven.{m.x}"], 1.5 * T**2)


def test_sensors(m):
    diagram = wired(
        "drive.flange load.flange_a, load.flange_b power.flange_a, power.flange_b body.flange_a,"
        "body.flange_b place.flange speed.flange acc.flange gap.flange_b slip.flange_b,"
        "wall.flange gap.flange_a slip.flange_a",
        drive=m.ConstantLoad(6),
        load=m.LoadSensor(),
        power=m.PowerSensor(),
        body=m.Body(2, 1, 0),
        wall=m.Fixed(5),
        place=m.PlaceSensor(),
        speed=m.SpeedSensor(),
        acc=m.AccSensor(),
        gap=m.RelPlaceSensor(),
        slip=m.RelSpeedSensor(),
    )
    result = run(diagram, 2.0, T)
    close(result[f"load.{m.f}"], 6)
    close(result["power.power"], 18 * T)
    close(result[f"place.{m.x}"], 1 + 1.5 * T**2)
    close(result[f"speed.{m.v}"], 3 * T)
    close(result["acc.a"], 3)
    close(result[f"gap.{m.x}_rel"], 1.5 * T**2 - 4)
    close(result[f"slip.{m.v}_rel"], 3 * T)


def moved(m, mover, port, source):
    wires = "mover.flange body.flange_a" + (f", source.y mover.{port}" if port else "")
    return run(wired(wires, source=source, mover=mover, body=m.Body(2)), 2.0, T)


def test_exact_motion_gives_the_load_that_it_takes(m):
    omega, sine, cosine = 2 * np.pi, np.sin(2 * np.pi * T), np.cos(2 * np.pi * T)
    close(moved(m, m.Position(exact=True), f"{m.x}_ref", signal.Sine())[f"body.flange_a.{m.f}"], -2 * omega**2 * sine)
    result = moved(m, m.Speed(exact=True), f"{m.v}_ref", signal.Sine())
    close(result[f"body.flange_a.{m.f}"], 2 * omega * cosine)
    close(result[f"body.{m.x}"], (1 - cosine) / omega)
    close(moved(m, m.Accelerate(), "a_ref", signal.Constant(3))[f"body.{m.x}"], 1.5 * T**2)
    close(moved(m, m.ConstantSpeed(3), None, signal.Constant())[f"body.{m.x}"], 3 * T)


def test_filtered_motion_starts_on_its_input_and_lags(m):
    step = signal.Step(1, offset=2, startTime=0.5)
    late = np.maximum(T - 0.5, 0)
    close(moved(m, m.Speed(f_crit=1), f"{m.v}_ref", step)[f"body.{m.v}"], 3 - np.exp(-2 * np.pi * late))
    # The Bessel polynomial s² + 3s + 3 has its −3 dB point at 1.3617, and the library's coefficients have four digits.
    step, unit = signal.Step(1, offset=2, startTime=0.5), 2 * np.pi * late / 1.3617
    bessel = 1 - np.exp(-1.5 * unit) * (np.cos(0.75**0.5 * unit) + 3**0.5 * np.sin(0.75**0.5 * unit))
    close(moved(m, m.Position(f_crit=1), f"{m.x}_ref", step)[f"body.{m.x}"], 2 + bessel, 1e-4)


def test_gear_reflects_inertia_and_loads_its_support():
    diagram = wired(
        "drive.flange motor.flange_a, motor.flange_b gear.flange_a, gear.flange_b load.flange_a,"
        "gear.support wall.flange",
        drive=rotational.ConstantTorque(6),
        motor=rotational.Inertia(1),
        gear=rotational.IdealGear(3, useSupport=True),
        load=rotational.Inertia(18),
        wall=rotational.Fixed(),
    )
    result = run(diagram, 2.0, T)
    close(result["motor.w"], 2 * T)
    close(result["load.phi"], T**2 / 3)
    close(result["gear.support.tau"], 12 - 4)


def test_planetary_gear_with_a_fixed_ring():
    diagram = wired(
        "drive.flange gear.sun, gear.ring wall.flange, gear.carrier load.flange_a",
        drive=rotational.ConstantTorque(2),
        gear=rotational.IdealPlanetary(3),
        load=rotational.Inertia(4),
        wall=rotational.Fixed(),
    )
    result = run(diagram, 2.0, T)
    close(result["load.w"], 2 * T)
    close(result["drive.phi"], 4 * T**2)


@pytest.mark.parametrize(
    "make", [lambda **k: rotational.IdealGearR2T(4, **k), lambda **k: rotational.IdealRollingWheel(0.25, **k)]
)
def test_rotation_to_translation(make):
    diagram = wired(
        "drive.flange wheel.flange_a, wheel.flange_b gear.flangeR, gear.flangeT car.flange_a,gear.supportT road.flange",
        drive=rotational.ConstantTorque(6),
        wheel=rotational.Inertia(1),
        gear=make(useSupportT=True),
        car=translational.Mass(32),
        road=translational.Fixed(),
    )
    result = run(diagram, 2.0, T)
    close(result["car.v"], T / 2)
    close(result["gear.supportT.f"], 16)


def test_lengths_of_masses_and_rods_add_up():
    diagram = wired(
        "push.flange a.flange_a, a.flange_b rod.flange_a, rod.flange_b b.flange_a",
        push=translational.ConstantForce(6),
        a=translational.Mass(1, L=1, s_start=0, v_start=0),
        rod=translational.Rod(2),
        b=translational.Mass(2, L=3),
    )
    result = run(diagram, 2.0, T)
    close(result["b.s"], 4 + T**2)
    close(result["rod.f"], -4)


def bounce(damping):
    diagram = wired(
        "wall.flange gap.flange_a, gap.flange_b ball.flange_a",
        wall=translational.Fixed(),
        gap=translational.ElastoGap(100, damping),
        ball=translational.Mass(1, s_start=0.5, v_start=-1),
    )
    return run(diagram, 2.0, T)


def test_an_elastic_stop_returns_a_mass_after_half_a_period():
    leaves = 0.5 + np.pi / 10
    close(bounce(0)["ball.s"], np.select([T < 0.5, leaves > T], [0.5 - T, -np.sin(10 * (T - 0.5)) / 10], T - leaves))


def test_a_damped_stop_takes_energy_and_never_pulls():
    result = bounce(8)
    assert result["gap.f"].max() <= 1e-12
    assert 0.1 < result["ball.v"][-1] < 0.9
