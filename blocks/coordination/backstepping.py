"""Adaptive backstepping with tuning functions, derived by CasADi from φ and g. The laws are in docs/method.md."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache

import casadi as ca

from ...base.errors import ModelError, nearest
from .control import Control
from .cost import Cost, CostForm
from .dynamics import Dynamics, RigidBody


class UnknownTerm(ModelError, KeyError):
    """A derivation has no term of that name."""

    def __str__(self) -> str:
        return str(self.args[0])


def derivation(dynamics: Dynamics, control: Control, cost: Cost | None) -> Derivation:
    """The derivation for an agent. Gains stay symbols, so agents with equal formulas get the same object."""
    if control.filtered:
        return _cached(dynamics, None, "matrix")
    if cost is None:
        raise ModelError("The paper design differentiates the agent's cost. Pass it to the controller as cost=...")
    return _cached(dynamics, cost.form(dynamics.size), control.damping)


@lru_cache(maxsize=64)
def _cached(dynamics: Dynamics, cost: CostForm | None, damping: str) -> Derivation:
    return Derivation(dynamics, cost, damping)


class Derivation(Mapping[str, ca.SX]):
    """Every term of one agent's control law, by name, as a CasADi expression of `symbols`.

    The terms are z_i, omega_i, tau_i and alpha_i, each partial such as "dalpha_1/dx_1", the rates of the estimates,
    and u. Without a cost it is the filtered design.
    """

    def __init__(self, dynamics: Dynamics, cost: CostForm | None, damping: str) -> None:
        self.dynamics, self.cost, self.damping = dynamics, cost, damping
        self.design = "filtered" if cost is None else "paper"
        self.symbols = _symbols(dynamics, cost)
        self._terms: dict[str, ca.SX] = {}
        self._functions: dict[str, ca.Function] = {}
        self._derive()

    def __getitem__(self, name: str) -> ca.SX:
        return ca.SX(self._terms[self.spelling(name)])

    def spelling(self, name: str) -> str:
        """The key of a term. A partial may also be written as in print, such as "dalpha_1_dx_1"."""
        key = re.sub(r"^(dalpha_\d+)_d", r"\1/d", str(name))
        if key not in self._terms:
            raise UnknownTerm(f"The derivation has no '{name}'. {nearest(str(name), self._terms)}")
        return key

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __eq__(self, other: object) -> bool:
        # A Mapping would compare its values, and those are symbolic.
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return f"<Derivation of the {self.design} design for order {self.dynamics.order}, {len(self)} terms>"

    def function(self, name: str) -> ca.Function:
        """One term as a function of the symbols that it depends on, which are its named inputs."""
        name = self.spelling(name)
        if name not in self._functions:
            self._functions[name] = self._function(name)
        return self._functions[name]

    def _function(self, name: str) -> ca.Function:
        term = ca.cse(ca.densify(self[name]))
        used = {symbol.element_hash() for symbol in ca.symvar(term)}
        inputs = {k: v for k, v in self.symbols.items() if used & {s.element_hash() for s in ca.symvar(v)}}
        label = name.replace("/", "_")
        return ca.Function(label, list(inputs.values()), [term], list(inputs), [label])

    @cached_property
    def law(self) -> ca.Function:
        """u and the rates of the estimates, from `symbols` and the outer loop's feed-forward."""
        outputs = {"u": self._wired_input, **{k: v for k, v in self._terms.items() if k.endswith("_hat_rate")}}
        inputs = {**self.symbols, "feedforward": self._feedforward}
        values = ca.cse([ca.densify(value) for value in outputs.values()])
        return ca.Function("law", list(inputs.values()), values, list(inputs), list(outputs))

    @cached_property
    def outer_law(self) -> ca.Function:
        """α_{n,O} of the paper design, from the command, `active` and the cost's parameters."""
        s = self.symbols
        outer = ca.cse(ca.densify(self[f"alpha_{self.dynamics.order}_outer"]))
        return ca.Function("outer_law", [ca.vertcat(s["y_r"], s["G"], s["v_tilde"]), s["active"], s["cost"]], [outer])

    def _derive(self) -> None:
        s, terms, n, m = self.symbols, self._terms, self.dynamics.order, self.dynamics.size
        paper = self.cost is not None
        self._x = [s[f"x_{i}"] for i in range(1, n + 1)]
        *self._phi, beta, drift = self.dynamics.terms(ca.vcat(self._x))
        self._estimates = ca.vertcat(s["theta_hat"], s["mu_hat"]) if paper else s["theta_hat"]
        gains = ca.repmat(s["gamma_theta"], self.dynamics.unknowns, 1)
        self._gains = ca.vertcat(gains, s["gamma_mu"]) if paper else gains
        self._feedforward = ca.SX.sym("feedforward", m)

        z = terms["z_1"] = self._x[0] - s["y_r" if paper else "r_0"]
        terms["delta_rate"] = -s["kappa"] * (s["delta"] - s["k_b"] / math.sqrt(m))
        terms["pi_hat_rate"] = -s["gamma_pi"] * z
        if paper:
            terms["rho_hat_rate"] = s["gamma_rho"] * ca.sumsqr(z)
        omega = terms["omega_1"] = ca.horzcat(self._phi[0], ca.SX(m, int(paper)))
        terms["tau_1"] = omega.T @ z
        gain = s["c"][0] + s["rho_hat"] if paper else s["c"][0]
        inner = -gain * z - omega @ self._estimates + s["pi_hat"] - ca.atanh(z / s["delta"])
        terms["alpha_1"] = inner + self._outer(1)

        # The inner loop is the whole law less the outer part, which it gets back on a wire.
        if isinstance(self.dynamics, RigidBody):
            direct, through = self._rigid_step(self.dynamics)
            outer = self._outer(2)
            u, self._wired_input = direct, direct + through @ (self._feedforward - outer)
        else:
            for i in range(2, n + 1):
                self._step(i)
            wanted = terms[f"alpha_{n}"] - drift
            outer = terms[f"alpha_{n}_outer"] if paper else s[f"r_{n}"]
            u, self._wired_input = ca.solve(beta, wanted), ca.solve(beta, wanted - outer + self._feedforward)
        rates = self._gains * terms[f"tau_{n}"]
        terms["theta_hat_rate"] = rates[: self.dynamics.unknowns]
        if paper:
            terms["mu_hat_rate"] = rates[-1]
        else:
            # Here the outer part is the symbol r^(n) itself, so nothing has to be taken out and put back.
            self._wired_input = ca.substitute(u, outer, self._feedforward)
        terms["u"] = u

    def _outer(self, i: int) -> ca.SX:
        """α_{i,O}, the part of α_i that depends on the command alone."""
        s = self.symbols
        if self.cost is None:
            return s[f"r_{i}"]
        if i == 1:
            outer = -s["G"] - 2 * s["v_tilde"]
        else:
            outer = -self._by_reference(self._terms[f"alpha_{i - 1}_outer"]) @ (s["G"] + s["v_tilde"])
        self._terms[f"alpha_{i}_outer"] = outer
        return ca.SX(outer)

    def _by_reference(self, alpha: ca.SX) -> ca.SX:
        """∂/∂y_r, with G a function of y_r: ∇g while the agent is in the network, and 0 afterwards."""
        assert self.cost is not None
        s = self.symbols
        hessian = s["active"] * self.cost.hessian(s["y_r"], s["cost"])
        return ca.SX(ca.jacobian(alpha, s["y_r"]) + ca.jacobian(alpha, s["G"]) @ hessian)

    def _partial(self, i: int, name: str) -> ca.SX:
        alpha = self._terms[f"alpha_{i}"]
        partial = self._by_reference(alpha) if name == "y_r" else ca.jacobian(alpha, self.symbols[name])
        self._terms[f"dalpha_{i}/d{name}"] = partial
        return ca.SX(partial)

    def _known_rate(self, i: int) -> ca.SX:
        """The part of α_i' that needs neither θ, nor the rate of λ̂, nor a neighbour."""
        s, paper = self.symbols, self.cost is not None
        rate = ca.SX(self.dynamics.size, 1)
        for k in range(1, i + 1):
            rate += self._partial(i, f"x_{k}") @ self._x[k]
        for name in ("pi_hat", "rho_hat", "delta") if paper else ("pi_hat", "delta"):
            rate += self._partial(i, name) @ self._terms[f"{name}_rate"]
        if paper:
            self._partial(i, "v_tilde")
            return ca.SX(rate - self._partial(i, "y_r") @ (s["G"] + s["v_tilde"]))
        for k in range(i + 1):
            rate += self._partial(i, f"r_{k}") @ s[f"r_{k + 1}"]
        return rate

    def _by_estimates(self, i: int) -> ca.SX:
        names = ("theta_hat",) if self.cost is None else ("theta_hat", "mu_hat")
        known = [self._terms.get(f"dalpha_{i}/d{name}") for name in names]
        return ca.SX(ca.hcat([self._partial(i, n) if k is None else k for n, k in zip(names, known, strict=True)]))

    def _sensitivities(self, i: int) -> Sequence[ca.SX]:
        """A_{i+1} and B_{i+1}: how α_i moves with the parts of the command whose rates the controller is not told."""
        return self._terms[f"dalpha_{i}/dy_r"], self._terms[f"dalpha_{i}/dv_tilde"]

    def _step(self, i: int) -> None:
        terms = self._terms
        known, by_estimates = self._known_rate(i - 1), self._by_estimates(i - 1)
        z = terms[f"z_{i}"] = self._x[i - 1] - terms[f"alpha_{i - 1}"]
        omega = self._phi[i - 1] - sum(terms[f"dalpha_{i - 1}/dx_{k}"] @ self._phi[k - 1] for k in range(1, i))
        if self.cost is not None:
            a, b = self._sensitivities(i - 1)
            omega = ca.horzcat(omega, z if self.damping == "scalar" else a @ (a.T @ z) + b @ (b.T @ z))
            self._outer(i)
        terms[f"omega_{i}"] = omega
        tau = terms[f"tau_{i}"] = terms[f"tau_{i - 1}"] + omega.T @ z
        # Earlier steps took their own τ for the rate of λ̂; this makes up for what the present step adds to it.
        owed = sum((self._by_estimates(k - 1).T @ terms[f"z_{k}"] for k in range(2, i)), ca.SX(omega.size2(), 1))
        terms[f"alpha_{i}"] = (
            -terms[f"z_{i - 1}"]
            - self.symbols["c"][i - 1] * z
            - omega @ (self._estimates - self._gains * owed)
            + by_estimates @ (self._gains * tau)
            + known
        )

    def _rigid_step(self, body: RigidBody) -> tuple[ca.SX, ca.SX]:
        """The second step in Euler-Lagrange form. Gives u, and its slope in the rate of α_1."""
        s, terms, (x1, x2) = self.symbols, self._terms, self._x
        known, alpha = self._known_rate(1), terms["alpha_1"]
        to_body, held = body.rotation(x1).T, ca.SX.sym("held", body.size)
        turning = ca.substitute(ca.jtimes(to_body @ held, x1, x2), held, alpha)
        terms["z_2"] = x2 - alpha
        slip = terms["s"] = to_body @ terms["z_2"]
        regressor = body.regressor(to_body @ x2, to_body @ alpha, turning + to_body @ known)
        feedback = s["c"][1] * slip + to_body @ terms["z_1"]
        omega = -regressor
        if self.cost is not None:
            weight = 1 if self.damping == "scalar" else sum(ca.sumsqr(partial) for partial in self._sensitivities(1))
            omega = ca.horzcat(omega, weight * slip)
            feedback += s["mu_hat"] * omega[:, -1]
        terms["omega_2"] = omega
        terms["tau_2"] = omega.T @ slip
        return regressor @ s["theta_hat"] - s["k"] * feedback, body.inertia(s["theta_hat"]) @ to_body


def _symbols(dynamics: Dynamics, cost: CostForm | None) -> dict[str, ca.SX]:
    n, m = dynamics.order, dynamics.size
    sizes = {f"x_{i}": m for i in range(1, n + 1)}
    if cost is None:
        sizes |= {f"r_{k}": m for k in range(n + 1)}
    else:
        sizes |= {"y_r": m, "G": m, "v_tilde": m, "active": 1, "cost": cost.value.numel_in(1)}
        sizes |= {"mu_hat": 1, "rho_hat": 1, "gamma_mu": 1, "gamma_rho": 1}
    sizes |= {"theta_hat": dynamics.unknowns, "pi_hat": m, "delta": 1}
    sizes |= {"c": n, "gamma_theta": 1, "gamma_pi": 1, "kappa": 1, "k_b": 1}
    if isinstance(dynamics, RigidBody):
        sizes["k"] = 1
    return {name: ca.SX.sym(name, size) for name, size in sizes.items()}
