"""Blocks and connectors: named collections of variables, ports and other blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from ...base.errors import ModelError, nearest
from .equations import Eq, When
from .symbols import Expression, Symbol

Member: TypeAlias = "Symbol | Part"


_CONTAINERS = (list, tuple, dict)
PLACE = ("_owner", "_label")
"""The attributes in which a part keeps its place in the tree. They are private, so a block may use any other name."""


def _inside(label: str, value: object) -> list[tuple[str, Member]]:
    if isinstance(value, _MEMBERS):
        return [(label, value)]
    found = []
    if isinstance(value, _CONTAINERS):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, _HOLDERS):
                found += _inside(f"{label}[{key}]", item)
    return found


class Part:
    """Owns the variables and parts that were first stored in its attributes, directly or in lists and dicts."""

    _owner: Part | None = None
    _label = ""

    def __setattr__(self, name: str, value: Any) -> None:
        attributes = self.__dict__
        if isinstance(value, Symbol):
            if value.owner is None:
                value.owner, value.label = self, name
        elif isinstance(held := attributes.get(name), Symbol):
            raise ModelError(
                f"'{path(held)}' is a {type(held).__name__} and cannot be assigned to. Yield Eq(self.{name}, ...) "
                "from equations(), or change a parameter with simulate(parameters=...)."
            )
        elif isinstance(value, Part):
            if value._owner is None and not encloses(value, self):
                adopt(self, name, value)
        elif isinstance(value, _CONTAINERS):
            for label, member in _inside(name, value):
                self._claim(label, member)
        attributes[name] = value

    def _claim(self, label: str, member: Member) -> None:
        if owner_of(member) is None and not encloses(member, self):
            adopt(self, label, member)

    def _attributes(self) -> tuple[dict[str, Member], dict[str, Member]]:
        """What this part owns, and what it only refers to. A list may have grown since it was stored."""
        own: dict[str, Member] = {}
        others: dict[str, Member] = {}
        for name, value in self.__dict__.items():
            if isinstance(value, Symbol):
                if value.owner is self and value.label == name:
                    own[name] = value
                    continue
            elif not isinstance(value, _HOLDERS) or name in PLACE:
                continue
            elif isinstance(value, Part) and value._owner is self and value._label == name:
                own[name] = value
                continue
            for label, member in _inside(name, value):
                self._claim(label, member)
                owned = owner_of(member) is self and label_of(member) == label
                (own if owned else others)[label] = member
        return own, others

    def members(self) -> dict[str, Member]:
        """The variables, parameters, connectors and blocks that this one owns, by name."""
        return self._attributes()[0]

    def references(self) -> dict[str, Member]:
        """Further names for members that belong elsewhere, such as the port of an inner block."""
        return self._attributes()[1]

    def _child(self, label: str) -> Member | None:
        found = self.__dict__.get(label)
        if isinstance(found, _MEMBERS):
            return found
        name, bracket, index = label.partition("[")
        if not bracket:
            return None
        held, index = self.__dict__.get(name), index.removesuffix("]")
        # Listing all of a long list for each of its items would take quadratic time.
        if isinstance(held, (list, tuple)) and index.isdecimal() and int(index) < len(held):
            return dict(_inside(f"{name}[{int(index)}]", held[int(index)])).get(label)
        return dict(_inside(name, held)).get(label)

    def __getitem__(self, name: str) -> Any:
        """The member at a dotted name."""
        found = self._find(str(name))
        if found is None:
            raise ModelError(f"There is no '{name}' in {path(self)}. {nearest(str(name), self._names())}")
        return found

    def _find(self, name: str) -> Member | None:
        found = self._child(name)
        cut = name.find(".")
        # A block's own name may hold dots, so every split is tried.
        while found is None and cut >= 0:
            child = self._child(name[:cut])
            if isinstance(child, Part):
                found = child._find(name[cut + 1 :])
            cut = name.find(".", cut + 1)
        return found

    def _names(self) -> Iterator[str]:
        yield from type(self).references(self)
        for label, member in members_of(self).items():
            yield label
            if isinstance(member, Part):
                yield from (f"{label}.{name}" for name in member._names())


_MEMBERS = (Symbol, Part)
_HOLDERS = (*_MEMBERS, *_CONTAINERS)


class Connector(Part):
    """An acausal port. A subclass stores `Potential` and `Flow` variables in its attributes."""

    reference = "a block that fixes their potential"
    """What the user should add when nothing fixes the potential of connected ports."""
    required = False
    """Whether it is an error to leave this port unconnected. Otherwise it then carries no flow."""


class Block(Part):
    """A model: variables as attributes, and the equations between them.

    Example:
        >>> from shoal.blocks import Block, Eq, Parameter, Variable, der
        >>> from shoal.compile import compile_diagram
        >>> class Decay(Block):
        ...     def __init__(self):
        ...         self.rate = Parameter(2.0)
        ...         self.x = Variable(start=1.0)
        ...
        ...     def equations(self):
        ...         yield Eq(der(self.x), -self.rate * self.x)
        >>> print(f"{compile_diagram(Decay()).simulate(1.0).final['x']:.4f}")
        0.1353
    """

    def equations(self) -> Iterable[Eq | When]:
        """Yield what holds at all times, and the events."""
        return ()

    def initial_equations(self) -> Iterable[Eq]:
        """Yield what holds at t = 0 only."""
        return ()

    def assertions(self) -> Iterable[tuple[Expression, str] | tuple[Expression, str, str]]:
        """Yield conditions, each with what to say if it is false, and then "warning" if the run may go on.

        One on parameters alone is checked before every run, and one on variables all through it.
        """
        return ()

    def connections(self) -> Iterable[tuple[Member, Member]]:
        """Yield pairs of ports to join, of this block or of those inside it."""
        return ()


def members_of(part: Part) -> dict[str, Member]:
    """Through the class, as a block may have a variable that is itself called `members`."""
    return type(part).members(part)


def members_and_references(part: Part) -> tuple[dict[str, Member], dict[str, Member]]:
    kind = type(part)
    if kind.members is Part.members and kind.references is Part.references:
        return part._attributes()
    return kind.members(part), kind.references(part)


def owner_of(member: Member) -> Part | None:
    owner: Part | None = member.owner if isinstance(member, Symbol) else member._owner
    return owner


def encloses(outer: Member, part: Part | None) -> bool:
    """Whether `outer` is the part itself, or holds it at any depth."""
    while part is not None and part is not outer:
        part = part._owner
    return part is not None


def label_of(member: Member) -> str:
    return member.label if isinstance(member, Symbol) else member._label


def adopt(owner: Part, label: str, member: Member) -> None:
    if isinstance(member, Symbol):
        member.owner, member.label = owner, label
    else:
        object.__setattr__(member, "_owner", owner)
        object.__setattr__(member, "_label", label)


def lineage(member: Member) -> Iterator[Member]:
    """The member, its owner, that one's owner, and so on."""
    step: Member | None = member
    while step is not None:
        yield step
        step = owner_of(step)


def path(member: Member) -> str:
    """The dotted name from the outermost block, for messages. That block itself goes by its class."""
    *below, root = lineage(member)
    return ".".join(label_of(step) for step in reversed(below)) or f"the {type(root).__name__}"
