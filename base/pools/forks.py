"""Tasks in copies of a worker process, which so need not import again what that has imported."""

from __future__ import annotations

import os
import pickle
import select
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Generic, NoReturn, TypeVar

from . import serving

Task = TypeVar("Task")
Answer = TypeVar("Answer")

CAN_FORK = sys.platform == "linux"
"""Windows cannot, and the system libraries of macOS do not survive it."""


class Forks(Generic[Task, Answer]):
    """Up to 256 tasks, which `count` copies of this process begin at once and take in order.

    It is for a worker, whose only other thread waits on a pipe. In a user's process another thread might hold a lock,
    which the copies would wait for in vain. They end with their tasks, or as soon as nobody reads their answers.
    """

    def __init__(self, function: Callable[[Task], Answer], tasks: Sequence[Task], count: int) -> None:
        self._function, self._tasks = function, tasks
        self._answers: dict[int, Answer] = {}
        self._running: dict[IO[bytes], int] = {}
        """The process that writes to each pipe."""
        tickets, issuer = os.pipe()
        os.write(issuer, bytes(range(len(tasks))))
        os.close(issuer)
        # Where no further process is allowed, those that there are take all tasks.
        with suppress(OSError):
            for _ in range(min(count, len(tasks))):
                self._start(tickets)
        os.close(tickets)

    def _start(self, tickets: int) -> None:
        reading, writing = os.pipe()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Of the thread.
            process = os.fork()
        if not process:
            self._work(tickets, writing, unused=[reading, *(pipe.fileno() for pipe in self._running)])
        os.close(writing)
        self._running[os.fdopen(reading, "rb")] = process

    def _work(self, tickets: int, writing: int, unused: Sequence[int]) -> NoReturn:
        try:
            for descriptor in unused:
                os.close(descriptor)
            answers = os.fdopen(writing, "wb")
            while ticket := os.read(tickets, 1):
                serving.send(answers, pickle.dumps((ticket[0], self._function(self._tasks[ticket[0]]))))
        finally:
            os._exit(0)

    def answer(self, number: int) -> Answer | None:
        """Wait for that of a task. None if the task raised an error, or its process died."""
        # With the last task, all processes are waited for, so that none is left behind unburied.
        while self._running and (number not in self._answers or number == len(self._tasks) - 1):
            for pipe in select.select(list(self._running), [], [])[0]:
                self._receive(pipe)
        return self._answers.get(number)

    def _receive(self, pipe: IO[bytes]) -> None:
        try:
            number, answer = pickle.loads(serving.receive(pipe))
        except EOFError:
            pipe.close()
            os.waitpid(self._running.pop(pipe), 0)
        else:
            self._answers[number] = answer
