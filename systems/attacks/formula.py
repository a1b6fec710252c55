"""An attack that is given as a formula."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...base.errors import ModelError
from ...blocks.coordination import Dynamics, Injection
from ...blocks.language.symbols import Expression
from .attack import ATTACKS, Attack


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(Attack):
    """a = signal(t, [x_1, .., x_n], **parameters, **taps).

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        signal: The formula, written with CasADi's functions. It reads the plant's states, whatever the target.
        parameters: Numbers by name, which can be changed for a run.
        taps: For each further argument, the name of any variable of the diagram.

    Raises:
        ModelError: `signal` is not a function.
    """

    kind = "formula"
    signal: Callable[..., Expression]
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    taps: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.signal):
            raise ModelError(f"The signal must be a function, such as lambda t, x: sin(t), not {self.signal!r}.")

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        return Injection(dynamics, self.signal, parameters=self.parameters, taps=taps, **self.window)

    def sources(self, own: str) -> Mapping[str, str]:
        return self.taps
