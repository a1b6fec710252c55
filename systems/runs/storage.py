"""A run's folder: writing it without losing anything, and reading it back."""

from __future__ import annotations

import csv
import io
import json
import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError, listed
from ...base.writing import PARTIAL, as_text_cell, replacing, uninterrupted, write_atomically
from .run import FORMAT, Run

SUMMARY, POSITIONS, SIGNALS, SCENARIO = "summary.json", "positions.csv", "signals.npz", "scenario.toml"

# A file manager leaves these in any folder that it has shown.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", ".directory"}


class FolderError(ModelError):
    """A folder cannot take a run, or does not hold one."""


def position_columns(agents: Iterable[str], coordinates: Sequence[str]) -> list[str]:
    """The header of positions.csv after "t"."""
    agents = list(agents)
    taken = set(agents)
    stems = [f"agent{a}" if a.isdecimal() and f"agent{a}" not in taken else a for a in agents]
    return [as_text_cell(f"{stem}.{coordinate}") for stem in stems for coordinate in coordinates]


def write_columns(path: str | PathLike[str], columns: Mapping[str, NDArray[np.float64]]) -> Path:
    _write_csv(Path(path), [as_text_cell(name) for name in columns], np.column_stack(list(columns.values())))
    return Path(path)


def check_folder(folder: str | PathLike[str], *, fresh: bool = False, own: Iterable[str] = ()) -> list[Path]:
    """Refuse a folder that cannot take results. Returns the earlier results that writing would replace.

    These are a saved run's files, unless `own` names others. With `fresh`, the results go into a new folder inside.
    """
    folder = Path(folder)
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
    if not existing.is_dir():
        raise FolderError(f"{existing} is not a folder, so the results cannot go there. Choose another place.")
    try:
        tempfile.TemporaryFile(dir=existing, prefix=PARTIAL).close()
    except OSError as error:
        raise FolderError(f"Cannot write into {existing}: {error.strerror}. Choose another place.") from None
    if fresh or existing != folder:
        return []
    earlier, other = _sort_contents(folder, folder, set(own) or _own_files(folder))
    if other:
        names = listed(sorted(path.relative_to(folder).as_posix() for path in other), 4)
        raise FolderError(
            f"{folder} is not empty: it holds {names}. Nothing in it was changed. Choose a new or empty folder."
        )
    return earlier


def save_run(run: Run, folder: str | PathLike[str]) -> Path:
    """Write every file beside the old ones first, so that a full disk leaves an earlier run whole."""
    folder = Path(folder)
    earlier = check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    names = [POSITIONS, SIGNALS, *([SCENARIO] if run.scenario is not None else []), SUMMARY]
    with uninterrupted():
        stage = Path(tempfile.mkdtemp(prefix=PARTIAL, dir=folder))
        try:
            positions = run.positions.reshape(len(run.t), len(run.agents) * len(run.coordinates))
            header = ["t", *position_columns(run.agents, run.coordinates)]
            _write_csv(stage / POSITIONS, header, np.column_stack([run.t, positions]))
            _write_signals(stage / SIGNALS, run)
            if run.scenario is not None:
                write_atomically(stage / SCENARIO, run.scenario)
            _write_summary(stage, {**run.summary, "files": names})
            for path in earlier:
                if path.relative_to(folder).as_posix() not in names:
                    path.unlink(missing_ok=True)
            for name in names:
                (stage / name).replace(folder / name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    for inner in {path.parent for path in earlier} - {folder}:
        if not any(inner.iterdir()):
            inner.rmdir()
    return folder


def add_files(folder: Path, files: Iterable[tuple[str, str | bytes]]) -> None:
    """Add files, such as the report, to a saved run. Each is listed first, so the folder always stays a run's own."""
    summary = _read_summary(folder)
    for name, data in files:
        summary["files"] = list(dict.fromkeys([*summary.get("files", ()), name]))
        _write_summary(folder, summary)
        (folder / name).parent.mkdir(exist_ok=True)
        write_atomically(folder / name, data)


def open_run(folder: str | PathLike[str]) -> Run:
    folder = Path(folder)
    if folder.name in (SUMMARY, POSITIONS, SIGNALS, "report.html") and folder.is_file():
        folder = folder.parent
    summary = _read_summary(folder)
    summary.pop("files", None)
    try:
        with (folder / SIGNALS).open("rb") as file, np.load(file, allow_pickle=False) as saved:
            t, values, widths = saved["t"], saved["values"], saved["widths"].tolist()
            agents, coordinates, names = (tuple(saved[key].tolist()) for key in ("agents", "coordinates", "names"))
            ends, weights = saved["edges"].tolist(), saved["weights"].tolist()
        edges = tuple((agents[a], agents[b], weight) for (a, b), weight in zip(ends, weights, strict=True))
        if values.shape != (len(t), sum(max(width, 1) for width in widths)):
            raise ValueError("the sizes of its arrays disagree")
        signals, first = {}, 0
        for name, width in zip(names, widths, strict=True):
            signals[name] = values[:, first : first + width] if width else values[:, first]
            first += max(width, 1)
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = "is missing" if isinstance(error, FileNotFoundError) else "is damaged"
        raise FolderError(
            f"{folder / SIGNALS} {reason}. Copy the run's folder again, whole, or repeat the run."
        ) from error
    path = folder / SCENARIO
    scenario = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else None
    return Run(t, agents, coordinates, edges, signals, summary, scenario)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if not path.is_file():
        problem = f"has no {SUMMARY}" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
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


def _own_files(folder: Path) -> set[str]:
    try:
        return {str(name) for name in _read_summary(folder).get("files", ())}
    except FolderError:
        # A first save that was killed between two renames has no summary yet, and still has its stage.
        staged = any(folder.glob(f"{PARTIAL}*/{SUMMARY}")) and not (folder / SUMMARY).exists()
        return {POSITIONS, SIGNALS, SCENARIO} if staged else set()


def _sort_contents(folder: Path, root: Path, names: set[str]) -> tuple[list[Path], list[Path]]:
    """What is a run's own, and what is not. Only what is found is ever removed: the list may say anything."""
    own: list[Path] = []
    other: list[Path] = []
    for path in folder.iterdir():
        name = path.relative_to(root).as_posix()
        if path.name in _LITTER or path.name.startswith(PARTIAL):
            continue
        if path.is_dir() and not path.is_symlink() and any(n.startswith(name + "/") for n in names):
            inner = _sort_contents(path, root, names)
            own += inner[0]
            other += inner[1]
        else:
            (own if name in names and path.is_file() else other).append(path)
    return own, other


def _write_csv(path: Path, header: list[str], rows: NDArray[np.float64]) -> None:
    # Quoted also where a spreadsheet set to semicolons or tabs would start a new cell.
    risky = any(mark in name for name in header for mark in ";\t\r")
    line = io.StringIO()
    csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(header)
    layout = ",".join(["%.15g"] * len(header)) + "\n"
    with replacing(path) as file:
        file.write(line.getvalue().encode())
        for row in rows:
            file.write((layout % tuple(row.tolist())).encode())


def _write_signals(path: Path, run: Run) -> None:
    signals = {name: np.asarray(values, dtype=float) for name, values in run.signals.items()}
    place = {agent: k for k, agent in enumerate(run.agents)}
    # One table, column by column: an archive with an entry for each signal is slow for a thousand agents.
    table = np.concatenate([np.atleast_2d(values.T) for values in signals.values()]).T
    widths = [values.shape[1] if values.ndim > 1 else 0 for values in signals.values()]
    kept = [values.ndim == 1 or values.shape[1] > 0 for values in signals.values()]
    with replacing(path) as file:
        np.savez(
            file,
            t=run.t,
            values=table,
            names=np.array(list(signals), dtype=str)[kept],
            widths=np.array(widths, dtype=np.int64)[kept],
            agents=np.array(run.agents, dtype=str),
            coordinates=np.array(run.coordinates, dtype=str),
            edges=np.array([(place[a], place[b]) for a, b, _ in run.edges], dtype=np.int64).reshape(-1, 2),
            weights=np.array([weight for _, _, weight in run.edges], dtype=float),
        )


def _write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(as_json({"format": FORMAT, **summary}), indent=1, ensure_ascii=False, allow_nan=False)
    write_atomically(folder / SUMMARY, text + "\n")


def as_json(value: Any) -> Any:
    """Plain data. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(entry) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [as_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
