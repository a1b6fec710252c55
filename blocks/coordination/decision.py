"""The decision layer: it agrees with its neighbours, and watches its own measurement. It sees neither x nor a."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ..language.block import Block
from ..language.equations import Eq, Set, When
from ..language.symbols import Discrete, Expression, Input, Output, Variable, der, no_event, time
from .control import Control, Diagnosis, funnel_radius
from .cost import Cost, stacked
from .values import numbers, parameter, safe_norm, stages, whole


def _start(start: Expression) -> ca.SX:
    return parameter(start if isinstance(start, ca.SX) else np.ravel(numbers(start, "The start")))


class Optimizer(Block):
    """The primal-dual flow of `reference` (y_r) and `multiplier` (v), over the neighbours that raised no alarm.

        d = Σ w_i (y − y_i)    ṽ = Σ w_i (v − v_i)    y_r' = −∇g(y_r) − ṽ − (1+η) d    v' = d

    `message` is (y − offset, v, isolated), and goes to one of the `neighbours` inputs of each neighbour. In the
    filtered design y − r + y_r stands for y. `coupling` is ṽ, `degree` is Σ w_i and `neighbour_sum` is Σ w_i y_i.
    """

    def __init__(
        self, cost: Cost, control: Control, *, weights: Expression, start: Expression, offset: Expression = None
    ) -> None:
        self.start = _start(start)
        m = self.start.numel()
        count = weights.numel() if isinstance(weights, ca.SX) else np.size(numbers(weights, "The weights"))
        if not isinstance(weights, ca.SX) and (np.asarray(weights) < 0).any():
            raise ModelError(f"The weights of a communication graph cannot be negative: {weights!r}.")
        self.form = cost.form(m)
        self.cost = cost.block_parameters()
        self.eta = parameter(control.resolved().eta)
        self.weights = parameter(weights) if count else None
        self.offset = None if offset is None else parameter(offset, m, "The offset")
        self.y = Input(m)
        self.r = Input(m) if control.filtered else None
        self.isolated = Input()
        self.neighbours = [Input(2 * m + 1) for _ in range(count)]
        self.message = Output(2 * m + 1)
        self.reference = Output(m, start=self.start)
        self.multiplier = Output(m, start=0.0)
        self.gradient = Output(m)
        self.coupling = Output(m)
        self.degree = Output()
        self.neighbour_sum = Output(m)

    def equations(self) -> Iterator[Eq]:
        y = self.y if self.r is None else self.y - self.r + self.reference
        message, degree, neighbour_sum, disagreement, coupling = _exchange(y.numel(), len(self.neighbours))(
            y,
            self.multiplier,
            self.isolated,
            0 if self.offset is None else self.offset,
            ca.hcat(self.neighbours),
            [] if self.weights is None else self.weights,
        )
        yield Eq(self.message, message)
        yield Eq(self.degree, degree)
        yield Eq(self.neighbour_sum, neighbour_sum)
        yield Eq(self.coupling, coupling)
        yield Eq(self.gradient, self.form.gradient(self.reference, stacked(self.cost)))
        yield Eq(
            der(self.reference), (self.isolated - 1) * self.gradient - self.coupling - (1 + self.eta) * disagreement
        )
        yield Eq(der(self.multiplier), disagreement)


@lru_cache(maxsize=256)
def _exchange(size: int, neighbours: int) -> ca.Function:
    y, v, offset = (ca.SX.sym(name, size) for name in ("y", "v", "offset"))
    isolated, weights = ca.SX.sym("isolated"), ca.SX.sym("weights", neighbours)
    heard = ca.SX.sym("heard", 2 * size + 1, neighbours)
    # A weight of 0 would not do: an attack may overflow, and 0 times infinity is NaN.
    sent = ca.if_else(isolated, ca.SX.zeros(size), y - offset)
    kept = (1 - isolated) * weights * (1 - heard[-1, :].T)
    degree, positions, multipliers = ca.sum1(kept), heard[:size, :] @ kept, heard[size:-1, :] @ kept
    outputs = [ca.vertcat(sent, v, isolated), degree, positions + degree * offset]
    outputs += [degree * sent - positions, degree * v - multipliers]
    return ca.Function("exchange", [y, v, isolated, offset, heard, weights], [ca.densify(e) for e in outputs])


class Monitor(Block):
    """A copy of the optimiser that does without the agent's own measurement, so that only an attack on it shows.

        ŷ' = −∇g(ŷ) − ṽ − (1+η) Σ w_i (ŷ − y_i)    v̂' = Σ w_i (ŷ − y_i) + w (v − v̂)

    The residuals are e_r = y_r − ŷ and e_v = v − v̂.
    """

    def __init__(self, cost: Cost, control: Control, *, start: Expression) -> None:
        self.start = _start(start)
        m = self.start.numel()
        self.form = cost.form(m)
        self.cost = cost.block_parameters()
        self.eta = parameter(control.resolved().eta)
        self.reference = Input(m)
        self.multiplier = Input(m)
        self.coupling = Input(m)
        self.degree = Input()
        self.neighbour_sum = Input(m)
        self.isolated = Input()
        self.reference_hat = Variable(m, start=self.start)
        self.multiplier_hat = Variable(m, start=0.0)
        self.gradient = Output(m)
        self.residual_r = Output(m)
        self.residual_v = Output(m)

    def equations(self) -> Iterator[Eq]:
        disagreement = self.degree * self.reference_hat - self.neighbour_sum
        descent = (self.isolated - 1) * self.gradient
        yield Eq(self.gradient, self.form.gradient(self.reference_hat, stacked(self.cost)))
        yield Eq(der(self.reference_hat), descent - self.coupling - (1 + self.eta) * disagreement)
        yield Eq(der(self.multiplier_hat), disagreement + self.degree * self.residual_v)
        yield Eq(self.residual_r, self.reference - self.reference_hat)
        yield Eq(self.residual_v, self.multiplier - self.multiplier_hat)


class Threshold(Block):
    """The largest residuals that a healthy agent can have. `excess` has an entry a test, positive when it fails.

        ē_r' = (1+η) w (√m δ + noise − ē_r)    ē_v' = w (ē_r + √m δ + noise − ē_v)

    The energy test holds `energy` = ∫ w max(‖e_r‖ − noise, 0)² against `energy_bound`. In the paper design it shows
    that someone is attacked but not who, so it only sets `suspicion_time`.
    """

    def __init__(
        self, size: int, control: Control, diagnosis: Diagnosis | None = None, *, energy_bound: Expression = None
    ) -> None:
        control, diagnosis = control.resolved(), diagnosis or Diagnosis()
        self.tests = tuple(diagnosis.tests)
        self.eta = parameter(control.eta)
        self.funnel_excess = parameter(control.funnel.excess)
        self.funnel_floor = parameter(control.funnel.floor)
        self.funnel_rate = parameter(control.funnel.rate)
        self.noise_bound = parameter(0.0 if diagnosis.noise_bound is None else diagnosis.noise_bound)
        self.tolerance = parameter(diagnosis.tolerance)
        self.residual_r = Input(size)
        self.residual_v = Input(size)
        self.degree = Input()
        self.radius = Output()
        self.bound_r = Output(start=0.0)
        self.bound_v = Output(start=0.0)
        self.excess = Output(len(self.tests))
        self.suspicion_time = None
        if "energy" in self.tests:
            if energy_bound is None:
                raise ModelError("The energy test needs energy_bound=, which is w(0) V(0)/c_1 or more.")
            self.energy_bound = parameter(energy_bound, 1, "energy_bound")
            self.energy = Variable(start=0.0)
            self.suspicion_time = None if control.filtered else Discrete(start=-1.0)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        yield ca.fmin(self.eta, self.noise_bound) >= 0, "eta and noise_bound must be at least 0"

    def equations(self) -> Iterator[Eq | When]:
        healthy = self.radius + self.noise_bound
        yield Eq(self.radius, funnel_radius(self.funnel_excess, self.funnel_floor, self.funnel_rate))
        yield Eq(der(self.bound_r), (1 + self.eta) * self.degree * (healthy - self.bound_r))
        yield Eq(der(self.bound_v), self.degree * (self.bound_r + healthy - self.bound_v))
        excess = {"r": ca.norm_2(self.residual_r) - self.bound_r, "v": ca.norm_2(self.residual_v) - self.bound_v}
        if "energy" in self.tests:
            yield Eq(der(self.energy), self.degree * ca.fmax(safe_norm(self.residual_r) - self.noise_bound, 0) ** 2)
            excess["energy"] = self.energy - self.energy_bound
            if self.suspicion_time is not None:
                yield When(excess["energy"] > self.tolerance, Set(self.suspicion_time, time), name="suspicion")
                excess["energy"] = ca.SX(-1)
        yield Eq(self.excess, ca.vcat([excess[test] for test in self.tests]) - self.tolerance)


class SecureSwitch(Block):
    """Latches the first alarm. With `defence` on, the agent is `isolated` from then on and commanded to `safe`.

    `command` is (y_r, ∇g, ṽ), and then (safe, 0, 0). `cause` counts from 1 which entry of `excess` raised the alarm,
    and is 0 without one.
    """

    def __init__(self, size: int, *, safe: Expression = 0.0, tests: int = 2, defence: bool = True) -> None:
        self.safe = parameter(safe, whole(size, "The size", 1), "The safe point")
        self.defence = parameter(float(defence))
        self.reference = Input(size)
        self.gradient = Input(size)
        self.coupling = Input(size)
        self.excess = Input(tests)
        self.command = Output(3 * size)
        self.isolated = Discrete(start=0.0)
        self.cause = Discrete(start=0.0)
        self.alarm_time = Discrete(start=-1.0)

    def equations(self) -> Iterator[Eq | When]:
        worst, cause = ca.mmax(self.excess), ca.SX(1)
        for index, excess in reversed(list(enumerate(stages(self.excess, 1), 1))):
            cause = ca.if_else(no_event(excess >= worst), index, cause)
        # One guard serves all tests, and it falls silent once it has fired.
        yield When(
            ca.if_else(self.cause, -1, worst) > 0,
            Set(self.cause, cause),
            Set(self.alarm_time, time),
            Set(self.isolated, ca.ne(self.defence, 0)),
            name="alarm",
            at_start=True,
        )
        parked = ca.vertcat(self.safe, ca.DM.zeros(2 * self.safe.numel()))
        yield Eq(
            self.command, ca.if_else(self.isolated, parked, ca.vertcat(self.reference, self.gradient, self.coupling))
        )
