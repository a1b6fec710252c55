"""The decision layer: it agrees with its neighbours, and watches its own measurement. It sees neither x nor a."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import ModelError, listed
from ...base.values import instance, numbers, whole
from ..language.block import Block
from ..language.equations import Eq, Set, When
from ..language.symbols import Discrete, Expression, Input, Output, Variable, der, no_event, time
from .control import Control, design_of
from .cost import Cost, CostForm, stacked
from .diagnosis import Diagnosis
from .funnel import funnel_radius
from .kinds import holding
from .optimizers import Algorithm, PrimalDual, View
from .optimizers.law import Laws, MessageLayout, Shape, answer_of, column, projected
from .values import parameter, safe_norm, stages

_PRIMAL_DUAL = PrimalDual()


def _start(start: Expression) -> ca.SX:
    return parameter(start if isinstance(start, ca.SX) else np.ravel(numbers(start, "The start")))


def _count(weights: Expression) -> int:
    if isinstance(weights, ca.SX):
        return int(weights.numel())
    values = numbers(weights, "The weights")
    if (values < 0).any():
        raise ModelError(f"The weights of a communication graph cannot be negative: {weights!r}.")
    return values.size


class _Descending(Block):
    """What the optimiser and its monitor both hold: the cost, the law's numbers and the bounds."""

    def __init__(
        self,
        cost: Cost,
        control: Control,
        start: Expression,
        algorithm: Algorithm | None,
        bounds: tuple[Expression, Expression] | None,
    ) -> None:
        self.algorithm = instance(algorithm or _PRIMAL_DUAL, Algorithm, "The optimiser")
        self.start = _start(start)
        size = self.start.numel()
        self.form: CostForm = instance(cost, Cost, "The cost").form(size)
        self.timed = cost.timed
        self.cost = cost.block_parameters()
        self.eta = parameter(instance(control, Control, "control").resolved().eta)
        self.settings = {name: parameter(value) for name, value in self.algorithm.numbers().items()}
        self.low = None if bounds is None else parameter(bounds[0], size, "The lower bound")
        self.high = None if bounds is None else parameter(bounds[1], size, "The upper bound")

    def _gradient(self, position: ca.SX, at: Expression = time) -> ca.SX:
        values = ca.vertcat(stacked(self.cost), at) if self.timed else stacked(self.cost)
        return ca.SX(self.form.gradient(position, values))


class Optimizer(_Descending):
    """Moves `reference` (y_r) by the law of an optimiser, over the neighbours that raised no alarm.

    `message` holds the fields that the optimiser sends, then b on a directed graph, and last `isolated`. For the
    paper's flow it is (y − offset, v, isolated). It goes to one of the `neighbours` inputs of each agent that hears
    this one. An optimiser with edge states has `messages` instead, one for each neighbour. Where the command is
    filtered, y − r + y_r stands for y. `degree` is Σ w_i, `neighbour_sum` is Σ w_i y_i, and `coupling` is
    ṽ = Σ w_i (v − v_i). Each state of the optimiser is an output under its own name.

    On a directed graph the agent weighs i's message by w_i b_i, where its own `balance` b starts at 1 and follows
    b' = Σ w_i b_i − (the weight of its outgoing edges) b. Each of `listeners` is 1 once that edge is gone.

    Args:
        cost: The agent's own cost.
        control: The gains, with their defaults filled in.
        weights: The weight of the edge from each neighbour.
        start: y_r at t = 0.
        offset: The agent's place in a formation.
        algorithm: The optimiser. By default it is the paper's primal-dual flow.
        bounds: The least and the greatest reference.
        demand: The agent's demand, for an optimiser that shares one out.
        out_weights: On a directed graph, the weight of the edge to each agent that hears this one.

    Raises:
        ModelError: A size does not fit, a weight is negative, or the optimiser's law cannot be evaluated.
    """

    def __init__(
        self,
        cost: Cost,
        control: Control,
        *,
        weights: Expression,
        start: Expression,
        offset: Expression = None,
        algorithm: Algorithm | None = None,
        bounds: tuple[Expression, Expression] | None = None,
        demand: Expression = None,
        out_weights: Expression = None,
    ) -> None:
        super().__init__(cost, control, start, algorithm, bounds)
        algorithm, size, count = self.algorithm, self.start.numel(), _count(weights)
        listeners = None if out_weights is None else _count(out_weights)
        self.law = Laws.of(algorithm)[Shape(size, count, listeners, bounds is not None)]
        width = MessageLayout(algorithm.sends, size, listeners is not None).width
        self.weights = parameter(weights) if count else None
        self.out_weights = parameter(out_weights) if listeners else None
        self.offset = None if offset is None else parameter(offset, size, "The offset")
        self.demand = None if demand is None else parameter(demand, size, "The demand")
        self.y = Input(size)
        self.r = Input(size) if design_of(control).filters_command else None
        self.isolated = Input()
        self.neighbours = [Input(width) for _ in range(count)]
        self.listeners = [Input() for _ in range(listeners or 0)]
        self.message = None if algorithm.edge_states else Output(width)
        self.messages = [Output(width) for _ in range(count)] if algorithm.edge_states else []
        self.reference = Output(size, start=self.start)
        starts = self._starts()
        for name in algorithm.states:
            setattr(self, name, Output(size, start=starts.get(name, 0.0)))
        for name in algorithm.edge_states:
            setattr(self, name, [Output(size, start=starts.get(name, 0.0)) for _ in range(count)])
        self.balance = None if listeners is None else Output(start=1.0)
        self.gradient = Output(size)
        self.coupling = Output(size)
        self.degree = Output()
        self.neighbour_sum = Output(size)

    def _starts(self) -> dict[str, ca.SX]:
        if type(self.algorithm).starts is Algorithm.starts:
            return {}
        known = {
            "reference": self.start if self.offset is None else self.start - self.offset,
            "gradient": self._gradient(self.start, 0.0),
            "demand": 0.0 if self.demand is None else self.demand,
            "eta": self.eta,
        }
        algorithm = holding(self.algorithm, self.settings)
        starts = answer_of(algorithm, algorithm.starts, View(known))
        if strangers := starts.keys() - {*algorithm.states, *algorithm.edge_states}:
            raise ModelError(f"starts() of {type(algorithm).__name__} names {listed(strangers)}, which is no state.")
        return {name: column(value, self.start.numel(), f"The start of '{name}'") for name, value in starts.items()}

    def equations(self) -> Iterator[Eq]:
        algorithm = self.algorithm
        given: dict[str, Any] = {name: getattr(self, name, None) for name in self.law.name_in()}
        given |= {name: ca.hcat(given[name]) for name in algorithm.edge_states}
        given |= {"heard": ca.hcat(self.neighbours), "gone": ca.vcat(self.listeners), "time": time}
        given["numbers"] = stacked(self.settings)
        if self.r is not None:
            given["y"] = self.y - self.r + self.reference
        values = self.law.call([0 if value is None else value for value in given.values()])
        results = dict(zip(self.law.name_out(), values, strict=True))

        for k, message in enumerate(self.messages if self.message is None else [self.message]):
            yield Eq(message, results["sent"][:, k])
        for name in ("degree", "neighbour_sum", "coupling"):
            yield Eq(getattr(self, name), results[name])
        yield Eq(self.gradient, self._gradient(self.reference))
        for name in ("reference", *algorithm.states):
            yield Eq(der(getattr(self, name)), results[f"{name}_rate"])
        for name in algorithm.edge_states:
            for k, state in enumerate(getattr(self, name)):
                yield Eq(der(state), results[f"{name}_rate"][:, k])
        if self.balance is not None:
            yield Eq(der(self.balance), results["balance_rate"])


class Monitor(_Descending):
    """The optimiser's own law, run on ŷ in place of the agent's measurement, so that only an attack on that shows.

    It hears exactly what the optimiser hears, so its residuals e_r = y_r − ŷ and e_v = v − v̂ depend on no link and no
    lie. For the paper's flow:

        ŷ' = −∇g(ŷ) − ṽ − (1+η) Σ w_i (ŷ − y_i)    v̂' = Σ w_i (ŷ − y_i) + w (v − v̂)

    Args:
        cost: The agent's own cost.
        control: The gains, with their defaults filled in.
        start: ŷ at t = 0.
        algorithm: An optimiser that is `monitored`. By default it is the paper's.
        bounds: The least and the greatest reference.

    Raises:
        ModelError: The monitor cannot follow this optimiser.
    """

    def __init__(
        self,
        cost: Cost,
        control: Control,
        *,
        start: Expression,
        algorithm: Algorithm | None = None,
        bounds: tuple[Expression, Expression] | None = None,
    ) -> None:
        super().__init__(cost, control, start, algorithm, bounds)
        if not self.algorithm.monitored:
            raise ModelError(f"The monitor cannot follow the optimiser '{self.algorithm.kind}'. Use the direct test.")
        size = self.start.numel()
        self.reference = Input(size)
        self.multiplier = Input(size)
        self.coupling = Input(size)
        self.degree = Input()
        self.neighbour_sum = Input(size)
        self.isolated = Input()
        self.reference_hat = Variable(size, start=self.start)
        self.multiplier_hat = Variable(size, start=0.0)
        self.gradient = Output(size)
        self.residual_r = Output(size)
        self.residual_v = Output(size)

    def equations(self) -> Iterator[Eq]:
        algorithm = holding(self.algorithm, self.settings)
        sums = {"position": self.degree * self.reference_hat - self.neighbour_sum, "multiplier": self.coupling}
        known = {"time": time, "gradient": self.gradient, "eta": self.eta, "multiplier": self.multiplier}
        rates = answer_of(algorithm, algorithm.rates, View(known, sums))
        reference_rate = rates["reference"]
        if self.low is not None and self.high is not None:
            reference_rate = projected(reference_rate, self.reference_hat, self.low, self.high)
        yield Eq(self.gradient, self._gradient(self.reference_hat))
        yield Eq(der(self.reference_hat), (1 - self.isolated) * reference_rate)
        yield Eq(der(self.multiplier_hat), rates["multiplier"] + self.degree * self.residual_v)
        yield Eq(self.residual_r, self.reference - self.reference_hat)
        yield Eq(self.residual_v, self.multiplier - self.multiplier_hat)


class Threshold(Block):
    """The most that a healthy agent can show. `excess` has an entry for each test, positive when it fails.

        ē_r' = (1+η) w (√m δ + noise − ē_r)    ē_v' = w (ē_r + √m δ + noise − ē_v)

    The energy test holds `energy` = ∫ w max(‖e_r‖ − noise, 0)² against `energy_bound`. In a design without a guarantee
    for each agent it shows that someone is attacked but not who, so it only sets `suspicion_time`. The direct test
    holds `deviation`, the largest entry of |y − r|, against `bound_direct` = δ + noise, and reads no residual.

    Args:
        size: m, the number of coordinates.
        control: The gains, with their defaults filled in.
        diagnosis: The tests. By default they are "r" and "v".
        energy_bound: w(0) V(0)/c_1 or more, for the energy test.

    Raises:
        ModelError: The energy test has no bound.
    """

    def __init__(
        self, size: int, control: Control, diagnosis: Diagnosis | None = None, *, energy_bound: Expression = None
    ) -> None:
        control = instance(control, Control, "control").resolved()
        diagnosis = instance(diagnosis or Diagnosis(), Diagnosis, "diagnosis")
        self.tests = tuple(diagnosis.tests)
        self.reads_residuals = diagnosis.needs_monitor
        self.eta = parameter(control.eta)
        self.funnel_excess = parameter(control.funnel.excess)
        self.funnel_floor = parameter(control.funnel.floor)
        self.funnel_rate = parameter(control.funnel.rate)
        self.noise_bound = parameter(0.0 if diagnosis.noise_bound is None else diagnosis.noise_bound)
        self.tolerance = parameter(diagnosis.tolerance)
        self.radius = Output()
        self.excess = Output(len(self.tests))
        if self.reads_residuals:
            self.residual_r = Input(size)
            self.residual_v = Input(size)
            self.degree = Input()
            self.bound_r = Output(start=0.0)
            self.bound_v = Output(start=0.0)
        if "direct" in self.tests:
            self.y = Input(size)
            self.r = Input(size)
            self.deviation = Output()
            self.bound_direct = Output()
        self.suspicion_time = None
        if "energy" in self.tests:
            if energy_bound is None:
                raise ModelError("The energy test needs energy_bound=, which is w(0) V(0)/c_1 or more.")
            self.energy_bound = parameter(energy_bound, 1, "energy_bound")
            self.energy = Variable(start=0.0)
            self.suspicion_time = None if design_of(control).local_guarantee else Discrete(start=-1.0)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        yield ca.fmin(self.eta, self.noise_bound) >= 0, "eta and noise_bound must be at least 0"

    def equations(self) -> Iterator[Eq | When]:
        excess: dict[str, Expression] = {}
        yield Eq(self.radius, funnel_radius(self.funnel_excess, self.funnel_floor, self.funnel_rate))
        if self.reads_residuals:
            healthy = self.radius + self.noise_bound
            yield Eq(der(self.bound_r), (1 + self.eta) * self.degree * (healthy - self.bound_r))
            yield Eq(der(self.bound_v), self.degree * (self.bound_r + healthy - self.bound_v))
            excess["r"] = ca.norm_2(self.residual_r) - self.bound_r
            excess["v"] = ca.norm_2(self.residual_v) - self.bound_v
        if "energy" in self.tests:
            yield Eq(der(self.energy), self.degree * ca.fmax(safe_norm(self.residual_r) - self.noise_bound, 0) ** 2)
            excess["energy"] = self.energy - self.energy_bound
            if self.suspicion_time is not None:
                yield When(excess["energy"] > self.tolerance, Set(self.suspicion_time, time), name="suspicion")
                excess["energy"] = ca.SX(-1)
        if "direct" in self.tests:
            yield Eq(self.deviation, ca.norm_inf(self.y - self.r))
            yield Eq(self.bound_direct, self.radius / math.sqrt(self.y.numel()) + self.noise_bound)
            excess["direct"] = self.deviation - self.bound_direct
        yield Eq(self.excess, ca.vcat([excess[test] for test in self.tests]) - self.tolerance)


class SecureSwitch(Block):
    """Latches the first alarm. With `defence` on, the agent is `isolated` from then on and commanded to `safe`.

    `command` is (y_r, ∇g, ṽ), and then (safe, 0, 0). `cause` counts from 1 which entry of `excess` raised the alarm,
    and is 0 without one. An alarm from `at_wall` has the number after the last test's.

    Args:
        size: m, the number of coordinates.
        safe: Where the agent parks.
        tests: The number of entries of `excess`.
        defence: False records the alarm, and does not act on it.
        wall: Whether there is an input `at_wall`, by which a controller says that it cannot keep its funnel.

    Raises:
        ModelError: `safe` does not have `size` entries.
    """

    def __init__(
        self, size: int, *, safe: Expression = 0.0, tests: int = 2, defence: bool = True, wall: bool = False
    ) -> None:
        self.safe = parameter(safe, whole(size, "The size", 1), "The safe point")
        self.defence = parameter(float(defence))
        self.reference = Input(size)
        self.gradient = Input(size)
        self.coupling = Input(size)
        self.excess = Input(tests)
        self.at_wall = Input() if wall else None
        self.command = Output(3 * size)
        self.isolated = Discrete(start=0.0)
        self.cause = Discrete(start=0.0)
        self.alarm_time = Discrete(start=-1.0)

    def equations(self) -> Iterator[Eq | When]:
        excesses = stages(self.excess, 1)
        if self.at_wall is not None:
            excesses.append(2 * self.at_wall - 1)
        worst, cause = ca.mmax(ca.vcat(excesses)), ca.SX(1)
        for index, excess in reversed(list(enumerate(excesses, 1))):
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
        passed_on = ca.vertcat(self.reference, self.gradient, self.coupling)
        yield Eq(self.command, ca.if_else(self.isolated, parked, passed_on))
