"""An and Yang's design: the plant follows y_r itself, and high gain covers the part of y_r' that it is not told."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ...language.equations import Eq, Set, When
from ...language.symbols import Discrete, Expression, Input, Output, time
from ..cost import Cost, stacked
from ..dynamics import Dynamics, RigidBody
from ..funnel import Funnel
from ..gains import Gains
from ..law import Law
from ..values import stages
from .adaptive import Backstepping
from .design import DESIGNS, Loop
from .records import Finding, Member, NetworkBalance, NetworkState, Remedy, Symptoms, Task
from .scales import rounded

_COMMAND = ("y_r", "G", "v_tilde")
# From order 1 on. Each stage multiplies ω by about 1/δ, so the gains of learning fall and the funnel widens.
_THETA_ADAPTATION = (1.0, 1.0, 0.01, 0.001, 1e-4)
_MU_ADAPTATION = (1.0, 1.0, 1e-3, 1e-6, 1e-8)
_LAG = 0.2
"""Seconds. y_r runs ahead at its first speed for less than this before the plant follows."""
_NARROW_FLOOR = 0.5
_FILTERED = {"design": "filtered"}


@DESIGNS.built_in
@dataclass(frozen=True)
class PaperDesign(Backstepping):
    """The published design, with the corrections that it needs to run. The command is (y_r, G, ṽ), with G = ∇g(y_r).

    Its identity is one of the whole network, and holds only while nobody is attacked. It reads `gamma_mu`,
    `gamma_rho` and `damping` of `Control`.
    """

    name = "paper"
    gains = (*Backstepping.gains, "gamma_mu", "gamma_rho")
    reads_cost = True
    followed = "y_r"
    learnt = ("theta_hat", "mu_hat")
    legend = "The command is (y_r, G, v_tilde), delta is the funnel, and active is 1 until an isolation."

    # The law

    def estimates(self, dynamics: Dynamics) -> dict[str, int]:
        return {**super().estimates(dynamics), "mu_hat": 1, "rho_hat": 1}

    def command_symbols(self, dynamics: Dynamics, cost_size: int) -> dict[str, int]:
        return {**dict.fromkeys(_COMMAND, dynamics.size), "active": 1, "cost": cost_size}

    def first_gain(self, law: Law) -> Expression:
        return law.symbols["c"][0] + law.symbols["rho_hat"]

    def direct_rates(self, law: Law) -> dict[str, ca.SX]:
        return {**super().direct_rates(law), "rho_hat": law.symbols["gamma_rho"] * ca.sumsqr(law["z_1"])}

    def extra_columns(self, law: Law, step: int, error: ca.SX) -> Expression:
        if step == 1:
            return ca.DM(law.dynamics.size, 1)
        if law.damping == "scalar":
            return error
        a, b = _sensitivities(law, step)
        if isinstance(law.dynamics, RigidBody):
            return (ca.sumsqr(a) + ca.sumsqr(b)) * error
        return a @ (a.T @ error) + b @ (b.T @ error)

    def outer_part(self, law: Law, step: int) -> Expression:
        symbols = law.symbols
        if step == 1:
            return law.define("alpha_1_outer", -symbols["G"] - 2 * symbols["v_tilde"])
        before = law[f"alpha_{step - 1}_outer"]
        slope = ca.jacobian(before, symbols["y_r"]) + _through_gradient(law, before)
        slope = law.define(f"dalpha_{step - 1}_outer/dy_r", slope)
        return law.define(f"alpha_{step}_outer", -slope @ (symbols["G"] + symbols["v_tilde"]))

    def moving_command(self, law: Law, step: int) -> Sequence[str]:
        return ("v_tilde", "y_r")

    def command_rate(self, law: Law, step: int) -> Expression:
        name = f"dalpha_{step}/dy_r"
        slope = law.define(name, law[name] + _through_gradient(law, law[f"alpha_{step}"]))
        return -slope @ (law.symbols["G"] + law.symbols["v_tilde"])

    def derive(self, law: Law) -> None:
        super().derive(law)
        # The inner loop is the whole law less the outer part, which it gets back on a wire.
        wired = law.feedforward - law[f"alpha_{law.dynamics.order}_outer"]
        if isinstance(law.dynamics, RigidBody):
            to_body = law.dynamics.rotation(law.x[0]).T
            law.wired_input = law["u"] + law.dynamics.inertia(law.symbols["theta_hat"]) @ to_body @ wired
        else:
            law.wired_input = law.steer(law[f"alpha_{law.dynamics.order}"] + wired)

    # The two blocks

    def declare_outer(
        self, loop: Loop, gains: Gains, *, start: Expression, higher_states: Expression, cost: Cost | None
    ) -> None:
        loop.cost = cost.block_parameters() if cost else {}
        loop.isolated = Input()
        loop.target = Output(loop.command.numel())

    def outer_equations(self, loop: Loop) -> Iterator[Eq]:
        yield Eq(loop.target, loop.command)
        yield Eq(loop.feedforward, loop.derivation.outer_law(loop.command, 1 - loop.isolated, stacked(loop.cost)))

    def declare_inner(self, loop: Loop, *, cost: Cost | None) -> None:
        loop.target = Input(len(_COMMAND) * loop.derivation.dynamics.size)
        loop.isolated = Input()
        loop.cost = cost.block_parameters() if cost else {}
        loop.widened = Discrete(start=0.0)
        loop.widening = Discrete(start=0.0)
        loop.widened_at = Discrete(start=0.0)

    def command_arguments(self, loop: Loop) -> dict[str, ca.SX]:
        command = dict(zip(_COMMAND, stages(loop.target, loop.derivation.dynamics.size), strict=True))
        return {**command, "active": 1 - loop.isolated, "cost": stacked(loop.cost)}

    def extra_room(self, loop: Loop, largest_error: ca.SX) -> tuple[Expression, Sequence[When]]:
        # The command jumps at an isolation, so the funnel is raised by twice the largest entry of z_1.
        # The wider funnel must hold from the very instant of the jump, before the event has stored it.
        pending = ca.ne(loop.isolated, loop.widened)
        fading = loop.widening * ca.exp(-loop.funnel_rate * (time - loop.widened_at))
        widen = When(
            pending,
            Set(loop.widened, loop.isolated),
            Set(loop.widening, 2 * largest_error),
            Set(loop.widened_at, time),
            name="widen",
            at_start=True,
        )
        return ca.if_else(pending, 2 * largest_error, fading), [widen]

    # Defaults

    def defaults(self, dynamics: Dynamics) -> dict[str, Any]:
        row = min(dynamics.order, len(_THETA_ADAPTATION)) - 1
        excess, floor = (2.0, 0.8) if dynamics.order <= 2 else (4.0, 2.0)
        return {
            "c": 2.0,
            "eta": max(2.5, 2 * dynamics.order - 1.5),
            "gamma_theta": _THETA_ADAPTATION[row],
            "gamma_mu": _MU_ADAPTATION[row],
            "gamma_rho": 1.0,
            "gamma_pi": 1.0,
            "funnel": Funnel(excess=excess, floor=floor, rate=0.2),
        }

    def fitted(self, given: Gains, defaults: Gains, dynamics: Dynamics, task: Task) -> dict[str, Any]:
        if given.funnel.excess is not None:
            return {}
        needed = rounded(_LAG * task.first_speed() * math.sqrt(dynamics.size) - defaults.funnel.floor)
        return {"funnel": replace(defaults.funnel, excess=max(defaults.funnel.excess, needed))}

    def searched(self, dynamics: Dynamics) -> tuple[str, ...]:
        return (*super().searched(dynamics), "gamma_mu", "gamma_rho")

    # Checks and advice

    def refusal(self, gains: Gains, tests: Sequence[str]) -> str | None:
        if "energy" in tests and gains.damping == "scalar":
            return "The energy test has no known bound under scalar damping. Use the matrix damping."
        return None

    def findings(self, members: Sequence[Member]) -> Iterator[Finding]:
        order = max(member.dynamics.order for member in members)
        yield _eta(members[0].gains.eta, order)
        yield from _outside_funnel(members)
        if weakness := _weakness(members, order):
            remedy = 'The filtered design (design = "filtered") does not have this weakness.'
            yield Finding("design", "warning", f"The paper design {weakness}. {remedy}")

    def remedies_of_gain(self, symptoms: Symptoms) -> Iterator[Remedy]:
        if symptoms.limited:
            yield Remedy('Raise the plant\'s limits, or ask less of it with control.design = "filtered".', _FILTERED)
        elif symptoms.attacked:
            words = 'The filtered design (control.design = "filtered") keeps its funnel under an attack.'
            yield Remedy(words, _FILTERED)
        else:
            yield from super().remedies_of_gain(symptoms)
            yield Remedy('The filtered design (control.design = "filtered") needs less gain and room.', _FILTERED)

    # The identity

    def identity_constants(self, dynamics: Dynamics) -> dict[str, int]:
        # `Lz`, `Ly` and `LLy` are the agent's entries of L z_1, L y and L² y.
        vectors = dict.fromkeys(("pi", "Lz", "Ly", "LLy"), dynamics.size)
        return {**super().identity_constants(dynamics), "mu": 1, "rho": 1, "eta": 1, **vectors}

    def storage(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        terms = super().storage(law, true)
        for name in ("mu", "rho"):
            terms.append((true[name] - law.symbols[f"{name}_hat"]) ** 2 / law.symbols[f"gamma_{name}"])
        return terms

    def promised_rate(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        first, *later = self.errors(law)
        terms = super().promised_rate(law, true)
        terms.append((1 + true["eta"]) * ca.dot(first, true["Lz"]))
        terms.append(-true["rho"] * ca.sumsqr(first))
        for step, error in enumerate(later, 2):
            a, b = _sensitivities(law, step)
            untold = (1 + true["eta"]) * a @ true["Ly"] - b @ true["LLy"]
            terms.append(ca.dot(error, self.weighted(law, true, untold)))
            terms.append(-true["mu"] * _damped(law, error, a, b))
        return terms

    def network_balance(self, network: NetworkState) -> NetworkBalance:
        laplacian, saddle = network.laplacian, network.saddle
        off_optimum = network.reference - saddle.optimum
        common = network.reference - network.offsets
        mismatch = laplacian @ (network.position - network.offsets)
        count = len(common)
        given = {
            "G_rate": np.einsum("jab,jb->ja", network.hessian, network.reference_rate),
            "v_tilde_rate": laplacian @ network.multiplier_rate,
            "pi": saddle.pi,
            "Lz": laplacian @ (network.position - network.reference),
            "Ly": mismatch,
            "LLy": laplacian @ mismatch,
            "eta": np.full(count, network.eta),
            # The identity holds for any constants μ and ρ.
            "mu": np.full(count, 0.7),
            "rho": np.full(count, 1.3),
        }
        actual = [
            off_optimum * network.reference_rate,
            (network.multiplier - saddle.multiplier) * network.multiplier_rate,
        ]
        promised = [-off_optimum * (network.gradient + saddle.pi), -(1 + network.eta) * common * (laplacian @ common)]
        return NetworkBalance(actual=actual, promised=promised, given=given)

    def network_storage(self, member: Member, pi: Expression, *, order: int, norm: float, theta_bound: float) -> float:
        gains = member.gains
        rho = (2 * order - 1 + gains.eta) * norm
        mu = max((1 + gains.eta) ** 2 * norm, norm**3) / 2
        if isinstance(member.dynamics, RigidBody):
            mu *= (theta_bound / gains.inertia_gain) ** 2
        squares = np.sum(pi**2) / gains.gamma_pi + rho**2 / gains.gamma_rho
        if member.dynamics.order > 1:
            squares += mu**2 / gains.gamma_mu
        return float(squares)


def _through_gradient(law: Law, term: ca.SX) -> Expression:
    """The part of ∂/∂y_r that goes through G, which is ∇g while the agent is in the network, and 0 afterwards."""
    assert law.cost is not None
    symbols = law.symbols
    hessian = symbols["active"] * law.cost.hessian(symbols["y_r"], symbols["cost"])
    return ca.jacobian(term, symbols["G"]) @ hessian


def _sensitivities(law: Law, step: int) -> tuple[ca.SX, ca.SX]:
    """A_i and B_i: how α_{i−1} moves with the parts of the command whose rates the controller is not told."""
    return law[f"dalpha_{step - 1}/dy_r"], law[f"dalpha_{step - 1}/dv_tilde"]


def _damped(law: Law, error: ca.SX, a: ca.SX, b: ca.SX) -> Expression:
    """What μ multiplies in V'."""
    if law.damping == "scalar":
        return ca.sumsqr(error)
    if isinstance(law.dynamics, RigidBody):
        return (ca.sumsqr(a) + ca.sumsqr(b)) * ca.sumsqr(error)
    return ca.sumsqr(a.T @ error) + ca.sumsqr(b.T @ error)


def _eta(eta: float, order: int) -> Finding:
    least = 2 * (order - 1)
    if eta > least:
        return Finding("eta", "ok", f"eta = {eta:g} is above 2(n - 1) = {least}.")
    return Finding("eta", "failed", f"The paper design needs eta > 2(n - 1) = {least}, but eta = {eta:g}. Raise it.")


def _outside_funnel(members: Sequence[Member]) -> Iterator[Finding]:
    for member in members:
        if member.reference is None:
            continue
        funnel = member.gains.funnel
        error = np.abs(member.start - member.reference).max()
        width = (funnel.excess + funnel.floor) / math.sqrt(member.dynamics.size)
        if error >= width:
            message = (
                f"Agent {member.name} starts outside its funnel: it is {error:.4g} from its reference, and the funnel "
                f"allows {width:.4g}. Raise the funnel's excess."
            )
            yield Finding("funnel", "failed", message)
            return


def _weakness(members: Sequence[Member], order: int) -> str | None:
    if order > 3:
        return f"is very stiff and often fails at order {order}"
    if order == 3:
        return "is sensitive to its gains at order 3"
    if order == 2 and members[0].gains.damping == "scalar":
        return "with scalar damping works only in wide funnels"
    if order == 2 and any(member.gains.funnel.floor < _NARROW_FLOOR for member in members):
        return f"needs very large inputs, and may run into the wall, with a funnel floor below {_NARROW_FLOOR}"
    return None
