"""A result does not change when its model is restated. Each random model has a reference that Shoal has no part in.

SHOAL_RESTATED_SEEDS=50 runs a longer campaign.
"""

import math
import os
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import block

from shoal.blocks import (
    Discrete,
    Eq,
    Input,
    Output,
    Parameter,
    Set,
    Variable,
    When,
    der,
    electrical,
    rotational,
    sample,
)
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

SEEDS = range(int(os.environ.get("SHOAL_RESTATED_SEEDS", "2")))
SPAN = 6.0
TOLERANCE = 2e-5
RTOL = 1e-8


@dataclass(frozen=True)
class Statement:
    """One way to write a model: the numbers that stand for one unit of each kind, and where its zeros are."""

    across: float = 1.0
    through: float = 1.0
    second: float = 1.0
    shift: float = 0.0
    common: float = 0.0
    order: int | None = None

    def at(self, t):
        return (self.shift + t) * self.second


def unit(random):
    return 10 ** random.uniform(-12, 12)


RESTATEMENTS = {
    "plain": lambda random: Statement(),
    "small": lambda random: Statement(across=1e-12, through=1e-12),
    "large": lambda random: Statement(across=1e12, through=1e12),
    "units": lambda random: Statement(across=unit(random), through=unit(random)),
    "quick": lambda random: Statement(second=1e-12),
    "slow": lambda random: Statement(second=1e12),
    "all units": lambda random: Statement(across=unit(random), through=unit(random), second=unit(random)),
    "late": lambda random: Statement(shift=float(round(10 ** random.uniform(2, 6)))),
    "early": lambda random: Statement(shift=-3.0),
    "common": lambda random: Statement(common=10 ** random.uniform(2, 4)),
    "order": lambda random: Statement(order=int(random.integers(1000))),
}


def wired(parts, links, how):
    """A diagram. With an `order`, its blocks and links are added in a random one, each link either way round."""
    names = list(parts)
    if how.order is not None:
        random = np.random.default_rng(how.order)
        random.shuffle(names)
        links = [random.permutation(link).tolist() for link in random.permutation(links)]
    diagram = Diagram()
    for name in names:
        diagram.add(name, parts[name])
    for first, second in links:
        diagram.connect(first, second)
    return diagram


def step_response(matrix, push, times):
    """x' = A x + b from rest, with b switched on at t = 1."""
    size = len(push)
    whole = np.block([[matrix, push[:, None]], [np.zeros((1, size + 1))]])
    return np.array([expm(whole * max(t - 1, 0))[:size, size] for t in times])


class Ladder:
    """A step into sections of R and L in series, each with C and G to a rail. `common` lifts the rail."""

    def __init__(self, random):
        self.count = int(random.integers(1, 4))
        self.R, self.L, self.C, self.G = 10 ** random.uniform(-0.7, 0.5, (4, self.count))

    def diagram(self, how):
        ohm = how.across / how.through
        parts = {
            "ground": electrical.Ground(),
            "rail": electrical.ConstantVoltage(how.common * how.across),
            "source": electrical.StepVoltage(how.across, startTime=how.at(1)),
        }
        links, node = [("ground.p", "rail.n"), ("rail.p", "source.n")], "source.p"
        for k in range(self.count):
            parts[f"r{k}"] = electrical.Resistor(self.R[k] * ohm)
            parts[f"l{k}"] = electrical.Inductor(self.L[k] * ohm * how.second, i_start=0.0)
            parts[f"c{k}"] = electrical.Capacitor(self.C[k] / ohm * how.second, v_start=0.0)
            parts[f"g{k}"] = electrical.Conductor(self.G[k] / ohm)
            links += [(node, f"r{k}.p"), (f"r{k}.n", f"l{k}.p"), (f"l{k}.n", f"c{k}.p"), (f"c{k}.p", f"g{k}.p")]
            links += [(f"c{k}.n", "rail.p"), (f"g{k}.n", "rail.p")]
            node = f"c{k}.p"
        return wired(parts, links, how)

    def read(self, result, how):
        currents = [result[f"l{k}.i"] / how.through for k in range(self.count)]
        return np.column_stack(currents + [result[f"c{k}.v"] / how.across for k in range(self.count)])

    def expected(self, times):
        across = np.eye(self.count, k=-1) - np.eye(self.count)
        matrix = np.block([[-np.diag(self.R), across], [-across.T, -np.diag(self.G)]])
        stores = np.concatenate([self.L, self.C])
        return step_response(matrix / stores[:, None], np.eye(2 * self.count)[0] / stores, times)


class Train:
    """A step of torque on inertias that springs and dampers join. `common` is a speed that all have."""

    def __init__(self, random):
        self.count = int(random.integers(2, 5))
        self.J = 10 ** random.uniform(-0.5, 0.5, self.count)
        self.c = 10 ** random.uniform(0, 1.5, self.count - 1)
        self.d = 10 ** random.uniform(-1.5, 0, self.count - 1)

    def diagram(self, how):
        stiffness = how.through / how.across
        parts = {"drive": rotational.TorqueStep(how.through, startTime=how.at(1))}
        links = [("drive.flange", "j0.flange_a")]
        for k in range(self.count):
            speed = how.common * how.across / how.second
            parts[f"j{k}"] = rotational.Inertia(self.J[k] * stiffness * how.second**2, phi_start=0.0, w_start=speed)
        for k in range(self.count - 1):
            parts[f"s{k}"] = rotational.SpringDamper(self.c[k] * stiffness, self.d[k] * stiffness * how.second)
            links += [(f"j{k}.flange_b", f"s{k}.flange_a"), (f"s{k}.flange_b", f"j{k + 1}.flange_a")]
        return wired(parts, links, how)

    def read(self, result, how):
        return np.column_stack([result[f"s{k}.tau"] / how.through for k in range(self.count - 1)])

    def expected(self, times):
        twist = np.diff(np.eye(self.count), axis=0)
        torque = np.hstack([self.c[:, None] * twist, self.d[:, None] * twist])
        matrix = np.vstack([np.eye(self.count, 2 * self.count, self.count), -twist.T @ torque / self.J[:, None]])
        return step_response(matrix, np.eye(2 * self.count)[self.count] / self.J[0], times) @ torque.T


class Oven:
    """A store of heat under a thermostat, and a clock that samples it. `common` is the ambient temperature."""

    def __init__(self, random):
        self.rate = random.uniform(0.5, 2)
        self.low, self.high = random.uniform(0.2, 0.4), random.uniform(0.6, 0.8)
        self.period = random.uniform(0.3, 0.7)

    def diagram(self, how):
        store = block(
            lambda s: [Eq(s.capacity * der(s.T), s.power * s.on - s.loss * (s.T - s.ambient))],
            capacity=Parameter(how.through * how.second / how.across / self.rate),
            power=Parameter(how.through),
            loss=Parameter(how.through / how.across),
            ambient=Parameter(how.common * how.across),
            T=Output(start=how.common * how.across),
            on=Input(),
        )
        thermostat = block(
            lambda s: [
                When(s.high < s.T, Set(s.state, 0)),
                When(s.low > s.T, Set(s.state, 1)),
                When(sample(how.second * self.period, how.at(0.1)), Set(s.held, s.T)),
                Eq(s.on, s.state),
            ],
            low=Parameter((how.common + self.low) * how.across),
            high=Parameter((how.common + self.high) * how.across),
            state=Discrete(start=1.0),
            held=Discrete(start=how.common * how.across),
            T=Input(),
            on=Output(),
        )
        links = [("store.T", "thermostat.T"), ("thermostat.on", "store.on")]
        diagram = wired({"store": store, "thermostat": thermostat}, [], how)
        for link in links:
            diagram.connect(*link)
        return diagram

    def read(self, result, how):
        return np.column_stack([result["store.T"], result["thermostat.held"]]) / how.across - how.common

    def temperature(self, t):
        value, goal = 0.0, 1.0
        while True:
            edge = self.high if goal else self.low
            lasts = math.log((value - goal) / (edge - goal)) / self.rate
            if t <= lasts:
                return goal + (value - goal) * math.exp(-self.rate * t)
            t, value, goal = t - lasts, edge, 1 - goal

    def expected(self, times):
        ticks = 0.1 + self.period * np.floor((times - 0.1) / self.period)
        return np.array(
            [[self.temperature(t), self.temperature(max(tick, 0))] for t, tick in zip(times, ticks, strict=True)]
        )


class Tank:
    """A tank that fills through a nonlinear valve and a pipe, which make a loop. `common` is the ambient pressure."""

    def __init__(self, random):
        self.area, self.pipe, self.valve = 10 ** random.uniform(-0.3, 0.5, 3)

    def diagram(self, how):
        def equations(s):
            flow = s.q / s.flow
            return [
                Eq(s.supply - s.middle, s.head * self.valve * (flow + flow**3)),
                Eq(s.q, s.flow * ca.sinh((s.middle - s.p) / s.head) / self.pipe),
                Eq(s.area * der(s.p), s.q),
            ]

        return block(
            equations,
            head=Parameter(how.across),
            flow=Parameter(how.through),
            supply=Parameter((how.common + 1) * how.across),
            area=Parameter(self.area * how.through * how.second / how.across),
            p=Variable(start=how.common * how.across),
            middle=Variable(guess=(how.common + 0.5) * how.across),
            q=Variable(),
        )

    def read(self, result, how):
        return np.column_stack([result["p"] / how.across - how.common, result["q"] / how.through])

    def flow(self, p):
        return brentq(lambda q: self.valve * (q + q**3) + math.asinh(self.pipe * q) - (1 - p), -9, 9, xtol=1e-14)

    def expected(self, times):
        run = solve_ivp(
            lambda t, p: [self.flow(p[0]) / self.area], (0, SPAN), [0.0], t_eval=times, rtol=1e-10, atol=1e-12
        )
        return np.column_stack([run.y[0], list(map(self.flow, run.y[0]))])


FAMILIES = [Ladder, Train, Oven, Tank]


def simulated(model, how, times):
    shifted = {"start": how.at(0)} if how.shift else {}
    return model.simulate(how.at(SPAN), times=how.at(times), **shifted)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", RESTATEMENTS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_restated_model_gives_the_same_result(family, name, seed):
    random = np.random.default_rng([seed, FAMILIES.index(family)])
    case = family(random)
    how = RESTATEMENTS[name](random)
    times = np.sort(random.uniform(0, SPAN, 40))
    model = compile_diagram(case.diagram(how), "vm" if seed % 2 else "c")
    error = np.abs(case.read(simulated(model, how, times), how) - case.expected(times)).max()
    # Where the user's own state carries the offset, the solver's relative tolerance is a share of that offset.
    allowance = RTOL * how.common if family in (Oven, Tank) else 0.0
    assert error < TOLERANCE + allowance, how


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_output_grid_changes_nothing(family, seed):
    random = np.random.default_rng([seed, FAMILIES.index(family)])
    case, how = family(random), Statement()
    model = compile_diagram(case.diagram(how), "vm" if seed % 2 else "c")
    few = np.sort(random.uniform(0, SPAN, 3))
    coarse = simulated(model, how, few)
    many = np.unique([*few, *np.linspace(0, SPAN, 601), *(event.time for event in coarse.events)])
    fine = simulated(model, how, many)
    assert np.abs(case.read(fine, how)[np.isin(many, few)] - case.read(coarse, how)).max() < 1e-12
    assert [event.time for event in fine.events] == [event.time for event in coarse.events]
