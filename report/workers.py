"""Draw a run's figures on several cores. They take longer than a small run does."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from ..systems.runs.display import View
from .figures import FORMATS, figure_names, files_of

if TYPE_CHECKING:
    from ..systems.runs.run import Run

File = tuple[str, bytes]


def plot_files_at_once(run: Run) -> Iterator[File]:
    """What `plot_files` gives, in another order. It forks, so it is for the command and not for a user's process."""
    # Only a fork spares each worker a second of imports, and only Linux forks safely.
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    names, view = figure_names(run), View(run)
    shares = [names[first::cores] for first in range(min(cores, len(names)))]
    workers = []
    try:
        for share in shares[1:]:
            receiver, sender = multiprocessing.Pipe(duplex=False)
            worker = multiprocessing.get_context("fork").Process(
                target=_draw, args=(view, share, receiver, sender), daemon=True
            )
            with sender, warnings.catch_warnings(), suppress(OSError):
                warnings.filterwarnings("ignore", ".*fork.*", DeprecationWarning)
                worker.start()
            workers.append((worker, receiver, share))
        yield from files_of(view, shares[0], FORMATS)
        for _, receiver, share in workers:
            try:
                files = receiver.recv()
            except (EOFError, OSError):
                files = files_of(view, share, FORMATS)
            yield from files
    finally:
        for worker, receiver, _ in workers:
            receiver.close()
            if worker.pid is not None:
                worker.kill()
                worker.join()


def _draw(view: View, names: Sequence[str], receiver: Connection, sender: Connection) -> None:
    """Whatever goes wrong here, the parent draws these figures itself, and meets and reports the fault there."""
    receiver.close()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    with suppress(Exception):
        sender.send(list(files_of(view, names, FORMATS)))
