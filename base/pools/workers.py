"""One function, run over many tasks on all cores."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Generic, Self, TypeVar

from ..processors import cores
from ..registry import Registrations
from ..signals import uninterrupted
from ..values import number, whole
from .processes import Lost, Processes, WorkerError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# On Windows, Ctrl-C cannot break a wait that has no time limit.
_WAIT_SECONDS = 0.5
# One task waits behind each that runs, so that no process idles while the caller deals with an answer.
_TASKS_A_PROCESS = 2


def pickled_function(function: Callable[[Task], Answer]) -> bytes:
    """A function as a worker loads it, after the designs, optimisers and attacks that were registered from Python."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(_Registered(function)))
    except Exception as error:
        raise WorkerError(
            f"The work cannot be sent to other processes ({error}). Let your functions use only their arguments and "
            "plain data, or do the work in this process with workers=0."
        ) from error


class _Registered(Generic[Task, Answer]):
    def __init__(self, function: Callable[[Task], Answer]) -> None:
        self.registrations = Registrations()
        self.function = function

    def __call__(self, task: Task) -> Answer:
        return self.function(task)


class Workers(Generic[Task, Answer]):
    """Processes that each load one function once, and keep it from task to task. Use it in a `with` statement.

    Args:
        function: Takes a task. It may be a closure, or hold a compiled model. Tasks and answers must be picklable.
        count: The most processes at once. None is one for each core, and 0 does the work in this process.
        timeout: The seconds after which a task's process is stopped.

    Raises:
        WorkerError: The function cannot be pickled, or a process cannot load it.
    """

    def __init__(
        self, function: Callable[[Task], Answer], count: int | None = None, timeout: float | None = None
    ) -> None:
        check_placement(count, timeout)
        self.count = cores() if count is None else int(count)
        self._function = function
        self._threads = ThreadPoolExecutor(max(self.count, 1))
        self._processes = Processes(pickled_function(function), timeout) if self.count else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def submit(self, task: Task) -> Future[Answer | Lost]:
        """Start a task as soon as a process is free."""
        if self._processes is None:
            done: Future[Answer | Lost] = Future()
            done.set_result(self._function(task))
            return done
        return self._threads.submit(self._processes.run, pickle.dumps(task))

    def each(self, tasks: Iterable[Task]) -> Generator[tuple[int, Answer | Lost], None, None]:
        """Each task's place among the tasks and its answer, as they end. Tasks are drawn only as they are needed."""
        numbered = enumerate(tasks)
        most = max(_TASKS_A_PROCESS * self.count, 1)
        running: dict[Future[Answer | Lost], int] = {}
        try:
            while True:
                for index, task in islice(numbered, most - len(running)):
                    running[self.submit(task)] = index
                if not running:
                    return
                for future in wait(running, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()

    def map(self, tasks: Iterable[Task]) -> list[Answer | Lost]:
        """The answers in the order of the tasks."""
        answers = dict(self.each(tasks))
        return [answers[index] for index in sorted(answers)]

    def close(self) -> None:
        """End every process, also in the middle of a task."""
        with uninterrupted():
            if self._processes:
                self._processes.close()
            self._threads.shutdown(cancel_futures=True)


def check_placement(count: int | None, timeout: float | None, error: type[Exception] = WorkerError) -> None:
    """Refuse a number of workers or a time limit that makes no sense."""
    if count is not None:
        whole(count, "workers", 0, error=error)
    if timeout is not None:
        number(timeout, "timeout, in seconds,", above=0, error=error)
        if count == 0:
            raise error("Only work in a process of its own can be stopped: a timeout needs 1 or more workers.")
