"""A block's inside as boxes, pins and nets: what there is to draw, before anything has a place."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from networkx.utils import UnionFind

from ...blocks.language.block import Block, Connector, Member, label_of, lineage
from ...blocks.language.symbols import Discrete, Input, Output, Symbol

# A list of ports longer than this is drawn as one.
_MOST_ALIKE = 6
_NUMBER = re.compile(r"\d+")
_INDEX = re.compile(r"\[[^\]]*\]")


@dataclass(eq=False)
class Pin:
    """A port, or several alike. `y` is measured from the top of its box."""

    box: Box
    name: str
    kind: Literal["sink", "source", "physical"]
    members: list[Member]
    right: bool = False
    y: int = 0
    net: Net | None = None


@dataclass(eq=False)
class Box:
    """A block, or several alike. Without blocks it is a port of the diagram itself, or a wire passing a layer."""

    name: str
    blocks: list[Block] = field(default_factory=list)
    pins: list[Pin] = field(default_factory=list)
    edge: Literal["left", "right"] | None = None
    """The side of the drawing at which a port of the diagram itself must stand."""
    inside: Sketch | None = None
    layer: int = 0
    x: int = 0
    y: int = 0
    width: int = 0
    height: int = 0

    @property
    def kind(self) -> str:
        return type(self.blocks[0]).__name__

    @property
    def ground(self) -> bool:
        return bool(self.blocks) and [pin.kind for pin in self.pins] == ["physical"] and "ground" in self.kind.lower()


@dataclass(eq=False)
class Net:
    """Pins that are joined, and the strokes and junctions that join them."""

    pins: list[Pin]
    strokes: list[list[tuple[int, int]]] = field(default_factory=list)
    junctions: list[tuple[int, int]] = field(default_factory=list)

    @property
    def physical(self) -> bool:
        return self.pins[0].kind == "physical"

    @cached_property
    def rail(self) -> bool:
        """Whether this is a return path, which says nothing about what follows what and belongs at the bottom."""
        return any(pin.box.ground for pin in self.pins)


@dataclass(eq=False)
class Sketch:
    boxes: list[Box]
    nets: list[Net]
    notes: list[str]
    width: int = 0
    height: int = 0


def inner_blocks(block: Block) -> dict[str, Block]:
    return {name: member for name, member in block.members().items() if isinstance(member, Block)}


def ports(block: Block) -> dict[str, Member]:
    """A block's own ports, and those of its inner blocks that it offers as its own."""
    named = {**block.members(), **block.references()}
    return {name: member for name, member in named.items() if isinstance(member, (Input, Output, Connector))}


def _kind(port: Member, *, inward: bool = False) -> Literal["sink", "source", "physical"]:
    """Seen from inside a block, its inputs are sources."""
    if not isinstance(port, Symbol):
        return "physical"
    return "source" if isinstance(port, (Output, Discrete)) != inward else "sink"


def _groups(blocks: dict[str, Block], most: int) -> list[list[str]]:
    """Each block alone if they are few; else by class and name without its numbers; else by class."""
    keys: list[Callable[[str], Hashable]] = [
        lambda name: name,
        lambda name: (type(blocks[name]).__name__, _NUMBER.sub("", name)),
        lambda name: type(blocks[name]).__name__,
    ]
    for key in keys:
        groups: dict[Hashable, list[str]] = {}
        for name in blocks:
            groups.setdefault(key(name), []).append(name)
        if len(groups) <= most:
            break
    # One box alone cannot show how physical parts follow each other, so the first two stand apart where there is room.
    chains = {
        key for key, names in groups.items() if any(isinstance(p, Connector) for p in ports(blocks[names[0]]).values())
    }
    apart = [
        part
        for key, names in groups.items()
        for part in ([names[:1], names[1:2], names[2:]] if key in chains else [names])
        if part
    ]
    return apart if len(apart) <= min(most, 16) else list(groups.values())


def _add_pins(box: Box, named: Iterable[tuple[str, Member]]) -> None:
    pairs = list(named)
    families = Counter(_INDEX.sub("[…]", name) for name in {name for name, _ in pairs})
    pins: dict[tuple[str, str], Pin] = {}
    for name, port in pairs:
        family = _INDEX.sub("[…]", name)
        label = family if families[family] > (_MOST_ALIKE if len(box.blocks) == 1 else 1) else name
        pins.setdefault((label, _kind(port)), Pin(box, label, _kind(port), [])).members.append(port)
    box.pins = list(pins.values())


def own_ports(block: Block) -> list[Pin]:
    """The pins that a block would have, seen from outside."""
    box = Box("", [block])
    _add_pins(box, ports(block).items())
    physical = [pin for pin in box.pins if pin.kind == "physical"]
    driven = len(physical) == 1 and any(pin.kind == "sink" for pin in box.pins)
    for pin in box.pins:
        pin.right = pin.kind == "source" or (pin.kind == "physical" and (driven or pin is not physical[0]))
    return box.pins


def sketch(block: Block, boundary: list[Pin], most: int) -> Sketch:
    """What is directly inside a block, with a terminal for each of the pins that it has on its outside."""
    blocks = inner_blocks(block)
    wires = list(block.connections())
    if not blocks and not wires:
        alone = Box(label_of(block) or type(block).__name__, [block])
        _add_pins(alone, ports(block).items())
        return Sketch([alone], [], [])

    # Ports that are reached by a dotted name, past a nested diagram's own, get a pin too.
    found = {id(inner): ports(inner) for inner in blocks.values()}
    known = {id(port) for named in found.values() for port in named.values()}
    for port in [end for wire in wires for end in wire] + [port for pin in boundary for port in pin.members]:
        steps = list(lineage(port))
        depth = next((k for k, step in enumerate(steps) if id(step) in found), None)
        if depth is not None and id(port) not in known:
            known.add(id(port))
            found[id(steps[depth])][".".join(label_of(step) for step in reversed(steps[:depth]))] = port

    groups, notes = _groups(blocks, most), []
    if len(groups) < len(blocks):
        notes.append(f"{len(blocks):,} blocks. Those alike are drawn once; a wire stands for all between such ports.")
    if len(groups) > most:
        notes.append(f"{sum(map(len, groups[most:])):,} blocks of further kinds are left out, with their wires.")
    boxes = []
    for names in groups[:most]:
        box = Box(names[0] if len(names) == 1 else f"{names[0]} … {names[-1]}", [blocks[name] for name in names])
        _add_pins(box, (pair for inner in box.blocks for pair in found[id(inner)].items()))
        boxes.append(box)

    # A port may have several pins: under two names, or on an inner block and as a terminal.
    for outer in boundary:
        terminal = Box(outer.name, edge="right" if outer.right else "left")
        terminal.pins = [Pin(terminal, "", _kind(outer.members[0], inward=True), outer.members, not outer.right)]
        boxes.append(terminal)
    pins = [pin for box in boxes for pin in box.pins]
    joined = UnionFind(pins)
    first: dict[int, Pin] = {}
    for pin in pins:
        for port in pin.members:
            joined.union(pin, first.setdefault(id(port), pin))
    # A Discrete of the block itself can drive a wire, though it is no port.
    for port in (end for wire in wires for end in wire):
        if id(port) not in first and not any(id(step) in found for step in lineage(port)):
            terminal = Box(label_of(port))
            terminal.pins = [first.setdefault(id(port), Pin(terminal, "", _kind(port), [port], right=True))]
            boxes.append(terminal)
            pins += terminal.pins
    for a, b in wires:
        if id(a) in first and id(b) in first:
            joined.union(first[id(a)], first[id(b)])
    sets: dict[Pin, list[Pin]] = {}
    for pin in pins:
        sets.setdefault(joined[pin], []).append(pin)
    nets = [Net(members) for members in sets.values() if len(members) > 1]
    for net in nets:
        for pin in net.pins:
            pin.net = net
    return Sketch(boxes, nets, notes)
