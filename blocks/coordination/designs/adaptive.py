"""Adaptive backstepping with tuning functions, which all built-in designs share. The laws are in docs/method.md."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from ...language.symbols import Expression
from ..dynamics import RigidBody
from ..law import Law
from .design import Design
from .records import Remedy, Symptoms


@dataclass(frozen=True)
class Backstepping(Design):
    """The recursion, its Lyapunov function and its remedies. A design fills in how the command enters.

    Attributes:
        followed: The symbol that x_1 follows.
        learnt: The entries of λ̂, the estimates that the tuning functions τ_i drive.
    """

    followed: ClassVar[str]
    learnt: ClassVar[tuple[str, ...]] = ("theta_hat",)

    # What a design chooses

    def barrier(self, share: ca.SX) -> Expression:
        """Keep z_1 in the funnel.

        Args:
            share: z_1/δ, entry by entry.

        Returns:
            What α_1 subtracts. Each entry must have the sign of `share`.
        """
        return ca.atanh(share)

    def extra_damping(self, error: ca.SX, omega: ca.SX) -> Expression:
        """Add feedback beside c_i z_i.

        Args:
            error: z_i.
            omega: ω_i.

        Returns:
            What α_i subtracts. It must not point against z_i.
        """
        return 0

    def first_gain(self, law: Law) -> Expression:
        """Choose the feedback of the first step.

        Args:
            law: The terms so far, and the symbols.

        Returns:
            The gain of z_1 in α_1.
        """
        return law.symbols["c"][0]

    def direct_rates(self, law: Law) -> dict[str, ca.SX]:
        """Drive the estimates that need no tuning function, by z_1 alone.

        Args:
            law: The terms so far, and the symbols.

        Returns:
            Their rates by name.
        """
        return {"pi_hat": -law.symbols["gamma_pi"] * law["z_1"]}

    def extra_columns(self, law: Law, step: int, error: ca.SX) -> Expression:
        """Extend ω_i for the entries of λ̂ beyond θ̂.

        Args:
            law: The terms so far, and the symbols.
            step: i, from 1.
            error: z_i.

        Returns:
            One column for each.
        """
        return ca.DM(law.dynamics.size, 0)

    @abstractmethod
    def outer_part(self, law: Law, step: int) -> Expression:
        """Write the part of α_i that depends on the command alone.

        Args:
            law: The terms so far, and the symbols.
            step: i, from 1.

        Returns:
            α_{i,O}.
        """

    @abstractmethod
    def moving_command(self, law: Law, step: int) -> Sequence[str]:
        """Say by which symbols of the command α_i is differentiated.

        Args:
            law: The terms so far, and the symbols.
            step: i, from 1.

        Returns:
            Their names.
        """

    @abstractmethod
    def command_rate(self, law: Law, step: int) -> Expression:
        """Write the part of α_i' that comes from the command.

        Args:
            law: The terms so far, and the symbols.
            step: i, from 1.

        Returns:
            That part, as far as the controller is told it.
        """

    # The recursion

    def derive(self, law: Law) -> None:
        order = law.dynamics.order
        self._first_step(law)
        if isinstance(law.dynamics, RigidBody):
            force = self._rigid_step(law, law.dynamics)
        else:
            for step in range(2, order + 1):
                self._step(law, step)
            force = law.steer(law[f"alpha_{order}"])
        first = 0
        for name in self.learnt:
            size = law.symbols[name].numel()
            law.define(f"{name}_rate", self._gain_of(law, name) * law[f"tau_{order}"][first : first + size])
            first += size
        law.define("u", force)

    def _first_step(self, law: Law) -> None:
        symbols = law.symbols
        error = law.define("z_1", law.x[0] - symbols[self.followed])
        floor = symbols["k_b"] / math.sqrt(law.dynamics.size)
        law.define("delta_rate", -symbols["kappa"] * (symbols["delta"] - floor))
        for name, rate in self.direct_rates(law).items():
            law.define(f"{name}_rate", rate)
        omega = law.define("omega_1", ca.horzcat(law.phi[0], self.extra_columns(law, 1, error)))
        law.define("tau_1", omega.T @ error)
        inner = -self.first_gain(law) * error - omega @ self._estimates(law) + symbols["pi_hat"]
        inner = inner - self.barrier(law.abbreviate("q", error / symbols["delta"])) - self.extra_damping(error, omega)
        law.define("alpha_1", inner + self.outer_part(law, 1))

    def _step(self, law: Law, i: int) -> None:
        known = self._known_rate(law, i - 1)
        gains = self._adaptation(law)
        error = law.define(f"z_{i}", law.x[i - 1] - law[f"alpha_{i - 1}"])
        omega = law.phi[i - 1] - sum(law[f"dalpha_{i - 1}/dx_{k}"] @ law.phi[k - 1] for k in range(1, i))
        self.outer_part(law, i)
        omega = law.define(f"omega_{i}", ca.horzcat(omega, self.extra_columns(law, i, error)))
        tau = law.define(f"tau_{i}", law[f"tau_{i - 1}"] + omega.T @ error)
        # Earlier steps took their own τ for the rate of λ̂; this makes up for what the present step adds to it.
        owed = ca.DM(omega.size2(), 1)
        for k in range(2, i):
            owed = owed + self._by_estimates(law, k - 1).T @ law[f"z_{k}"]
        alpha = (
            -law[f"z_{i - 1}"]
            - law.symbols["c"][i - 1] * error
            - self.extra_damping(error, omega)
            - omega @ (self._estimates(law) - ca.mtimes(gains, owed))
            + self._by_estimates(law, i - 1) @ ca.mtimes(gains, tau)
            + known
        )
        law.define(f"alpha_{i}", alpha)

    def _rigid_step(self, law: Law, body: RigidBody) -> Expression:
        """The second step in Euler-Lagrange form. Gives u."""
        symbols = law.symbols
        position, velocity = law.x
        known = self._known_rate(law, 1)
        alpha = law["alpha_1"]
        to_body = law.abbreviate("J", body.rotation(position)).T
        turning = law.abbreviate("J_rate", body.rotation_rate(position, velocity)).T @ alpha
        slip = law.define("s", to_body @ law.define("z_2", velocity - alpha))
        body_velocity = law.abbreviate("nu", to_body @ velocity)
        wanted = law.abbreviate("nu_v", to_body @ alpha)
        wanted_rate = law.abbreviate("nu_v_rate", turning + to_body @ known)
        regressor = law.abbreviate("Y", body.regressor(body_velocity, wanted, wanted_rate))
        extra = self.extra_columns(law, 2, slip)
        omega = law.define("omega_2", ca.horzcat(-regressor, extra))
        law.define("tau_2", omega.T @ slip)
        self.outer_part(law, 2)
        feedback = symbols["c"][1] * slip + to_body @ law["z_1"] + self.extra_damping(slip, omega)
        for column, name in enumerate(self.learnt[1:]):
            feedback += symbols[name] * extra[:, column]
        return regressor @ symbols["theta_hat"] - symbols["k"] * feedback

    def _known_rate(self, law: Law, i: int) -> Expression:
        """The part of α_i' that needs neither θ, nor the rate of λ̂, nor a neighbour."""
        states = [f"x_{k}" for k in range(1, i + 1)]
        driven = [*self.direct_rates(law), "delta"]
        law.differentiate(f"alpha_{i}", [*states, *driven, *self.moving_command(law, i), *self.learnt])
        rate = sum(law[f"dalpha_{i}/d{state}"] @ law.x[k] for k, state in enumerate(states, 1))
        for name in driven:
            rate += law[f"dalpha_{i}/d{name}"] @ law[f"{name}_rate"]
        return rate + self.command_rate(law, i)

    def _estimates(self, law: Law) -> Expression:
        return law.abbreviate("lambda_hat", ca.vcat([law.symbols[name] for name in self.learnt]))

    def _gain_of(self, law: Law, estimate: str) -> Expression:
        return law.symbols[f"gamma_{estimate.removesuffix('_hat')}"]

    def _adaptation(self, law: Law) -> Expression:
        """Γ, which is one number where θ̂ alone is learnt."""
        if len(self.learnt) == 1:
            return self._gain_of(law, self.learnt[0])
        blocks = [self._gain_of(law, name) * ca.DM.eye(law.symbols[name].numel()) for name in self.learnt]
        return law.abbreviate("Gamma", ca.diagcat(*blocks))

    def _by_estimates(self, law: Law, i: int) -> Expression:
        partials = ca.hcat([law[f"dalpha_{i}/d{name}"] for name in self.learnt])
        return law.abbreviate(f"dalpha_{i}/dlambda_hat", partials)

    # The identity

    def check_identity(self, law: Law) -> None:
        # A subclass may have put another law in the place of the recursion.
        if f"tau_{law.dynamics.order}" not in law:
            raise self._no_identity()

    def errors(self, law: Law) -> list[ca.SX]:
        """List the errors of the steps.

        Args:
            law: The terms so far, and the symbols.

        Returns:
            z_1 .. z_n, with s in the place of z_2 where the inertia is unknown.
        """
        if isinstance(law.dynamics, RigidBody):
            return [law["z_1"], law["s"]]
        return [law[f"z_{i}"] for i in range(1, law.dynamics.order + 1)]

    def weighted(self, law: Law, true: Mapping[str, ca.SX], push: ca.SX) -> Expression:
        """Carry a term of the last z_i' into V'.

        Args:
            law: The terms so far, and the symbols.
            true: A symbol for each of the `identity_constants`.
            push: The term.

        Returns:
            What multiplies the last of the `errors` there.
        """
        if isinstance(law.dynamics, RigidBody):
            to_body = law.dynamics.rotation(law.x[0]).T
            return law.dynamics.inertia(true["theta"]) @ to_body @ push / law.symbols["k"]
        return push

    def storage(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        symbols = law.symbols
        errors = self.errors(law)
        unlearnt = ca.sumsqr(true["theta"] - symbols["theta_hat"]) / symbols["gamma_theta"]
        integral = ca.sumsqr(true.get("pi", 0) - symbols["pi_hat"]) / symbols["gamma_pi"]
        if isinstance(law.dynamics, RigidBody):
            kinetic = ca.bilin(law.dynamics.inertia(true["theta"]), errors[1], errors[1])
            return [ca.sumsqr(errors[0]), kinetic / symbols["k"], unlearnt / symbols["k"], integral]
        return [*map(ca.sumsqr, errors), unlearnt, integral]

    def promised_rate(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        errors = self.errors(law)
        terms = [-ca.dot(errors[0], self.barrier(errors[0] / law.symbols["delta"]))]
        for i, error in enumerate(errors, 1):
            terms.append(-law.symbols["c"][i - 1] * ca.sumsqr(error))
            terms.append(-ca.sum1(error * self.extra_damping(error, law[f"omega_{i}"])))
        terms.append(ca.dot(errors[-1], self.weighted(law, true, true["disturbance"])))
        return terms

    def largest_storage(self, law: Law, theta_bound: ca.SX) -> Expression:
        errors = self.errors(law)
        unlearnt = theta_bound**2 / law.symbols["gamma_theta"]
        if isinstance(law.dynamics, RigidBody):
            # The entries of M are among those of θ, so the bound on θ bounds M too.
            return ca.sumsqr(errors[0]) + (theta_bound * ca.sumsqr(errors[1]) + unlearnt) / law.symbols["k"]
        return ca.sumsqr(ca.vcat(errors)) + unlearnt

    # Advice

    def remedies(self, symptoms: Symptoms) -> Iterator[Remedy]:
        if symptoms.moving_start is not None:
            states = ", ".join(f"{entry:.3g}" for entry in symptoms.moving_start)
            words = (
                f"Agent {symptoms.agent} is already moving at t = 0 (higher_states: {states}), and the {self.name} "
                'design starts its command at rest. Take control.design = "robust", which starts on the trajectory.'
            )
            yield Remedy(words, {"design": "robust"})
        yield from self.remedies_of_gain(symptoms)

    def remedies_of_gain(self, symptoms: Symptoms) -> Iterator[Remedy]:
        """Propose changes for a fault that a moving start does not explain.

        Args:
            symptoms: How the agent that went wrong stood.

        Returns:
            The remedies, the likeliest first.
        """
        if symptoms.pressed:
            yield from _faster_learning(symptoms)
            yield from _more_room(symptoms)
        else:
            gamma = symptoms.gains["gamma_theta"]
            words = f"The estimates may be ringing: lower control.gamma_theta (now {gamma:g}) a hundredfold."
            yield Remedy(words, {"gamma_theta": gamma / 100})
            c = symptoms.gains["c"]
            yield Remedy(f"The errors may be too weakly damped: raise control.c (now {c:g}) fivefold.", {"c": 5 * c})


def _faster_learning(symptoms: Symptoms) -> Iterator[Remedy]:
    """V never grows, so ‖z_1‖² stays below about ‖θ‖²/γ_θ. From order 3 on, such a γ_θ would ring too fast."""
    if symptoms.theta is None or symptoms.dynamics.order > 2 or symptoms.dynamics.tuning:
        return
    gamma = symptoms.gains["gamma_theta"]
    wanted = float(f"{symptoms.theta @ symptoms.theta:.2g}")
    if wanted >= 4 * gamma:
        words = f"Learning is too slow for a theta this large: raise control.gamma_theta from {gamma:g} to {wanted:g}."
        yield Remedy(words, {"gamma_theta": wanted})


def _more_room(symptoms: Symptoms) -> Iterator[Remedy]:
    """The barrier's push is bounded before the wall, so large forces need room or gain."""
    gains = symptoms.gains
    floor, excess, c = gains["funnel_floor"], gains["funnel_excess"], gains["c"]
    cause = "The funnel is too narrow for this plant and these starts"
    if symptoms.funnel_radius > floor + excess / 4:
        yield Remedy(f"{cause}: raise control.funnel.excess (now {excess:g}) tenfold.", {"funnel.excess": 10 * excess})
    yield Remedy(f"{cause}: raise control.funnel.floor (now {floor:g}) tenfold.", {"funnel.floor": 10 * floor})
    yield Remedy(f"{cause}: raise control.c (now {c:g}) fivefold.", {"c": 5 * c})
