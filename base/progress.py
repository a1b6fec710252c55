"""The progress bar, and how work that has no bar of its own says where it is."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_REDRAW_EVERY = 0.1
# An estimate needs this many seconds of work, this share of it done, and a pace that has held within this factor.
_LEAST_SECONDS = 2.0
_LEAST_SHARE = 0.02
_STEADY = 1.3
# Two paces can agree by chance while the work has advanced only a few times.
_FEWEST_ADVANCES = 8

_Watcher = Callable[[str, int, int], None]
_watcher: ContextVar[_Watcher | None] = ContextVar("watcher", default=None)


def stage(name: str, done: int = 0, total: int = 0) -> None:
    """Say to a bar, if one is shown, which part of the work has begun: "sorting the equations"."""
    if watcher := _watcher.get():
        watcher(name, done, total)


def tracked(items: Collection[T], name: str) -> Iterator[T]:
    """The items, counted off on a bar if one is shown."""
    for done, item in enumerate(items):
        stage(name, done, len(items))
        yield item


@contextmanager
def watching(watcher: _Watcher) -> Iterator[None]:
    """Have `stage` and `tracked` call a function of (name, done, total), where a total of 0 means unknown."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


class Estimate:
    """The time that is left. A run starts with a transient and a sweep with idle workers, so early paces mislead."""

    def __init__(self, total: float) -> None:
        self._total = total
        self._times: list[float] = []
        self._done: list[float] = []
        self._advances = 0

    def note(self, now: float, done: float) -> None:
        if self._done and done > self._done[-1]:
            self._advances += 1
        self._times.append(now)
        self._done.append(done)

    def seconds_left(self) -> float | None:
        """None until the last two quarters of the time so far have gone at the same pace."""
        if self._advances < _FEWEST_ADVANCES:
            return None
        now, done = self._times[-1], self._done[-1]
        elapsed = now - self._times[0]
        if elapsed < _LEAST_SECONDS or done - self._done[0] < _LEAST_SHARE * (self._total - self._done[0]):
            return None
        half, three_quarters = (bisect_left(self._times, now - share * elapsed) for share in (0.5, 0.25))
        earlier = self._pace(half, three_quarters)
        later = self._pace(three_quarters, -1)
        if not 0 < max(earlier, later) < _STEADY * min(earlier, later):
            return None
        return (self._total - done) / self._pace(half, -1)

    def _pace(self, first: int, last: int) -> float:
        seconds = self._times[last] - self._times[first]
        return (self._done[last] - self._done[first]) / seconds if seconds else 0.0


class _Bar:
    """It is drawn by a thread of its own, so its clock goes on during a long call into C."""

    def __init__(self, total: float, label: str, unit: str, waiting: str) -> None:
        from tqdm import tqdm

        self._total = total
        self._label = label
        self._unit = unit
        self._estimate = Estimate(total)
        self._done: float | None = None if waiting else 0.0
        self._stage = (waiting, 0, 0)
        self._stage_at_work = self._stage
        self._drawing = threading.Lock()
        self._closed = threading.Event()
        self._tqdm = tqdm(
            total=1.0,
            bar_format="{desc}",
            leave=False,
            # A terminal that gives its size as 0 by 0, as under `script` or in a container, would get no bar.
            ncols=shutil.get_terminal_size().columns - 1,
            nrows=24,
        )
        self._draw()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._thread.start()

    def update(self, done: float) -> None:
        first = self._done is None
        self._stage_at_work = self._stage
        self._done = min(done, self._total)
        if first:
            self._draw()

    def show_stage(self, name: str, done: int, total: int) -> None:
        self._stage = (name, done, total)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._tqdm.close()

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_REDRAW_EVERY):
            self._draw()

    def _draw(self) -> None:
        with self._drawing:
            if self._done is None or self._stage is not self._stage_at_work:
                self._lay_out_stage(*self._stage)
            else:
                self._lay_out_work(self._done)
            self._tqdm.refresh()

    def _lay_out_stage(self, name: str, done: int, total: int) -> None:
        self._tqdm.desc = f"{self._label}: {name}"
        self._tqdm.n = done / total if total else 0.0
        self._tqdm.bar_format = "{desc} {percentage:3.0f}%|{bar}| [{elapsed}]" if total else "{desc} [{elapsed}]"

    def _lay_out_work(self, done: float) -> None:
        self._estimate.note(time.monotonic(), done)
        left = self._estimate.seconds_left()
        clock = "{elapsed}" if left is None else f"{{elapsed}}, {self._tqdm.format_interval(left)} left"
        count = f"{_figure(done)}/{_figure(self._total)} {self._unit}".rstrip()
        self._tqdm.desc = self._label
        self._tqdm.n = done / self._total if self._total else 1.0
        self._tqdm.bar_format = f"{{desc}} {{percentage:3.0f}}%|{{bar}}| {count} [{clock}]"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def clear_of_bars() -> AbstractContextManager[object]:
    """For printing a line while a bar may be shown. The bar moves below it."""
    tqdm = sys.modules.get("tqdm")
    return nullcontext() if tqdm is None else tqdm.tqdm.external_write_mode(file=sys.stderr)


@contextmanager
def progress_bar(total: float, label: str, unit: str = "", waiting: str = "") -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much is done. It draws on a terminal or in a notebook only.

    With `waiting`, the bar shows that word, and each `stage` that is begun, until the function is next called.
    """
    if sys.stderr is None or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda done: None
        return
    bar = _Bar(total, label, unit, waiting)
    try:
        with watching(bar.show_stage) if waiting else nullcontext():
            yield bar.update
    finally:
        bar.close()


def busy(label: str, doing: str) -> AbstractContextManager[object]:
    """A line with a clock, for work that cannot tell how far it has come."""
    return progress_bar(1, label, waiting=doing)
