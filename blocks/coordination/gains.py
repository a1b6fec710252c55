"""The keys of `[control]` that any design can read. A design declares further keys of its own."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.settings import Choice, Number, Numbers, Table, setting
from ..language.symbols import Expression
from .funnel import SUITS, Funnel

_POSITIVE = Number(above=0, symbol=True)


@dataclass(frozen=True, init=False)
class Gains:
    """What a design sees of a `Control`, which adds the choice of the design itself."""

    c: Expression = setting(
        Numbers(above=0, symbol=True),
        None,
        unit="1/s",
        unset=SUITS,
        help="The feedback gain: one number, or one for each stage.",
    )
    eta: Expression = setting(
        Number(least=0, symbol=True),
        None,
        unset=SUITS,
        shared=True,
        help="η: the optimiser pulls neighbours together with the gain 1 + η.",
    )
    gamma_theta: Expression = setting(_POSITIVE, None, unset=SUITS, help="γ_θ: how fast θ is learnt.")
    gamma_mu: Expression = setting(_POSITIVE, None, unset=SUITS, help="γ_μ: how fast the paper design's μ̂ grows.")
    gamma_rho: Expression = setting(_POSITIVE, None, unset=SUITS, help="γ_ρ: how fast the paper design's ρ̂ grows.")
    gamma_pi: Expression = setting(_POSITIVE, None, unset=SUITS, help="γ_π: the gain of the integral action π̂.")
    funnel: Funnel = setting(Table(Funnel), factory=Funnel, label="The funnel", help="The bound on the tracking error.")
    bandwidth: Expression = setting(
        _POSITIVE, None, unit="1/s", unset=SUITS, help="b: the command passes through the filter (b/(s + b))ⁿ."
    )
    damping: str = setting(
        Choice("matrix", "scalar"),
        "matrix",
        shared=True,
        label="The damping",
        help='The form of the paper design\'s μ̂ term. "scalar" is the printed one, which needs a wide funnel.',
    )
    inertia_gain: Expression = setting(
        _POSITIVE, None, unit="kg", unset=SUITS, help="k, for a vehicle of unknown inertia. It should be near the mass."
    )
    on_wall: str | None = setting(
        Choice("stop", "leave"),
        None,
        unset='"leave" in the robust design, and else "stop"',
        shared=True,
        help='When an error reaches the wall of its funnel, "stop" ends the run, and "leave" isolates that agent.',
    )
