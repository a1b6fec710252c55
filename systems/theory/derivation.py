"""An agent's control law by name, and as text or LaTeX."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from ...base.values import choice, instance
from ...blocks.coordination.backstepping import Derivation, derivation
from ..fleet.description import Fleet
from .derivation_listing import Listing
from .latex_document import typeset

__all__ = ["Derivation", "derive", "format_derivation"]


def derive(fleet: Fleet, agent: Hashable | None = None) -> Derivation:
    """The control law of one agent.

    Args:
        fleet: The fleet.
        agent: The agent's name. By default it is the first.

    Returns:
        Every term of the law by name, as a CasADi expression.

    Raises:
        ModelError: The fleet has no such agent, or the plant's order is past the design's limit.

    Example:
        >>> from shoal.systems import Scenario
        >>> law = derive(Scenario.load("rov-filtered").to_fleet(), 4)
        >>> law["dalpha_1/dx_1"].shape
        (4, 4)
    """
    instance(fleet, Fleet, "The fleet", "A Scenario gives one with to_fleet().")
    name = fleet.names[0] if agent is None else fleet.name_of(agent)
    member = fleet.agents[name]
    return derivation(member.plant.dynamics, fleet.control_of(name), member.objective)


def format_derivation(derivation: Derivation, *, style: str = "text", names: Iterable[str] | None = None) -> str:
    """A control law for a person to read.

    Args:
        derivation: What `derive` gives.
        style: "text" has one entry a line, each from the symbols and earlier lines, with shared subexpressions named
            xi_k. "latex" has the plant and the law in whole vectors and matrices, and needs the amsmath package.
        names: Some terms alone, written out entry by entry with what they are built from.

    Returns:
        The text.

    Raises:
        ModelError: There is no such style or term.
    """
    instance(derivation, Derivation, "The derivation", "derive(fleet) makes one.")
    choice(style, ("text", "latex"), "The style")
    wanted = None
    if names is not None:
        wanted = [derivation.spelling(name) for name in ([names] if isinstance(names, str) else names)]
    return typeset(derivation, wanted) if style == "latex" else _text(derivation, wanted)


def _text(derivation: Derivation, names: list[str] | None) -> str:
    dynamics = derivation.dynamics
    text = [
        f"# The {derivation.design} design for order n = {dynamics.order} and size m = {dynamics.size}.",
        "# Entries count from 0, and those that are not listed are 0.",
        f"# {derivation.rules.legend}",
    ]
    term = None
    for line in Listing(derivation.symbols, derivation, latex=False).lines_for(derivation if names is None else names):
        if line.term != term:
            text.append("")
        term = line.term
        text.append(f"{line.left} = {line.right}")
    return "\n".join(text) + "\n"
