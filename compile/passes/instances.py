"""Add the equations and events of all blocks to the model, with the equations of each template made at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...base.errors import ModelError
from ..ir.arrays import Ints, Lists, ints, stable_order
from ..ir.equations import NO_GROUP, Equations
from ..ir.lazy import Picked
from ..ir.terms import Terms
from .declarations import Declarations
from .shapes import Instance, Instances
from .template import Template


class _Batch(NamedTuple):
    """Blocks of one template. A row of `slots` has one's arguments, with room for the hidden ones."""

    template: Template
    paths: list[str]
    slots: Ints
    ranks: Ints


def gathered(instances: Iterable[Instance]) -> list[Instances]:
    """The blocks that share a recording, together."""
    sharing: dict[int, list[Instance]] = {}
    for instance in instances:
        if instance.recording.shape:
            sharing.setdefault(id(instance.recording), []).append(instance)
    found = []
    for each in sharing.values():
        paths, recordings, slots, ranks = zip(*each, strict=True)
        matrix = ints(chain.from_iterable(slots)).reshape(len(each), -1)
        found.append(Instances(recordings[0], list(paths), matrix, ints(ranks)))
    return found


def instantiate(declared: Declarations, instances: Sequence[Instances]) -> None:
    """Equations and events come in the order of their blocks."""
    batches = _batches(declared, instances)
    if not batches:
        return
    names = [path or declared.root_name for batch in batches for path in batch.paths]
    ranks = np.concatenate([batch.ranks for batch in batches])
    _add_events(declared, [batch for batch in batches if batch.template.has_more_than_equations])

    terms = Terms.joined(Terms.of(batch.template.equations).tiled(batch.slots) for batch in batches)
    sizes = [len(batch.ranks) for batch in batches]
    counts = np.repeat([len(batch.template.equations) for batch in batches], sizes)
    groups = np.where(np.repeat([batch.template.together for batch in batches], sizes), ranks, NO_GROUP)
    order = stable_order(ranks)
    rows = Lists(counts, np.arange(len(terms))).take(order)
    blocks = rows.spread(order)
    declared.equations.append(Equations.written(terms.take(rows.entries), Picked(names, blocks), groups[blocks]))


def _batches(declared: Declarations, instances: Sequence[Instances]) -> list[_Batch]:
    parts: dict[int, list[_Batch]] = {}
    for recording, paths, slots, ranks in sorted(instances, key=lambda each: int(each.ranks[0])):
        shape, constants = recording.shape, recording.constants
        assert shape
        try:
            template = shape.template(constants)
        except ModelError as error:
            raise ModelError(f"In an equation of '{paths[0] or declared.root_name}': {error}") from None
        if shape.lifted or template.hidden:
            lifted = ints(declared.number(constants[place]) for _ in paths for place in shape.lifted)
            hidden = np.zeros((len(paths), len(template.hidden)), dtype=np.intp)
            slots = np.hstack([slots, lifted.reshape(len(paths), -1), hidden])
        parts.setdefault(id(template), []).append(_Batch(template, paths, slots, ranks))
    return [each[0] if len(each) == 1 else _joined(each) for each in parts.values()]


def _joined(batches: list[_Batch]) -> _Batch:
    templates, paths, slots, ranks = zip(*batches, strict=True)
    return _Batch(templates[0], list(chain.from_iterable(paths)), np.concatenate(slots), np.concatenate(ranks))


def _add_events(declared: Declarations, batches: list[_Batch]) -> None:
    places = [
        (rank, number, row) for number, batch in enumerate(batches) for row, rank in enumerate(batch.ranks.tolist())
    ]
    for _, number, row in sorted(places):
        template, paths, slots, _ = batches[number]
        template.add_all_but_equations(declared.model, slots[row].data, paths[row], paths[row] or declared.root_name)
