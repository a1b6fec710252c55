"""A sweep's folder: what the sweep is, and a journal that gains a line as each member ends."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from ...base.folders import Folder, FolderKind
from ...base.values import instance
from ..runs.storage import SCENARIO
from .plan import Row, SweepError

FORMAT = 1
DEFINITION, JOURNAL, TABLE = "sweep.json", "members.jsonl", "table.csv"

SWEEP = FolderKind("sweep", owned=(DEFINITION,), error=SweepError, only_adds=True)

_FIRST_RELEASE = "0.1.0"
# A flush outlives a kill. Only a power cut needs the disk, and may cost the members of this many seconds.
_SYNC_EVERY = 1.0


@dataclass(frozen=True, kw_only=True)
class Definition:
    """What sweep.json holds."""

    varied: list[str]
    drawn: list[str]
    planned: int
    identity: dict[str, str]
    """A digest of each thing that decides the rows, under a name that fits a message."""
    shoal: str
    """The version that made the digests."""
    helpers: dict[str, str]
    """A hash of each module of the user's that the measures or a class of the user's call into."""
    files: dict[str, str] | None
    """A hash of each data file that the members name. None in the folder of a version that kept none."""
    mentioned: dict[str, str]
    """A hash of each file whose path stands in the user's code."""


class Journal:
    """The open journal of a sweep."""

    def __init__(self, file: BinaryIO, folder: Path) -> None:
        self._file = file
        self._folder = folder
        self._synced = time.monotonic()

    def record(self, row: Row) -> None:
        try:
            self._file.write(_line(row))
            self._file.flush()
            if time.monotonic() > self._synced + _SYNC_EVERY:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise SweepError(
                f"{self._folder / JOURNAL} cannot be written ({error.strerror}). The members so far are kept. "
                "Make room, and run the same sweep again to resume it."
            ) from None


@contextmanager
def journal(folder: Folder, definition: Definition, rows: Mapping[int, Row], scenario: str | None) -> Iterator[Journal]:
    """Start a sweep's files, or take them up with the rows so far."""
    folder.add(DEFINITION, json.dumps({"format": FORMAT, **asdict(definition)}, indent=2) + "\n")
    # The user may have edited the copy and be running it: the digest shows that only its comments differ.
    if scenario is not None and not (folder.path / SCENARIO).exists():
        folder.add(SCENARIO, scenario)
    # Written afresh, so that nothing is appended to a line that a kill cut short.
    folder.add(JOURNAL, b"".join(map(_line, rows.values())))
    file = (folder.path / JOURNAL).open("ab")
    try:
        yield Journal(file, folder.path)
    finally:
        # Each row was flushed, so only one whose failure has been reported can be left.
        with suppress(OSError):
            file.close()


def read_sweep(place: str | PathLike[str]) -> tuple[Definition, dict[int, Row]]:
    """What a folder's sweep is, and its rows by member."""
    instance(place, (str, PathLike), "A sweep's folder", error=SweepError)
    folder = Path(os.path.expanduser(place))
    if folder.name in (DEFINITION, JOURNAL, TABLE) and folder.is_file():
        folder = folder.parent
    if not (folder / DEFINITION).is_file():
        raise SweepError(f"{folder} is not a sweep's folder: it has no {DEFINITION}.")
    definition = _definition(folder)
    return definition, _rows(folder, definition.planned)


def _line(row: Row) -> bytes:
    return json.dumps(row).encode() + b"\n"


def _definition(folder: Path) -> Definition:
    try:
        found = json.loads((folder / DEFINITION).read_bytes())
    except ValueError:
        found = None
    if not isinstance(found, dict):
        found = {}
    if isinstance(found.get("format"), int) and found["format"] > FORMAT:
        raise SweepError(f"{folder} holds a sweep in format {found['format']}. It needs a newer Shoal.")
    kinds = {"format": int, "identity": dict, "varied": list, "drawn": list, "planned": int}
    if not all(isinstance(found.get(key), kind) for key, kind in kinds.items()):
        raise SweepError(
            f"{folder / DEFINITION} is damaged, or not Shoal's. Nothing was changed. Choose another folder."
        )
    return Definition(
        varied=found["varied"],
        drawn=found["drawn"],
        planned=found["planned"],
        identity=found["identity"],
        shoal=str(found.get("shoal", _FIRST_RELEASE)),
        helpers=found["helpers"] if isinstance(found.get("helpers"), dict) else {},
        files=found["files"] if isinstance(found.get("files"), dict) else None,
        mentioned=found["mentioned"] if isinstance(found.get("mentioned"), dict) else {},
    )


def _rows(folder: Path, planned: int) -> dict[int, Row]:
    """A line that cannot be read is passed over, so its member runs again."""
    if not (folder / JOURNAL).exists():
        return {}
    rows: dict[int, Row] = {}
    for line in (folder / JOURNAL).read_bytes().splitlines():
        try:
            row = json.loads(line)
        except ValueError:
            continue
        member = row.get("member") if isinstance(row, dict) and "status" in row else None
        if isinstance(member, int) and 0 < member <= planned:
            rows[member] = row
    return rows
