"""Give every variable and parameter of a tree of blocks its name and its slots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.errors import ModelError, nearest
from ...blocks.language.block import Block, Connector, Member, Part, members_and_references, members_of
from ...blocks.language.symbols import SYMBOL_NAME, TIME_NAME, Discrete, Flow, Input, Symbol, Variable
from ...graphs.copies import Copy, Original
from ..ir.arrays import Ints
from ..ir.equations import Equations, Starts
from ..ir.lazy import Mapped
from ..ir.quantities import Quantity
from ..ir.structure import TIME, FlatModel, Role
from ..values import as_values
from .layouts import Declared, Layout, suffixes

ANY_COPY = "\ufdd0"
"""The path of an original, which each copy replaces by its own. It is no character, so no name holds it."""


class Unsuitable(Exception):
    """The diagram does something with a copy for which its original cannot stand in."""


@dataclass
class Copies:
    """An original with declarations of its own, and what differs between its copies."""

    original: Original
    declared: Declarations
    names: list[str]
    """Of its declared slots, which follow time."""
    roles: bytearray
    quantities: dict[str, Quantity]
    further: dict[str, Quantity]
    """By their first and their second names within it."""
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
        self.first_of: dict[str, int] = {}
        """The first slot of each symbol, by its key."""
        self._layouts: dict[tuple[Declared, ...], Layout] = {}
        self._slot_names: list[str] = []
        """Those that the model has yet to be given."""
        self._has_dots = False
        """Whether some label has, so that two variables could have one name."""
        self.members: dict[int, dict[str, Member]] = {}
        """Of each part, by its `id`."""
        self.inputs: list[Symbol] = []
        self.numbered: list[tuple[str, Symbol]] = []
        """The parameters, and the variables with a start, a guess or a nominal size. Each has its name."""
        self.placed: dict[int, tuple[Layout, int]] = {}
        """The layout and the first slot of each connector, by its `id`."""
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
        references = self._walk(root, path)
        if self._has_dots and (twice := [name for name, n in Counter(iter(self.model.quantities)).items() if n > 1]):
            raise _named_twice(twice[0])
        for prefix, label, member in references:
            self._alias(prefix, label, member)
        for name, value in inputs.items():
            self._open(name, value)

    def finished(self) -> FlatModel:
        if any(type(block) is not Copy for copies in self.copies.values() for block in copies.blocks):
            raise Unsuitable
        aliases = np.concatenate([self.model.aliases, *self.aliases])
        return replace(
            self.model, equations=Equations.joined(self.equations), aliases=aliases, starts=Starts.joined(self.starts)
        )

    def _walk(self, root: Block, path: str) -> list[tuple[str, str, Member]]:
        """Returns the second names that blocks have for members of others, each as a prefix and a label."""
        stack: list[tuple[str, Part]] = [(path, root)]
        names, aliases = self.names, []
        while stack:
            name, part = stack.pop()
            if id(part) in names:
                raise ModelError(f"'{name}' and '{names[id(part)]}' are the same block. Construct a second one.")
            names[id(part)] = name
            if type(part) is Copy and self._keeps_copies and name:
                self._declare_copy(name, part)
                continue
            prefix = name + "." if name else ""
            members, references = members_and_references(part)
            self.members[id(part)] = members
            if isinstance(part, Block):
                self.blocks.append((name, part, self._rank))
                self._rank += 1
                if references:
                    self.model.quantities.further.setdefault(prefix, ({}, 0))
                    aliases += [(prefix, label, member) for label, member in references.items()]
            elif isinstance(part, Connector) and not isinstance(part._owner, Connector):
                self.connectors.append(part)
            stack += reversed(self._declare(prefix, members, part))
        self._hand_over_names()
        return aliases

    def _hand_over_names(self) -> None:
        self.model.slots.names.attach(self._slot_names)
        self._slot_names = []

    def _declare_copy(self, path: str, copy: Copy) -> None:
        original, numbers = copy._pending
        if original not in self.copies:
            self.copies[original] = _declared_original(original)
        copies, slots = self.copies[original], self.model.slots
        offset = self.offsets[id(copy)] = len(slots) - 1
        self._hand_over_names()
        slots.add_all(Mapped(methodcaller("replace", ANY_COPY, path), copies.names), copies.roles)
        self._place(path + ".", copies.quantities, offset)
        self.model.quantities.further[path + "."] = (copies.further, offset)
        copies.blocks.append(copy)
        copies.paths.append(path)
        copies.offsets.append(offset)
        copies.ranks.append(self._rank)
        copies.numbers.append(numbers)
        self._rank += len(copies.declared.blocks)

    def _declare(self, prefix: str, members: Mapping[str, Member], owner: Part) -> list[tuple[str, Part]]:
        """Declare the symbols among a part's members, and return the others."""
        symbols: list[Symbol] = []
        described: list[Declared] = []
        inner: list[tuple[str, Part]] = []
        for label, member in members.items():
            if isinstance(member, Symbol):
                symbols.append(member)
                described.append((label, type(member), member._shape, member.unit))
                if not isinstance(member, Variable) or not (member._start is member._guess is member._nominal is None):
                    self.numbered.append((prefix + label, member))
            else:
                inner.append((prefix + label, member))
                self._has_dots |= "." in label
        layout = self._layouts.get(key := tuple(described))
        if layout is None:
            layout = self._layouts[key] = Layout(key)
            self._has_dots |= layout.has_dots
        roles, first_of = self.model.slots.roles.numbers, self.first_of
        first = len(roles)
        roles.extend(layout.roles)
        self._slot_names += map(prefix.__add__, layout.names)
        for symbol, offset in zip(symbols, layout.offsets, strict=True):
            first_of[symbol.key] = first + offset
        self._place(prefix, layout.quantities, first)
        self._note(prefix, owner, layout, first)
        return inner

    def _place(self, prefix: str, quantities: dict[str, Quantity], offset: int) -> None:
        parts, placed = self.model.quantities.parts, (quantities, offset)
        if (earlier := parts.setdefault(prefix, placed)) is placed:
            return
        if self.copies:
            raise Unsuitable
        # Two parts have one path, as "a.b" and the b in a do. Their variables may still differ.
        if shared := [label for label in quantities if label in earlier[0]]:
            raise _named_twice(prefix + shared[0])
        moved = {
            label: quantity._replace(slots=[slot + shift for slot in quantity.slots])
            for own, shift in (earlier, placed)
            for label, quantity in own.items()
        }
        parts[prefix] = (moved, 0)

    def _note(self, prefix: str, owner: Part, layout: Layout, first: int) -> None:
        if isinstance(owner, Connector):
            self.placed[id(owner)] = (layout, first)
            for label in layout.potentials:
                self.model.references[prefix + label] = owner.reference
        elif layout.potentials or layout.flows:
            label = next(label for label in layout.quantities if label in (*layout.potentials, *layout.flows))
            kind = layout.quantities[label].kind
            raise ModelError(f"'{prefix}{label}' is a {kind} outside a Connector. Make it a Variable.")
        for label in layout.inputs:
            self.inputs.append(cast(Symbol, self.members[id(owner)][label]))
        if layout.discrete_slots:
            self.model.initializable.update([first + slot for slot in layout.discrete_slots])

    def slots_of(self, symbol: Symbol) -> range:
        first = self.first_of[symbol.key]
        return range(first, first + symbol.numel())

    def name_of(self, symbol: Symbol, first_slot: int | None = None) -> str:
        """With `first_slot` it may be the symbol of an original, which then stands for that of a copy."""
        first = self.model.slots.names[self.first_of[symbol.key] if first_slot is None else first_slot]
        return first.removesuffix(suffixes(symbol.shape)[0])

    def holds(self, member: Member) -> bool:
        return member.key in self.first_of if isinstance(member, Symbol) else id(member) in self.names

    def _alias(self, prefix: str, label: str, member: Member) -> None:
        """An exposed port can be read under both its names."""
        quantities = self.model.quantities
        if isinstance(member, Symbol) and self.holds(member) and prefix + label not in quantities:
            quantities.further[prefix][0][label] = quantities[self.name_of(member)]
        elif isinstance(member, Connector):
            for inner_label, inner in members_of(member).items():
                self._alias(prefix, f"{label}.{inner_label}", inner)

    def _open(self, name: str, value: ArrayLike) -> None:
        model = self.model
        quantity = model.quantities.get(name)
        if quantity is None or quantity.kind != "Input":
            choices = map(self.name_of, self.inputs)
            raise ModelError(f"inputs= names '{name}', which is not an Input. {nearest(str(name), choices)}")
        if self.copies and all(self.first_of[symbol.key] != quantity.slots[0] for symbol in self.inputs):
            raise Unsuitable
        for slot, number in zip(quantity.slots, as_values(name, value, quantity.shape).tolist(), strict=True):
            model.slots.roles[slot], model.defaults[slot] = Role.PARAMETER, number
        model.inputs.append(name)
        self.open_inputs.update(quantity.slots)

    def locate(self, symbol: str, where: str) -> tuple[str, int, int]:
        """For the name of one of CasADi's scalars: its symbol's key, its element, and its order of derivative."""
        found = SYMBOL_NAME.fullmatch(symbol)
        if found is None or found[2] not in self.first_of:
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
        return self.derivative(self.first_of[key] + element, order, where)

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


def _named_twice(name: str) -> ModelError:
    return ModelError(f"Two variables are both called '{name}'. Rename the block that has a dot in its name.")


def _declared_original(original: Original) -> Copies:
    declared = Declarations(keeps_copies=False)
    declared.declare(original.diagram, {}, ANY_COPY)
    slots, quantities = declared.model.slots, declared.model.quantities.by_label(len(ANY_COPY + "."))
    return Copies(original, declared, list(slots.names)[1:], slots.roles.numbers[1:], *quantities)
