"""Writing files so that nothing is half written, and no name is taken for a formula."""

from __future__ import annotations

import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".shoal-partial-"
"""Starts the name of a file or folder that is still being written. Only a kill leaves one behind."""


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on the disk."""
    target = Path(path)
    partial = target.with_name(PARTIAL + secrets.token_hex(6))
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        # The user has never heard of the temporary name.
        raise type(error)(error.errno, error.strerror, str(target)) from None
    finally:
        if partial.exists():
            partial.unlink()


def write_atomically(path: str | PathLike[str], data: str | bytes) -> None:
    """Write a whole file, or leave what was there. Text is UTF-8."""
    with replacing(path) as file:
        file.write(data.encode() if isinstance(data, str) else data)


def as_text_cell(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text and does not compute."""
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    # A handler that was set outside Python reads as None, and could not be put back.
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
    before = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
