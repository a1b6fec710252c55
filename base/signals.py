"""Ctrl-C, SIGTERM and SIGHUP: the one place that sets a signal's handler.

Python runs a handler on the main thread, between any two of its own instructions. That may be in the middle of a write,
or in a callback from C, which drops the exception. So work that cannot take an exception holds the signals, and has
their handlers run where it can.
"""

from __future__ import annotations

# `signal` only wraps these functions in a search of an enum, which is a share of a short run.
import _signal  # type: ignore[import-not-found]
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from types import FrameType
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import socket

Handler: TypeAlias = Callable[[int, FrameType | None], Any] | int | None

# Windows has no SIGHUP, and only Windows has SIGBREAK, which is Ctrl-Break.
_STOP_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_ALL = tuple(signal.valid_signals())

INTERRUPTED = 130
"""The exit status of a command that was stopped before it had anything to keep."""

PATIENCE = 4.0
"""Seconds that a command may take to reach the saving of its results, once it has been told to stop."""

SECONDS_AFTER_A_STOP = 2.0
"""How long one piece of `uninterrupted` work may go on in full. A job scheduler kills soon after it has asked."""

_LOOK_EVERY = 0.1


class _State:
    """What the main thread is doing about signals."""

    def __init__(self) -> None:
        self.holds: list[Held] = []
        self.protected = 0
        """How many `uninterrupted` blocks are open."""
        self.told_to_stop = False


_state = _State()


class Held:
    """Signals that have come, and whose handlers have yet to run."""

    def __init__(self, handlers: Mapping[int, Handler]) -> None:
        self.pending: list[int] = []
        """Their numbers, in order. It is always the same list, so it is cheap to test in a loop."""
        self._handlers = handlers

    def deliver(self) -> None:
        """Run the handlers that wait, and raise what they raise."""
        while self.pending:
            number = self.pending.pop(0)
            handler = self._handlers[number]
            if callable(handler):
                handler(number, sys._getframe())
            else:
                _signal.signal(number, handler)
                signal.raise_signal(number)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number not in self.pending:
            self.pending.append(number)


class Hurry:
    """The time that is left for long `uninterrupted` work, which has no end until a signal asks to stop."""

    def __init__(self) -> None:
        self._deadline: float | None = None

    def is_late(self) -> bool:
        """Whether the work should be cut short. The time counts from the first call after the signal."""
        if self._deadline is None and stop_requested():
            self._deadline = time.monotonic() + SECONDS_AFTER_A_STOP
        return self._deadline is not None and time.monotonic() >= self._deadline


def stop_signals() -> list[int]:
    """The signals by which this platform asks a process to stop."""
    return [getattr(signal, name) for name in _STOP_NAMES if hasattr(signal, name)]


def stop_requested() -> bool:
    """Whether a signal to stop is being held, or has reached the running command. Long work should then hurry."""
    stops = stop_signals()
    return _state.told_to_stop or any(number in stops for held in _state.holds for number in held.pending)


def deferred() -> AbstractContextManager[Held]:
    """Hold every signal that has a handler in Python, a user's own too, until `deliver` or the end of the block."""
    return _holding({number: handler for number in _ALL if callable(handler := _signal.getsignal(number))})


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the signals to stop until the block ends. Work that may take long inside must keep a `Hurry`."""
    with _holding(_stop_handlers()):
        on_main_thread = _on_main_thread()
        if on_main_thread:
            _state.protected += 1
        try:
            yield
        finally:
            if on_main_thread:
                _state.protected -= 1


@contextmanager
def stoppable(force: bool = False) -> Iterator[None]:
    """For a command: a job scheduler's SIGTERM, or a lost terminal's SIGHUP, does what Ctrl-C does.

    Args:
        force: End the process if it is still at work `PATIENCE` seconds after the signal, not counting
            `uninterrupted` work. No handler can run during a long call into C, such as a large derivative.
    """
    if not _on_main_thread():
        yield
        return

    def stop(number: int, frame: FrameType | None) -> None:
        # `timeout` and others send SIGTERM twice, and the second must not cut the saving short.
        repeated = _state.told_to_stop and number != signal.SIGINT
        _state.told_to_stop = True
        if not repeated:
            raise KeyboardInterrupt

    with ExitStack() as stack:
        stack.callback(setattr, _state, "told_to_stop", False)
        stack.enter_context(_handled_by(stop, _stop_handlers()))
        if force:
            stack.enter_context(_watched())
        yield


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _stop_handlers() -> dict[int, Handler]:
    """One that is ignored, as under nohup, stays so. One that was set outside Python could not be put back."""
    handlers = {number: _signal.getsignal(number) for number in stop_signals()}
    return {number: handler for number, handler in handlers.items() if handler not in (None, signal.SIG_IGN)}


@contextmanager
def _handled_by(handler: Handler, earlier: Mapping[int, Handler]) -> Iterator[None]:
    try:
        for number in earlier:
            _signal.signal(number, handler)
        yield
    finally:
        _restore(handler, earlier.items())


def _restore(ours: Handler, earlier: Iterable[tuple[int, Handler]]) -> None:
    # A handler that is back in place may raise at once, and the stack still puts back the others.
    with ExitStack() as stack:
        for number, handler in earlier:
            # What the user's code has set in the meantime stays.
            if _signal.getsignal(number) == ours:
                stack.callback(_signal.signal, number, handler)


@contextmanager
def _holding(handlers: Mapping[int, Handler]) -> Iterator[Held]:
    held = Held(handlers)
    if not _on_main_thread():
        yield held
        return
    _state.holds.append(held)
    try:
        with _handled_by(held._note, handlers):
            yield held
    finally:
        _state.holds.remove(held)
        held.deliver()


@contextmanager
def _watched() -> Iterator[None]:
    """Python writes a signal's number to the wake-up socket at once, whatever the main thread is doing."""
    import socket

    # Windows takes a socket here, and no pipe.
    listening, waking = socket.socketpair()
    waking.setblocking(False)
    ended = threading.Event()
    earlier = signal.set_wakeup_fd(waking.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(listening, ended), daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(earlier)
        waking.close()


def _watch(listening: socket.socket, ended: threading.Event) -> None:
    with listening:
        while (numbers := listening.recv(1)) and numbers[0] not in stop_signals():
            continue
    deadline = time.monotonic() + PATIENCE
    while not ended.wait(_LOOK_EVERY):
        if _state.protected:
            deadline = time.monotonic() + PATIENCE
        elif time.monotonic() > deadline:
            with suppress(OSError):
                os.write(2, b"\nshoal: note: interrupted.\n")
            os._exit(INTERRUPTED)
