"""The life of a worker process, and the messages between it and its parent."""

from __future__ import annotations

import os
import pickle
import queue
import struct
import sys
import threading
import traceback
from contextlib import suppress
from typing import IO, Any, NamedTuple

GREETING = b"shoal worker\n"
"""Ends whatever the worker's Python has printed as it started."""

_LENGTH = struct.Struct("!Q")


class Reply(NamedTuple):
    value: Any = None
    error: BaseException | None = None


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(_LENGTH.pack(len(message)))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    (length,) = _LENGTH.unpack(_read(pipe, _LENGTH.size))
    return _read(pipe, length)


def _read(pipe: IO[bytes], size: int) -> bytes:
    data = pipe.read(size)
    if len(data) < size:
        raise EOFError
    return data


def serve() -> None:
    """Load a function, and then answer tasks with it until the parent closes the pipe."""
    requests, replies = _take_pipes()
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        replies.write(GREETING)
        replies.flush()
        try:
            function = pickle.loads(inbox.get())
        except Exception as error:
            send(replies, _failure(error))
            return
        send(replies, pickle.dumps(Reply()))
        while True:
            send(replies, _answer(function, inbox.get()))
    finally:
        # An orderly exit would wait for the pipe that the listener holds.
        os._exit(1)


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the parent's pipes away from standard input and output.

    What a task prints must not fall among the replies. And on Windows, any call on a pipe waits while another thread
    reads it. Loading a library such as NumPy's makes one on standard input, which would then wait for ever.
    """
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    # A parent without a console, such as pythonw, has no standard error to hand down.
    os.dup2(nothing if sys.stderr is None else 2, 1)
    os.close(nothing)
    sys.stdout = sys.stderr
    return requests, replies


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[bytes]) -> None:
    # The pipe closes however the parent ends, so no worker is left running, even in the middle of a task.
    try:
        while True:
            inbox.put(receive(requests))
    finally:
        os._exit(0)


def _answer(function: Any, task: bytes) -> bytes:
    try:
        return pickle.dumps(Reply(function(pickle.loads(task))))
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> bytes:
    error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    # Not every exception can be pickled, nor made again from its pickle.
    with suppress(Exception):
        pickled = pickle.dumps(Reply(error=error))
        pickle.loads(pickled)
        return pickled
    return pickle.dumps(Reply(error=RuntimeError(f"{type(error).__name__}: {error}")))
