"""Put all untouched copies of a diagram into a model at once, from what was worked out for their original."""

from __future__ import annotations

from functools import partial
from operator import methodcaller

import numpy as np

from ..ir.arrays import Ints, ints
from ..ir.equations import Equations, Starts
from ..ir.lazy import Chained, Mapped
from ..ir.structure import TIME
from .declarations import ANY_COPY, Copies, Declarations, Unsuitable
from .shapes import Instance, Instances


def place_copies(declared: Declarations, copies: Copies, instances: list[Instance]) -> list[Instances]:
    """`instances` are the original's blocks. Returns those of all its copies, whose equations are yet to be added."""
    if any(instance.recording.read_numbers for instance in instances):
        raise Unsuitable
    slots = _slots(declared, copies)
    _add_numbers(declared, copies, slots)
    _add_equations(declared, copies, slots)
    _add_notes(declared, copies, slots)
    ranks = ints(copies.ranks)
    return [
        Instances(recording, [path.replace(ANY_COPY, own) for own in copies.paths], slots[:, args], ranks + rank)
        for path, recording, args, rank in instances
        if recording.shape
    ]


def _in_each(texts: Chained[str] | list[str], paths: list[str]) -> Chained[str]:
    """The original's texts for one copy after the other."""
    listed = list(texts)
    return Chained(Mapped(methodcaller("replace", ANY_COPY, path), listed) for path in paths)


def _slots(declared: Declarations, copies: Copies) -> Ints:
    """A row for each copy, with its slot for each of the original's. Rates and hidden numbers get theirs here."""
    own, original, count = declared.model.slots, copies.declared.model.slots, len(copies.paths)
    first = copies.size + 1
    added = own.add_all(_in_each(original.names[first:], copies.paths), original.roles.numbers[first:] * count)
    slots = np.empty((count, len(original)), dtype=np.intp)
    slots[:, :first] = ints(copies.offsets)[:, None] + np.arange(first)
    slots[:, first:] = np.arange(added.start, added.stop).reshape(count, -1)
    slots[:, TIME] = TIME
    moving, rates = (slots[:, ints(part)].ravel().tolist() for part in (original.rate, original.rate.values()))
    own.rate.update(zip(moving, rates, strict=True))
    return slots


def _add_numbers(declared: Declarations, copies: Copies, slots: Ints) -> None:
    original = copies.declared.model
    values = np.tile(np.array(list(original.defaults.values())), (len(slots), 1))
    column_of = {slot: column for column, slot in enumerate(original.defaults)}
    columns = []
    for name, shape in copies.original.shapes.items():
        own = original.quantities[f"{ANY_COPY}.{name}"].slots
        if own[0] not in column_of:
            raise Unsuitable
        columns += [column_of[slot] for slot in np.reshape(own, shape, order="F").ravel().tolist()]
    values[:, columns] = copies.numbers
    declared.model.defaults.update(
        zip(slots[:, ints(column_of)].ravel().tolist(), values.ravel().tolist(), strict=True)
    )


def _add_equations(declared: Declarations, copies: Copies, slots: Ints) -> None:
    """Those of connections, and the starts."""
    original = copies.declared
    equations = Equations.joined(original.equations)
    origins = _in_each(list(equations.origins), copies.paths) if len(equations) else ()
    declared.equations.append(Equations.written(equations.terms.tiled(slots), origins))
    declared.aliases += [slots[:, pairs].reshape(-1, 2) for pairs in original.aliases]
    for targets, values, askers in original.starts:
        declared.starts.append(Starts(slots[:, targets].ravel(), values.tiled(slots), slots[:, askers].ravel()))


def _add_notes(declared: Declarations, copies: Copies, slots: Ints) -> None:
    """What a model keeps in plain lists and dicts, as few variables have any."""
    model, original = declared.model, copies.declared.model
    model.initializable.update(slots[:, ints(original.initializable)].ravel().tolist())
    pairs = [(model.guesses, original.guesses), (model.nominals, original.nominals)]
    notes = (original.guesses, original.nominals, original.bindings, original.assertions)
    if not (any(notes) or original.references or original.unbalanced):
        return
    for path, own in zip(copies.paths, map(np.ndarray.tolist, slots), strict=True):
        named = partial(_named, path)
        for ours, theirs in pairs:
            ours += [(own[slot], term.on(own)) for slot, term in theirs]
        model.bindings.update({own[slot]: term.on(own) for slot, term in original.bindings.items()})
        model.assertions.extend([(term.on(own), named(message)) for term, message in original.assertions])
        model.references.update({named(name): remedy for name, remedy in original.references.items()})
        model.unbalanced.update({named(name): counts for name, counts in original.unbalanced.items()})


def _named(path: str, text: str) -> str:
    return text.replace(ANY_COPY, path)
