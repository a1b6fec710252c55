"""Lists with an edge in each row."""

from __future__ import annotations

import ast
import re
from dataclasses import replace

from ....base.files.cells import Cell, Row, Sheet, is_number, numbers
from ....base.files.text import fault, shown
from .columns import Layout, find_layout
from .found import Edge, Found, Request, weight_name, word

# What networkx.write_edgelist puts after the two names.
_ATTRIBUTES = re.compile(r"""\{( *["'].{0,5000})?\}[ \t]*$""", re.MULTILINE)
# SNAP writes "Directed graph", and KONECT "asym".
_SAYS_DIRECTED = re.compile(
    r"\W*(asym\b|(an? )?(weighted,? )?directed\b(?!\W+(false|no|0)\b)|digraph\b|(graph )?type\W+directed)",
    re.IGNORECASE,
)

_FORWARD = ("->", "-->", "=>", "→", ">")
_BACKWARD = ("<-", "<--", "←", "<")
_BOTH = ("<->", "<-->", "<=>", "↔")
_PLAIN = ("-", "--", "–", "—")
_SIGNS = (*_FORWARD, *_BACKWARD, *_BOTH, *_PLAIN)
_ANY_SIGN = "|".join(sorted(map(re.escape, _SIGNS), key=len, reverse=True))
_ARROW = "|".join(sorted((re.escape(sign) for sign in _SIGNS if sign != "-"), key=len, reverse=True))
# Names such as rov-1 hold a hyphen too, so it joins two names only where nothing else does.
_JOINED = [
    re.compile(rf"(.+?)\s+({_ANY_SIGN})\s+(.+)"),
    re.compile(rf"(.+?)({_ARROW})(.+)"),
    re.compile(r"(\d+)(-)(\d+)"),
]
_HYPHENATED = re.compile(r"([^-]+)(-)([^-]+)")


def without_attributes(request: Request, text: str) -> tuple[Request, str]:
    """networkx's list, with each edge's weight in place of its dict of attributes."""
    found = {written[0]: _attributes(written[0]) for written in _ATTRIBUTES.finditer(text)}
    if not found:
        return request, text
    for written, attributes in found.items():
        if attributes is None:
            line = text.count("\n", 0, text.index(written)) + 1
            raise fault(request.path, line, f"{shown(written)} cannot be read as an edge's attributes. Correct it.")
    pairs = [pair for attributes in found.values() for pair in (attributes or {}).items()]
    chosen = weight_name(request, [name for name, _ in pairs], [name for name, value in pairs if is_number(value)])
    text = _ATTRIBUTES.sub(lambda written: (found[written[0]] or {}).get(chosen or "", "1"), text)
    return replace(request, weight=None, layout="edges", columns=(1, 2, 3)), text


def _attributes(written: str) -> dict[str, str] | None:
    """The values as text. They are parsed and never evaluated."""
    try:
        parsed = ast.parse(written.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    if not isinstance(parsed, ast.Dict):
        return None
    found = {}
    for key, value in zip(parsed.keys, parsed.values, strict=True):
        if isinstance(value, ast.Call) and len(value.args) == 1:
            value = value.args[0]  # np.float64(0.25)
        if isinstance(key, ast.Constant):
            found[str(key.value)] = "".join(ast.unparse(value).split())
    return found


def read_edge_list(request: Request, sheet: Sheet) -> Found:
    rows, signs = _without_signs(sheet.rows)
    layout = find_layout(request, replace(sheet, rows=rows))
    directed = any(sign in (*_FORWARD, *_BACKWARD) for sign in signs.values())
    said_directed = any(_SAYS_DIRECTED.match(text) for _, text in sheet.comments_above(layout.body[0]))
    weights = numbers(
        request.path,
        [_weight_cell(request, sheet, layout, row) for row in layout.body],
        sheet.separator,
        request.decimal,
    )
    nodes: dict[str, int | None] = {}
    edges: dict[object, Edge] = {}
    for row, weight in zip(layout.body, weights, strict=True):
        a, b = row.at(layout.source), row.at(layout.target)
        nodes.setdefault(a, row.line)
        nodes.setdefault(b, row.line)
        sign = signs.get(row.line)
        one_way = _stated_type(layout, row)
        if sign in _BOTH or (sign and directed):
            one_way = sign not in (*_BOTH, *_PLAIN)
        elif one_way is None and said_directed:
            one_way = True
        if sign in _BACKWARD:
            a, b = b, a
        edges.setdefault((a, b, weight) if layout.repeats else row.line, Edge(row.line, a, b, weight, one_way))
    return Found(nodes=nodes, edges=list(edges.values()), form="a list of edges", typed=True)


def _weight_cell(request: Request, sheet: Sheet, layout: Layout, row: Row) -> Cell:
    if not (row.at(layout.source) and row.at(layout.target)) or len(row.cells) > layout.width:
        raise fault(
            request.path,
            row.line,
            f"expected two agents and perhaps a weight, but found {shown(sheet.separator.join(row.cells))}. "
            "Put quotes around a name that holds the separator, use semicolons with decimal commas, and start a "
            "remark with #. With further columns, graph.columns = [1, 2] says which to read. A matrix must be square.",
        )
    text = "1" if layout.weight is None else row.at(layout.weight)
    # Under a header an empty cell is a value that went missing; without one, it is the short way to write 1.
    return Cell(row.line, "the weight", text if layout.header else text or "1")


def _stated_type(layout: Layout, row: Row) -> bool | None:
    """Whether the edge is one-way, as Gephi's column "Type" says."""
    if layout.header is None:
        return None
    for c, heading in enumerate(layout.header.cells):
        if heading.casefold() == "type":
            return {"directed": True, "undirected": False, "mutual": False}.get(word(row.at(c)))
    return None


def _without_signs(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """Rows such as "a - b" and "a->b" as plain ones, and the sign in each line."""
    parted = {row.line: cells for row in rows if (cells := _parted(row.cells))}
    if 2 * len(parted) < len(rows):
        return rows, {}
    plain = [Row(row.line, [cells[0], *cells[2:]]) if (cells := parted.get(row.line)) else row for row in rows]
    return plain, {line: cells[1] for line, cells in parted.items()}


def _parted(cells: list[str]) -> list[str] | None:
    """The cells with the sign as the second."""
    if len(cells) > 2 and cells[1] in _SIGNS:
        return cells
    if cells[0].isalnum() or len(cells) > 2 or not all(map(is_number, cells[1:])):
        return None
    for pattern in [*_JOINED, _HYPHENATED] if len(cells) == 1 else _JOINED:
        if found := pattern.fullmatch(cells[0]):
            return [*(part.strip() for part in found.groups()), *cells[1:]]
    return None
