"""The tables of blocks.c: which blocks of a matrix have the same pattern, and how each pattern is eliminated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...ir.kernels import Indices

LARGEST_BLOCK = 256
"""A block's row lives on the stack, and its pattern is eliminated in Python."""
_MOST_PATTERNS = 64


class BlockTables(NamedTuple):
    """The fields of `Blocks` in blocks.c."""

    bundles: Indices
    patterns: Indices
    taken: Indices
    unknowns: Indices


class _Elimination(NamedTuple):
    """Rows and columns are counted in the order of their elimination."""

    order: list[int]
    numbers: list[int]
    """The pattern with its fill, as blocks.c reads it."""
    entry_of: dict[tuple[int, int], int]
    """By a row and a column as they were."""


def block_tables(
    labels: Indices, rows: Indices, columns: Indices, lanes: int, places: Indices | None = None
) -> BlockTables | None:
    """For a Jacobian's nonzeros and a block's number for each unknown. None if the blocks are large or all unlike.

    `places` says where the unknowns are in the vectors that are solved for, if they are not in order.
    """
    places = np.arange(len(labels), dtype=np.int32) if places is None else places
    sizes = np.bincount(labels)
    if sizes.max() > LARGEST_BLOCK:
        return None
    members = np.argsort(labels, kind="stable")
    first_member = np.concatenate([[0], np.cumsum(sizes)])
    local = np.empty(len(labels), dtype=np.int32)
    local[members] = np.arange(len(labels)) - first_member[labels[members]]

    within = np.flatnonzero(labels[rows] == labels[columns])
    within = within[np.argsort(labels[rows[within]], kind="stable")]
    first_entry = np.searchsorted(labels[rows[within]], np.arange(len(sizes) + 1))
    cells = local[rows[within]] * LARGEST_BLOCK + local[columns[within]]

    alike: dict[tuple[int, bytes], list[int]] = {}
    present = np.flatnonzero(sizes)
    for block in present[np.argsort(places[members[first_member[present]]])].tolist():
        pattern = cells[first_entry[block] : first_entry[block + 1]].tobytes()
        alike.setdefault((int(sizes[block]), pattern), []).append(block)
    if len(alike) > _MOST_PATTERNS:
        return None

    bundles, taken, unknowns = [], [], []
    patterns: list[int] = []
    entry_count = unknown_count = 0
    for (size, pattern), blocks in alike.items():
        pairs = [divmod(cell, LARGEST_BLOCK) for cell in np.frombuffer(pattern, cells.dtype).tolist()]
        elimination = _eliminated(size, pairs)
        filled = len(elimination.entry_of)
        # The last block stands in the lanes that are left over.
        padded = np.pad(blocks, (0, -len(blocks) % lanes), mode="edge").reshape(-1, 1, lanes)
        sources = np.full((len(padded), filled, lanes), -1, dtype=np.int32)
        entries = [elimination.entry_of[pair] for pair in pairs]
        sources[:, entries] = within[first_entry[padded] + np.arange(len(pairs))[:, None]]
        taken.append(sources.ravel())
        solved = places[members[first_member[padded] + np.array(elimination.order)[:, None]]]
        unknowns.append(solved.ravel())
        for is_plain in (np.diff(solved) == 1).all(axis=(1, 2)).tolist():
            bundles.append((len(patterns), entry_count, unknown_count, is_plain))
            entry_count += filled
            unknown_count += size
        patterns += elimination.numbers
    tables = (np.array(bundles), np.array(patterns), np.concatenate(taken), np.concatenate(unknowns))
    return BlockTables(*(np.ascontiguousarray(table, dtype=np.int32) for table in tables))


def _eliminated(size: int, pairs: list[tuple[int, int]]) -> _Elimination:
    """Each pivot is the one on the diagonal that can cause the least fill (Markowitz, 1957)."""
    # What is left of each row and of each column.
    in_row, in_column = [{k} for k in range(size)], [{k} for k in range(size)]
    for row, column in pairs:
        in_row[row].add(column)
        in_column[column].add(row)
    costs = {k: (len(in_row[k]) - 1) * (len(in_column[k]) - 1) for k in range(size)}
    filled = np.zeros((size, size), dtype=bool)
    order = []
    while costs:
        order.append(pivot := min(costs, key=costs.__getitem__))
        filled[pivot, list(in_row[pivot])] = filled[list(in_column[pivot]), pivot] = True
        del costs[pivot]
        across, down = in_row[pivot] - {pivot}, in_column[pivot] - {pivot}
        for row in down:
            in_row[row] = (in_row[row] | across) - {pivot}
        for column in across:
            in_column[column] = (in_column[column] | down) - {pivot}
        for k in across | down:
            costs[k] = (len(in_row[k]) - 1) * (len(in_column[k]) - 1)
    rows, columns = np.nonzero(filled[np.ix_(order, order)])
    starts = np.searchsorted(rows, np.arange(size + 1))
    numbers = [size, *starts.tolist(), *np.flatnonzero(rows == columns).tolist(), *columns.tolist()]
    entry_of = {
        (order[row], order[column]): k
        for k, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True))
    }
    return _Elimination(order, numbers, entry_of)
