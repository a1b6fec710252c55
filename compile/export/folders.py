"""Write an export's files. A folder is reused only if all that it holds is an earlier export, as that was written."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from os import PathLike
from pathlib import Path

from ...base.errors import listed
from .errors import ExportError

MANIFEST = ".shoal-export"
"""The hash and name of each file, in the form that `sha256sum -c` reads."""
STAGE = ".shoal-exporting-"
_IGNORED = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory", MANIFEST)


def as_path(place: str | PathLike[str]) -> Path:
    if not isinstance(place, (str, PathLike)) or not os.fspath(place):
        raise ExportError(f"Expected the path to export to, not {place!r}.")
    path = Path(place)
    for parent in path.parents:
        if os.path.lexists(parent) and not parent.is_dir():
            raise ExportError(f"Nothing can be written to {path}, as {parent} is not a folder.")
    return path


def check_folder(directory: str | PathLike[str]) -> list[Path]:
    """Refuse a folder that cannot take an export. Returns the files of an earlier one, and what make built there."""
    folder = as_path(directory)
    if not os.path.lexists(folder):
        return []
    if not folder.is_dir():
        raise ExportError(f"{folder} is not a folder. Name a new or an empty one.")
    written: set[tuple[str, str]] = set()
    with suppress(OSError):
        written = {(line[:64], line[66:]) for line in (folder / MANIFEST).read_text("ascii", "replace").splitlines()}
    names = {name for _, name in written}
    built = {name[:-1] + "o" for name in names if name.endswith(".c")}
    built |= {"simulate", "simulate.exe"} if "simulate.c" in names else set()
    earlier, others = [], []
    for path in sorted(folder.iterdir()):
        if path.name in _IGNORED or path.name.startswith(STAGE):
            continue
        plain = path.is_file() and not path.is_symlink()
        if plain and (
            path.name in built or (path.name in names and (_digest(path.read_bytes()), path.name) in written)
        ):
            earlier.append(path)
        else:
            others.append(f"{path.name} (edited)" if plain and path.name in names else path.name)
    if others:
        raise ExportError(
            f"{folder} holds {listed(others)}, which no export wrote. Name a new or an empty folder, or move that away."
        )
    return earlier


def write_folder(directory: str | PathLike[str], files: Mapping[str, str]) -> Path:
    """All files are written aside first, so that a full disk leaves an earlier export whole."""
    earlier, folder = check_folder(directory), Path(directory)
    contents = {name: text.encode() for name, text in files.items()}
    manifest = "".join(f"{_digest(data)}  {name}\n" for name, data in contents.items()).encode()
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=STAGE, dir=folder))
    try:
        for name, data in {**contents, MANIFEST: manifest}.items():
            (stage / name).write_bytes(data)
        # In this order, every file is in the manifest of the moment, wherever the work is cut short.
        for path in sorted(earlier, key=lambda path: path.name in contents):
            path.unlink()
        for name in (MANIFEST, *contents):
            (stage / name).replace(folder / name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    return folder


def _digest(data: bytes) -> str:
    return sha256(data).hexdigest()
