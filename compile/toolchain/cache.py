"""Compiled libraries, kept between processes.

A library is named after the hash of its own bytes, because loading one that was cut short would crash the process.
A note, named after the source and the compiler, holds that hash. Each appears whole or not at all, so processes can
share a cache without a lock, and it can be deleted at any time.
"""

from __future__ import annotations

import atexit
import ctypes
import os
import platform
import shutil
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from ...base.processors import cores
from .building import FLAGS, LOOK_SECONDS, SUFFIX, build_library
from .compilers import Compiler, CompilerError, find_compiler, processor, required_compiler


class Recipe(NamedTuple):
    """A text of C that is written only if its library is not cached."""

    identity: str
    """Differs wherever the text would."""
    write: Callable[[], str]


Source = tuple[str | Recipe, str]
"""A text of C, and the flags that it is built with, such as "-O1"."""

_DIGITS = 32
_loaded: dict[str, ctypes.CDLL] = {}
_building: dict[str, threading.Lock] = {}
"""By key. A thread that wants what another is building waits for it."""

if hasattr(os, "register_at_fork"):
    # The threads that hold these locks do not exist in the child.
    os.register_at_fork(after_in_child=_building.clear)


def cache_folder() -> Path:
    """$SHOAL_CACHE, or else the user's cache."""
    return Path(os.environ.get("SHOAL_CACHE") or user_cache_path("shoal")).expanduser().absolute()


def load_libraries(sources: Sequence[Source]) -> list[ctypes.CDLL]:
    """The loaded library of each source. Those that are not cached are compiled side by side."""
    compiler = find_compiler()
    identity = compiler.identity() if compiler else None
    keys = [_key(source, identity) for source in sources]
    folder = cache_folder()
    missing = {key: source for key, source in zip(keys, sources, strict=True) if not _load(key, folder)}
    if missing:
        _provide_all(missing)
    return [_loaded[key] for key in keys]


def _provide_all(missing: dict[str, Source]) -> None:
    cancelled = threading.Event()
    # CasADi, which writes most texts, is not for several threads at once.
    texts = {key: text if isinstance(text, str) else text.write() for key, (text, _) in missing.items()}
    longest_first = sorted(missing, key=lambda key: -len(texts[key]))
    with ThreadPoolExecutor(cores()) as pool:
        try:
            pending = {pool.submit(_provide, key, missing[key], texts[key], cancelled) for key in longest_first}
            while pending:
                done, pending = wait(pending, LOOK_SECONDS)
                for job in done:
                    job.result()
        finally:
            cancelled.set()


def _provide(key: str, source: Source, text: str, cancelled: threading.Event) -> None:
    with _building.setdefault(key, threading.Lock()):
        if key in _loaded:
            return
        try:
            _build(key, source, text, required_compiler(), cancelled)
        except CompilerError:
            # Without a compiler that works, the library of any compiler that had no flags of a user's will do.
            if cancelled.is_set() or not _load(_plain_key(source), cache_folder()):
                raise
            _loaded[key] = _loaded[_plain_key(source)]


def _build(key: str, source: Source, text: str, compiler: Compiler, cancelled: threading.Event) -> None:
    """In the cache; if that is full, read-only or barred from running code, in a folder that ends with the process."""
    flags = source[1]
    notes = [key, _plain_key(source)] if compiler.is_plain else [key]
    places: tuple[Callable[[], Path], ...] = (cache_folder, lambda: _temporary_folder(os.getpid()))
    library = None
    failure = CompilerError("the build was cancelled")
    for place in places:
        if cancelled.is_set():
            break
        try:
            folder = place()
            folder.mkdir(parents=True, exist_ok=True)
            library = library or build_library(compiler, text, flags.split(), folder, cancelled)
            _loaded[key] = _opened(_store(library, notes, folder))
            return
        except CompilerError as error:
            failure = error
        except OSError as error:
            failure = CompilerError(
                f"compiled code cannot be kept in {cache_folder()} or in a temporary folder "
                f"({error.strerror or error}); make room, or set SHOAL_CACHE to another folder"
            )
    raise failure


def _opened(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        # It may call a function that C does not have, or the folder may be barred from running code.
        raise CompilerError(f"the compiled code cannot be loaded: {str(error).removeprefix(f'{path}: ')}") from None


def _store(library: bytes, notes: Sequence[str], folder: Path) -> Path:
    name = hash_of(library)
    path = folder / (name + SUFFIX)
    # One that is there already may be in use, and Windows would refuse to replace it.
    if not _is_whole(path):
        write_whole(path, library)
    for note in notes:
        write_whole(folder / f"{note}.txt", name.encode())
    return path


def _load(key: str, folder: Path) -> bool:
    if key not in _loaded:
        with suppress(OSError, ValueError):
            path = folder / (Path(folder, f"{key}.txt").read_text("utf-8") + SUFFIX)
            if _is_whole(path):
                _loaded[key] = ctypes.CDLL(str(path))
    return key in _loaded


def _is_whole(path: Path) -> bool:
    return path.is_file() and hash_of(path.read_bytes()) == path.stem


def write_whole(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent, prefix="building-") as stage:
        Path(stage, path.name).write_bytes(content)
        Path(stage, path.name).replace(path)


def hash_of(content: bytes) -> str:
    return sha256(content).hexdigest()[:_DIGITS]


def _key(source: Source, compiler: object) -> str:
    text, flags = source
    return hash_of(
        repr((flags, FLAGS, compiler)).encode() + (text if isinstance(text, str) else text.identity).encode()
    )


def _plain_key(source: Source) -> str:
    """A source that asks for this processor's own instructions suits no other."""
    return _key(source, processor() if "native" in source[1] else platform.machine())


@cache
def _temporary_folder(owner: int) -> Path:
    """A forked child has a folder of its own, and leaves its parent's alone."""
    folder = Path(tempfile.mkdtemp(prefix="shoal-"))

    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove)
    return folder
