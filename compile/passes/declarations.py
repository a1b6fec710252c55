"""Give every variable and parameter of a tree of blocks its name and its slots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from ...base.errors import ModelError, nearest
from ...blocks.language.block import Block, Connector, Member, Part, members_and_references, members_of
from ...blocks.language.symbols import (
    SYMBOL_NAME,
    TIME_NAME,
    Discrete,
    Flow,
    Input,
    Output,
    Parameter,
    Potential,
    Symbol,
    Variable,
)
from ..ir.structure import TIME, FlatModel, Role, new_quantity
from ..values import as_values

_KINDS = (Parameter, Discrete, Input, Output, Potential, Flow, Variable)
_KIND_NAMES: dict[type, str] = {kind: kind.__name__ for kind in _KINDS}
_ROLES = {Parameter: Role.PARAMETER, Discrete: Role.DISCRETE}


class _Layout(NamedTuple):
    """What follows from a symbol's class and size."""

    kind: type
    roles: list[Role]
    suffixes: list[str]
    shape: tuple[int, ...]


@lru_cache(maxsize=256)
def _layout(symbol_class: type, size: tuple[int, int]) -> _Layout:
    kind = next(kind for kind in _KINDS if issubclass(symbol_class, kind))
    rows, columns = size
    roles = [_ROLES.get(kind, Role.UNKNOWN)] * (rows * columns)
    if columns > 1:
        return _Layout(kind, roles, [f"[{i},{j}]" for j in range(columns) for i in range(rows)], size)
    if rows > 1:
        return _Layout(kind, roles, [f"[{i}]" for i in range(rows)], (rows,))
    return _Layout(kind, roles, [""], ())


Field: TypeAlias = tuple[str, _Layout, str | None, Sequence[int]]
"""A connector's variable: its label, layout, unit and slots."""


class Declarations:
    """Fills in a model's slots and quantities, and keeps what the rest of flattening needs to look up."""

    def __init__(self, root: Block, inputs: Mapping[str, ArrayLike]) -> None:
        self.model = FlatModel()
        self.names: dict[int, str] = {}
        """The dotted name of each part, by its `id`."""
        self.slots_of: dict[str, Sequence[int]] = {}
        """By the key of each symbol."""
        self.members: dict[int, dict[str, Member]] = {}
        """Of each part, by its `id`."""
        self.inputs: list[Input] = []
        self.numbered: list[tuple[str, Symbol, Sequence[int]]] = []
        """The parameters, and the variables with a start, a guess or a nominal size. Each has its name and slots."""
        self.fields: dict[int, list[Field]] = {}
        """The variables of each connector, by its `id`."""
        self.blocks: list[tuple[str, Block]] = []
        self.connectors: list[Connector] = []
        """Those that are not inside another."""
        self.open_inputs: set[int] = set()
        """Their slots. A run holds these still, but an exported model does not."""
        for name, member in self._walk(root):
            self._alias(name, member)
        for name, value in inputs.items():
            self._open(name, value)

    def _walk(self, root: Block) -> list[tuple[str, Member]]:
        """Returns the further names that blocks have for members of others."""
        stack: list[tuple[str, Part]] = [("", root)]
        names, aliases = self.names, []
        while stack:
            name, part = stack.pop()
            if id(part) in names:
                raise ModelError(f"'{name}' and '{names[id(part)]}' are the same block. Construct a second one.")
            names[id(part)] = name
            prefix = name + "." if name else ""
            members, references = members_and_references(part)
            self.members[id(part)] = members
            inner = self._declare(prefix, members, part)
            stack.extend(reversed(inner))
            if isinstance(part, Block):
                self.blocks.append((name, part))
                for label, member in references.items():
                    aliases.append((prefix + label, member))
            elif isinstance(part, Connector) and not isinstance(part._owner, Connector):
                self.connectors.append(part)
        return aliases

    def _declare(self, prefix: str, members: Mapping[str, Member], owner: Part) -> list[tuple[str, Part]]:
        """Declare the symbols among a part's members, and return the others."""
        model, slots_of = self.model, self.slots_of
        slot_names, slot_roles, quantities = model.slots.names, model.slots.roles, model.quantities
        inner: list[tuple[str, Part]] = []
        fields: list[Field] | None = None
        if isinstance(owner, Connector):
            fields = self.fields[id(owner)] = []
        for label, member in members.items():
            name = prefix + label
            if not isinstance(member, Symbol):
                inner.append((name, member))
                continue
            symbol_class: type = type(member)
            kind, roles, suffixes, shape = layout = _layout(symbol_class, member._shape)
            first = len(slot_names)
            if shape:
                slot_names += [name + suffix for suffix in suffixes]
            else:
                slot_names.append(name)
            slot_roles += roles
            slots = slots_of[member.key] = range(first, len(slot_names))
            quantity = new_quantity((slots, shape, _KIND_NAMES[kind], member.unit))
            if quantities.setdefault(name, quantity) is not quantity:
                raise ModelError(
                    f"Two variables are both called '{name}'. Rename the block that has a dot in its name."
                )
            if not isinstance(member, Variable) or not (member._start is member._guess is member._nominal is None):
                self.numbered.append((name, member, slots))
            if fields is not None:
                fields.append((label, layout, member.unit, slots))
            if kind is not Variable:
                self._note(name, member, kind, owner)
        return inner

    def _note(self, name: str, symbol: Symbol, kind: type, owner: Part) -> None:
        if kind is Potential or kind is Flow:
            if not isinstance(owner, Connector):
                raise ModelError(f"'{name}' is a {kind.__name__} outside a Connector. Make it a Variable.")
            if kind is Potential:
                self.model.references[name] = owner.reference
        elif isinstance(symbol, Input):
            self.inputs.append(symbol)
        elif kind is Discrete:
            self.model.initializable.update(self.slots_of[symbol.key])

    def name_of(self, symbol: Symbol) -> str:
        symbol_class: type = type(symbol)
        first = self.model.slots.names[self.slots_of[symbol.key][0]]
        return first.removesuffix(_layout(symbol_class, symbol.shape).suffixes[0])

    def holds(self, member: Member) -> bool:
        return member.key in self.slots_of if isinstance(member, Symbol) else id(member) in self.names

    def _alias(self, name: str, member: Member) -> None:
        """An exposed port can be read under both its names."""
        if isinstance(member, Symbol) and self.holds(member):
            self.model.quantities.setdefault(name, self.model.quantities[self.name_of(member)])
        elif isinstance(member, Connector):
            for label, inner in members_of(member).items():
                self._alias(f"{name}.{label}", inner)

    def _open(self, name: str, value: ArrayLike) -> None:
        model = self.model
        quantity = model.quantities.get(name)
        if quantity is None or quantity.kind != "Input":
            choices = map(self.name_of, self.inputs)
            raise ModelError(f"inputs= names '{name}', which is not an Input. {nearest(str(name), choices)}")
        for slot, number in zip(quantity.slots, as_values(name, value, quantity.shape).tolist(), strict=True):
            model.slots.roles[slot], model.defaults[slot] = Role.PARAMETER, number
        model.inputs.append(name)
        self.open_inputs.update(quantity.slots)

    def locate(self, symbol: str, where: str) -> tuple[str, int, int]:
        """For the name of one of CasADi's scalars: its symbol's key, its element, and its order of derivative."""
        found = SYMBOL_NAME.fullmatch(symbol)
        if found is None or found[2] not in self.slots_of:
            kind = "Parameter" if symbol.startswith("_p") else "Variable"
            raise ModelError(
                f"In {where}: it uses a {kind if found else f'CasADi symbol, {symbol},'} that belongs to no block of "
                f"the diagram. Make it an attribute (self.x = {kind}(...)) of the diagram or of a block in it, "
                "in __init__."
            )
        return found[2], int(found[3] or 0), len(found[1])

    def derivative(self, slot: int, order: int, where: str) -> int:
        slots = self.model.slots
        if order and slots.roles[slot] is not Role.UNKNOWN:
            raise ModelError(
                f"In {where}: it differentiates the open input {slots.names[slot]}, which has no rate. "
                "Drive it through a filter or an integrator."
            )
        for _ in range(order):
            slot = slots.rate_of(slot)
        return slot

    def slot(self, symbol: str, where: str) -> int:
        """The slot for the name of one of CasADi's scalars."""
        if symbol == TIME_NAME:
            return TIME
        key, element, order = self.locate(symbol, where)
        return self.derivative(self.slots_of[key][element], order, where)

    def number(self, value: float) -> int:
        """A hidden parameter."""
        slot = self.model.slots.add(f"{value:.12g}", Role.PARAMETER)
        self.model.defaults[slot] = value
        return slot

    def own_unknowns(self, part: Part) -> int | None:
        """How many equations a block without inner blocks owes: connections supply one for each input and flow."""
        count = 0
        for member in self.members[id(part)].values():
            if isinstance(member, Block):
                return None
            if isinstance(member, Connector):
                count += self.own_unknowns(member) or 0
            elif isinstance(member, Variable) and not isinstance(member, (Input, Flow, Discrete)):
                count += member.numel()
        return count
