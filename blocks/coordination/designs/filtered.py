"""The filtered design: the plant follows a filtered command, whose every derivative the controller knows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ...language.equations import Eq
from ...language.symbols import Expression, Input, Output, der
from ..cost import Cost
from ..dynamics import Dynamics
from ..funnel import Funnel
from ..gains import Gains
from ..law import Law
from ..values import Array, parameter, stages
from .adaptive import Backstepping
from .design import DESIGNS, Loop
from .records import Finding, Member, Remedy, Symptoms, Task
from .scales import largest, rounded

# Each stage multiplies the regressor ω by about the funnel's gain 1/δ, and the loop of the estimates has a gain of
# γ_θ ω². So γ_θ falls and the funnel widens with the order. Both are listed from order 1 on.
_ADAPTATION = (1.0, 1.0, 0.1, 0.003, 1e-4)
_FLOORS = (0.05, 0.05, 0.1, 0.2, 0.5)
_ADAPTATION_PER_FURTHER_STAGE = 0.03
_ORDINARY_REGRESSOR = 3.0
"""The largest entry of φ for which those defaults were made."""


@DESIGNS.built_in
@dataclass(frozen=True)
class FilteredDesign(Backstepping):
    """The command passes through (b/(s+b))ⁿ, and adaptive backstepping follows the filter's output r.

    Each agent has an identity of its own, so its funnel holds whatever attack there is on a measurement or a message.
    It has no keys beyond those of `Control`.
    """

    name = "filtered"
    gains = (*Backstepping.gains, "bandwidth")
    filters_command = True
    local_guarantee = True
    any_network = True
    followed = "r_0"
    legend = "r_k is the k-th derivative of the filtered command, and delta is the funnel."

    # The law

    def command_symbols(self, dynamics: Dynamics, cost_size: int) -> dict[str, int]:
        return {f"r_{k}": dynamics.size for k in range(dynamics.order + 1)}

    def outer_part(self, law: Law, step: int) -> Expression:
        return law.symbols[f"r_{step}"]

    def moving_command(self, law: Law, step: int) -> Sequence[str]:
        return [f"r_{k}" for k in range(step + 1)]

    def command_rate(self, law: Law, step: int) -> Expression:
        return sum(law[f"dalpha_{step}/dr_{k}"] @ law.symbols[f"r_{k + 1}"] for k in range(step + 1))

    # The two blocks

    def declare_outer(
        self, loop: Loop, gains: Gains, *, start: Expression, higher_states: Expression, cost: Cost | None
    ) -> None:
        dynamics = loop.derivation.dynamics
        loop.start = parameter(start, dynamics.size, "The start")
        loop.bandwidth = parameter(gains.bandwidth)
        first = self.first_target(dynamics, loop.start, higher_states)
        loop.target = Output(dynamics.order * dynamics.size, start=first)
        loop.r = Output(dynamics.size)

    def correction(self, loop: Loop) -> Expression:
        """Steer the command filter, without the inner loop being told.

        Args:
            loop: The block.

        Returns:
            What it adds to its nominal r⁽ⁿ⁾.
        """
        return 0

    def outer_equations(self, loop: Loop) -> Iterator[Eq]:
        dynamics = loop.derivation.dynamics
        command_filter = _command_filter(dynamics.order, dynamics.size)
        highest, rate, r = command_filter(loop.target, loop.command, loop.bandwidth, self.correction(loop))
        yield Eq(der(loop.target), rate)
        yield Eq(loop.feedforward, highest)
        yield Eq(loop.r, r)

    def outer_assertions(self, loop: Loop) -> Iterator[tuple[Expression, str]]:
        yield loop.bandwidth > 0, "the bandwidth must be greater than 0"

    def declare_inner(self, loop: Loop, *, cost: Cost | None) -> None:
        loop.target = Input(loop.x.numel())

    def command_arguments(self, loop: Loop) -> dict[str, ca.SX]:
        derivatives = [*stages(loop.target, loop.derivation.dynamics.size), loop.feedforward]
        return {f"r_{k}": derivative for k, derivative in enumerate(derivatives)}

    # Defaults

    def defaults(self, dynamics: Dynamics) -> dict[str, Any]:
        row = min(dynamics.order, len(_FLOORS)) - 1
        further_stages = dynamics.order - 1 - row
        return {
            "c": 2.0,
            "eta": 2.5,
            "gamma_theta": _ADAPTATION[row] * _ADAPTATION_PER_FURTHER_STAGE**further_stages,
            # π̂ settles at the rate γ_π/(c + 1/δ), which a narrow funnel would make the slowest in the fleet.
            "gamma_pi": 4.0,
            "funnel": Funnel(excess=2.0, floor=_FLOORS[row], rate=0.2),
            "bandwidth": 1.0,
        }

    def fitted(self, given: Gains, defaults: Gains, dynamics: Dynamics, task: Task) -> dict[str, Any]:
        # The estimates ring at about √γ_θ ‖ω‖, and ω grows with φ. Learning more slowly then needs more room.
        if dynamics.order < 3 or given.gamma_theta is not None:
            return {}
        scale = max(1.0, rounded(_largest_regressor(dynamics, task.starts) / _ORDINARY_REGRESSOR))
        funnel = replace(defaults.funnel, excess=defaults.funnel.excess * scale)
        return {"gamma_theta": defaults.gamma_theta / scale**2, "funnel": given.funnel.over(funnel)}

    def searched(self, dynamics: Dynamics) -> tuple[str, ...]:
        return (*super().searched(dynamics), "bandwidth")

    def trials(self, dynamics: Dynamics) -> Iterable[Mapping[str, float]]:
        if dynamics.tuning:
            return
        yield {"c": 15.0, "gamma_theta": 1e-3, "gamma_pi": 110.0, "funnel.floor": 0.5}
        yield {"c": 40.0, "gamma_theta": 1e-5, "gamma_pi": 800.0, "funnel.floor": 0.5}

    # Checks and advice

    def findings(self, members: Sequence[Member]) -> Iterator[Finding]:
        yield Finding("eta", "ok", f"eta = {members[0].gains.eta:g}. The {self.name} design puts no bound on it.")
        order = max(member.dynamics.order for member in members)
        if order > len(_FLOORS):
            message = f"The default gains were tried up to order {len(_FLOORS)}, and this is order {order}."
            yield Finding("design", "warning", message)

    def remedies_of_gain(self, symptoms: Symptoms) -> Iterator[Remedy]:
        if symptoms.limited and not self.knows_limits(symptoms.dynamics):
            words = 'The plant cannot give the input that is asked. control.design = "robust" allows for its limits.'
            yield Remedy(words, {"design": "robust"})
        if symptoms.limited and not self.covers_limits(symptoms.dynamics):
            bandwidth = symptoms.gains["bandwidth"]
            words = f"Raise the plant's limits, or ask less of it: lower control.bandwidth (now {bandwidth:g}) tenfold."
            yield Remedy(words, {"bandwidth": bandwidth / 10})
        else:
            yield from super().remedies_of_gain(symptoms)
            if not self.knows_limits(symptoms.dynamics):
                words = 'The robust design (control.design = "robust") has a steeper barrier and more damping.'
                yield Remedy(words, {"design": "robust"})


@lru_cache(maxsize=64)
def _command_filter(order: int, size: int) -> ca.Function:
    """(s + b)ⁿ r = bⁿ y_r, with r and its derivatives as the states. Gives the nominal r⁽ⁿ⁾, the rates and r."""
    state = ca.SX.sym("state", order * size)
    command = ca.SX.sym("command", 3 * size)
    bandwidth = ca.SX.sym("bandwidth")
    correction = ca.SX.sym("correction", size)
    r = stages(state, size)
    highest = bandwidth * (command[:size] - r[0])
    for k in range(1, order):
        highest = bandwidth * (highest - math.comb(order, k) * r[k])
    rate = ca.vertcat(*r[1:], highest + correction)
    return ca.Function("command_filter", [state, command, bandwidth, correction], [highest, rate, r[0]])


def _largest_regressor(dynamics: Dynamics, starts: Array) -> float:
    """The largest entry of any φ_i at the fleet's starts, with higher states of 1."""
    states = np.hstack([starts, np.ones((len(starts), (dynamics.order - 1) * dynamics.size))])
    *phi, _, _ = dynamics.terms.map(len(states)).call([ca.DM(states.T)])
    return largest(ca.vcat(phi).full())
