"""Which C compiler to use, and what its output depends on."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from ...base.errors import ModelError

REMEDY = "install gcc or clang, name one in CC, or install Shoal's extra 'cc', which brings one"

_ON_THE_PATH = ("cc", "gcc", "clang")
# Left alone, Zig builds for this very processor, traps on undefined behaviour, and keeps debugging information.
_ZIG_ARGUMENTS = ("cc", "-mcpu=baseline", "-fno-sanitize=undefined", "-g0")
_ENVIRONMENT = ("CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH", "COMPILER_PATH", "GCC_EXEC_PREFIX", "CCC_OVERRIDE_OPTIONS")
"""The variables by which gcc and clang can be made to build something else from the same command."""
_VERSION_SECONDS = 30


class CompilerError(ModelError):
    """There is no C compiler, or it does not work."""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    is_plain: bool = True
    """False if the user gave it flags, with which its output may not suit another user of the same cache."""

    def identity(self) -> tuple[object, ...]:
        """All that a library depends on, but for its source and Shoal's own flags."""
        environment = tuple(os.environ.get(name) for name in _ENVIRONMENT)
        return self.command, _stamp(self.command[0]), self.version(), environment, processor()

    def version(self) -> str | None:
        """What it says of itself, or None if it does not run."""
        return _version(self.command, _stamp(self.command[0]))


def find_compiler() -> Compiler | None:
    """The command in $CC; or else the first of cc, gcc and clang that runs; or else that of the extra `cc`."""
    if chosen := os.environ.get("CC", "").strip():
        return _named(chosen)
    for name in _ON_THE_PATH:
        compiler = _named(name)
        # macOS has a `cc` that only offers to install the developer tools.
        if compiler and compiler.version() is not None:
            return compiler
    return _from_the_extra()


def required_compiler() -> Compiler:
    compiler = find_compiler()
    if compiler is None:
        chosen = os.environ.get("CC", "").strip()
        remedy = f"CC is '{chosen}', which is no program: correct it, or unset it" if chosen else REMEDY
        raise CompilerError(f"no C compiler was found; {remedy}")
    return compiler


@cache
def processor() -> str:
    """The processor's kind and features. Machines that share a home folder must not run each other's instructions."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
            features = next(line for line in lines if line.startswith(("flags", "Features", "isa")))
    except (OSError, StopIteration):
        features = f"{platform.processor()} {platform.node()}"
    return f"{platform.machine()} {features}"


def _named(text: str) -> Compiler | None:
    """The compiler that a line like `gcc -m64` names. A path may hold spaces, with quotes or without."""
    if path := shutil.which(text):
        return Compiler((os.path.abspath(path),))
    try:
        # POSIX's rules would take the backslashes out of a Windows path.
        program, *flags = (word.strip('"') for word in shlex.split(text, posix=os.name != "nt"))
    except ValueError:
        return None
    path = shutil.which(program)
    if path is None:
        return None
    has_flags = any(word.startswith("-") for word in flags)
    return Compiler((os.path.abspath(path), *flags), is_plain=not has_flags)


def _from_the_extra() -> Compiler | None:
    package = find_spec("ziglang")
    if package is None or package.origin is None:
        return None
    path = shutil.which("zig", path=Path(package.origin).parent)
    return Compiler((path, *_ZIG_ARGUMENTS)) if path else None


def _stamp(program: str) -> tuple[int, int] | None:
    """Changes when the program is replaced, as a script that wraps a compiler may be."""
    try:
        status = os.stat(program)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


@cache
def _version(command: tuple[str, ...], stamp: tuple[int, int] | None) -> str | None:
    try:
        done = subprocess.run(
            [*command, "--version"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env={**os.environ, "LC_ALL": "C"},
            timeout=_VERSION_SECONDS,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace")
