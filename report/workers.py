"""Draw a saved run's figures on several cores. They take longer than a small run does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import lru_cache
from pathlib import Path
from typing import Self

from ..base.garbage import seldom_collecting
from ..base.pools import Lost, Workers, cores
from ..systems.runs.display import View
from ..systems.runs.run import Run
from .figures import FORMATS, files_of, warm_up

File = tuple[str, bytes]

_MOST_WORKERS = 4
# Each worker holds a copy of the run.
_MOST_NUMBERS_SHARED = 50_000_000


class Plotters:
    """Processes that help to draw. Make them before the run: they load Matplotlib while it goes on."""

    def __init__(self) -> None:
        self._pool = Workers(_draw, min(cores() - 1, _MOST_WORKERS))
        for _ in range(self._pool.count):
            self._pool.submit(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._pool.close()

    def files(self, run: Run, folder: Path, names: Sequence[str]) -> Iterator[File]:
        """The files of the named figures, in any order, of a run that is saved in `folder`. Workers begin at once."""
        shared: dict[str, Future[list[File] | Lost]] = {}
        if self._pool.count and sum(values.size for values in run.signals.values()) <= _MOST_NUMBERS_SHARED:
            shared = {name: self._pool.submit((folder.absolute(), name)) for name in names}
        return _collected(View(run), names, shared)


def _collected(view: View, names: Sequence[str], shared: Mapping[str, Future[list[File] | Lost]]) -> Iterator[File]:
    # The workers start from the first figure, and this process from the last.
    for name in reversed(names):
        drawn = _answer(shared[name]) if name in shared else None
        yield from files_of(view, [name], FORMATS) if drawn is None else drawn


def _answer(future: Future[list[File] | Lost]) -> list[File] | None:
    """None if no worker has begun, or if anything went wrong: the caller then draws, and meets the fault itself."""
    if future.cancel() or future.exception():
        return None
    answer = future.result()
    return None if isinstance(answer, Lost) else answer


@seldom_collecting()
def _draw(task: tuple[Path, str] | None) -> list[File]:
    if task is None:
        warm_up()
        return []
    folder, name = task
    return list(files_of(_view_of(folder), [name], FORMATS))


@lru_cache(maxsize=1)
def _view_of(folder: Path) -> View:
    return View(Run.open(folder))
