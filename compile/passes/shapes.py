"""Group blocks by the shape of their equations, so that each shape is recorded and worked on once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import repeat
from typing import NamedTuple

from ...base.progress import tracked
from ...blocks.language.block import Block
from ...blocks.language.symbols import TIME_NAME
from ..ir.arrays import Ints
from ..ir.structure import TIME, Role
from .capture import Captured, capture
from .declarations import Declarations
from .drafting import make_template
from .likeness import CannotTell, Description, Likeness
from .repeatable import watched
from .template import Changes, Template

_MOST_VARIANTS = 2
"""Equal blocks whose equations hold more sets of plain numbers than this get those numbers as hidden parameters."""
_FEWEST_ALIKE = 4
"""It takes two recordings to trust a third block to be the same, so fewer of one class are not worth comparing."""
_NOWHERE = -1
_METHODS = ("equations", "initial_equations", "assertions")
_CHANGES = {Role.PARAMETER: Changes.NEVER, Role.DISCRETE: Changes.AT_EVENTS}


class Shape:
    """The blocks whose equations are the same but for their symbols and numbers."""

    def __init__(self, first: Captured, loads: Sequence[int], arguments: Sequence[Changes]) -> None:
        self._first, self._loads, self._arguments = first, loads, arguments
        self.variants: dict[tuple[float, ...], None] = {}
        self._templates: dict[tuple[float, ...], Template] = {}

    @cached_property
    def lifted(self) -> list[int]:
        """The places of the numbers that become hidden parameters."""
        if len(self.variants) <= _MOST_VARIANTS:
            return []
        return [place for place, values in enumerate(zip(*self.variants, strict=True)) if len(set(values)) > 1]

    def template(self, constants: tuple[float, ...]) -> Template:
        key = self._first.tape.constants if self.lifted else constants
        if key not in self._templates:
            tape = self._first.tape._replace(constants=key)
            self._templates[key] = make_template(tape, self._first.layout, self._loads, self._arguments, self.lifted)
        return self._templates[key]


@dataclass(frozen=True)
class Recording:
    """What a block yielded, in terms of the places of its symbols, so that it fits any block that is alike."""

    shape: Shape | None
    """None if it yielded nothing."""
    constants: tuple[float, ...]
    arguments: tuple[tuple[int, int, int], ...]
    """For each but time: the place of the symbol, the element, and how often it is differentiated."""
    equations: int
    unknowns: int | None
    read_numbers: bool = False
    """Whether the block looked at a default value or a start."""

    @cached_property
    def rates(self) -> list[tuple[int, int]]:
        """The number and the order of each argument that is a derivative."""
        return [(number, order) for number, (_, _, order) in enumerate(self.arguments, 1) if order]


class Instance(NamedTuple):
    """One block."""

    path: str
    recording: Recording
    slots: list[int]
    rank: int
    """Its place among all blocks."""


class Instances(NamedTuple):
    """Blocks that share a recording. Each has a row of `slots`."""

    recording: Recording
    paths: list[str]
    slots: Ints
    ranks: Ints


class Recorder:
    """It serves a model and the originals of its copies. `share=False` asks every block for its equations."""

    def __init__(self, models: Sequence[Declarations], share: bool) -> None:
        self._declared = models[0]
        """The one that is being recorded."""
        counts = Counter(type(block) for declared in models for _, block, _ in declared.blocks)
        self._common = {kind for kind, count in counts.items() if share and count >= _FEWEST_ALIKE and _yields(kind)}
        self._shapes: dict[object, Shape] = {}
        self._numbering: dict[Description, int] = {}
        self._likeness = Likeness(self._numbering)
        self._first: dict[Description, Recording | None] = {}
        """By likeness. None once such blocks have turned out to need a recording each."""
        self._trusted: dict[Description, Recording] = {}

    def record(self, declared: Declarations) -> list[Instance]:
        self._declared = declared
        return [self._instance(*placed) for placed in tracked(declared.blocks, "recording the blocks")]

    def _instance(self, path: str, block: Block, rank: int) -> Instance:
        name, first_of = path or type(block).__name__, self._declared.first_of
        likeness, places = self._describe(block, self._likeness)
        recording = self._trusted.get(likeness)
        firsts = list(map(first_of.get, places, repeat(_NOWHERE)))
        # A symbol that belongs to no block is an error only if an equation reads it, which takes a recording to see.
        if recording is None or _NOWHERE in firsts:
            recording = self._record(block, name, likeness, places)
            firsts = list(map(first_of.get, places, repeat(_NOWHERE)))
        slots = [TIME, *[firsts[place] + element for place, element, _ in recording.arguments]]
        for number, order in recording.rates:
            slots[number] = self._declared.derivative(slots[number], order, f"an equation of '{name}'")
        if recording.unknowns is not None and recording.unknowns != recording.equations:
            inherits = sum("equations" in vars(base) for base in type(block).__mro__) > 2
            self._declared.model.unbalanced[name] = (recording.equations, recording.unknowns, inherits)
        return Instance(path, recording, slots, rank)

    def _describe(self, block: Block, likeness: Likeness) -> tuple[Description, dict[str, int]]:
        """None if the block is to be recorded on its own."""
        if type(block) not in self._common:
            return None, {}
        try:
            description, places = likeness.of_block(block, block)
        except CannotTell:
            return None, {}
        if opened := self._declared.open_inputs:
            first_of = self._declared.first_of
            description = description, tuple([first_of.get(key) in opened for key in places])
        return description, places

    def _record(self, block: Block, name: str, likeness: Description, places: dict[str, int]) -> Recording:
        """The second block of a likeness is watched. If it repeats the first, no further one is asked."""
        first, reached = self._first.get(likeness), len(places)
        if likeness is None or first is None:
            recording = self._recording(block, name, capture(block, name), places)
            if likeness is not None:
                self._first.setdefault(likeness, recording)
            return recording
        before = self._describe(block, Likeness(self._numbering))
        captured, repeatable = watched(partial(capture, block, name), self._numbering)
        unchanged = self._describe(block, Likeness(self._numbering)) == before
        recording = self._recording(block, name, captured, places)
        self._first[likeness] = None
        if repeatable and unchanged and not recording.read_numbers and recording == first and len(places) == reached:
            self._trusted[likeness] = recording
        return recording

    def _recording(self, block: Block, name: str, captured: Captured | None, places: dict[str, int]) -> Recording:
        """Symbols that have no place yet get one."""
        declared = self._declared
        if captured is None:
            return Recording(None, (), (), 0, declared.own_unknowns(block))
        tape, where = captured.tape, f"an equation of '{name}'"
        numbers: dict[tuple[int, int, int], int] = {}
        loads, changes = [], [Changes.ALWAYS]
        for symbol in tape.symbols:
            if symbol == TIME_NAME:
                loads.append(0)
                continue
            key, element, order = declared.locate(symbol, where)
            argument = (places.setdefault(key, len(places)), element, order)
            if argument not in numbers:
                numbers[argument] = len(changes)
                slot = declared.first_of[key] + element
                role = Role.UNKNOWN if slot in declared.open_inputs else declared.model.slots.roles[slot]
                changes.append(_CHANGES.get(role, Changes.ALWAYS))
            loads.append(numbers[argument])
        form = (tape.instructions, captured.layout, tuple(loads), tuple(changes))
        shape = self._shapes.setdefault(form, Shape(captured, loads, changes))
        shape.variants[tape.constants] = None
        counts = (captured.layout.equations, declared.own_unknowns(block))
        return Recording(shape, tape.constants, tuple(numbers), *counts, captured.read_numbers)


def _yields(kind: type) -> bool:
    """A plain diagram does not, and describing it would describe all that is in it."""
    return any(getattr(kind, method) is not getattr(Block, method) for method in _METHODS)
