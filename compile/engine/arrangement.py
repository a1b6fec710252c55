"""The order of a large ODE's vector within a run on "c", which puts the same variable of many instances side by side.

A kernel in lanes then reads and writes whole vectors of the processor. Nothing outside the run sees this order.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ir.arrays import stable_order
from ..ir.kernels import Batch, Indices
from ..runtime import linear
from ..runtime.plans import Plans
from .fusion import by_kind_of_subsystem, with_commonest_fused
from .layout import fields_of
from .tables import Struct, model_tables, routine

_FEW_STATES = 8
_LONG_TILE = 4096
"""Instances that lie together, if each has few states: a chain's neighbours then lie side by side too. Larger ones lie
together one round at a time, so that a kernel goes through memory in order."""

_ASSIGNMENTS = ("seeds", "nominals", "sets", "settled", "on_entry", "after_round")
_PLACES_IN_RECORDS = {"relations": ("Relation", ["side"]), "delays": ("Delay", ["behind", "ahead"])}


class Arrangement:
    """States, discrete variables and constants each move among their own kind. Time and the delays stay."""

    def __init__(self, plans: Plans, lanes: int) -> None:
        system = plans.system
        self._plans, self._states = plans, system.size
        self.rates = by_kind_of_subsystem(plans.equations.batches, plans.subsystems)
        """The batches of the equations, on the system's own places."""
        keys = _keys(self.rates, lanes, system.moving, len(system.leaves))
        self.old: Indices = np.arange(len(keys), dtype=np.int32)
        """For each place of the run, the system's own."""
        for first, end in ((1, 1 + system.size), (system.moving, system.changing), (system.changing, len(keys))):
            self.old[first:end] = first + stable_order(keys[first:end])
        self.new: Indices = _inverse(self.old)
        """For each of the system's places, that of the run."""
        self.new_state: Indices = self.new[1 : 1 + system.size] - 1
        rows, columns = self._renumbered_entries()
        self.new_nonzero: Indices = _inverse(stable_order(rows.astype(np.intp) * system.size + columns))
        """For each nonzero of the system's Jacobian, its number in that of the run."""

    def _renumbered_entries(self) -> tuple[Indices, Indices]:
        rows, columns = linear.entries(self._plans.equations.jacobian)
        return self.new_state[rows], self.new_state[columns]

    def _entries(self) -> tuple[Indices, Indices]:
        """The row and the column of each nonzero of the run's Jacobian."""
        rows, columns = np.empty((2, len(self.new_nonzero)), dtype=np.int32)
        rows[self.new_nonzero], columns[self.new_nonzero] = self._renumbered_entries()
        return rows, columns.copy()

    def routine(self, tables: Struct, outputs: Indices | None = None) -> Struct:
        """A routine that reads the run's vector, and writes each of its outputs where `outputs` says."""
        return tables | {"batches": [self._batch(batch, outputs) for batch in tables["batches"]]}

    def _batch(self, batch: Struct, outputs: Indices | None) -> Struct:
        """Its instances are put in the order of their states."""
        gather, scatter = batch["gather"], batch["scatter"]
        if outputs is not None:
            scatter = outputs[scatter]
            order = np.argsort(scatter[:, 0])
        else:
            is_state = (gather[0] > 0) & (gather[0] <= self._states)
            order = np.argsort(self.new[gather[:, is_state.argmax()]], kind="stable")
        return batch | {"gather": self.new[gather[order]], "scatter": scatter[order]}

    def tables(self) -> Struct:
        """Those of `model_tables`, for the run's vector."""
        model = model_tables(self._plans, self._plans.template, entries=self._entries())
        changing, old_state = model["changing"], self.old[1 : 1 + self._states] - 1
        sharp = self._plans.sharp
        model["equations"] = routine(self.rates, self._states)
        model["sharp"] = routine(with_commonest_fused(sharp.batches), sharp.size)
        written = {"equations": self.new_state, "jacobian": self.new_nonzero}
        moved = {name: self._within(part, written.get(name)) for name, part in model.items()}
        moved["constants"] = model["constants"][self.old[changing:] - changing]
        moved["felt"] = model["felt"][self.old[:changing]]
        moved["proportional"] = model["proportional"][old_state]
        for name in _ASSIGNMENTS:
            moved[name]["places"] = self.new[model[name]["places"]]
        for name, (struct, fields) in _PLACES_IN_RECORDS.items():
            columns = [list(fields_of(struct)).index(field) for field in fields]
            moved[name] = model[name].copy()
            moved[name][:, columns] = self.new[model[name][:, columns]]
        moved["limits"]["entries"] = self.new[model["limits"]["entries"]]
        if "values" in (initial := moved["initial"]):
            initial["pattern"]["entries"] = self.new[initial["pattern"]["entries"]]
            initial |= {name: self.new[initial[name]] for name in ("chosen_places", "movable")}
        return moved

    def _within(self, part: Any, outputs: Indices | None = None) -> Any:
        """A copy of some tables, with the routines in them arranged."""
        if not isinstance(part, dict):
            return part
        if "batches" in part:
            return self.routine(part, outputs)
        return {name: self._within(inner) for name, inner in part.items()}


def _inverse(order: NDArray[np.integer]) -> Indices:
    inverse = np.empty(len(order), dtype=np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


def _keys(batches: Sequence[Batch], lanes: int, moving: int, leaves: int) -> NDArray[np.int64]:
    """What places are sorted by. A state goes with the output that is its rate, and the others with an input."""
    most = max(len(batch.gather) for batch in batches)
    states_each = sum(batch.scatter.size for batch in batches) / most
    tile = _LONG_TILE if states_each <= _FEW_STATES else lanes
    keys = np.full(leaves, -1)
    # Of the batches that read a constant, the one with the most instances is last, and decides.
    fewest_first = sorted(batches, key=lambda batch: len(batch.gather))
    still = [batch.gather[:, batch.gather[0] >= moving] for batch in fewest_first]
    for tables in (still, [batch.scatter + 1 for batch in batches]):
        for table, table_keys in zip(tables, _tiled(tables, lanes, tile, most), strict=True):
            keys[table] = table_keys
    # What the equations do not read comes last.
    return np.where(keys < 0, keys.max() + 1, keys)


def _tiled(tables: Sequence[Indices], lanes: int, tile: int, most: int) -> Iterator[NDArray[np.int64]]:
    """Keys by tile, table, column and row. Rows that fill no whole round come last, so that all others are aligned."""
    columns, first = sum(table.shape[1] for table in tables), 0
    for table in tables:
        rows = np.arange(len(table), dtype=np.int64)
        tiles = np.where(rows < len(table) - len(table) % lanes, rows // tile, most // tile + 1)
        yield ((tiles * columns)[:, None] + first + np.arange(table.shape[1])) * tile + (rows % tile)[:, None]
        first += table.shape[1]
