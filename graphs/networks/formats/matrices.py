"""Adjacency and Laplacian matrices, and how to tell one from a list of edges."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....base.errors import counted
from ....base.files.cells import MISSING, Cell, Row, Sheet, counts_rows, is_number, numbers, numbers_columns
from ....base.files.text import fault, shown, warn_of_file
from .columns import ends_named
from .found import Edge, Found, Request, loosely

Array = NDArray[np.float64]

# A Laplacian that was printed to four digits has rows that add up to this share of its diagonal.
_PRINTED = 2e-3
# A list of edges without a header has at most this many columns.
_WIDEST_LIST = 3
# What R, MATLAB and pandas call columns that have no names.
_UNNAMED = re.compile(r"(?:V|Var|X|Column)?(\d+)")
_IN_A_TITLE = re.compile(r"of|the|for|with|matrix|adjacency|laplacian|graph|network|.*:", re.IGNORECASE)
_TRUTHS = {"true": "1", "false": "0"}
_BRACKETED = re.compile(r"\s*(?:\w+\s*=\s*)?(?:(?:np\.)?array\(\s*)?\[(.*)\]\s*\)?\s*;?\s*", re.DOTALL)

_SAY_WHICH = 'Set graph.layout to "edges", "adjacency" or "laplacian".'


class _Block(NamedTuple):
    """The rows at the end of a sheet that could be a matrix."""

    rows: list[Row]
    across: list[str] | None
    down: list[str] | None


def without_brackets(text: str) -> str:
    """A matrix or a list as MATLAB or Python would have it typed, with one row a line."""
    found = _BRACKETED.fullmatch(text)
    if not found or not re.fullmatch(r"[-+\d\s.,;eE\[\]]*", found[1]):
        return text
    rows = re.split(r"[\[\]]" if "[" in found[1] else r"[;\n]", found[1])
    return "\n".join(" ".join(row.replace(",", " ").split()) for row in rows if row.strip(", \t\n"))


def read_matrix(request: Request, sheet: Sheet) -> Found | None:
    """None where the sheet is a list of edges."""
    if request.layout == "edges" or request.columns:
        return None
    rows = sheet.rows
    if rows and rows[-1].cells[-1].casefold() in _TRUTHS:
        rows = [Row(row.line, [_TRUTHS.get(cell.casefold(), cell) for cell in row.cells]) for row in rows]
    for named_rows in (True, False):
        block = _block(request, rows, named_rows)
        if block is None:
            continue
        size = len(block.rows)
        first = 1 if named_rows else 0
        texts = [(row.line, c, row.at(first + c)) for row in block.rows for c in range(size)]
        # Whoever leaves the cells of missing edges empty writes no 0. The diagonal may be empty all the same.
        blank = "" if any(text == "0" for *_, text in texts) else "0"
        cells = [
            Cell(line, f"column {c + 1} of the matrix", text or ("0" if c == k // size else blank))
            for k, (line, c, text) in enumerate(texts)
        ]
        values = np.reshape(numbers(request.path, cells, sheet.separator, request.decimal), (size, size))
        named_alike = block.across and block.down and set(block.across) == set(block.down)
        if (named_alike and not any(map(is_number, block.across or ()))) or is_matrix(request, values):
            names, order = _names(request, block)
            return from_matrix(request, values[:, order], names)
        # An empty corner shows that the first column only names the rows.
        if block.across and not rows[-size - 1].cells[0]:
            break
    if request.layout:
        raise fault(
            request.path,
            None,
            f'graph.layout is "{request.layout}", but the file holds no square matrix. Write as many rows as columns, '
            "with the agents' names, if any, above the columns or before the rows.",
        )
    return None


def looks_like_matrix(values: Array) -> bool:
    """Whether a square of numbers has a form in which matrices of graphs are written, with self-loops or without."""
    symmetric = np.array_equal(values, values.T)
    averaging = np.allclose(values.sum(axis=1), 1, atol=_PRINTED) or np.allclose(values.sum(axis=0), 1, atol=_PRINTED)
    return bool(_is_surely_matrix(values) or symmetric or averaging or np.isin(values, (0, 1)).all())


def is_matrix(request: Request, values: Array, inline: bool = False) -> bool:
    """Whether a square of numbers is a matrix, or as many edges as it has rows. Refuses one that could be both."""
    if request.layout:
        return request.layout != "edges"
    sure = _is_surely_matrix(values)
    likely = looks_like_matrix(values)
    if len(values) > _WIDEST_LIST:
        if not (likely or inline):
            raise fault(request.path, None, f"the numbers form a square, with entries on its diagonal. {_SAY_WHICH}")
        return likely
    if not _could_be_edges(request, values):
        return sure or (likely and len(values) == _WIDEST_LIST)
    if sure and len(values) == _WIDEST_LIST:
        doubt = "the numbers can be a matrix of three agents, or three edges of which one has the weight 0."
        if not inline:
            raise fault(request.path, None, f"{doubt} {_SAY_WHICH}")
        warn_of_file(request.path, None, f"{doubt} They are read as edges. Write a matrix as graph.matrix.")
    return False


def from_matrix(request: Request, matrix: Any, names: Sequence[str] | None = None) -> Found:
    """The graph of a square array, dense or sparse. Without `names`, its rows are the agents in their order."""
    from scipy import sparse

    entries = sparse.coo_array(matrix.astype(float))
    entries.sum_duplicates()
    if not np.isfinite(entries.data).all():
        raise fault(request.path, None, "the matrix has an entry that is not a finite number. Write 0 for no edge.")
    names = names or _by_position(request, entries.shape[0])
    laplacian = request.layout == "laplacian" or (request.layout is None and _is_laplacian(entries))
    if laplacian and not _is_laplacian(entries):
        raise fault(
            request.path,
            None,
            "this is no Laplacian, whose rows add up to 0 and whose entries off the diagonal are not positive. "
            'If it holds weights, set graph.layout = "adjacency".',
        )
    weights = -entries if laplacian else entries
    symmetric = abs(weights - weights.T).max() <= 1e-12 * abs(weights).max()
    # In x' = −L x an agent hears those in its row. networkx's and MATLAB's adjacency matrices have the sender there.
    row_hears = laplacian and _adds_up_to_zero(entries, axis=1)
    edges = []
    for row, column, weight in sorted(
        zip(weights.row.tolist(), weights.col.tolist(), weights.data.tolist(), strict=True)
    ):
        if weight and row != column and (row < column or not symmetric):
            a, b = (column, row) if row_hears and not symmetric else (row, column)
            edges.append(Edge(None, names[a], names[b], weight, not symmetric))
    if not symmetric and request.directed is not False and request.reverse is None:
        _warn_of_direction(request, edges, row_hears)
    return Found(nodes=dict.fromkeys(names), edges=edges, form="a Laplacian" if laplacian else "an adjacency matrix")


def _warn_of_direction(request: Request, edges: list[Edge], row_hears: bool) -> None:
    meaning = "i hears j" if row_hears else "j hears i"
    warn_of_file(
        request.path,
        None,
        f"the matrix is not symmetric, so the graph is directed. An entry in row i and column j is taken to mean that "
        f"{meaning}: '{edges[0].b}' hears '{edges[0].a}'. Set graph.reverse = false if that is right, or true if not.",
    )


def _is_surely_matrix(values: Array) -> bool:
    return not values.diagonal().any() or _is_laplacian(values)


def _is_laplacian(matrix: Any) -> bool:
    diagonal = matrix.diagonal()
    only_there = (matrix > 0).sum() == (diagonal > 0).sum() and (diagonal >= 0).all()
    return bool(only_there and diagonal.any() and (_adds_up_to_zero(matrix, 1) or _adds_up_to_zero(matrix, 0)))


def _adds_up_to_zero(matrix: Any, axis: int) -> bool:
    return bool((np.abs(matrix.sum(axis=axis)) <= _PRINTED * np.abs(matrix.diagonal())).all())


def _could_be_edges(request: Request, values: Array) -> bool:
    weights: dict[frozenset[float], float] = {}
    for a, b, *rest in values.tolist():
        weight = rest[0] if rest else 1.0
        if a == b or weight < 0 or not all(end >= 0 and end.is_integer() for end in (a, b)):
            return False
        if request.agents and not all(request.agents.get(str(int(end))) for end in (a, b)):
            return False
        if weights.setdefault(frozenset((a, b)), weight) != weight and not request.directed:
            return False
    return True


def _block(request: Request, rows: list[Row], named_rows: bool) -> _Block | None:
    if not rows:
        return None
    # Empty cells at a row's end are gone, so the header may be wider than every row.
    first = 1 if named_rows else 0
    size = max(len(row.cells) for row in rows[len(rows) // 2 :]) - first
    headers = [row for row in rows[: len(rows) // 2 + 1] if named_rows and row.cells[0] == ""]
    if headers:
        size = max(size, len(headers[-1].cells) - 1)
    if not 2 <= size <= len(rows):
        return None
    above, body = rows[:-size], rows[-size:]
    across = _names_across(request, above[-1], size, first) if above else None
    titles = above[:-1] if across else above
    if any(_holds_data(row, size) for row in titles) or (request.header and not across):
        return None
    down = [row.cells[0] for row in body] if named_rows else None
    heads_a_list = above and ends_named(above[-1]) and not (across and (across == down or _are_positions(across)))
    if heads_a_list and not request.layout:
        return None
    if down and len(set(down) - {""}) < size:
        return None
    # Numbers in front, and no header: these are the edges' sources, unless they count the rows of a wider table.
    if down and not across and all(map(is_number, down)) and not (size >= _WIDEST_LIST and counts_rows(down)):
        return None
    if not (across and down) and any(len(row.cells) != first + size for row in body):
        return None
    entries = {cell for row in body for cell in row.cells[first:]}
    if not all(is_number(cell) or MISSING.fullmatch(cell) for cell in entries):
        return None
    if not down and any(not is_number(cell) for cell in entries) and size <= _WIDEST_LIST:
        return None
    return _Block(body, across, down)


def _holds_data(row: Row, size: int) -> bool:
    """Above a matrix there may be titles, and a line that counts its rows."""
    if set(row.cells) == {str(size)} and len(row.cells) <= 2:
        return False
    return all(map(is_number, row.cells[-2:]))


def _names_across(request: Request, row: Row, size: int, first: int) -> list[str] | None:
    names = row.cells[-size:]
    if not first and numbers_columns(row):
        names = [loosely(name) for name in names]
    if request.header is False or len(set(names) - {""}) != size or len(row.cells) > first + size:
        return None
    if not request.header and any(_IN_A_TITLE.fullmatch(name) for name in names):
        return None
    if any(map(is_number, names)) and not (request.header or row.cells[0] == "" or _are_positions(names)):
        return None
    return names


def _are_positions(names: list[str]) -> bool:
    """Whether these only count the columns, from 0 or from 1."""
    found = [_UNNAMED.fullmatch(name) for name in names]
    counts = [int(match[1]) for match in found if match]
    return counts in (list(range(len(names))), list(range(1, len(names) + 1)))


def _names(request: Request, block: _Block) -> tuple[list[str] | None, list[int]]:
    """The agent of each row, or None for their order, and the column of each."""
    across, down = block.across, block.down
    order = list(range(len(block.rows)))
    if across and down:
        columns = [loosely(name) for name in across]
        if len(set(columns)) == len(columns) and set(columns) == set(map(loosely, down)):
            order = [columns.index(loosely(name)) for name in down]
        elif _are_positions(down):
            down = None
        elif not _are_positions(across):
            stranger = next((name for name in down if name not in across), down[0])
            raise fault(request.path, None, f"the matrix has a row {shown(stranger)}, and no such column. Correct it.")
    names = down or across
    if names and _are_positions(names):
        if request.agents:
            fitting = all(map(request.agents.get, names))
        else:
            fitting = all(map(is_number, names)) or across == down
        if not fitting:
            return None, order
    return names, order


def _by_position(request: Request, size: int) -> list[str]:
    if request.agents is None:
        return [str(k + 1) for k in range(size)]
    if len(request.agents.names) != size:
        raise fault(
            request.path,
            None,
            f"the matrix has {counted(size, 'row')}, but there are {len(request.agents.names)} agents. "
            'Give it a row for each, or let it say who they are with agents.names = "graph".',
        )
    return list(request.agents.names)
