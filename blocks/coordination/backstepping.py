"""An agent's control law, derived by CasADi from its design, its plant and its cost."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import casadi as ca

from ...base.errors import ModelError
from ...base.settings import numbers_of
from ...base.values import choice, instance
from ..language.symbols import as_expression
from .control import Control, design_of, design_structure
from .cost import Cost, CostForm
from .designs import Design, FilteredDesign, PaperDesign
from .dynamics import Dynamics
from .law import Law

GAIN_SYMBOLS = {"funnel_rate": "kappa", "funnel_floor": "k_b", "inertia_gain": "k"}
"""The gains that a law writes with the paper's letter."""
_OUTSIDE_THE_LAW = ("eta", "bandwidth")
_SHARED_SYMBOLS = ("theta_hat", "pi_hat", "delta", "c", "gamma_theta", "gamma_pi", "kappa", "k_b", "k")
"""They follow the design's own in this order, which is that of the arguments of every term's function, also in C."""


def derivation(dynamics: Dynamics, control: Control, cost: Cost | None) -> Derivation:
    """The derivation for an agent. Gains stay symbols, so agents with equal formulas get the same object."""
    design = design_of(control.resolved(dynamics))
    form = None
    if design.reads_cost:
        if cost is None:
            raise ModelError(
                f"The {design.name} design differentiates the agent's cost. Pass it to the controller as cost=..."
            )
        form = cost.form(dynamics.size)
    return _cached(dynamics, form, control.damping, _Shape(design_structure(design), design))


@dataclass(frozen=True)
class _Shape:
    """A design, compared by all but its numbers."""

    key: Hashable
    design: Design = field(compare=False)


@lru_cache(maxsize=64)
def _cached(dynamics: Dynamics, cost: CostForm | None, damping: str, shape: _Shape) -> Derivation:
    return Derivation(dynamics, cost, damping, shape.design)


class Derivation(Law):
    """Every term of one agent's control law, by name, as a CasADi expression of `symbols`. `derive` makes one.

    The terms are z_i, omega_i, tau_i and alpha_i, each partial such as "dalpha_1/dx_1", the rates of the estimates,
    and u.

    Args:
        dynamics: The plant, as far as the controller knows it.
        cost: The form of the agent's cost, for a design that reads it.
        damping: The value of `control.damping`.
        design: The design. By default it is the paper's if there is a cost, and else the filtered one.

    Attributes:
        design: The name of the design.
        rules: The design itself, with a symbol in the place of each of its numeric keys.
        symbols: The states, the command, the estimates and the gains, by name.

    Raises:
        ModelError: The plant's order is past the design's limit, or the design leaves out a term that is needed.
    """

    def __init__(self, dynamics: Dynamics, cost: CostForm | None, damping: str, design: Design | None = None) -> None:
        instance(dynamics, Dynamics, "dynamics", "derive(fleet) makes the Derivation of a fleet's agent.")
        if cost is not None:
            instance(cost, CostForm, "cost", "Cost.form(size) gives one.")
        choice(damping, ("matrix", "scalar"), "The damping")
        if design is None:
            design = FilteredDesign() if cost is None else PaperDesign()
        instance(design, Design, "design")
        if dynamics.order > design.highest_order:
            raise ModelError(
                f"The plant has order {dynamics.order}, and the limit of the {design.name} design is "
                f"{design.highest_order}: its law grows several times over with each stage. Leave out the plant's "
                "fastest stages, such as an actuator's lag."
            )
        super().__init__(dynamics, cost, damping, _symbols(design, dynamics, cost))
        self.design = design.name
        self.rules = design.with_keys(self.symbols)
        self._functions: dict[str, ca.Function] = {}
        self.rules.derive(self)
        self._check_terms()

    def __repr__(self) -> str:
        return f"<Derivation of the {self.design} design for order {self.dynamics.order}, {len(self)} terms>"

    def function(self, name: str) -> ca.Function:
        """Make one term callable.

        Args:
            name: The term.

        Returns:
            A function of the symbols that it depends on, which are its named inputs.

        Raises:
            ModelError: There is no such term.
        """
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
        rates = {name: self[name] for name in self if name.removesuffix("_rate") in self._estimates}
        outputs = {"u": self["u"] if self.wired_input is None else self.wired_input, **rates}
        inputs = {**self.symbols, "feedforward": self.feedforward}
        highest = f"r_{self.dynamics.order}"
        if self.wired_input is None and highest in inputs:
            # The feed-forward is r⁽ⁿ⁾ itself. Exchanging the two inputs spares a copy of the whole law.
            inputs["feedforward"], inputs[highest] = inputs[highest], inputs["feedforward"]
        values = ca.cse([ca.densify(value) for value in outputs.values()])
        return ca.Function("law", list(inputs.values()), values, list(inputs), list(outputs))

    @cached_property
    def outer_law(self) -> ca.Function:
        """α_{n,O} of the paper design, from the command, `active` and the cost's parameters."""
        symbols = self.symbols
        outer = ca.cse(ca.densify(self[f"alpha_{self.dynamics.order}_outer"]))
        command = ca.vertcat(symbols["y_r"], symbols["G"], symbols["v_tilde"])
        return ca.Function("outer_law", [command, symbols["active"], symbols["cost"]], [outer])

    @cached_property
    def _estimates(self) -> dict[str, int]:
        return self.rules.estimates(self.dynamics)

    def _check_terms(self) -> None:
        needed = {"u": self.dynamics.size, **{f"{name}_rate": size for name, size in self._estimates.items()}}
        for name, size in needed.items():
            if name not in self or self[name].shape != (size, 1):
                raise ModelError(
                    f"The {self.design} design must define '{name}' as a column of {size}: call "
                    f'law.define("{name}", ...) in its derive().'
                )


def _symbols(design: Design, dynamics: Dynamics, cost: CostForm | None) -> dict[str, ca.SX]:
    sizes = {f"x_{i}": dynamics.size for i in range(1, dynamics.order + 1)}
    sizes |= design.command_symbols(dynamics, 0 if cost is None else cost.value.numel_in(1))
    sizes |= design.estimates(dynamics)
    sizes["delta"] = 1
    for gain in (*design.gain_names(dynamics), "funnel_rate", "funnel_floor"):
        if gain not in _OUTSIDE_THE_LAW:
            sizes[GAIN_SYMBOLS.get(gain, gain)] = dynamics.order if gain == "c" else 1
    for name in _SHARED_SYMBOLS:
        if name in sizes:
            sizes[name] = sizes.pop(name)
    for name, value in numbers_of(design).items():
        if name in sizes:
            raise ModelError(f"The {design.name} design has a key '{name}', which is a symbol of its law. Rename it.")
        sizes[name] = as_expression(value).numel()
    return {name: ca.SX.sym(name, size) for name, size in sizes.items()}
