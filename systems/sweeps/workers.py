"""Members in processes of their own, where a crash or a hang costs one member and no more.

The standard pools do not fit. One dead process breaks all of a ProcessPoolExecutor and names no culprit; its processes
outlive a killed parent; and unless it forks, which threads make unsafe, it runs the user's script again in each.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import IO, Any

from .plan import SweepError
from .result import Row

_START = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as here; here.serve()"
# Every core has a process already.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Died(Exception):
    pass


class _Worker:
    def __init__(self) -> None:
        self.ready = self.overdue = False
        # In a session of its own, Ctrl-C does not reach it: the sweep decides what becomes of its members.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ},
            start_new_session=True,
        )

    def load(self, job: bytes) -> None:
        if problem := self._ask(sys.path, job):
            raise SweepError(
                f"A worker cannot load the sweep ({problem}). It needs this program's Python, Shoal and modules."
            )
        self.ready = True

    def run(self, task: bytes, timeout: float | None) -> Row:
        timer = threading.Timer(timeout or 0, self._expire)
        if timeout:
            timer.start()
        try:
            row: Row = self._ask(task)
            return row
        finally:
            timer.cancel()
            if timeout:
                timer.join()

    def _expire(self) -> None:
        self.overdue = True
        self.process.kill()

    def _ask(self, *messages: object) -> Any:
        assert self.process.stdin and self.process.stdout
        try:
            for message in messages:
                _send(self.process.stdin, message)
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise _Died from None

    def close(self) -> str:
        """End the process, and say how it ended."""
        self.process.kill()
        code = self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        return f"exit status {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"


class Pool:
    """As many processes for one job as there are threads that call `run` at once."""

    def __init__(self, job: bytes, timeout: float | None) -> None:
        self._job, self._timeout = job, timeout
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock = threading.Lock()
        self._closed = False

    def run(self, task: bytes) -> Row:
        # A process can be killed from outside, so the member is blamed only if a fresh one dies too.
        for fresh in (False, True):
            worker = self._take(fresh)
            try:
                if not worker.ready:
                    worker.load(self._job)
                return worker.run(task, self._timeout)
            except _Died:
                ending = worker.close()
            finally:
                self._give_back(worker)
            if worker.overdue:
                return {"status": "timeout", "message": f"The member was stopped after {self._timeout:g} s."}
        if not worker.ready:
            raise SweepError(f"A worker process ended before it could run a member ({ending}).")
        return {"status": "crashed", "message": f"The member's process died twice ({ending})."}

    def _take(self, fresh: bool) -> _Worker:
        with self._lock:
            if self._closed:
                raise SweepError("The sweep has ended.")
            worker = self._idle.pop() if self._idle and not fresh else _Worker()
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: _Worker) -> None:
        with self._lock:
            self._busy.discard(worker)
            if worker.ready and not (worker.overdue or self._closed) and worker.process.poll() is None:
                self._idle.append(worker)
            else:
                worker.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.process.kill()
            while self._idle:
                self._idle.pop().close()


def on_cores(
    job: bytes, tasks: Iterator[tuple[int, bytes]], workers: int, timeout: float | None
) -> Generator[tuple[int, Row], None, None]:
    """Each member's number and row, as they end."""
    pool, threads = Pool(job, timeout), ThreadPoolExecutor(workers)
    running: dict[Future[Row], int] = {}
    try:
        while True:
            for member, task in itertools.islice(tasks, 2 * workers - len(running)):
                running[threads.submit(pool.run, task)] = member
            if not running:
                return
            # With a time limit, because on Windows Ctrl-C cannot break an endless wait.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The life of a worker process: load a job, then turn tasks into rows."""
    replies = os.fdopen(os.dup(1), "wb")
    # What a member prints must not fall among the replies.
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, so no worker is left running, even in the middle of a member.
        try:
            while True:
                inbox.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        try:
            job = pickle.loads(inbox.get())
        except Exception as error:
            _send(replies, f"{type(error).__name__}: {error}")
            return
        _send(replies, None)
        while True:
            _send(replies, job.row(pickle.loads(inbox.get())))
    finally:
        # An orderly exit would wait on standard input, which the listener holds.
        os._exit(1)
