"""Compile C to shared libraries, which are kept between processes under the hash of their source."""

from __future__ import annotations

import atexit
import ctypes
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from hashlib import sha256
from pathlib import Path

from platformdirs import user_cache_path

from ...base.errors import ModelError

# Without fused multiply-add, C rounds as CasADi's virtual machine does.
_FLAGS = ("-shared", "-fPIC", "-pipe", "-fno-math-errno", "-ffp-contract=off")
_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_loaded: dict[Path, ctypes.CDLL] = {}


class CompilerError(ModelError):
    """There is no C compiler, or it does not work."""


def find_compiler() -> list[str] | None:
    """The command in $CC, or else the first of cc, gcc and clang on the path."""
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(command[0]):
            return [path, *command[1:]]
    return None


def required_compiler() -> list[str]:
    compiler = find_compiler()
    if compiler is None:
        raise CompilerError("no C compiler was found; install gcc or clang, or name one in CC")
    return compiler


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="shoal-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def cache_folder() -> Path:
    """$SHOAL_CACHE or the user's cache; if that cannot be written, a folder that lasts as long as this process."""
    folder = Path(os.environ.get("SHOAL_CACHE") or user_cache_path("shoal")).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _temporary_folder()
    return folder if os.access(folder, os.W_OK) else _temporary_folder()


def load_libraries(sources: Sequence[tuple[str, str]]) -> list[ctypes.CDLL]:
    """For each source text and optimisation flag, the loaded library. Those not cached are compiled side by side."""
    folder = cache_folder()
    paths = [
        folder / (sha256(repr((*source, _FLAGS, platform.machine())).encode()).hexdigest()[:32] + _SUFFIX)
        for source in sources
    ]
    missing = {path: source for path, source in zip(paths, sources, strict=True) if not _try_loading(path)}
    if missing:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            longest_first = sorted(missing, key=lambda path: -len(missing[path][0]))
            list(pool.map(lambda path: _compile(*missing[path], path), longest_first))
        for path in missing:
            if not _try_loading(path):
                raise CompilerError(
                    f"the compiled model cannot be loaded from {folder}; set SHOAL_CACHE to another folder"
                )
    return [_loaded[path] for path in paths]


def _try_loading(path: Path) -> bool:
    if path not in _loaded:
        try:
            # Loading a library that was cut short would crash the process, so each carries a note of its hash.
            if sha256(path.read_bytes()).hexdigest() != path.with_suffix(".sha256").read_text("ascii", "replace"):
                return False
            _loaded[path] = ctypes.CDLL(str(path))
        except OSError:
            return False
    return True


def _compile(source: str, optimisation: str, target: Path) -> None:
    compiler = required_compiler()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix="building-") as folder:
        built, note = Path(folder, "model" + _SUFFIX), Path(folder, "note")
        Path(folder, "model.c").write_text(source, encoding="utf-8")
        command = [*compiler, optimisation, *_FLAGS, "model.c", "-o", built.name, "-lm"]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        except OSError as error:
            raise CompilerError(f"{compiler[0]} cannot be run: {error}") from error
        if done.returncode or not built.exists():
            lines = done.stderr.strip().splitlines() or ["no message"]
            raise CompilerError(f"{compiler[0]} failed: {next((line for line in lines if 'error' in line), lines[0])}")
        note.write_text(sha256(built.read_bytes()).hexdigest(), encoding="ascii")
        # Another process may have got there first, with a library that is now in use.
        if not _try_loading(target):
            os.replace(built, target)
            os.replace(note, target.with_suffix(".sha256"))
