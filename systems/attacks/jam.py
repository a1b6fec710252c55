"""Denial of service."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.errors import ModelError
from ...base.settings import Choice, Number, setting
from ...blocks.coordination.links import Jammer
from .attack import ATTACKS, Attack


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Jam(Attack):
    """Silences an agent's links in both directions, or only those to the agents in `to`.

    What a hearer does meanwhile is set by `Link.on_silence`.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        period: Seconds from the start of one burst to that of the next. By default there is one burst.
        duty: The share of each period that is jammed.

    Raises:
        ModelError: There is a `duty` below 1 and no `period`.

    Example:
        >>> Jam(3, start=20.0, period=10.0, duty=0.3).target
        'link'
    """

    kind = "jam"
    target: str = setting(Choice("link", "message"), "link", label="A jam's target", help="A jam strikes the links.")
    period: float | None = setting(
        Number(above=0), None, unit="s", unset="one burst", help="From the start of one burst to that of the next."
    )
    duty: float = setting(Number(least=0, most=1), 1.0, help="The share of each period that is jammed.")

    def __post_init__(self) -> None:
        if self.target == "message":
            object.__setattr__(self, "target", "link")
        super().__post_init__()
        if self.period is None and self.duty < 1:
            raise ModelError(f"A jam with a duty of {self.duty:g} needs a period, of which that is the share.")

    def jammer(self) -> Jammer:
        """The block that says when the links are silent."""
        return Jammer(self.start, self.end, self.period, self.duty)
