"""A run's folder: writing it without losing anything, and reading it back."""

from __future__ import annotations

import json
import math
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...base import progress
from ...base.folders import Folder, FolderKind, as_path, claim, claim_new, current_file
from ...base.folders import FolderError as FolderError
from ...base.signals import Hurry, uninterrupted
from ...base.values import instance
from ...base.writing import PARTIAL, as_text_cell, write_atomically
from .data import RunData
from .hurried import thinned
from .storage_tables import Array, read_signals, write_csv, write_signals

FORMAT = 1
"""The version of the saved-run format that this release writes, and the newest that it reads."""

SUMMARY, POSITIONS, SIGNALS, SCENARIO = "summary.json", "positions.csv", "signals.npz", "scenario.toml"


def _own_files(folder: Path) -> set[str]:
    try:
        return {str(name) for name in _read_summary(folder).get("files", ())}
    except FolderError:
        # A first save by Shoal 0.1 that was killed between two renames has no summary yet, and still has its stage.
        staged = any(folder.glob(f"{PARTIAL}*/{SUMMARY}")) and not (folder / SUMMARY).exists()
        return {POSITIONS, SIGNALS, SCENARIO} if staged else set()


RUN = FolderKind("run", _own_files)


def position_columns(agents: Iterable[str], coordinates: Sequence[str]) -> list[str]:
    """The header of positions.csv after "t"."""
    agents = list(agents)
    taken = set(agents)
    stems = [f"agent{a}" if a.isdecimal() and f"agent{a}" not in taken else a for a in agents]
    return [as_text_cell(f"{stem}.{coordinate}") for stem in stems for coordinate in coordinates]


def write_columns(path: str | PathLike[str], columns: Mapping[str, Array]) -> Path:
    """Write a CSV file with a header."""
    target = as_path(path)
    write_csv(target, [as_text_cell(name) for name in columns], np.column_stack(list(columns.values())))
    return target


def save_run(run: RunData, place: str | PathLike[str]) -> Path:
    """Write a run into a folder, and return the folder that it is in: see `write_run`."""
    with claim(place, RUN) as folder:
        return write_run(run, folder)


def write_run(run: RunData, folder: Folder) -> Path:
    """Replace the folder's run, unless that got further than this one, which then goes into a new folder beside it."""
    earlier = _status_in(folder.path)
    status = run.summary.get("status")
    if earlier is None or _how_far(status) >= _how_far(earlier):
        _replace_run(run, folder)
        return folder.path
    named = folder.path if folder.path.name not in ("", "..") else folder.path.resolve()
    with claim_new(named.parent, f"{named.name}-unfinished", RUN) as beside:
        _replace_run(run, beside)
    warnings.warn(
        f"{folder.path} keeps its earlier run, whose status is '{earlier}'. "
        f"This one, whose status is '{status}', is saved in {beside.path}.",
        stacklevel=4,
    )
    return beside.path


def add_files(folder: Path, files: Iterable[tuple[str, str | bytes]]) -> None:
    """Add files, such as the report, to a saved run. Each is listed first, so the folder always stays a run's own."""
    summary = _read_summary(folder)
    names = dict.fromkeys(summary.get("files", ()))
    # Spelling out a large fleet's summary takes longer than drawing a figure does.
    entries = _entries(summary)
    for name, data in files:
        names[name] = None
        entries |= _entries({"files": list(names)})
        with uninterrupted():
            _write_entries(folder, entries)
            Folder(folder, RUN).add(name, data)


def amend_summary(folder: Path, changes: Mapping[str, Any]) -> None:
    """Change entries of a saved run's summary."""
    _write_summary(folder, {**_read_summary(folder), **changes})


def read_run(place: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the run in a folder."""
    instance(place, (str, PathLike), "A run's folder", error=FolderError)
    folder = Path(os.path.expanduser(place))
    if folder.name in (SUMMARY, POSITIONS, SIGNALS, "report.html") and folder.is_file():
        folder = folder.parent
    summary = _read_summary(folder)
    summary.pop("files", None)
    try:
        fields = read_signals(current_file(folder, SIGNALS))
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = "is missing" if isinstance(error, FileNotFoundError) else "is damaged"
        raise FolderError(
            f"{folder / SIGNALS} {reason}. Copy the run's folder again, whole, or repeat the run."
        ) from error
    path = current_file(folder, SCENARIO)
    scenario = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else None
    return {**fields, "summary": summary, "scenario": scenario}


def as_json(value: Any) -> Any:
    """Plain data. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(entry) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _how_far(status: object) -> int:
    """A run that failed has at least come to its own end, which one that was interrupted has not."""
    return {"completed": 2, "interrupted": 0}.get(str(status), 1)


def _status_in(folder: Path) -> str | None:
    try:
        return str(_read_summary(folder)["status"])
    except FolderError:
        return None


def _replace_run(run: RunData, folder: Folder) -> None:
    hurry = Hurry()
    names = [POSITIONS, SIGNALS, SUMMARY] if run.scenario is None else [POSITIONS, SIGNALS, SCENARIO, SUMMARY]
    header = ["t", *position_columns(run.agents, run.coordinates)]
    with folder.replacing() as stage:
        # The signals come first, as they are quick to write and hold the positions too.
        steps = {SIGNALS: write_signals(stage / SIGNALS, run, hurry)}
        progress.stage("saving the positions")
        positions = run.positions.reshape(len(run.t), len(header) - 1)
        steps[POSITIONS] = write_csv(stage / POSITIONS, header, np.column_stack([run.t, positions]), hurry)
        if run.scenario is not None:
            write_atomically(stage / SCENARIO, run.scenario)
        summary = {**run.summary, "files": names}
        remarks = [thinned(name, step) for name, step in steps.items() if step > 1]
        if remarks:
            summary["warnings"] = [*summary.get("warnings", ()), *remarks]
        _write_summary(stage, summary)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = current_file(folder, SUMMARY)
    if not path.is_file():
        problem = f"has no {SUMMARY}"
        if not folder.is_dir():
            problem = "is not a folder" if folder.exists() else "does not exist"
        raise FolderError(f"{folder} {problem}, so it is not a saved run. Give a folder that shoal run wrote.")
    try:
        summary = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise FolderError(f"{path} is damaged: {error}.") from None
    version = summary.get("format") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise FolderError(
            f"{folder} was saved in format {version}, and this Shoal reads formats up to {FORMAT}. Upgrade Shoal."
        )
    if version != FORMAT or "status" not in summary or not isinstance(summary.get("files", []), list):
        raise FolderError(f"{path} is not the summary of a Shoal run. Give a folder that shoal run wrote.")
    return dict(summary)


def _write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    _write_entries(folder, _entries(summary))


def _entries(summary: Mapping[str, Any]) -> dict[str, str]:
    """The lines of each entry of a summary's file, by its key."""
    entries = {}
    for key, value in as_json({"format": FORMAT, **summary}).items():
        text = json.dumps({key: value}, indent=1, ensure_ascii=False, allow_nan=False)
        entries[key] = text.removeprefix("{\n").removesuffix("\n}")
    return entries


def _write_entries(folder: Path, entries: Mapping[str, str]) -> None:
    write_atomically(folder / SUMMARY, "{\n" + ",\n".join(entries.values()) + "\n}\n")
