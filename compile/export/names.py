"""A user's names and numbers as C and XML. Whatever a name holds, it never becomes anything but a name."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

from .errors import ExportError

_LONGEST_STEM = 60
# A header of one of these names would hide the standard one from a compiler that searches the export's folder.
_TAKEN = frozenset(
    "assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdarg stdbool stddef "  # noqa: SIM905
    "stdint stdio stdlib string strings tgmath time wchar wctype features endian alloca unistd "
    "simulate casadi kernel va fmi3functions con prn aux nul".split()
)


def _letters(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.capitalize()
    return "" if unicodedata.combining(character) else f"u{ord(character):04X}"


def _spelled(name: str) -> str:
    """Letters, digits and single underscores between them."""
    text = "".join(map(_letters, unicodedata.normalize("NFKD", name)))
    return re.sub("_+", "_", text).strip("_") or "unnamed"


def _distinct(names: Sequence[str], spell: Callable[[str], str], suffix: str) -> list[str]:
    """A name that needs no change keeps its spelling; the others are numbered where they would meet one."""
    spellings = [spell(name) for name in names]
    wanted = set(spellings)
    given: dict[int, str] = {}
    counts: dict[str, int] = {}
    for k in sorted(range(len(names)), key=lambda k: spellings[k] != names[k]):
        text = base = spellings[k]
        if base in counts:
            while text in wanted:
                counts[base] += 1
                text = base + suffix.format(counts[base])
            wanted.add(text)
        counts.setdefault(base, 1)
        given[k] = text
    return [given[k] for k in range(len(names))]


def identifiers(names: Sequence[str]) -> list[str]:
    """Distinct endings for C identifiers. Each needs a prefix, which is what keeps `double` and `y0` harmless."""
    return _distinct(names, _spelled, "_v{}")


def stem(name: str) -> str:
    """The name of an export's files, and the prefix of its identifiers."""
    if not isinstance(name, str):
        raise ExportError(f"The name of an export must be text, not {name!r}.")
    text = _spelled(name)[:_LONGEST_STEM].rstrip("_")
    return f"model_{text}" if text[0].isdigit() or text.lower() in _TAKEN else text


def visible(text: str) -> str:
    """With escapes for what is not printable: line breaks, direction marks, and all that XML forbids."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def xml_names(names: Sequence[str]) -> list[str]:
    return _distinct(names, lambda name: visible(name) or "unnamed", " ({})")


def comment(text: str) -> str:
    """Text for one line of a C comment, which can neither close it, open another, nor join the next line to it."""
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", visible(text))
    return text + "." if text.rstrip().endswith("\\") else text


def string(text: str) -> str:
    """A C string literal in ASCII. Question marks are escaped because of trigraphs."""
    data = text.encode("utf-8", "backslashreplace").replace(b"\0", b"\\x00")
    return '"' + "".join(chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in data) + '"'


def number(value: float) -> str:
    """A C constant that reads back as the same double."""
    value = float(value)
    return (
        repr(value) if math.isfinite(value) else "NAN" if value != value else "INFINITY" if value > 0 else "-INFINITY"
    )
