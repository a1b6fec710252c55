"""Tasks in processes of their own, where a crash or a hang costs one task and no more.

The standard pools do not fit. One dead process breaks all of a ProcessPoolExecutor and names no culprit; its processes
outlive a killed parent; and unless it forks, which threads make unsafe, it runs the user's script again in each.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import ModelError
from . import serving

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"import {serving.__name__} as serving; serving.serve()"
)
# Every core has a process already.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "SHOAL_THREADS"), "1"
)
# subprocess has this name on Windows alone.
_CREATE_NEW_PROCESS_GROUP = 0x200


class WorkerError(ModelError):
    """Worker processes cannot be started, or cannot be given their work."""


@dataclass(frozen=True)
class Lost:
    """Stands for the answer to a task whose process died, or was stopped for taking too long."""

    status: Literal["crashed", "timeout"]
    message: str


class _Died(Exception):
    pass


def apart_from_the_terminal(platform: str) -> dict[str, Any]:
    """Options of `Popen` under which Ctrl-C does not reach a worker: the parent decides what becomes of its tasks."""
    if platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class _Process:
    def __init__(self) -> None:
        self.ready = False
        self.overdue = False
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**_ONE_THREAD, **os.environ},
                **apart_from_the_terminal(sys.platform),
            )
        except OSError as error:
            raise WorkerError(f"A worker process cannot be started ({error}).") from None
        assert self._process.stdin and self._process.stdout
        self._requests = self._process.stdin
        self._replies = self._process.stdout

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def load(self, function: bytes) -> None:
        try:
            pickle.dump(sys.path, self._requests)
            self._requests.flush()
            # Nothing more is sent before the greeting, or the buffer of the worker's standard input might keep it.
            if not any(line.endswith(serving.GREETING) for line in self._replies):
                raise _Died
        except OSError:
            raise _Died from None
        if error := self._ask(function).error:
            raise WorkerError(
                f"A worker cannot load its work ({type(error).__name__}: {error}). "
                "It needs this program's Python, Shoal and modules."
            )
        self.ready = True

    def run(self, task: bytes, timeout: float | None) -> serving.Reply:
        if timeout is None:
            return self._ask(task)
        timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), self._expire)
        timer.start()
        try:
            return self._ask(task)
        finally:
            timer.cancel()
            timer.join()

    def kill(self) -> None:
        if sys.platform != "win32" and self.alive:
            # Its whole group, which has any C compiler that it has started.
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def close(self) -> str:
        """End the process, and say how it ended."""
        self.kill()
        code = self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        return f"exit status {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"

    def _expire(self) -> None:
        self.overdue = True
        self.kill()

    def _ask(self, message: bytes) -> serving.Reply:
        try:
            serving.send(self._requests, message)
            pickled = serving.receive(self._replies)
        except (OSError, EOFError):
            raise _Died from None
        reply: serving.Reply = pickle.loads(pickled)
        return reply


class Processes:
    """As many processes for one pickled function as there are threads that call `run` at once."""

    def __init__(self, function: bytes, timeout: float | None) -> None:
        self._function = function
        self._timeout = timeout
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._lock = threading.Lock()
        self._closed = False

    def run(self, task: bytes) -> Any:
        """The function's answer to a pickled task, or `Lost`. What the function raises is raised here."""
        # A process can be killed from outside, so the task is blamed only if a fresh one dies too.
        for fresh in (False, True):
            process = self._take(fresh)
            try:
                if not process.ready:
                    process.load(self._function)
                reply = process.run(task, self._timeout)
            except _Died:
                ending = process.close()
            else:
                if reply.error is not None:
                    raise reply.error
                return reply.value
            finally:
                self._give_back(process)
            if process.overdue:
                return Lost("timeout", f"It was stopped after {self._timeout:g} s.")
        if not process.ready:
            raise WorkerError(f"A worker process ended before it could start its work ({ending}).")
        return Lost("crashed", f"Its process died twice ({ending}).")

    def close(self) -> None:
        """End every process, also in the middle of a task."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                self._idle.pop().close()

    def _take(self, fresh: bool) -> _Process:
        with self._lock:
            if self._closed:
                raise WorkerError("The workers have been closed.")
            process = self._idle.pop() if self._idle and not fresh else _Process()
            self._busy.add(process)
            return process

    def _give_back(self, process: _Process) -> None:
        with self._lock:
            self._busy.discard(process)
            if process.ready and process.alive and not (process.overdue or self._closed):
                self._idle.append(process)
            else:
                process.close()
