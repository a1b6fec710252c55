"""Run the compiler on one source text, in a way that can be cut short."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .compilers import Compiler, CompilerError

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# These follow the user's own flags, and so overrule them. Fast maths loses the NaNs by which a fault is noticed, and
# turns off subnormal numbers in the whole process. Without fused multiply-add, C rounds as the virtual machine does.
_IEEE = ("-fno-fast-math", "-fno-unsafe-math-optimizations", "-fno-math-errno", "-ffp-contract=off")
# On ELF, a library's calls to its own functions would go to any earlier library that has the same names.
_OWN_SYMBOLS = () if sys.platform in ("win32", "darwin") else ("-Wl,-Bsymbolic",)
FLAGS = ("-shared", "-fPIC", "-pipe", *_IEEE, *_OWN_SYMBOLS)

LOOK_SECONDS = 0.1
"""How often a wait looks up. Windows delivers no Ctrl-C during a wait without a limit."""


def build_library(
    compiler: Compiler,
    source: str,
    flags: Sequence[str],
    folder: Path | None = None,
    cancelled: threading.Event | None = None,
) -> bytes:
    """The shared library of a source text, built in a scratch folder within `folder`."""
    with tempfile.TemporaryDirectory(dir=folder, prefix="building-", ignore_cleanup_errors=True) as scratch:
        built = Path(scratch, "model" + SUFFIX)
        Path(scratch, "model.c").write_text(source, encoding="utf-8")
        # Libraries go after the source that needs them.
        libraries = [flag for flag in flags if flag.startswith("-l")]
        options = [flag for flag in flags if flag not in libraries]
        command = [*compiler.command, *options, *FLAGS, "model.c", "-o", built.name, *libraries, "-lm"]
        status, complaints = _run(command, scratch, cancelled or threading.Event())
        if status or not built.exists():
            lines = complaints.strip().splitlines() or ["no message"]
            first_error = next((line for line in lines if "error" in line), lines[0])
            raise CompilerError(f"{command[0]} failed: {first_error}")
        return built.read_bytes()


def _run(command: list[str], folder: str, cancelled: threading.Event) -> tuple[int, str]:
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            # A compiler that is killed leaves its temporary files where they are removed with the rest.
            env={**os.environ, "TMPDIR": folder},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )
    except OSError as error:
        raise CompilerError(f"{command[0]} cannot be run: {error}") from error
    with process:
        try:
            while not cancelled.is_set():
                with suppress(subprocess.TimeoutExpired):
                    _, complaints = process.communicate(timeout=LOOK_SECONDS)
                    return process.returncode, complaints
            raise CompilerError("the build was cancelled")
        finally:
            if process.returncode is None:
                _kill(process)


def _kill(process: subprocess.Popen[str]) -> None:
    """`cc` only drives other programs, so its whole group must go."""
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
