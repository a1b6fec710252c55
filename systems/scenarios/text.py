"""A scenario's text: TOML as people type it, and as Shoal writes it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from ...base.errors import closest
from .values import ScenarioError, are_plain_numbers

_WIDTH = 100
_VECTORS = "theta|limits|current|c|start|safe|offset|reference|center|size|slope|direction|times|low|high"
_YES = ("true", "yes", "on")
_TOP_KEYS = ("format", "description", "duration", "output_step", "defence", "seed")

_TEXT_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*'''
    r"""|[“”„«][^“”"»\n]*[“”"»]|[‘’][^‘’'\n]*[‘’'])""",
    re.DOTALL,
)
# Each has one possible meaning. They apply outside text and comments, and only to a file that is not valid as it is.
_REPAIRS: tuple[tuple[str, Any], ...] = (
    (r"[\u00a0\u2000-\u200a\u202f\u3000\f]", " "),
    (r"[\u200b\ufeff]", ""),
    (r"[−–](?=[\d.])", "-"),
    (r"(?i)(?<==)[ \t]*(true|false|yes|no|on|off)\b", lambda m: " " + str(m[1].lower() in _YES).lower()),
    (r"(?m)^([^=\n]*=[^\n;]*);(?=[ \t\x01]*$)", r"\1"),
    (r"(?<![\w.\0])\.(?=\d)", "0."),
    (r"(?<![\w.])(\d+)\.(?=[\s,\]}]|[eE][-+]?\d|$)", r"\1.0"),
    (r"\{[^{}\n]*\}", lambda m: re.sub(r";(?=\s*\w+\s*=)", ",", m[0])),
    # 1,500 could be a thousand and a half, and is left to be refused.
    (r"(=[ \t]*[-+]?)(?![1-9]\d{0,2},\d{3}\b)(\d+),(\d+(?:[eE][-+]?\d+)?)(?=[ \t]*(?:[,}\n\x01]|$))", r"\1\2.\3"),
    # [1,2; 3,4] is two decimals only where it cannot be two rows: under a key that takes no matrix, or as a row.
    (
        rf"(?i)(\b(?:{_VECTORS})\s*=\s*|\[\s*|\]\s*[,;]\s*)(\[[^\[\];]*;[^\[\]]*\])",
        lambda m: m[1] + re.sub(r"(?<![\d.,])(\d+),(\d+)(?![\d.,])", r"\1.\2", m[2]),
    ),
    (r"\[[^\[\],]*\]", lambda m: m[0].replace(";", ",")),
    (r"\][ \t]*;(?=\s*\[)", "],"),
)
_CAUSES = (
    (r"\d,\d.*;|;.*\d,\d", "Write decimals with a point, and put commas between entries: [0.3, 0.4]."),
    (r"=\s*[-+]?\d+,\d", "A comma could mark decimals or thousands. Write 1.5 or 1500."),
    (r"^\s*(;|//|%|--)", "A comment starts with #."),
    (r"^\s*[\w.]+\s*:", "Write key = value, with = and not a colon."),
    (r'"[^"]*\\', "A backslash in double quotes starts an escape. Use / in a path, or single quotes."),
    (r"^\s*\[(agent|attack)\]", "Each agent or attack has its own table in double brackets: [[agent]], [[attack]]."),
    (r"=\s*[-+]?[\d.]+\s*[a-zA-Z°%]+\s*(#|$)", "Write the number without a unit. Times are in seconds."),
    (r"(=|[\[,])\s*[-+]?0\d", "Write the number without a leading zero."),
    (r"=[^\"'#]*(?<![\w.])(?!true\b|false\b)[^\W\d]\w*\b(?!\s*=)", 'Text and formulas need quotes, as in "-pi/6".'),
    (r"\d\s+[-+]?\d|;", "Put commas between the entries of a list."),
    (r"^\s*[^=\[\]#]+$", "A line is key = value, a [table], or a comment that starts with #."),
)


def read_toml(text: str) -> dict[str, Any]:
    """The data of a scenario's text. Slips that have one possible meaning are read as they were meant."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_repaired(text))
    except tomllib.TOMLDecodeError as error:
        raise ScenarioError(_explained(str(error), text)) from None
    except RecursionError:
        raise ScenarioError("its lists or tables are nested too deeply to be a scenario.") from None
    except ValueError:
        raise ScenarioError("it holds a number with thousands of digits.") from None


def _repaired(text: str) -> str:
    if "\0" in text or "\1" in text:
        return text
    pieces = _TEXT_OR_COMMENT.split(text.replace("\r\n", "\n").replace("\r", "\n"))
    kept = [piece if piece[0] in "\"'#" else _scalar(piece[1:-1]) for piece in pieces[1::2]]
    # Text stands aside as \0 and comments as \1, while the rest is mended.
    pieces[1::2] = ["\1" if piece[0] == "#" else "\0" for piece in kept]
    bare = "".join(pieces)
    for pattern, replacement in _REPAIRS:
        bare = re.sub(pattern, replacement, bare)
    restored = iter(kept)
    return _without_title(re.sub("[\0\1]", lambda _: next(restored), bare))


def _without_title(text: str) -> str:
    """A first line of plain words is a title, unless it looks like a key that has lost its = sign."""
    title = re.match(r"\s*([^\W\d]\w*)[^=\[\]\n]*\n", text)
    if title is None or closest(title[1].lower(), _TOP_KEYS, cutoff=0.8):
        return text
    return "\n" * title[0].count("\n") + text[title.end() :]


def _explained(problem: str, text: str) -> str:
    lines = text.splitlines() or [""]
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", problem)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = "".join(c if c.isprintable() else " " for c in lines[number - 1][:400]).strip()
    problem = problem[: place.start()] if place else problem
    if text.lstrip().startswith(("{", "<")):
        cause = "This looks like JSON or XML. A scenario is TOML: shoal new writes one to start from."
    elif problem.startswith("Cannot overwrite") and not line.startswith("["):
        cause = "This key is given twice."
    else:
        cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, line)), "")
    return (
        f"line {number} is not valid TOML ({problem[0].lower()}{problem[1:200]}). {cause}".strip()
        + f"\n    {line[:120]}"
    )


def write_toml(data: Mapping[str, Any]) -> str:
    """TOML with short lists on one line. tomli_w gives every entry a line, which buries a scenario in its edges."""
    return "\n".join(_lines(data)).strip() + "\n"


def _lines(data: Mapping[str, Any]) -> Iterator[str]:
    headed: list[tuple[str, Mapping[str, Any]]] = []
    for key, value in data.items():
        if key == "plants" and value:
            headed += [(f"[plants.{_key(name)}]", table) for name, table in value.items()]
        elif isinstance(value, Mapping):
            headed.append((f"[{key}]", value))
        elif _is_list_of_tables(value):
            headed += [(f"[[{key}]]", table) for table in value]
        else:
            yield _assignment(key, value)
    for header, table in headed:
        yield from _table_lines(header, table)


def _table_lines(header: str, table: Mapping[str, Any]) -> Iterator[str]:
    yield from ("", header)
    inner = {key: value for key, value in table.items() if _is_list_of_tables(value)}
    yield from (_assignment(key, value) for key, value in table.items() if key not in inner)
    for key, tables in inner.items():
        for each in tables:
            yield from _table_lines(f"[[{header.strip('[]')}.{_key(key)}]]", each)


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, Mapping) for entry in value)


def _assignment(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_inline(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    rows = ["   "]
    for entry in map(_inline, value):
        if len(rows[-1]) + len(entry) > _WIDTH and rows[-1].strip():
            rows.append("   ")
        rows[-1] += f" {entry},"
    return "\n".join([f"{_key(key)} = [", *rows, "]"])


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items()) + " }"
    if not isinstance(value, list):
        return _scalar(value)
    return repr(value) if are_plain_numbers(value) else "[" + ", ".join(map(_inline, value)) + "]"


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _scalar(value: Any) -> str:
    return repr(value) if type(value) in (int, float) else tomli_w.dumps({"v": value})[4:-1]
