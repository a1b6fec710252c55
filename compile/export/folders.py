"""An export's folder, whose own files are those that an earlier export wrote, as it wrote them."""

from __future__ import annotations

from collections.abc import Mapping
from hashlib import sha256
from os import PathLike
from pathlib import Path

from ...base import folders
from ...base.writing import PARTIAL
from .errors import ExportError

MANIFEST = ".shoal-export"
"""The hash and name of each file, in the form that `sha256sum -c` reads."""
STAGE = PARTIAL


def as_path(place: str | PathLike[str]) -> Path:
    """The path to export to. Refuses one that leads through a file."""
    return folders.as_path(place, ExportError)


def check_folder(directory: str | PathLike[str]) -> None:
    """Refuse a folder that cannot take an export, before any work is done."""
    folders.check_folder(directory, _EXPORT)


def write_folder(directory: str | PathLike[str], files: Mapping[str, str]) -> Path:
    """Write an export in place of an earlier one, and of what make built from that."""
    contents = {name: text.encode() for name, text in files.items()}
    manifest = "".join(f"{_digest(data)}  {name}\n" for name, data in contents.items())
    with folders.claim(directory, _EXPORT) as folder:
        folder.write({**contents, MANIFEST: manifest})
    return folder.path


def _digest(data: bytes) -> str:
    return sha256(data).hexdigest()


def _manifest(folder: Path) -> dict[str, str]:
    """The hash of each file that an earlier export wrote."""
    try:
        lines = (folder / MANIFEST).read_text("ascii", "replace").splitlines()
    except OSError:
        return {}
    entries = (line.partition("  ") for line in lines)
    return {name: digest for digest, _, name in entries}


def _owned(folder: Path) -> set[str]:
    written = _manifest(folder)
    found = [path for path in folder.iterdir() if path.name in written and path.is_file()]
    unedited = {path.name for path in found if _digest(path.read_bytes()) == written[path.name]}
    built = {name.removesuffix(".c") + ".o" for name in written if name.endswith(".c")}
    if "simulate.c" in written:
        built |= {"simulate", "simulate.exe"}
    return {MANIFEST, *unedited, *built}


def _remark(path: Path) -> str:
    return " (edited)" if path.name in _manifest(path.parent) else ""


_EXPORT = folders.FolderKind("export", _owned, error=ExportError, remark=_remark)
