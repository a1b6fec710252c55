"""Whether two attacks' blocks have the same equations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ...blocks.coordination.values import closed
from ...blocks.language.block import Block, members_of
from ...blocks.language.symbols import SYMBOL_NAME, TIME_NAME, Symbol, Variable, as_expression


def formula_of(block: Block) -> str:
    """A block's equations, events and starts as text that is equal for equal formulas, whatever their parameters.

    Raises:
        ModelError: A formula cannot be evaluated, or holds a symbol that belongs to no block.
    """
    found = list(_contents(block, ""))
    labels = {member.key: label for label, member in found if isinstance(member, Symbol) and label}
    expressions = ca.veccat(*(value for _, value in found if isinstance(value, ca.SX)))
    symbols = ca.symvar(expressions)
    function = closed("formula", [ca.vcat(symbols)], [expressions], "The attack's signal")
    # Going through fresh symbols takes the serial numbers of the block's own out of the text.
    plain = ca.SX.sym("input", len(symbols))
    text = ca.Function("formula", [plain], [function(plain)]).serialize()
    others = [value for _, value in found if not isinstance(value, ca.SX)]
    return repr(([_label(symbol.name(), labels) for symbol in symbols], text, others))


def _contents(block: Block, prefix: str) -> Iterator[tuple[str, Any]]:
    """The block's members with their names, and then, without names, all that its equations are made of."""
    for label, member in members_of(block).items():
        if isinstance(member, Block):
            yield from _contents(member, f"{prefix}{label}.")
        elif isinstance(member, Symbol):
            yield prefix + label, member
            if isinstance(member, Variable) and member.start is not None:
                yield "", as_expression(member.start)
    for item in (*block.equations(), *block.initial_equations()):
        yield from (("", value) for value in _pieces(item))


def _pieces(item: Any) -> Iterator[Any]:
    if isinstance(item, list | tuple):
        for entry in item:
            yield from _pieces(entry)
    elif isinstance(item, ca.SX | str | bool | None):
        yield item
    else:
        yield from _pieces(list(getattr(item, "__dict__", {}).values()))


def _label(name: str, labels: dict[str, str]) -> str:
    if name == TIME_NAME:
        return name
    parts = SYMBOL_NAME.fullmatch(name)
    if parts is None:
        raise ModelError("The attack's signal uses a symbol that is not one of its arguments. Pass it as a number.")
    return name.replace(parts[2], labels.get(parts[2], parts[2]))
