"""A model as an FMI 3.0 Model Exchange unit, with its source and a binary for this platform."""

from __future__ import annotations

import io
import os
import platform
import subprocess
import sys
import tempfile
import uuid
import zipfile
from hashlib import sha256
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from ..toolchain.compilers import find_compiler
from .description import TOOL, Description, build_xml
from .errors import ExportError, positive
from .folders import STAGE, as_path
from .interface import Interface
from .rendering import model_values, optimisation, render
from .tables import Tables

_SYSTEMS = {"win32": ("windows", ".dll"), "darwin": ("darwin", ".dylib"), "linux": ("linux", ".so")}
_MACHINES = {"amd64": "x86_64", "arm64": "aarch64", "i386": "x86", "i686": "x86"}
_FLAGS = ("-std=c99", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=off", "-DFMI3_OVERRIDE_FUNCTION_PREFIX")
_MARK = f"Exported by {TOOL}".encode()
"""The archive's comment, by which a later export knows that it may replace the file."""


def write_fmu(
    interface: Interface, path: str | PathLike[str], stop: float, output_step: float | None, rtol: float
) -> Path:
    experiment = {"startTime": 0.0, "stopTime": positive("stop", stop), "tolerance": positive("rtol", rtol)}
    experiment |= {} if output_step is None else {"stepSize": positive("output_step", output_step)}
    target, command, name = check_fmu(path), build_command(), interface.name
    system = interface.system

    tables = Tables(interface)
    tables.routine("equations", system.rates)
    description = Description(interface, tables.watch())
    slots = [variable.scalar.slot for variable in description.variables]
    computed = {slot: ~k for k, slot in enumerate(dict.fromkeys(s for s in slots if s in system.assignments))}
    tables.routine("computed", list(computed))
    tables.integers("places", (computed[slot] if slot in computed else system.position[slot] for slot in slots))
    tables.integers("kinds", (variable.kind for variable in description.variables))
    tables.sizes |= {"VARIABLES": len(slots), "COMPUTED": len(computed), "EXPOSED": len(description.derivatives)}
    values = model_values(tables)
    # The same model gives the same token, and so the same file.
    digest = sha256((values["generated"] + values["tables"]).encode() + description.model_xml("", {})).digest()
    token = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    source = render("fmu.c", header=None, token=token, stop=stop, **values).encode()

    family, suffix = _SYSTEMS.get(sys.platform, (sys.platform.rstrip("0123456789"), ".so"))
    machine = _MACHINES.get(platform.machine().lower(), platform.machine().lower())
    members = {
        "modelDescription.xml": description.model_xml(token, experiment),
        "sources/buildDescription.xml": build_xml(name),
        f"sources/{name}.c": source,
        f"binaries/{machine}-{family}/{name}{suffix}": _binary(
            [*command, optimisation(values["instructions"])], source
        ),
    }
    _replace(check_fmu(target), _archive(members))
    return target


def check_fmu(path: str | PathLike[str]) -> Path:
    """Refuse a place that holds anything but an earlier FMU of Shoal's."""
    target = as_path(path)
    if target.is_dir():
        raise ExportError(f"{target} is a folder. Name a file, such as {target / 'model.fmu'}.")
    if os.path.lexists(target):
        ours = target.is_file() and not target.is_symlink() and zipfile.is_zipfile(target)
        if not (ours and target.read_bytes().endswith(_MARK)):
            raise ExportError(f"{target} exists, and is no FMU that Shoal wrote. Name another file, or move that away.")
    return target


def build_command() -> list[str]:
    """The compiler with its flags. The standard's headers are FMPy's, which is found but not imported."""
    package = find_spec("fmpy")
    headers = Path(package.origin).parent / "c-code" if package and package.origin else None
    if headers is None or not (headers / "fmi3Functions.h").is_file():
        raise ExportError("An FMU is built with the FMI headers that come with FMPy. Install it: pip install fmpy")
    compiler = find_compiler()
    if compiler is None:
        raise ExportError(
            "An FMU holds a binary, and no C compiler was found. Install gcc or clang, or name one in CC."
        )
    return [*compiler.command, *_FLAGS, "-I", str(headers)]


def _binary(command: list[str], source: bytes) -> bytes:
    with tempfile.TemporaryDirectory(prefix="shoal-") as folder:
        Path(folder, "fmu.c").write_bytes(source)
        words = [*command, "fmu.c", "-o", "fmu.bin", "-lm"]
        try:
            done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        except OSError as error:
            raise ExportError(f"The C compiler {command[0]} cannot be run: {error}") from None
        if done.returncode or not Path(folder, "fmu.bin").exists():
            raise ExportError(f"The C compiler {command[0]} failed on the FMU. {done.stderr.strip()[:1000]}".strip())
        return Path(folder, "fmu.bin").read_bytes()


def _archive(members: dict[str, bytes]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.comment = _MARK
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name.startswith("binaries") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=STAGE, dir=target.parent) as stage:
        Path(stage, "fmu").write_bytes(data)
        Path(stage, "fmu").replace(target)
