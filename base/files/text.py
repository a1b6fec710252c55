"""The one place that turns a user's file into text."""

import codecs
import os
import re
import unicodedata
import warnings
from pathlib import Path

from ..errors import ModelError, closest
from ..values import instance, whole

__all__ = ["FileError", "FileWarning", "read_text"]

MIB = 1 << 20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT": "a MAT-file",
    b"MATLAB 7.3 MAT": "a MAT-file",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.:-]+)["']""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_FENCED = re.compile(r"\A(\s*)```[\w-]*[ \t]*(\n.*\n)[ \t]*```\s*\Z", re.DOTALL)
_SAVE = "Save the file as UTF-8."


class FileError(ModelError):
    """A file cannot be read. The message names the file, the line where there is one, and the remedy."""


class FileWarning(UserWarning):
    """A file was read on an assumption, which the message states."""


def fault(path: object, line: int | None, message: str) -> FileError:
    return FileError(f"{path}{'' if line is None else f', line {line}'}: {message}")


def warn_of_file(path: object, line: int | None, message: str) -> None:
    """Say on which assumption a file was read."""
    warnings.warn(str(fault(path, line, message)), FileWarning, stacklevel=3)


def shown(text: str, most: int = 60) -> str:
    """A piece of a file, quoted and short enough for a message."""
    return repr(text if len(text) <= most else text[:most] + "...")


def read_text(
    path: str | os.PathLike[str], *, limit: int = 64 * MIB, encoding: str | None = None, comment: str | None = None
) -> str:
    """The text of a file of at most `limit` bytes, with plain line ends and composed accents.

    A byte-order mark decides the encoding, then `encoding`, then an XML declaration. Without these the file is UTF-8
    or UTF-16, or else Western text in Windows-1252, which is read with a `FileWarning`.

    Args:
        path: The file.
        limit: The most bytes that it may have.
        encoding: Its encoding, where it has no byte-order mark.
        comment: The sign that starts a comment in this kind of file. The code page of a comment does not matter.

    Returns:
        The text.

    Raises:
        FileError: The file is missing, too large, not text, or in a code page that it does not name.
    """
    return as_text(path, read_bytes(path, limit), encoding=encoding, comment=comment)


def as_text(path: object, data: bytes, *, encoding: str | None = None, comment: str | None = None) -> str:
    """What `read_text` gives for a file with these bytes."""
    if encoding is not None:
        instance(encoding, str, "encoding")
    text = _plain_lines(_decode(path, data, encoding, comment))
    # Joined files have a mark in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if found := _CONTROL.search(text):
        raise fault(
            path,
            _line(text, found.start()),
            f"the control character {found[0]!r} does not belong in a text file. Remove it, or export plain text.",
        )
    # A snippet copied from a manual may have kept its code fence. The fence's line still counts.
    return unicodedata.normalize("NFC", _FENCED.sub(r"\1\2", text))


def read_bytes(place: str | os.PathLike[str], limit: int) -> bytes:
    """A file of at most `limit` bytes."""
    path = Path(instance(place, (str, os.PathLike), "The path of the file"))
    limit = whole(limit, "limit", 0)
    try:
        if path.is_dir():
            raise fault(path, None, "this is a folder. Name a file in it.")
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the limit is held on what is read.
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise fault(path, None, f"there is no such file.{_similar(path)}") from None
    except OSError as error:
        raise fault(path, None, f"the file cannot be read ({error.strerror}).") from None
    except FileError:
        raise
    except ValueError as error:
        raise fault(repr(str(path)), None, f"this is not a file's name ({error}).") from None
    if len(data) > limit:
        size = f"{limit / MIB:g} MiB" if limit >= MIB else f"{limit} bytes"
        raise fault(path, None, f"the file is larger than the limit of {size}. Is it the right one?")
    return data


def _similar(path: Path) -> str:
    try:
        names = {name.casefold(): name for name in os.listdir(path.parent)}
    except OSError:
        return f" There is no folder {path.parent} either."
    close = closest(path.name.casefold(), names, cutoff=0.7)
    return f" Did you mean '{names[close]}'?" if close else ""


def _decode(path: object, data: bytes, encoding: str | None, comment: str | None) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise fault(path, None, f"this is {kind}, not plain text. Export it as plain text (a table as CSV).")
    stated = next((name for mark, name in _MARKS if data.startswith(mark)), None) or encoding or _unmarked(data)
    # A declaration that can be read as ASCII is not UTF-16, whatever it says: an editor has saved the file again.
    if stated is None and (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        stated = declared[1].decode()
    try:
        return data.decode(stated or "utf-8")
    except LookupError:
        raise fault(path, None, f"the encoding '{stated}' is not known. {_SAVE}") from None
    except UnicodeDecodeError as error:
        before = _plain_lines(data[: error.start].decode(stated or "utf-8", "replace"))
        line = _line(before, len(before))
    if stated:
        raise fault(path, line, f"the text is not valid in its encoding, {stated}. {_SAVE}")
    if b"\x00" in data.rstrip(b"\x00"):
        raise fault(path, None, "this is not a text file. Export it as plain text in UTF-8.")
    return _legacy(path, data, comment)


def _unmarked(data: bytes) -> str | None:
    """UTF-16 and UTF-32 without a mark show in where the zero bytes of digits and Latin letters fall."""
    head = data[:4096]
    if len(head) < 4:
        return None
    zeros = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    patterns: dict[tuple[int, ...], str] = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    return patterns.get(zeros)


def _legacy(path: object, data: bytes, comment: str | None) -> str:
    """Text in a code page. Nothing in a file says which, so whatever rests on the choice is shown or refused."""
    lines = data.splitlines(keepends=True)
    content = [_without_comment(line, comment) for line in lines]
    doubtful = [(number, line) for number, line in enumerate(content, 1) if not _is_utf8(line)]
    if not doubtful:
        return data.decode("utf-8", "replace")
    number, line = doubtful[0]
    if any(not other.isascii() and _is_utf8(other) for other in content):
        raise fault(
            path,
            number,
            f"the file mixes UTF-8 with another encoding, in {shown(line.decode('utf-8', 'replace').strip())}. "
            f"Type that line again. {_SAVE}",
        )
    for other_number, other in doubtful:
        # Western words have their accents one or two at a time; other scripts fill whole words with high bytes.
        if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", other):
            raise fault(
                path,
                other_number,
                f"the encoding is not UTF-8 but a legacy code page, and the file does not say which. {_SAVE} "
                'Or name it, as in encoding = "cp1251".',
            )
    warn_of_file(
        path,
        number,
        f"the encoding is not UTF-8. It was taken as Windows-1252, which gives {shown(line.decode('cp1252').strip())}. "
        "If that is wrong, save the file as UTF-8.",
    )
    return data.decode("cp1252", "replace")


def _without_comment(line: bytes, comment: str | None) -> bytes:
    if comment:
        for found in re.finditer(rb""""(?:\\.|[^"\\])*"?|'[^']*'?|(""" + re.escape(comment.encode()) + b")", line):
            if found[1]:
                return line[: found.start()]
    return line


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _plain_lines(text: str) -> str:
    # A Windows line end that went through a text-mode file once more is \r\r\n.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
