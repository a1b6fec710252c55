"""Draw a saved run's figures on several cores. They take longer than a small run does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

from ..base.garbage import seldom_collecting
from ..base.pools import Lost, Workers, cores
from ..base.pools.forks import CAN_FORK, Forks

# All that needs NumPy is imported where it is used, so that the workers are started a tenth of a second sooner.
if TYPE_CHECKING:
    from ..systems.runs.display import View
    from ..systems.runs.run import Run

File = tuple[str, bytes]
_Promised: TypeAlias = "Future[list[File] | Lost | None]"

_MOST_WORKERS = 4
# Each worker holds a copy of the run.
_MOST_NUMBERS_SHARED = 50_000_000


class _Wanted(NamedTuple):
    """One of the figures of a saved run."""

    folder: Path
    names: tuple[str, ...]
    number: int
    forks: int
    """The copies of the worker that draw all of them, or 0 if it draws this one itself."""


class Plotters:
    """Processes that help to draw. Make them before the run: they load Matplotlib while it goes on.

    That takes as long as three figures. So where it can fork, one worker loads it, and its copies do all the drawing.
    """

    def __init__(self) -> None:
        helpers = min(cores() - 1, _MOST_WORKERS)
        self._forks = helpers + 1 if helpers and CAN_FORK else 0
        self._pool = Workers(_draw, 1 if self._forks else helpers)
        for _ in range(self._pool.count):
            self._pool.submit(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._pool.close()

    def files(self, run: Run, folder: Path, names: Sequence[str]) -> Iterator[File]:
        """The files of the named figures, in any order, of a run that is saved in `folder`. Workers begin at once."""
        from ..systems.runs.display import View

        shared: dict[str, _Promised] = {}
        if self._pool.count and sum(values.size for values in run.signals.values()) <= _MOST_NUMBERS_SHARED:
            for number, name in enumerate(names):
                shared[name] = self._pool.submit(_Wanted(folder.absolute(), tuple(names), number, self._forks))
        return self._collected(View(run), names, shared)

    def _collected(self, view: View, names: Sequence[str], shared: Mapping[str, _Promised]) -> Iterator[File]:
        # The workers start from the first figure. Without forks this process takes those that they have not begun.
        for name in names if self._forks else reversed(names):
            is_left = name not in shared or (not self._forks and shared[name].cancel())
            drawn = None if is_left else _answer(shared[name])
            yield from _files(view, name) if drawn is None else drawn


def _answer(future: _Promised) -> list[File] | None:
    """None if anything went wrong: the caller then draws, and meets the fault itself."""
    answer = None if future.exception() else future.result()
    return None if isinstance(answer, Lost) else answer


def _files(view: View, name: str) -> list[File]:
    from .figures import FORMATS, files_of

    return list(files_of(view, [name], FORMATS))


@seldom_collecting()
def _draw(task: _Wanted | None) -> list[File] | None:
    from .figures import warm_up

    if task is None:
        warm_up()
        return None
    if task.forks:
        return _forks_for(task.folder, task.names, task.forks).answer(task.number)
    return _files(_view_of(task.folder), task.names[task.number])


@lru_cache(maxsize=1)
def _forks_for(folder: Path, names: tuple[str, ...], count: int) -> Forks[str, list[File]]:
    return Forks(partial(_files, _view_of(folder)), names, count)


@lru_cache(maxsize=1)
def _view_of(folder: Path) -> View:
    from ..systems.runs.display import View
    from ..systems.runs.run import Run

    return View(Run.open(folder))
