"""Give every variable and parameter of a tree of blocks its name and its slots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
from ...graphs.copies import Copy, Original
from ..ir.arrays import Ints
from ..ir.equations import Equations, Starts
from ..ir.lazy import Mapped
from ..ir.quantities import Copied, Quantity, new_quantity
from ..ir.structure import TIME, FlatModel, Role
from ..values import as_values

ANY_COPY = "\ufdd0"
"""The path of an original, which each copy replaces by its own. It is no character, so no name holds it."""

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


class Unsuitable(Exception):
    """The diagram does something with a copy for which its original cannot stand in."""


@dataclass
class Copies:
    """An original with declarations of its own, and what differs between its copies."""

    original: Original
    declared: Declarations
    names: list[str]
    """Of its declared slots, which follow time."""
    roles: list[Role]
    quantities: dict[str, Quantity]
    """By their names within it."""
    blocks: list[Copy] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    """How far each one's slots are from the original's."""
    ranks: list[int] = field(default_factory=list)
    numbers: list[NDArray[Any]] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.names)


class Declarations:
    """Fills in a model's slots and quantities, and keeps what the rest of flattening needs to look up.

    With `keeps_copies` an untouched `Copy` only gets its slots. Otherwise its blocks are made, like any others.
    """

    def __init__(self, keeps_copies: bool) -> None:
        self.model, self.root_name = FlatModel(), ""
        self.equations: list[Equations] = []
        self.aliases: list[Ints] = []
        self.starts: list[Starts] = []
        """These three are the parts of the model's tables."""
        self._keeps_copies = keeps_copies
        self.copies: dict[Original, Copies] = {}
        self.offsets: dict[int, int] = {}
        """Of each copy, by its `id`."""
        self.names: dict[int, str] = {}
        """The dotted name of each part, by its `id`."""
        self.slots_of: dict[str, Sequence[int]] = {}
        """By the key of each symbol."""
        self.members: dict[int, dict[str, Member]] = {}
        """Of each part, by its `id`."""
        self.inputs: list[Input] = []
        self.numbered: list[tuple[str, Symbol, Sequence[int]]] = []
        """The parameters, and the variables with a start, a guess or a nominal size. Each has its name and slots."""
        self.first_slots: dict[int, int] = {}
        """Of each connector, by its `id`."""
        self.blocks: list[tuple[str, Block, int]] = []
        """Each with its path and its rank, which counts the blocks of copies too."""
        self._rank = 0
        self.connectors: list[Connector] = []
        """Those that are not inside another."""
        self.open_inputs: set[int] = set()
        """Their slots. A run holds these still, but an exported model does not."""
        self.unwired: list[Symbol] = []
        """The inputs that no wire drives."""
        self.sources: set[int] = set()
        self.sinks: set[int] = set()
        """The first slots of the ports at the two ends of the wires."""

    def declare(self, root: Block, inputs: Mapping[str, ArrayLike], path: str = "") -> None:
        self.root_name = type(root).__name__
        for name, member in self._walk(root, path):
            self._alias(name, member)
        quantities = self.model.quantities
        # Blocks whose own names hold dots could make a name ambiguous.
        if self.copies and any(quantities.copy_holding(name)[0] for name in (*quantities.declared, *quantities.copies)):
            raise Unsuitable
        for name, value in inputs.items():
            self._open(name, value)

    def finished(self) -> FlatModel:
        if any(type(block) is not Copy for copies in self.copies.values() for block in copies.blocks):
            raise Unsuitable
        tables = {"equations": Equations.joined(self.equations), "starts": Starts.joined(self.starts)}
        return replace(self.model, aliases=np.concatenate([self.model.aliases, *self.aliases]), **tables)

    def _walk(self, root: Block, path: str) -> list[tuple[str, Member]]:
        """Returns the further names that blocks have for members of others."""
        stack: list[tuple[str, Part]] = [(path, root)]
        names, aliases, slot_names = self.names, [], list[str]()
        while stack:
            name, part = stack.pop()
            if id(part) in names:
                raise ModelError(f"'{name}' and '{names[id(part)]}' are the same block. Construct a second one.")
            names[id(part)] = name
            if type(part) is Copy and self._keeps_copies and name:
                self.model.slots.names.attach(slot_names)
                slot_names = []
                self._declare_copy(name, part)
                continue
            prefix = name + "." if name else ""
            members, references = members_and_references(part)
            self.members[id(part)] = members
            if isinstance(part, Block):
                self.blocks.append((name, part, self._rank))
                self._rank += 1
                for label, member in references.items():
                    aliases.append((prefix + label, member))
            elif isinstance(part, Connector) and not isinstance(part._owner, Connector):
                self.connectors.append(part)
                self.first_slots[id(part)] = len(self.model.slots.roles)
            stack += reversed(self._declare(prefix, members, part, slot_names))
        self.model.slots.names.attach(slot_names)
        return aliases

    def _declare_copy(self, path: str, copy: Copy) -> None:
        original, numbers = copy._pending
        if original not in self.copies:
            self.copies[original] = _declared_original(original)
        copies, slots, quantities = self.copies[original], self.model.slots, self.model.quantities
        offset = self.offsets[id(copy)] = len(slots) - 1
        slots.add_all(Mapped(methodcaller("replace", ANY_COPY, path), copies.names), copies.roles)
        if quantities.copies.setdefault(path, Copied(copies.quantities, offset, len(quantities.declared)))[1] != offset:
            raise Unsuitable
        copies.blocks.append(copy)
        copies.paths.append(path)
        copies.offsets.append(offset)
        copies.ranks.append(self._rank)
        copies.numbers.append(numbers)
        self._rank += len(copies.declared.blocks)

    def _declare(
        self, prefix: str, members: Mapping[str, Member], owner: Part, slot_names: list[str]
    ) -> list[tuple[str, Part]]:
        """Declare the symbols among a part's members, and return the others."""
        slots_of, slot_roles, quantities = self.slots_of, self.model.slots.roles, self.model.quantities.declared
        inner: list[tuple[str, Part]] = []
        for label, member in members.items():
            name = prefix + label
            if not isinstance(member, Symbol):
                inner.append((name, member))
                continue
            symbol_class: type = type(member)
            kind, roles, suffixes, shape = _layout(symbol_class, member._shape)
            first = len(slot_roles)
            if shape:
                slot_names += [name + suffix for suffix in suffixes]
            else:
                slot_names.append(name)
            slot_roles += roles
            slots = slots_of[member.key] = range(first, len(slot_roles))
            quantity = new_quantity((slots, shape, _KIND_NAMES[kind], member.unit))
            if quantities.setdefault(name, quantity) is not quantity:
                raise ModelError(
                    f"Two variables are both called '{name}'. Rename the block that has a dot in its name."
                )
            if not isinstance(member, Variable) or not (member._start is member._guess is member._nominal is None):
                self.numbered.append((name, member, slots))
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

    def name_of(self, symbol: Symbol, first_slot: int | None = None) -> str:
        """With `first_slot` it may be the symbol of an original, which then stands for that of a copy."""
        symbol_class: type = type(symbol)
        first = self.model.slots.names[self.slots_of[symbol.key][0] if first_slot is None else first_slot]
        return first.removesuffix(_layout(symbol_class, symbol.shape).suffixes[0])

    def holds(self, member: Member) -> bool:
        return member.key in self.slots_of if isinstance(member, Symbol) else id(member) in self.names

    def _alias(self, name: str, member: Member) -> None:
        """An exposed port can be read under both its names."""
        if isinstance(member, Symbol) and self.holds(member):
            self.model.quantities.declared.setdefault(name, self.model.quantities[self.name_of(member)])
        elif isinstance(member, Connector):
            for label, inner in members_of(member).items():
                self._alias(f"{name}.{label}", inner)

    def _open(self, name: str, value: ArrayLike) -> None:
        model = self.model
        quantity = model.quantities.declared.get(name)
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


def _declared_original(original: Original) -> Copies:
    declared = Declarations(keeps_copies=False)
    declared.declare(original.diagram, {}, ANY_COPY)
    model, start = declared.model, len(ANY_COPY + ".")
    quantities = {name[start:]: quantity for name, quantity in model.quantities.declared.items()}
    return Copies(original, declared, list(model.slots.names)[1:], model.slots.roles[1:], quantities)
