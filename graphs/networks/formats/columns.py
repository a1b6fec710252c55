"""Where the edges start in a list, and which of its columns are their ends and their weight."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from ....base.files.cells import (
    MISSING,
    MOST_TITLES,
    Row,
    Sheet,
    column_of,
    counts_rows,
    is_number,
    is_plain_header,
    name_and_unit,
    numbers_columns,
    readings,
)
from ....base.files.text import fault, shown, warn_of_file
from ....base.files.times import is_time_text, names_time
from .found import WEIGHT, Request, loosely, weight_name, word

_SOURCE = re.compile(
    r"(source|src|from|start|tail|sender|von)( ?(node|agent))?( ?id)?|(node|agent|vertex|endnodes) ?[1a]|u|i|v1|var1"
)
_TARGET = re.compile(
    r"(target|dst|dest|destination|to|end|head|receiver|nach)( ?(node|agent))?( ?id)?"
    r"|(node|agent|vertex|endnodes) ?[2b]|v|j|v2|var2"
)
_INDEX = re.compile(r"|#|(edge|link|row) ?(id|no|nr|number|index)?|id|index|idx|no\.?|nr\.?|unnamed: \d")
_NO_WEIGHT = re.compile(r"(edge |link )?(id|label|type|name|kind|class|colou?r|key|year|layer|sign)")
# What pandas, R and MATLAB call a third column that has no name.
_UNNAMED_THIRD = ("2", "v3", "var3")
# A whole number from here up is taken for a time stamp: it is a day in 1973.
_LEAST_STAMP = 1e8
_YEAR_OR_DAY = re.compile(r"(19|20)\d\d((0[1-9]|1[0-2])[0-3]\d)?")


@dataclass(frozen=True, kw_only=True)
class Layout:
    body: list[Row]
    header: Row | None = None
    source: int = 0
    target: int = 1
    weight: int | None = 2
    width: int = 3
    """The most cells that a row may have."""
    repeats: bool = False
    """The rows are contacts with a time each, so that an edge may stand in several."""


def find_layout(request: Request, sheet: Sheet) -> Layout:
    rows = _without_counts(request, sheet.rows)
    counts = Counter(cell for row in rows for cell in set(row.cells[:2]))

    def is_agent(name: str) -> bool:
        if is_number(name):
            return True
        return request.agents.get(name) is not None if request.agents else counts[name] > 1

    if request.header is False:
        start, header = 0, None
    else:
        start, header = _known_header(request, rows, is_agent) or _other_header(request, sheet, rows, is_agent)
    body = rows[start:]
    if header and body and not any(name_and_unit(cell)[0].strip("-") for cell in body[0].cells):
        body = body[1:]
    if not body:
        raise fault(
            request.path, None, "the file has no edges. Write two agents in each row, and a weight if it is not 1."
        )
    if header:
        _warn_of_second_header(request, header, body)
    commented = header is None
    header = header or _commented_header(sheet, body)
    # R's write.table puts no heading above its row names.
    one_short = header and {len(row.cells) for row in body} == {len(header.cells) + 1}
    if header and one_short and sheet.separator != "," and counts_rows([row.cells[0] for row in body]):
        header = Row(header.line, ["", *header.cells])
    if request.columns:
        return _as_stated(request, header, body)
    return _by_header(request, header, body, commented) if header else _by_values(request, Layout(body=body))


def _without_counts(request: Request, rows: list[Row]) -> list[Row]:
    """Many lists start with the number of nodes and the number of edges, on one line or on two."""
    if request.header is False:
        return rows
    start = 0
    while start < 2 and rows[start + 1 :] and len(rows[start].cells) == 1 and rows[start].cells[0].isdecimal():
        start += 1
    body = rows[start or 1 :]
    if not body:
        return rows
    degrees = Counter(cell for row in body for cell in row.cells[:2])
    numbered = [int(name) for name in degrees if name.isdecimal()]
    sizes = {str(size) for size in (len(degrees), max(numbered, default=0), max(numbered, default=0) + 1)}
    if start:
        return body if all(row.cells[0] in (*sizes, str(len(body))) for row in rows[:start]) else rows
    first = rows[0].cells
    # Matrix Market's line, which may have lost its banner, has the number of nodes twice.
    if len(first) == 3 and first[0] == first[1]:
        first = first[1:]
    if request.header or len(first) != 2 or first[0] not in sizes or first[1] != str(len(body)):
        return rows
    stands_again = any(set(row.cells[:2]) == set(first) for row in body)
    odd_one = len(rows[0].cells) not in {len(row.cells) for row in body}
    no_agents = request.agents and not all(map(request.agents.get, first))
    if first[0] == first[1] or stands_again or odd_one or no_agents:
        return body
    doubt = f"{shown(' '.join(first))} can be an edge, or the numbers of nodes and of edges."
    remedy = "Set graph.header = true for the numbers, or false for an edge."
    if degrees[first[0]] == degrees[first[1]] == 1 and max(degrees.values()) <= 2:
        warn_of_file(request.path, rows[0].line, f"{doubt} It is read as an edge, which closes a ring. {remedy}")
        return rows
    if not (degrees[first[0]] and degrees[first[1]]):
        warn_of_file(request.path, rows[0].line, f"{doubt} It is read as the numbers. {remedy}")
        return body
    raise fault(request.path, rows[0].line, f"{doubt} {remedy}")


def ends_named(row: Row) -> tuple[int, int] | None:
    """The columns of the source and the target, if this row names them."""
    if any(map(is_number, row.cells)):
        return None
    words = [word(cell) for cell in row.cells]
    sources = [c for c, heading in enumerate(words) if _SOURCE.fullmatch(heading)]
    targets = [c for c, heading in enumerate(words) if _TARGET.fullmatch(heading)]
    if sources and targets:
        # A letter such as i may also head the row numbers.
        return max(sources, key=lambda c: (len(words[c]) > 1, words[c] == "u")), max(
            targets, key=lambda c: len(words[c]) > 1
        )
    others = [c for c, heading in enumerate(words) if not WEIGHT.fullmatch(heading)]
    return (others[0], others[1]) if len(words) == 3 and len(others) == 2 else None


def _known_header(request: Request, rows: list[Row], is_agent: Callable[[str], bool]) -> tuple[int, Row] | None:
    """The first row of edges and the header above it, where that names the two ends."""
    for i, row in enumerate(rows[:MOST_TITLES]):
        ends = ends_named(row)
        # "agent1 agent2" may be an edge.
        if ends is None or any(is_agent(row.cells[c]) for c in ends):
            continue
        # Edges above a header mean that two files were joined; they must not pass for titles.
        below = {other.at(c) for other in rows[i + 1 :] for c in ends} - {""}
        if any(all(above.at(c) in below for c in ends) for above in rows[:i]):
            raise fault(request.path, row.line, "the header stands below an edge. Move it to the top.")
        return i + 1, row
    return None


def _other_header(
    request: Request, sheet: Sheet, rows: list[Row], is_agent: Callable[[str], bool]
) -> tuple[int, Row | None]:
    """The first row of edges, and the row above it if that has a heading for each column."""
    if not rows:
        return 0, None
    first = rows[0].cells
    if len(first) == 2 and len(first[1]) > 1 and WEIGHT.fullmatch(word(first[1])):
        raise fault(
            request.path,
            rows[0].line,
            "the header has only one column of agents. An edge list needs a source and a target.",
        )
    if request.header or (first[0] == "" and len(first) > 2):
        # A title has fewer cells than the edges have.
        top = next((i for i, row in enumerate(rows) if len(row.cells) > 1), 0)
        return top + 1, rows[top]
    numbered = all(is_number(cell) for row in rows[len(rows) // 2 :] for cell in row.cells[:2])
    start = 0
    for row in rows[:-1]:
        if any(map(is_agent, row.cells[:2])) or (len(row.cells) == 3 and is_number(row.cells[2]) and not numbered):
            break
        if len(row.cells) == 2 and not request.agents and not numbered:
            warn_of_file(
                request.path,
                row.line,
                f"{shown(row.cells[0])} and {shown(row.cells[1])} are read as agents, linked only to each other. "
                "If this row is a title or a header, start it with #, or set graph.header = true.",
            )
            break
        start += 1
    above = rows[start - 1] if start else None
    fits = above and len(above.cells) == len(rows[start].cells) > 1 and not any(map(is_number, above.cells))
    if not fits and _is_pandas_header(request, sheet, rows[start:]):
        return start + 1, rows[start]
    return start, above if fits and len(rows[start].cells) > 2 else None


def _is_pandas_header(request: Request, sheet: Sheet, rows: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, which is also an edge from agent 0 to agent 1."""
    first, *body = rows
    if sheet.separator == " " or not body or not numbers_columns(first) or len(first.cells) != len(body[0].cells):
        return False
    is_respelt = not is_plain_header(first)
    # Whole agents and a weight of 2.0 are how an edge is written.
    if is_respelt and first.cells[0] == "0":
        return False
    degrees = Counter(loosely(cell) for row in body for cell in row.cells[:2])
    # pandas writes a point in every cell of a column of floats, but not in its heading.
    floats = any(all("." in row.at(c) for row in body) for c in range(len(first.cells)))
    if is_respelt:
        floats = len(first.cells) > 2
    stands_again = any([loosely(cell) for cell in row.cells[:2]] == ["0", "1"] for row in body)
    has_agent_0 = request.agents.get("0") is not None if request.agents else None
    only_0_is_loose = not degrees["0"] and min(degrees.values()) > 1
    doubt = f"{shown(sheet.separator.join(first.cells))} can be an edge, or the header that pandas writes."
    remedy = "Set graph.header = true for a header, or false for an edge."
    if stands_again or (
        not degrees["0"] and (has_agent_0 is False or (only_0_is_loose and floats and not has_agent_0))
    ):
        warn_of_file(request.path, first.line, f"{doubt} It is read as the header. {remedy}")
        return True
    if only_0_is_loose and not (has_agent_0 or is_respelt):
        raise fault(request.path, first.line, f"{doubt} {remedy}")
    if (floats and degrees["0"]) or not (degrees["0"] or has_agent_0):
        warn_of_file(request.path, first.line, f"{doubt} It is read as an edge. {remedy}")
    return False


def _warn_of_second_header(request: Request, header: Row, body: list[Row]) -> None:
    """pandas may have read its own header as a row of numbers, and written it under another."""
    skipped = 1 if header.at(0) == "" else 0
    again, *rest = (Row(row.line, row.cells[skipped:]) for row in body)
    is_respelt = numbers_columns(again) and again.cells[0] != "0"
    if not (is_respelt and numbers_columns(Row(header.line, header.cells[skipped:]))):
        return
    if len(again.cells) > 2 or not any(loosely(cell) == "0" for row in rest for cell in row.cells):
        cells = shown(", ".join(again.cells))
        warn_of_file(request.path, again.line, f"{cells} repeats the header. If it is no edge, delete the line.")


def _commented_header(sheet: Sheet, body: list[Row]) -> Row | None:
    width = max(len(row.cells) for row in body)
    return next((row for row in sheet.headings(body[0]) if len(row.cells) == width and ends_named(row)), None)


def _as_stated(request: Request, header: Row | None, body: list[Row]) -> Layout:
    width = max(len(row.cells) for row in body)
    source, target, *weight = (
        column_of(request.path, header, width, name, "graph.columns") for name in request.columns or ()
    )
    if isinstance(request.weight, str):
        weight = [column_of(request.path, header, width, request.weight, "graph.weight")]
    return Layout(
        body=body, header=header, source=source, target=target, weight=weight[0] if weight else None, width=width
    )


def _by_header(request: Request, header: Row, body: list[Row], commented: bool) -> Layout:
    headings = header.cells
    ends = ends_named(header)
    index = len(headings) > 2 and _is_index(word(headings[0]), body, ends)
    source, target = ends or (int(index), int(index) + 1)
    others = [c for c in range(int(index), len(headings)) if c not in (source, target)]
    layout = Layout(
        body=body,
        header=None if commented else header,
        source=source,
        target=target,
        weight=None,
        width=len(headings),
        repeats=any(names_time(headings[c]) for c in others),
    )
    chosen = weight_name(request, [headings[c] for c in others])
    if chosen is not None:
        return replace(layout, weight=headings.index(chosen))
    if request.weight is not None:
        return layout
    numeric = [c for c in others if all(is_number(row.at(c) or "1") for row in body) and any(row.at(c) for row in body)]
    if others == [target + 1] and numeric:
        heading = headings[target + 1]
        unnamed = word(heading) in _UNNAMED_THIRD
        says_otherwise = names_time(heading) or _NO_WEIGHT.fullmatch(word(heading))
        # A header that is in a comment, or in words of the user's own, takes nothing from the plain form of a list.
        if unnamed or ((commented or ends is None) and not says_otherwise):
            layout = _by_values(request, replace(layout, weight=target + 1))
            if layout.weight and not unnamed and any(loosely(row.at(target + 1) or "1") != "1" for row in body):
                warn_of_file(
                    request.path,
                    header.line,
                    f"column {shown(heading)} is read as the weight. "
                    f'Set graph.weight = "{heading}" if it is, or graph.weight = 1 if not.',
                )
            return layout
    for c in numeric:
        if word(headings[c]) not in ("", "id", "label"):
            warn_of_file(
                request.path,
                header.line,
                f"column {shown(headings[c])} is not read, and every weight is 1. If it holds weights, "
                f'set graph.weight = "{headings[c]}". If not, graph.weight = 1 ends this warning.',
            )
    return layout


def _is_index(heading: str, body: list[Row], ends: tuple[int, int] | None) -> bool:
    """Whether the first column only numbers the rows."""
    if _INDEX.fullmatch(heading):
        return True
    spare = ends is not None and 0 not in ends and not WEIGHT.fullmatch(heading)
    return spare and counts_rows([row.at(0) for row in body])


def _by_values(request: Request, layout: Layout) -> Layout:
    """Without a heading to go by, a column that cannot hold weights is known by what it holds."""
    body = layout.body
    third = layout.target + 1
    if isinstance(request.weight, str):
        raise fault(request.path, None, "graph.weight names a column, but the list has no header. Use graph.columns.")
    if all(_is_stamp(row.at(third + 1)) and len(row.cells) == third + 2 for row in body):
        layout = replace(layout, width=third + 2, repeats=True)
    stamps = all(_is_stamp(row.at(third)) for row in body) or _are_dates([row.at(third) for row in body])
    if request.weight is not None:
        return replace(layout, weight=None, repeats=layout.repeats or stamps)
    words = all(not is_number(row.at(third)) and not MISSING.fullmatch(row.at(third)) for row in body)
    if stamps or (words and len(body) > 1 and all(is_number(row.at(layout.target)) for row in body)):
        warn_of_file(
            request.path,
            body[0].line,
            f"column {third + 1} holds {'time stamps' if stamps else 'text'} such as {shown(body[0].at(third))}, and "
            "is not read: every weight is 1. graph.weight = 1 ends this warning, and graph.columns = [1, 2, 3] takes "
            "that column for the weight.",
        )
        return replace(layout, weight=None, repeats=stamps)
    if layout.source == 0:
        _check_for_row_numbers(request, body)
    return layout


def _is_stamp(text: str) -> bool:
    value = readings(text).get(".", 0.0)
    return (value >= _LEAST_STAMP and "e" not in text.casefold()) or is_time_text(text)


def _are_dates(texts: list[str]) -> bool:
    """Years such as 2019, or days such as 20190305. Weights of that size would be round numbers, or all alike."""
    dated = all(_YEAR_OR_DAY.fullmatch(text) for text in texts)
    return dated and len(set(texts)) > 1 and not all(text.endswith("0") for text in texts)


def _check_for_row_numbers(request: Request, body: list[Row]) -> None:
    """A ring or a line also has 1, 2, 3, ... in its first column, so more must speak for row numbers."""
    if len(body) < 3 or not counts_rows([row.at(0) for row in body]) or not all(row.at(2).isdecimal() for row in body):
        return
    loops = any(row.at(0) == row.at(1) for row in body)
    loops_otherwise = any(row.at(1) == row.at(2) for row in body)
    if loops and not loops_otherwise:
        raise fault(
            request.path,
            body[0].line,
            "the first column can be the rows' numbers, or an agent of each edge. "
            "Set graph.columns = [2, 3] for the first, or [1, 2, 3] for two agents and a weight.",
        )
