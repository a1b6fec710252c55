"""Writing files so that nothing is half written, and no name is taken for a formula."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".shoal-partial-"
"""Starts the name of a file or folder that is still being written. Only a kill leaves one behind."""

_STARTS_A_FORMULA = tuple("=+-@＝＋－＠")


def partial_name() -> str:
    """A name for something that is still being written, which no other process will choose."""
    return PARTIAL + os.urandom(6).hex()


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Blame this path for a failed write. The user has never heard of the temporary name."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on the disk."""
    target = Path(path)
    partial = target.parent / partial_name()
    try:
        with naming(target):
            with partial.open("x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: str | PathLike[str], data: str | bytes) -> None:
    """Write a whole file, or leave what was there. Text is UTF-8."""
    with replacing(path) as file:
        file.write(data.encode() if isinstance(data, str) else data)


def as_text_cell(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text and does not compute."""
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(_STARTS_A_FORMULA):
        return "'" + text
    return text
