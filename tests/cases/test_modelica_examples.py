"""Examples of the Modelica Standard Library 4.0.0, against independent solutions and against Dymola's trajectories."""

import re
from itertools import pairwise

import modelica
import numpy as np
import pytest
from modelica import C2, C4, DIODES, cauer, dampers, diodes, drive_train, heater, two_masses
from netlists import close, run
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import reference

from shoal.compile import compile_diagram

PAGES = {
    "Backlash": modelica.backlash,
    "CauerLowPassAnalog": cauer,
    "CharacteristicIdealDiodes": diodes,
    "CharacteristicThyristors": modelica.thyristors,
    "ClockedDrive": modelica.clocked_drive,
    "ControlledTemperature": heater,
    "CoupledClutches": modelica.coupled_clutches,
    "Damper": dampers,
    "DifferenceAmplifier": modelica.difference_amplifier,
    "First": drive_train,
    "Friction": modelica.friction,
    "FrictionWithStops": modelica.friction_with_stops,
    "HeatingRectifier": modelica.heating_rectifier,
    "LossyGearDemo1": modelica.lossy_gear,
    "Multivibrator": modelica.multivibrator,
    "OneWayClutch": modelica.one_way_clutch,
    "OvervoltageProtection": modelica.overvoltage_protection,
    "SlewRateLimiter": modelica.slew_rate_limiter,
    "SwitchWithArc": modelica.switch_with_arc,
    "TwoMasses": two_masses,
}
# A page gives its differences to two digits, and some of them are rounding alone.
TWO_DIGITS, ROUNDING = 1.05, 1e-13
# These were measured against a run at rtol 1e-8, whose own error hid some of Dymola's. The converged solutions are this
# much farther from Dymola's, and are held against SciPy's below.
CONVERGED = {"CoupledClutches": 1.1, "Friction": 1.25, "FrictionWithStops": 1.1}


def test_every_page_of_the_reference_is_here():
    assert sorted(page.stem for page in reference("msl").glob("*.md")) == sorted(PAGES)


@pytest.mark.parametrize("name", PAGES)
def test_agrees_with_dymola_within_the_error_of_its_trajectory(name, backend):
    """Each page says how far Dymola's values are from an accurate solution, and which columns may jump early."""
    page = reference("msl", f"{name}.md").read_text()
    errors = {column: float(error) for column, error in re.findall(r"^\| (\S+) \| (\d\.\de[-+]\d+) \|", page, re.M)}
    jumping = re.findall(r"between the jumps: (.*)\.$", page, re.M)
    header, *rows = reference("msl", f"{name}.csv").read_text().splitlines()
    times, *columns = np.loadtxt(rows, delimiter=",").T
    stop = times[-1]
    shifted = np.clip(times + np.array([[-1], [0], [1]]) * stop / 1e4, 0, stop)
    grid, places = np.unique(shifted, return_inverse=True)
    result = run(PAGES[name](), stop, grid, backend)
    for column, expected in zip(header.split(",")[1:], columns, strict=True):
        found = result[column][places.reshape(shifted.shape)]
        if jumping and column in jumping[0].split(", "):
            # A jump at the very start has no earlier side in a result.
            found, expected = found[:, shifted[0] > 0], expected[shifted[0] > 0]
        else:
            found = found[1:2]
        outside = np.maximum(found.min(axis=0) - expected, expected - found.max(axis=0))
        allowed = CONVERGED.get(name, TWO_DIGITS) * errors[column] + ROUNDING * np.abs(expected).max()
        assert float(outside.max()) <= float(allowed), column


def with_friction(inertias, speeds, rows, sliding, holding, applied, breaks):
    """The final positions and speeds of a train, by SciPy, with a multiplier for each stuck contact.

    `rows` gives each contact's speed from the bodies'. The functions take the time, which is smooth between `breaks`.
    """
    rows, count = np.array(rows, dtype=float), len(inertias)
    yields = rows / inertias

    def loads(t, state, modes):
        load, stuck = modes * sliding(t, np.abs(rows @ state[count:])), (modes == 0) & (holding(t) > 0)
        free = applied(t, *np.split(state, 2)) / inertias - load @ yields
        load[stuck] = np.linalg.solve(rows[stuck] @ yields[stuck].T, rows[stuck] @ free)
        return load

    def rates(t, state, modes):
        return np.append(state[count:], applied(t, *np.split(state, 2)) / inertias - loads(t, state, modes) @ yields)

    def margins(t, state, modes):
        left = np.where(modes == 0, holding(t) - np.abs(loads(t, state, modes)), modes * (rows @ state[count:]) + 1e-11)
        return np.where(holding(t) > 0, left, 1)

    def change(t, state, modes):
        return margins(t, state, modes).min() + 1e-12

    change.terminal, change.direction = True, -1
    state, modes = np.append(np.zeros(count), speeds), np.zeros(len(rows))
    for now, end in pairwise(breaks):
        now, end = now + 1e-13, end - 1e-13
        while now < end:
            speed = rows @ state[count:]
            modes = np.where((np.abs(speed) > 1e-9) | (modes * speed > 0), np.sign(speed), 0)
            while (excess := np.where(modes == 0, -margins(now, state, modes), -1)).max() > -1e-9:
                modes[excess.argmax()] = np.sign(loads(now, state, modes)[excess.argmax()])
            options = {"args": (modes,), "events": change, "rtol": 1e-12, "atol": 1e-13, "max_step": 0.05}
            part = solve_ivp(rates, (now, end), state, "DOP853", **options)
            now, state = part.t[-1], part.y[:, -1]
    return state


def test_coupled_clutches_agree_with_scipy():
    def sliding(t, speeds=None):
        return 10 * np.array([max(np.cos(0.4 * np.pi * t), 0), t > 0.4, t > 0.9])

    def applied(t, angles, speeds):
        return np.array([10 * np.sin(10 * np.pi * t), 0, 0, 0])

    rows, breaks = np.diff(np.eye(4), axis=0), [0, 0.4, 0.9, 1.25, 1.5]
    expected = with_friction(np.ones(4), [10, 0, 0, 0], rows, sliding, lambda t: 1.1 * sliding(t), applied, breaks)
    final = run(modelica.coupled_clutches(), 1.5, 2, "auto").final
    close([final[f"J{k}.{name}"] for name in ("phi", "w") for k in (1, 2, 3, 4)], expected, 1e-6)


def test_the_braked_drive_train_agrees_with_scipy():
    def sliding(t, speeds=None):
        return np.array([80.0, 800 * (t > 0.5)])

    def applied(t, angles, speeds):
        spring = 160 * (angles[2] - angles[1]) + speeds[2] - speeds[1]
        return np.array([200 * np.sin(100 * t) * (t < 0.5), spring, -spring])

    rows = [[-1, 1, 0], [0, 0, 1]]
    expected = with_friction(np.array([1, 0.05, 1]), [100, 90, 90], rows, sliding, sliding, applied, [0, 0.5, 3])
    final = run(modelica.friction(), 3.0, 2, "auto", rtol=1e-12).final
    close([final[f"inertia{k}.{name}"] for name in ("phi", "w") for k in (3, 2, 1)], expected, 1e-6)


def test_the_mass_with_stribeck_friction_agrees_with_scipy():
    def sliding(t, speeds):
        return speeds + 5 + 10 * np.exp(-2 * speeds)

    def applied(t, places, speeds):
        return np.array([25 * np.sin(np.pi / 2 * t)])

    expected = with_friction(np.ones(1), [0], [[1]], sliding, lambda t: np.array([15.015]), applied, [0, 5])
    final = run(modelica.friction_with_stops(), 5.0, 2, "auto").final
    close([final["stop1.s"], final["stop1.v"]], expected, 1e-6)


@pytest.mark.parametrize(("start", "sign"), [("LowerLimit", -1), ("UpperLimit", 1)])
def test_the_multivibrator_starts_where_it_is_asked_to_and_keeps_its_period(start, sign, backend):
    times = np.arange(200) / 200 + 1e-4
    result = run(modelica.multivibrator(start), 1.0, times, backend)
    # The output leaves its limit when the inputs are 15 V over the gain apart.
    lag, turn = 0.05 / np.log(3), 7.5 - 15 / 15000
    first = lag * np.log((15 - sign) / (15 - turn))
    half = lag * np.log((15 + turn) / (15 - turn))
    close(result["opAmp.out.v"], 15 * sign * (-1) ** (1 + np.floor((times - first) / half)), 1e-9)


def test_the_difference_amplifier_outlives_its_burst_and_settles_on_its_operating_point(backend):
    result = run(modelica.difference_amplifier(), 1.0, 3, backend, rtol=1e-6, atol=1e-9, max_steps=200_000)
    # Each side carries half the sink's current, of which the base takes one part in 1 + Bf (1 + Vak vcb).
    collector = 0.08
    for _ in range(9):
        reverse = 15 - 100.1 * collector + 0.05 * (0.08 - collector)
        collector = 0.08 * (1 - 1 / (1 + 50 * (1 + 0.02 * reverse)))
    close([result.final["C2.v"], -result.final["C4.v"]], 15 - 100 * collector, 1e-5)


def linear(matrix, start, times):
    return np.array([expm(np.asarray(matrix) * t) @ start for t in times]).T


def test_cauer_filter_has_five_states_and_agrees_with_its_matrix_exponential():
    mass = np.diag([1.072 + C2, 1.682 + C2 + C4, 0.7262 + C4, 1.304, 0.8586, 1])
    mass[0, 1] = mass[1, 0] = -C2
    mass[1, 2] = mass[2, 1] = -C4
    # The unknowns are three node voltages, two currents, and the source's constant.
    rates = [
        [-1, 0, 0, -1, 0, 1],
        [0, 0, 0, 1, -1, 0],
        [0, 0, -1, 0, 1, 0],
        [1, -1, 0, 0, 0, 0],
        [0, 1, -1, 0, 0, 0],
        [0] * 6,
    ]
    times = np.linspace(1, 60, 60)
    expected = linear(np.linalg.solve(mass, rates), np.eye(6)[5], times - 1)
    model = compile_diagram(cauer(), backend="vm")
    assert len(model.states) == 5
    result = model.simulate(60.0, times=times, rtol=1e-10, atol=1e-12)
    close([result[name] for name in ["C1.v", "C3.v", "C5.v", "L1.i", "L2.i"]], expected[:5])


def test_diodes_agree_with_their_law():
    result = run(diodes(), 1.0, 97)
    for name, (offset, ron, goff, knee) in DIODES.items():
        source = offset + 10 * np.sin(2 * np.pi * result.t)
        blocking = source / (1 + 1e-3 * goff)
        conducting = source - 1e-3 * (source - knee + ron * goff * knee) / (ron + 1e-3)
        close(result[f"{name}.v"], np.where(blocking < knee, blocking, conducting), 1e-12)


def test_heater_switches_when_scipy_says():
    def warming(_, excess, on):
        resistance = 10 * (1 + excess / 255)
        return resistance * (10 / (resistance + (1e-5 if on else 1e5))) ** 2 - 0.1 * excess

    def edge(t, excess, on):
        return excess[0] - np.interp(t, [2, 8], [5, 30]) - (1 if on else -1)

    edge.terminal = True
    expected, now, excess = [], 0.0, [0.0]
    while now < 10:
        on = len(expected) % 2 == 0
        part = solve_ivp(warming, (now, 10), excess, args=(on,), events=edge, rtol=1e-11, atol=1e-12)
        now, excess = part.t[-1], part.y[:, -1]
        expected.append(now)
    result = run(heater(), 10.0, rtol=1e-12)
    switches = [event.time for event in result.events if event.name in ("onOffController.on", "onOffController.off")]
    assert len(switches) == 19
    close(switches, [0, *expected[:-1]], 1e-6)


def test_dampers_agree_with_the_closed_form():
    result = run(dampers(), 1.0)
    close(result["damper1.s_rel"], 1 + 0.4 * np.expm1(-25 * result.t))
    stretch, speed = linear([[0, 1], [-1, -25]], [0, -10], result.t)
    for name in ("damper2", "springDamper3"):
        close(result[f"{name}.s_rel"], 1 + stretch)
        close(result[f"{name}.v_rel"], speed)


def test_drive_train_has_four_states_and_agrees_with_its_matrix_exponential():
    # The gear makes one inertia of 2 + 100 · 0.1. The last two unknowns generate the sine.
    matrix = np.zeros((6, 6))
    matrix[0, 1] = matrix[2, 3] = 1
    matrix[1] = np.array([-1e4, -10, 1e4, 0, 100, 0]) / 12
    matrix[3] = np.array([1e4, 0, -1e4, 0, 0, 0]) / 2
    matrix[4, 5], matrix[5, 4] = 10 * np.pi, -10 * np.pi
    model = compile_diagram(drive_train(), backend="vm")
    assert len(model.states) == 4
    result = model.simulate(1.0, times=np.linspace(0, 1, 41), rtol=1e-10, atol=1e-12)
    found = [-result["damper.phi_rel"], -result["damper.w_rel"], result["inertia3.phi"], result["inertia3.w"]]
    close(found, linear(matrix, np.eye(6)[5], result.t)[:4])


def test_two_masses_agree_with_the_closed_form():
    result = run(two_masses(), 1.0, rtol=1e-12)
    close(result["Tsensor1.T"], 50 + 50 * np.exp(-4 * result.t / 3))
    close(result["Tsensor2.T"], 50 - 50 * np.exp(-4 * result.t / 3))
