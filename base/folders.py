"""The one policy for a folder of results: a run's, a sweep's, a comparison's or an export's.

A folder is used if it is new, empty, or holds only earlier results of the same kind. It is locked while it is in use.
Results are written aside and then moved in, so a full disk or a kill leaves the earlier ones or the later ones, whole.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from os import PathLike
from pathlib import Path

from .errors import ModelError, listed
from .signals import uninterrupted
from .values import brief
from .writing import PARTIAL, naming, partial_name, write_atomically

LOCK = ".shoal-lock"
READY = ".shoal-ready"
"""The folder of results that are whole and are being moved in. Whoever finds one goes on with the move."""

_OUTDATED = ".shoal-outdated"
"""In that folder, the list of the earlier files that no new one replaces."""

# A file manager leaves the first four in any folder that it has shown. The others are from Shoal 0.1.
_PASSED_OVER = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory", ".sweep.lock", ".shoal-exporting-")
_LOCK_ATTEMPTS = 10


class FolderError(ModelError):
    """A folder cannot take results, or does not hold them."""


@dataclass(frozen=True)
class FolderKind:
    """What one kind of result needs to tell its own files from the user's."""

    noun: str
    owned: Collection[str] | Callable[[Path], Collection[str]]
    """The paths, with "/", of the files that earlier results may have; or a function that reads them from a folder."""
    error: type[ModelError] = FolderError
    only_adds: bool = False
    """Nothing is ever removed, so other files may stay in a folder that holds these results."""
    remark: Callable[[Path], str] = lambda path: ""
    """What to say after the name of a file that is in the way."""

    def owned_in(self, folder: Path) -> Collection[str]:
        return self.owned(folder) if callable(self.owned) else self.owned


class Folder:
    """A folder that this process has checked and locked. `claim` gives one."""

    def __init__(self, path: Path, kind: FolderKind) -> None:
        self.path = path
        self.kind = kind

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Replace the earlier results by these files, whose names may have a folder in front."""
        with self.replacing() as stage:
            for name, data in files.items():
                _write_below(stage, name, data)

    def add(self, name: str, data: str | bytes) -> None:
        """Write one more file, whole or not at all."""
        _write_below(self.path, name, data)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """An empty folder to write into, whose files replace the earlier results if the block ends without an error."""
        stage = self.path / partial_name()
        with uninterrupted():
            try:
                with naming(self.path):
                    stage.mkdir(parents=True)
                    yield stage
                # The work may have taken hours, in which the user has put something here.
                earlier = [path.relative_to(self.path).as_posix() for path in _earlier_results(self.path, self.kind)]
                outdated = [name for name in earlier if not (stage / name).exists()]
                with naming(self.path):
                    write_atomically(stage / _OUTDATED, json.dumps(outdated))
                stage.rename(self.path / READY)
            finally:
                shutil.rmtree(stage, ignore_errors=True)
            _finish_move(self.path)


def as_path(place: str | PathLike[str], error: type[ModelError] = FolderError) -> Path:
    """The path of a file or folder to write, with ~ expanded. Refuses one that leads through a file."""
    if not isinstance(place, (str, PathLike)) or not os.fspath(place) or "\0" in str(place):
        raise error(f"Expected a path to write to, such as 'results', not {brief(place)}.")
    path = Path(os.path.expanduser(place))
    for parent in path.parents:
        if os.path.lexists(parent) and not parent.is_dir():
            raise error(f"Nothing can be written to {path}, as {parent} is not a folder. Choose another place.")
    return path


def nearest_existing(path: Path) -> Path:
    """The path itself, or the first folder above it that exists."""
    return next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))


def check_place(place: str | PathLike[str], error: type[ModelError] = FolderError) -> Path:
    """Refuse a place that is no folder, or where nothing can be written. It need not exist, and nothing is changed."""
    folder = as_path(place, error)
    existing = nearest_existing(folder)
    if not existing.is_dir():
        raise error(f"{existing} is not a folder, so the results cannot go there. Choose another place.")
    try:
        tempfile.TemporaryFile(dir=existing, prefix=PARTIAL).close()
    except OSError as failure:
        raise error(f"Cannot write into {existing}: {failure.strerror}. Choose another place.") from None
    return folder


def check_folder(place: str | PathLike[str], kind: FolderKind) -> Path:
    """Refuse a folder that cannot take results of this kind. It need not exist, and nothing is changed."""
    folder = check_place(place, kind.error)
    # Half moved, the results and their list disagree. `claim` ends the move, and then looks.
    if folder.is_dir() and not (folder / READY).is_dir():
        _earlier_results(folder, kind)
    return folder


@contextmanager
def claim(place: str | PathLike[str], kind: FolderKind) -> Iterator[Folder]:
    """Check a folder, make it and lock it. Folders that are made here and stay empty are removed again.

    Raises:
        FolderError: Or the kind's own error, if the folder holds other things or another process has it.
    """
    path = check_place(place, kind.error)
    # Files come and go in a folder that is in use, so there the lock is asked first.
    if not (path / LOCK).exists():
        check_folder(path, kind)
    with ExitStack() as stack:
        with uninterrupted():
            stack.callback(_remove_if_empty, _missing(path))
            stack.enter_context(_locked(path, kind))
            _finish_move(path)
        _earlier_results(path, kind)
        _remove_leftovers(path)
        yield Folder(path, kind)


@contextmanager
def claim_new(parent: Path, name: str, kind: FolderKind) -> Iterator[Folder]:
    """`claim` for a `new_folder`."""
    parent = check_place(parent, kind.error)
    made = _missing(parent)
    try:
        made.insert(0, new_folder(parent, name))
        with claim(made[0], kind) as folder:
            yield folder
    finally:
        _remove_if_empty(made)


def new_folder(parent: Path, name: str) -> Path:
    """Make parent/name, or parent/name-2, -3, ... where that is taken."""
    for number in count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


def current_file(folder: Path, name: str) -> Path:
    """Where to read a file of the folder's results, even if the process that moved them in was killed."""
    waiting = folder / READY / name
    return waiting if waiting.is_file() else folder / name


def _earlier_results(folder: Path, kind: FolderKind) -> list[Path]:
    """The files that writing would replace. Refuses a folder that holds others."""
    own, others = _sort_contents(folder, folder, kind.owned_in(folder))
    if others and not (own and kind.only_adds):
        names = sorted(path.relative_to(folder).as_posix() + kind.remark(path) for path in others)
        raise kind.error(
            f"{folder} holds {listed(names, 6)}, which no {kind.noun} wrote. Nothing in it was changed. "
            "Choose a new or empty folder, or move that away."
        )
    return own


def _sort_contents(folder: Path, root: Path, names: Collection[str]) -> tuple[list[Path], list[Path]]:
    """What is the results' own, and what is not. Only what is found is ever removed: a list may say anything."""
    own: list[Path] = []
    others: list[Path] = []
    for path in folder.iterdir():
        name = path.relative_to(root).as_posix()
        if path.name.startswith((*_PASSED_OVER, PARTIAL, LOCK, READY)):
            continue
        if path.is_symlink():
            others.append(path)
        elif path.is_dir() and any(known.startswith(name + "/") for known in names):
            inner_own, inner_others = _sort_contents(path, root, names)
            own += inner_own
            others += inner_others
        elif path.is_file() and name in names:
            own.append(path)
        else:
            others.append(path)
    return own, others


@contextmanager
def _locked(folder: Path, kind: FolderKind) -> Iterator[None]:
    """The system holds the lock, so it ends with its process however that ends."""
    import filelock

    path = folder / LOCK
    lock = filelock.FileLock(path)
    for _ in range(_LOCK_ATTEMPTS):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            path.touch()
            before = path.stat()
            lock.acquire(blocking=False)
            # Its last holder removes the file, and a lock on a removed file keeps nobody out.
            if os.path.samestat(before, path.stat()):
                break
        except FileNotFoundError:
            pass
        except filelock.Timeout:
            raise _in_use(folder, kind) from None
        except (NotImplementedError, OSError) as failure:
            if not path.exists():
                raise
            warnings.warn(f"{folder} cannot be locked ({failure}). Start nothing else into it.", stacklevel=2)
            break
        lock.release()
    else:
        raise _in_use(folder, kind)
    try:
        yield
    finally:
        # Windows cannot remove an open file. There the release removes it.
        with suppress(OSError):
            path.unlink()
        lock.release()


def _in_use(folder: Path, kind: FolderKind) -> ModelError:
    return kind.error(f"Another {kind.noun} is running in {folder}. Wait for it, or choose another folder.")


def _finish_move(folder: Path) -> None:
    ready = folder / READY
    if not ready.is_dir() or ready.is_symlink():
        return
    with suppress(FileNotFoundError, ValueError):
        outdated = json.loads((ready / _OUTDATED).read_bytes())
        for path in _sort_contents(folder, folder, outdated)[0]:
            _remove(path, folder)
    (ready / _OUTDATED).unlink(missing_ok=True)
    for path in [path for path in ready.rglob("*") if path.is_file()]:
        target = folder / path.relative_to(ready)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    shutil.rmtree(ready)


def _remove_leftovers(folder: Path) -> None:
    """What a killed process was writing. The lock shows that nobody is writing it still."""
    for path in folder.glob(PARTIAL + "*"):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def _remove(path: Path, root: Path) -> None:
    path.unlink(missing_ok=True)
    _remove_if_empty([parent for parent in path.parents if root in parent.parents])


def _missing(path: Path) -> list[Path]:
    """The folders that making this one would make, the innermost first."""
    return [folder for folder in (path, *path.parents) if not folder.exists()]


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _write_below(root: Path, name: str, data: str | bytes) -> None:
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(root / name, data)
