"""Backlash, loads, vehicles and sensors against closed forms and balances of energy."""

import numpy as np
import pytest
from netlists import check, close, run, wired

from shoal.blocks import rotational as r
from shoal.blocks import signal, thermal
from shoal.blocks import translational as t

T = np.linspace(0, 2, 41)[:-1] + 0.013


@pytest.mark.parametrize("kind", [r.ElastoBacklash, r.ElastoBacklash2])
def test_a_shaft_rattles_in_its_play_and_its_loss_is_the_heat(kind, backend):
    wires = "wall.flange {0}.flange_a, {0}.flange_b {0}_shaft.flange_a"
    diagram = wired(
        ",".join(wires.format(name) for name in ("ideal", "lossy", "tight")) + ", lossy.heatPort heat.port",
        wall=r.Fixed(),
        ideal=kind(4 * np.pi**2, b=1),
        lossy=kind(100, 2, b=1, useHeatPort=True),
        tight=kind(25, 6),
        heat=thermal.HeatCapacitor(1, T_start=300),
        **{f"{name}_shaft": r.Inertia(1, phi_start=0, w_start=2) for name in ("ideal", "lossy", "tight")},
    )
    result = run(diagram, 2.0, T, backend)
    half = T % 1
    swing = np.select(
        [half < 0.25, half < 0.75], [2 * half, 0.5 + np.sin(2 * np.pi * (half - 0.25)) / np.pi], 2 - 2 * half
    )
    check(
        result, {"ideal.phi_rel": np.where(T < 1, swing, -swing), "tight.phi_rel": np.exp(-3 * T) * np.sin(4 * T) / 2}
    )
    depth = np.maximum(np.abs(result["lossy.phi_rel"]) - 0.5, 0)
    close(result["heat.T"] - 300, 2 - result["lossy.w_rel"] ** 2 / 2 - 50 * depth**2, 1e-5)
    assert (result["lossy.tau"] * result["lossy.phi_rel"] >= 0).all()
    assert result.final["heat.T"] > 300.5


def test_a_hertzian_stop_stores_the_energy_of_its_law(backend):
    diagram = wired(
        "wall.flange gap.flange_a, gap.flange_b ball.flange_a",
        wall=t.Fixed(),
        gap=t.ElastoGap(20, 0, n=1.5),
        ball=t.Mass(1, s_start=0.5, v_start=-2),
    )
    result = run(diagram, 2.0, T, backend)
    close(result["ball.v"] ** 2 / 2 + 8 * np.maximum(-result["ball.s"], 0) ** 2.5, 2, 1e-6)
    close(result.final["ball.v"], 2, 1e-6)


@pytest.mark.parametrize(("library", "load", "f", "v"), [(r, "Torque", "tau", "w"), (t, "Force", "f", "v")])
def test_loads_follow_the_speed(library, load, f, v, backend):
    speed = 3 * (T - 1)
    within, turning = np.clip(speed / 2, -1, 1), {f"{load}Direction": False}
    laws = {
        "linear": ("LinearSpeedDependent", {}, np.abs(speed) / 2),
        "viscous": ("LinearSpeedDependent", turning, speed / 2),
        "square": ("QuadraticSpeedDependent", {}, speed**2 / 4),
        "drag": ("QuadraticSpeedDependent", turning, speed * np.abs(speed) / 4),
        "exp": ("Sign", {}, 2 / (1 + np.exp(-speed / 0.02)) - 1),
        "line": ("Sign", {"reg": "Linear"}, within),
        "sine": ("Sign", {"reg": "Sine"}, np.sin(np.pi / 2 * within)),
        "cosine": ("Sign", {"reg": "CoSine"}, np.sign(speed) * (1 - np.cos(np.pi / 2 * within))),
    }
    diagram = wired(
        f"ramp.y drive.{v}_ref, drive.flange meter.flange_a gauge.flange_b, ground.flange gauge.flange_a,"
        + " ".join(["meter.flange_b", *(f"{name}.flange" for name in laws)]),
        ramp=signal.Ramp(6, 2, offset=-3),
        drive=library.Speed(exact=True),
        meter=library.MultiSensor(),
        gauge=library.RelAccSensor(),
        ground=library.Fixed(),
        **{name: getattr(library, kind + load)(-5, 2, **options) for name, (kind, options, _) in laws.items()},
    )
    total = 5 * sum(law for *_, law in laws.values())
    expected = {f"{name}.{f}": -5 * law for name, (*_, law) in laws.items()}
    expected |= {f"meter.{f}": total, f"meter.{v}": speed, "meter.power": total * speed, "gauge.a_rel": 3}
    check(run(diagram, 2.0, T, backend), expected, 1e-6)


def test_eddy_current_brakes_follow_kloss_and_heat_their_disc(backend):
    diagram = wired(
        "wheel.flange_b offset.flange_a, offset.flange_b disc.flange, disc.heatPort heat.port,"
        "cart.flange_b rail.flange",
        wheel=r.Inertia(1, phi_start=0, w_start=20),
        offset=r.Disc(0.5),
        disc=r.EddyCurrentTorque(10, 10, alpha20=0.004, useHeatPort=True),
        heat=thermal.HeatCapacitor(1, T_start=293.15),
        cart=t.Mass(1, v_start=20),
        rail=t.EddyCurrentForce(10, 5, alpha20=0.004, T=543.15),
    )
    result = run(diagram, 2.0, T, backend)
    close(result["heat.T"] - 293.15, 200 - result["wheel.w"] ** 2 / 2, 1e-5)
    close(result["disc.phi"] - result["wheel.phi"], 0.5)
    # The rail's resistance has doubled, so its peak is at 10 m/s.
    slip = result["cart.v"] / 10
    close(np.log(2 / slip) + (4 - slip**2) / 2, 2 * T)


def test_a_vehicle_speeds_up_against_drag_slope_and_a_trailer(backend):
    diagram = wired(
        "motor.flange car.flangeR, car.flangeT trailer.flange, grade.y car.inclination trailer.inclination",
        motor=r.ConstantTorque(50),
        car=t.Vehicle(8, 0.5, 0.5, A=2, Cd=1, rho=1, g=10, CrConstant=0.25, vWindConstant=1, useInclinationInput=True),
        trailer=t.RollingResistance(50, CrConstant=0.5, useInclinationInput=True),
        grade=signal.Constant(0.75),
    )
    diagram["car.v"].start = 1.0
    # Of 100 N, the slope takes 48, the wheels 16 and the trailer 20. So 10 v' = 16 − (v − 1)².
    check(run(diagram, 2.0, T, backend), {"car.v": 1 + 4 * np.tanh(0.4 * T)})


def test_a_convective_resistor_cools_a_body(backend):
    diagram = wired(
        "body.port film.solid, film.fluid air.port, fouling.y film.Rc",
        body=thermal.HeatCapacitor(1, T_start=400),
        film=thermal.ConvectiveResistor(),
        air=thermal.FixedTemperature(300),
        fouling=signal.ContinuousClock(offset=1),
    )
    check(run(diagram, 2.0, T, backend), {"body.T": 300 + 100 / (1 + T)}, 1e-6)
