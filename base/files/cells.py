"""Rows, cells and numbers of delimited text, as spreadsheets and people write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import ModelError, nearest
from ..values import is_whole
from .text import fault, shown

LONGEST_LINE = 250_000
MOST_TITLES = 50
"""A header is looked for in so many rows."""

MISSING = re.compile(r"|[+-]?(nan|inf|infinity|∞)|n/?a|null|none|#(n/a|\w+(/0)?[!?])", re.IGNORECASE)
"""What programs write in place of a number that they do not have."""

# In "ROV #2" and "#N/A" the sign starts no comment.
_COMMENT = re.compile(r'"[^"]*"|((?:^\s*#|\s#(?!\d))(?!N/A\b|[A-Z]+(?:/0)?[!?])|^\s*%)')
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: +[(\[][^ \t]*[)\]])?)')
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}
_OPEN_QUOTE = "a quotation mark is not closed. Close it, and keep each cell on one line."
_SIGNS = str.maketrans("−–’EDd", "--'eee")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Cell(NamedTuple):
    line: int | None
    column: str
    text: str


@dataclass(frozen=True)
class Sheet:
    """The rows that hold something, without empty cells at their ends. A space as `separator` means any blanks."""

    rows: list[Row]
    separator: str
    comments: list[tuple[int, str]]
    """The comments near the top, each with its line."""

    def comments_above(self, row: Row) -> list[tuple[int, str]]:
        return [(line, text) for line, text in self.comments if line < row.line]

    def headings(self, first: Row) -> Iterator[Row]:
        """The comments above a row as rows, from the last: `numpy.savetxt` and ROS put the columns' names there."""
        for line, comment in reversed(self.comments_above(first)):
            text = re.sub(r"^[#%\s]*((columns|fields|format):)?", "", comment.replace('"', ""), flags=re.IGNORECASE)
            # It may have been typed with another separator than the program wrote.
            for separator in dict.fromkeys([self.separator, ",", "\t", " "]):
                if separator in text or separator == " ":
                    row = Row(line, _cells(None, line, text, separator))
                    if not any("," in cell for cell in row.cells):
                        yield row


def split(path: object, text: str) -> Sheet:
    """Find the separator of a text, and cut it into rows of cells."""
    lines: list[tuple[int, str]] = []
    comments = []
    separator = None
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > LONGEST_LINE:
            raise fault(
                path, number, f"the line has over {LONGEST_LINE:,} characters. Put each row on a line of its own."
            )
        if not lines and (stated := re.fullmatch(r'"?sep=(.)"?', line.strip(" "), re.IGNORECASE)):
            separator = stated[1]
            continue
        content, comment = _cut_comment(line)
        if content.strip().strip(',;"\t '):
            lines.append((number, content))
        elif comment and len(lines) < MOST_TITLES:
            comments.append((number, comment))
    separator = separator or _separator([line for _, line in lines])
    rows = [Row(number, _cells(path, number, line, separator)) for number, line in lines]
    return Sheet([row for row in rows if row.cells], separator, comments)


def _cut_comment(line: str) -> tuple[str, str]:
    if "#" in line or "%" in line:
        for found in _COMMENT.finditer(line):
            if found[1]:
                return line[: found.start()], line[found.end() :]
    return line, ""


def _separator(lines: list[str]) -> str:
    # Titles stand at the top and may hold any sign, so the lower half decides.
    bare = [_QUOTED.sub("x", line).strip() for line in lines[len(lines) // 2 :][-200:]]
    words = [line.split() for line in bare]
    usual = [sign for sign in "\t;," if 2 * sum(sign in line for line in bare) >= max(len(bare), 1)]
    if ";" in usual and any(line.strip(";\t ").count(";") for line in bare):
        return ";"
    # Numbers that were lined up with tabs and spaces together.
    aligned = len({len(line) for line in words}) == 1 and all(is_number(word) for line in words for word in line)
    if "\t" in usual and not all(",\t" in line for line in bare if "\t" in line):
        spaced = any(re.search(r"\d +[-+.\d]", line) and all(map(is_number, line.split())) for line in lines)
        grouped = any(re.search(r"\d[^\S\t]\d{3}\b", line) for line in bare)
        return " " if aligned and spaced and not grouped else "\t"
    if "," in usual:
        decimal = all(len(line) > 1 and all(is_number(w) and w[-1] != "," for w in line if "," in w) for line in words)
        return " " if decimal else ","
    return " "


def _cells(path: object, number: int, line: str, separator: str) -> list[str]:
    if separator == " ":
        found = _WORD.findall(line)
        if any(word.startswith('"') for _, word in found):
            raise fault(path, number, _OPEN_QUOTE)
        cells = [quoted or word for quoted, word in found]
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            # The line end survives only inside a quotation that is still open.
            cells = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise fault(path, number, f"the line cannot be split into cells ({error}).") from None
        if cells[-1].endswith("\n"):
            raise fault(path, number, _OPEN_QUOTE)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def readings(text: str) -> dict[str, float]:
    """The value of a text with a point as the decimal mark, and with a comma, where it has one."""
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or readings(text))


def numbers(path: object, cells: Sequence[Cell], separator: str, decimal: str | None) -> list[float]:
    """The finite values of cells, all read with one decimal mark: `decimal`, or else the one that they show."""
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r}.")
    if decimal != "," and separator != ";" and all(_PLAIN.fullmatch(cell.text) for cell in cells):
        values = [float(cell.text) for cell in cells]
    else:
        read = [readings(cell.text) for cell in cells]
        for cell, reading in zip(cells, read, strict=True):
            if not reading or (decimal and decimal not in reading):
                found = shown(cell.text) if cell.text else "an empty cell"
                wanted = f"a number with '{decimal}' as the decimal mark" if reading else "a number"
                raise fault(path, cell.line, f"expected {wanted} for {cell.column}, but found {found}. Correct it.")
        mark = decimal or _decimal_mark(path, cells, read, separator)
        values = [reading[mark] for reading in read]
    for cell, value in zip(cells, values, strict=True):
        if not math.isfinite(value):
            raise fault(path, cell.line, f"{shown(cell.text)} for {cell.column} is too large a number. Correct it.")
    return values


def _decimal_mark(path: object, cells: Sequence[Cell], read: list[dict[str, float]], separator: str) -> str:
    proof: dict[str, Cell] = {}
    doubtful: dict[str, Cell] = {}
    grouped = False
    for cell, reading in zip(cells, read, strict=True):
        if len(reading) == 1:
            proof.setdefault(next(iter(reading)), cell)
            grouped |= cell.text.count(".") + cell.text.count(",") > 1
        elif reading["."] != reading[","]:
            doubtful.setdefault("," if "," in cell.text else ".", cell)
    if len(proof) == 2:
        first, second = proof.values()
        raise fault(
            path,
            second.line,
            f"{shown(second.text)} for {second.column} has another decimal mark than {shown(first.text)} before it. "
            "Use either decimal points or decimal commas throughout.",
        )
    # Semicolons are what spreadsheets use where the comma is the decimal mark.
    mark = next(iter(proof), "," if separator == ";" else ".")
    # The other sign groups thousands only in a file that shows so beyond doubt, as in 1.234,5.
    unclear = doubtful.get("." if mark == "," else ",")
    if unclear and not grouped:
        small, large = sorted(readings(unclear.text).values(), key=abs)
        raise fault(
            path,
            unclear.line,
            f"{shown(unclear.text)} for {unclear.column} is ambiguous: it can mean {small:g} or {large:g}. Write "
            "numbers with one decimal mark and no thousands separator, and add a 0 to this one if it is a fraction. "
            'Or set decimal = "." or decimal = ",".',
        )
    return mark


def counts_rows(texts: Sequence[str]) -> bool:
    """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..."""
    first = 1 if texts and texts[0].startswith("1") else 0
    return all(text.removesuffix(".0") == str(number) for number, text in enumerate(texts, first))


def is_plain_header(row: Row) -> bool:
    """Whether a row is 0, 1, 2, ..., as pandas heads columns that have no names."""
    return bool(row.cells) and row.cells == [str(number) for number in range(len(row.cells))]


def numbers_columns(row: Row) -> bool:
    """The same in any spelling, such as 0.0, 1.0 from a program that read those headings as numbers and wrote them."""
    return bool(row.cells) and all(place in readings(cell).values() for place, cell in enumerate(row.cells))


def column_of(path: object, header: Row | None, width: int, wanted: object, key: str) -> int:
    """The column that the user's `key` gives by its heading, or by its number from 1."""
    headings = header.cells if header else []
    if isinstance(wanted, str):
        for spelling in (str, str.casefold, lambda text: name_and_unit(text)[0].casefold()):
            found = [c for c, heading in enumerate(headings) if spelling(heading) == spelling(wanted)]
            if len(found) == 1:
                return found[0]
        advice = nearest(wanted, headings) if headings else "The file has no header: give the column's number."
        raise fault(path, None, f"{key} is {shown(wanted)}, which names no one column. {advice}")
    if not (isinstance(wanted, (int, float)) and is_whole(wanted) and 1 <= wanted <= width):
        raise fault(path, None, f"{key} has {wanted!r}, expected a heading, or a column's number from 1 to {width}.")
    return int(wanted) - 1


def name_and_unit(heading: str) -> tuple[str, str]:
    """'Force [N]' as ('Force', 'N')."""
    found = re.fullmatch(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]", heading)
    return (found[1].strip(), found[2].strip()) if found else (heading, "")
