"""Members on a Dask cluster. All that a worker needs travels with the tasks, and rows travel back: no disk is shared.

A Dask thread hands its member to a process of its own, as a local sweep does. CasADi's expressions are not safe
between threads, and a member that crashed the Dask worker would take the blame with it to its neighbours.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import platform
import queue
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from importlib.metadata import version
from typing import Any

from ... import __version__
from ...base.pools import Lost, WorkerError
from ...base.pools.processes import Processes
from .plan import Row, SweepError

_RESUBMISSIONS = 2
_IDLE_SECONDS = 60
_LEAST_QUEUED = 1000

_pools: dict[str, Processes] = {}
_users: Counter[str] = Counter()
_timers: dict[str, threading.Timer] = {}
_lock = threading.Lock()


def on_dask(
    job: bytes, tasks: Iterator[tuple[int, bytes]], scheduler: Any, timeout: float | None
) -> Generator[tuple[int, Row | Lost], None, None]:
    """Each member's number and row, as they end."""
    sweep = uuid.uuid4().hex
    with _client(scheduler) as client:
        from distributed import KilledWorker

        threads = sum(client.nthreads().values())
        if not threads:
            warnings.warn("The Dask scheduler has no workers yet. The sweep waits for one.", stacklevel=2)
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[tuple[str, int, int], tuple[Any, int, bytes, int]] = {}
        # A task, unlike scattered data, can be made again when the workers that held it are lost.
        shared = client.submit(bytes, job, key=f"shoal_job-{sweep}")
        expected = _versions()

        def submit(member: int, task: bytes, attempt: int) -> None:
            # Keys that share their first part form a group. Dask spreads a large group over all workers, where it
            # would keep single tasks on the worker that holds their input.
            key = (f"shoal_member-{sweep}", member, attempt)
            future = client.submit(_member, sweep, shared, task, timeout, expected, key=key, priority=-member)
            running[key] = future, member, task, attempt
            future.add_done_callback(ended.put)

        try:
            while True:
                for member, task in itertools.islice(tasks, max(_LEAST_QUEUED, 4 * threads) - len(running)):
                    submit(member, task, 0)
                if not running:
                    return
                if client.status != "running":
                    raise _lost()
                try:
                    future, member, task, attempt = running.pop(ended.get(timeout=1).key)
                except queue.Empty:
                    continue
                try:
                    row = future.result()
                except KilledWorker:
                    # Dask holds each lost worker against all the tasks that it had been given.
                    if attempt < _RESUBMISSIONS:
                        submit(member, task, attempt + 1)
                        continue
                    row = Lost("crashed", "Dask lost its worker again and again.")
                except (SweepError, WorkerError):
                    raise
                except (CancelledError, OSError):
                    raise _lost() from None
                except Exception as error:
                    raise SweepError(
                        f"Dask cannot run the sweep ({type(error).__name__}: {error}). "
                        "The scheduler and every worker need the same Python and Shoal as this program."
                    ) from error
                yield member, row
        finally:
            # A cluster that is gone needs no tidying.
            with contextlib.suppress(Exception):
                if client.status == "running":
                    client.cancel([shared, *(future for future, *_ in running.values())])
                    client.run(_release, sweep, on_error="ignore", callback_timeout=5)


def _lost() -> SweepError:
    return SweepError("The Dask scheduler was lost, or cancelled the sweep. Run the same sweep again to resume it.")


@contextlib.contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SweepError("A sweep with a scheduler needs Dask: pip install 'dask[distributed]'.") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    # Given no address, Client would start a cluster of its own.
    if not scheduler:
        raise SweepError("The scheduler's address is empty. Give one such as tcp://127.0.0.1:8786.")
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SweepError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give the address that `dask scheduler` prints."
        ) from None
    # Not `with client`, which would make it the default client of the user's program.
    try:
        yield client
    finally:
        # A client that is closed while it tries to reconnect logs a traceback, which would bury the sweep's message.
        log = logging.getLogger("distributed.client")
        was, log.disabled = log.disabled, True
        try:
            client.close()
        finally:
            log.disabled = was


def _versions() -> str:
    python = ".".join(platform.python_version_tuple()[:2])
    return f"Python {python}, Shoal {__version__} and CasADi {version('casadi')}"


def _member(sweep: str, job: bytes, task: bytes, timeout: float | None, expected: str) -> Any:
    with _lock:
        if sweep not in _pools:
            if _versions() != expected:
                raise SweepError(f"A Dask worker has {_versions()}. Install {expected} there, as here.")
            _pools[sweep] = Processes(job, timeout)
        pool = _pools[sweep]
        _users[sweep] += 1
        if timer := _timers.pop(sweep, None):
            timer.cancel()
    try:
        return pool.run(task)
    finally:
        with _lock:
            _users[sweep] -= 1
            if not _users[sweep]:
                del _users[sweep]
                # A sweep that was killed never comes to release its processes.
                _timers[sweep] = threading.Timer(_IDLE_SECONDS, _release, [sweep, True])
                _timers[sweep].daemon = True
                _timers[sweep].start()


def _release(sweep: str, if_idle: bool = False) -> None:
    with _lock:
        if if_idle and _users[sweep]:
            return
        if timer := _timers.pop(sweep, None):
            timer.cancel()
        if pool := _pools.pop(sweep, None):
            pool.close()
