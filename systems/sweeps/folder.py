"""A sweep's folder: what the sweep is, and a journal that gains a line as each member ends."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from ...base.errors import listed
from ...base.writing import PARTIAL, write_atomically
from ..runs.storage import _LITTER, SCENARIO, check_folder
from .plan import SweepError
from .result import Row, SweepResult, tabulate

FORMAT = 1
DEFINITION, JOURNAL, TABLE, LOCK = "sweep.json", "members.jsonl", "table.csv", ".sweep.lock"


def recorded(folder: Path, definition: dict[str, Any]) -> dict[int, Row]:
    """The rows that the folder holds of this sweep. Refuses a folder that holds anything else, and changes nothing."""
    if not folder.is_dir():
        check_folder(folder)
        return {}
    if not (folder / DEFINITION).exists():
        names = [name for name in os.listdir(folder) if name not in {LOCK, *_LITTER} and not name.startswith(PARTIAL)]
        if names:
            raise SweepError(
                f"{folder} holds things that are not part of a sweep: {listed(sorted(names), 4)}. "
                "Nothing was changed. Choose a new or empty folder."
            )
        return {}
    earlier = _definition(folder)
    if other := [name for name, part in definition["identity"].items() if earlier["identity"].get(name) != part]:
        raise SweepError(
            f"{folder} holds a different sweep: it differs in its {listed(other)}. Nothing was changed. "
            "Choose another folder, or delete this one to start afresh."
        )
    return _rows(folder, earlier["planned"])


@contextmanager
def journal(
    folder: Path, definition: dict[str, Any], scenario: str | None
) -> Iterator[tuple[dict[int, Row], Callable[[Row], None]]]:
    """Hold the folder for one sweep. Gives the rows so far, and a function that records one more."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise SweepError(f"Another sweep is running in {folder}. Wait for it, or choose another folder.") from None
    try:
        rows = recorded(folder, definition)
        for leftover in folder.glob(PARTIAL + "*"):
            leftover.unlink()
        write_atomically(folder / DEFINITION, json.dumps({"format": FORMAT, **definition}, indent=2) + "\n")
        # The user may have edited the copy and be running it: the digest shows that only its comments differ.
        if scenario is not None and not (folder / SCENARIO).exists():
            write_atomically(folder / SCENARIO, scenario)
        # Written afresh, so that nothing is appended to a line that a kill cut short.
        write_atomically(folder / JOURNAL, b"".join(map(_line, rows.values())))
        with (folder / JOURNAL).open("ab") as file:
            synced = time.monotonic()

            def record(row: Row) -> None:
                nonlocal synced
                file.write(_line(row))
                file.flush()
                # A flush outlives a kill. Only a power cut needs the disk, and may cost a second's members.
                if time.monotonic() > synced + 1:
                    os.fsync(file.fileno())
                    synced = time.monotonic()

            yield rows, record
    finally:
        lock.release()


def open_sweep(folder: Path) -> SweepResult:
    if folder.name in (DEFINITION, JOURNAL, TABLE) and folder.is_file():
        folder = folder.parent
    if not (folder / DEFINITION).is_file():
        raise SweepError(f"{folder} is not a sweep's folder: it has no {DEFINITION}.")
    found = _definition(folder)
    return tabulate(found["varied"], found["drawn"], found["planned"], _rows(folder, found["planned"]))


def _line(row: Row) -> bytes:
    return json.dumps(row).encode() + b"\n"


def _definition(folder: Path) -> dict[str, Any]:
    try:
        found = json.loads((folder / DEFINITION).read_bytes())
    except ValueError:
        found = None
    kinds = {"format": int, "identity": dict, "varied": list, "drawn": list, "planned": int}
    if isinstance(found, dict) and isinstance(found.get("format"), int) and found["format"] > FORMAT:
        raise SweepError(f"{folder} holds a sweep in format {found['format']}. It needs a newer Shoal.")
    if not isinstance(found, dict) or not all(isinstance(found.get(key), kind) for key, kind in kinds.items()):
        raise SweepError(
            f"{folder / DEFINITION} is damaged, or not Shoal's. Nothing was changed. Choose another folder."
        )
    return found


def _rows(folder: Path, planned: int) -> dict[int, Row]:
    """A line that cannot be read is passed over, so its member runs again."""
    rows: dict[int, Row] = {}
    for line in (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).exists() else ():
        try:
            row = json.loads(line)
        except ValueError:
            continue
        if (
            isinstance(row, dict)
            and "status" in row
            and isinstance(row.get("member"), int)
            and 0 < row["member"] <= planned
        ):
            rows[row["member"]] = row
    return rows
