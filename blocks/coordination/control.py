"""The choice of design, its gains and their defaults, and the settings of the diagnosis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import casadi as ca

from ...base.errors import ModelError, nearest
from ..language.symbols import Expression, time
from .dynamics import Dynamics
from .values import numbers, scalar

TESTS = ("r", "v", "energy")


def one_of(value: object, choices: Iterable[str], what: str) -> None:
    choices = list(choices)
    if value not in choices:
        raise ModelError(f"{what} cannot be {value!r}. {nearest(str(value), choices)}")


@dataclass(frozen=True)
class Funnel:
    """The bound δ(t) = (floor + excess e^(−rate t))/√m on each entry of the tracking error: k_0, k_b and κ."""

    excess: Expression = None
    floor: Expression = None
    rate: Expression = None

    def __post_init__(self) -> None:
        if self.floor is not None:
            scalar(self.floor, "The funnel's floor", above=0)
        for name in ("excess", "rate"):
            if getattr(self, name) is not None:
                scalar(getattr(self, name), f"The funnel's {name}", least=0)

    def over(self, other: Funnel) -> Funnel:
        """This funnel, with what it leaves open taken from `other`."""
        return replace(other, **{k: v for k, v in vars(self).items() if v is not None})


def funnel_radius(excess: ca.SX, floor: ca.SX, rate: ca.SX) -> ca.SX:
    """√m δ. The closed form spares a state."""
    return ca.SX(floor + excess * ca.exp(-rate * time))


@dataclass(frozen=True)
class Control:
    """The design and its gains. What is left at None takes a default that suits the plant and the design.

    `design` is "filtered" or "paper". `c` is one gain, or one for each stage. `bandwidth` is b of the command filter.
    `damping="scalar"` selects the paper's printed μ̂ z_i. `inertia_gain` is k, for a vehicle with unknown inertia.
    """

    design: str = "filtered"
    c: Expression = None
    eta: Expression = None
    gamma_theta: Expression = None
    gamma_mu: Expression = None
    gamma_rho: Expression = None
    gamma_pi: Expression = None
    funnel: Funnel = field(default_factory=Funnel)
    bandwidth: Expression = None
    damping: str = "matrix"
    inertia_gain: Expression = None

    def __post_init__(self) -> None:
        one_of(self.design, ("filtered", "paper"), "The design")
        one_of(self.damping, ("matrix", "scalar"), "The damping")
        if not isinstance(self.funnel, Funnel):
            raise ModelError(f"The funnel must be a Funnel(excess, floor, rate), not {self.funnel!r}.")
        if self.c is not None and not isinstance(self.c, ca.SX) and (numbers(self.c, "c") <= 0).any():
            raise ModelError(f"c must be greater than 0 in every stage, not {self.c!r}.")
        if self.eta is not None:
            scalar(self.eta, "eta", least=0)
        for name in ("gamma_theta", "gamma_mu", "gamma_rho", "gamma_pi", "bandwidth", "inertia_gain"):
            if getattr(self, name) is not None:
                scalar(getattr(self, name), name, above=0)

    @property
    def filtered(self) -> bool:
        return self.design == "filtered"

    def resolved(self, dynamics: Dynamics | None = None) -> Control:
        """The same settings with every default filled in for a plant."""
        missing = [f.name for f in fields(self) if getattr(self, f.name) is None]
        if not missing and all(value is not None for value in vars(self.funnel).values()):
            return self
        if dynamics is None:
            raise ModelError("The defaults of a Control depend on the plant. Pass control.resolved(dynamics).")
        defaults = {**_defaults(self.design, dynamics.order), **dynamics.tuning.get(self.design, {})}
        return replace(self, funnel=self.funnel.over(defaults["funnel"]), **{name: defaults[name] for name in missing})


def _defaults(design: str, order: int) -> dict[str, Any]:
    """Gains for a plant whose states and unknowns are of the order of 1."""
    shared = {"c": 2.0, "gamma_mu": 1.0, "gamma_rho": 1.0, "gamma_pi": 1.0, "bandwidth": 1.0, "inertia_gain": 1.0}
    # Each stage multiplies the regressor ω by about the funnel's gain 1/δ, and the loop of the estimates has a gain
    # of γ_θ ω². So γ_θ falls and the funnel widens with the order.
    stage = min(order, 5) - 1
    if design == "filtered":
        return {
            **shared,
            "eta": 2.5,
            # π̂ settles at the rate γ_π/(c + 1/δ), which a narrow funnel would make the slowest in the fleet.
            "gamma_pi": 4.0,
            "gamma_theta": (1.0, 1.0, 0.1, 0.003, 1e-4)[stage] * 0.03 ** max(order - 5, 0),
            "funnel": Funnel(2.0, (0.05, 0.05, 0.1, 0.2, 0.5)[stage], 0.2),
        }
    return {
        **shared,
        "eta": max(2.5, 2 * order - 1.5),
        "gamma_theta": (1.0, 1.0, 0.01, 0.001, 1e-4)[stage],
        "gamma_mu": (1.0, 1.0, 1e-3, 1e-6, 1e-8)[stage],
        "funnel": Funnel((2.0, 2.0, 4.0, 4.0, 4.0)[stage], (0.8, 0.8, 2.0, 2.0, 2.0)[stage], 0.2),
    }


@dataclass(frozen=True)
class Diagnosis:
    """Which tests raise an alarm: "r" and "v" hold a residual against its threshold, "energy" bounds ∫ w ‖e_r‖².

    The energy test needs `theta_bound`, a bound on ‖θ‖. `noise_bound` bounds the norm of the sensor noise, and widens
    every test by it. `tolerance` keeps the solver's error from raising an alarm. `detectability` has a fleet evaluate
    the paper's Lemma 5 for its attacked agents.
    """

    tests: Sequence[str] = ("r", "v")
    theta_bound: float | None = None
    noise_bound: Expression = None
    tolerance: float = 1e-7
    detectability: bool = False

    def __post_init__(self) -> None:
        asked = list(self.tests) if isinstance(self.tests, (list, tuple, set, frozenset)) else [self.tests]
        if not asked:
            raise ModelError("The diagnosis needs at least one test. To have nobody act on alarms, turn defence off.")
        for test in asked:
            one_of(test, TESTS, "A test")
        object.__setattr__(self, "tests", tuple(test for test in TESTS if test in asked))
        for name in ("theta_bound", "noise_bound"):
            if getattr(self, name) is not None:
                scalar(getattr(self, name), name, least=0)
        scalar(self.tolerance, "The diagnosis's tolerance", above=0)
