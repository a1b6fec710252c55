"""A model as an FMI 3.0 Model Exchange unit, with its source and a binary for this platform."""

from __future__ import annotations

import io
import os
import platform
import sys
import uuid
import zipfile
from hashlib import sha256
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from ...base.writing import write_atomically
from ..toolchain.building import SUFFIX, build_library
from ..toolchain.compilers import Compiler, CompilerError, required_compiler
from .description import TOOL, Description, Kind, build_xml
from .embedding import Embedded
from .errors import ExportError, positive
from .folders import as_path
from .interface import Interface, Scalar
from .rendering import optimisation, render

_SYSTEMS = {"win32": "windows"}
_MACHINES = {"amd64": "x86_64", "arm64": "aarch64", "i386": "x86", "i686": "x86"}
_FLAGS = ("-std=c99", "-DFMI3_OVERRIDE_FUNCTION_PREFIX")
_MARK = f"Exported by {TOOL}".encode()
"""The archive's comment, by which a later export knows that it may replace the file."""


def write_fmu(
    interface: Interface, path: str | PathLike[str], stop: float, output_step: float | None, rtol: float
) -> Path:
    experiment = {"startTime": 0.0, "stopTime": positive("stop", stop), "tolerance": positive("rtol", rtol)}
    if output_step is not None:
        experiment["stepSize"] = positive("output_step", output_step)
    target = check_fmu(path)
    compiler, headers = fmu_tools()
    name = interface.name

    embedded = Embedded(interface, outside=True)
    watched = (interface.system.relations[k] for k in embedded.model["watched"])
    description = Description(interface, [Scalar(relation.name, relation.guard) for relation in watched])
    _add_variables(embedded, description)
    _add_slopes(embedded, description)
    values = embedded.finish()
    # The same model gives the same token, and so the same file. A saved state fits only its own engine.
    identity = values["declarations"] + values["generated"] + values["tables"]
    digest = sha256(identity.encode() + description.model_xml("", {})).digest()
    token = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    source = render("fmu.c", header=None, token=token, stop=stop, **values)
    try:
        binary = build_library(compiler, source, [*_FLAGS, optimisation(values["instructions"]), f"-I{headers}"])
    except CompilerError as error:
        raise ExportError(f"The C compiler failed on the FMU: {error}") from None

    family = _SYSTEMS.get(sys.platform, sys.platform.rstrip("0123456789"))
    machine = _MACHINES.get(platform.machine().lower(), platform.machine().lower())
    members = {
        "modelDescription.xml": description.model_xml(token, experiment),
        "sources/buildDescription.xml": build_xml(name),
        f"sources/{name}.c": source.encode(),
        f"binaries/{machine}-{family}/{name}{SUFFIX}": binary,
    }
    check_fmu(target).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, _archive(members))
    return target


def _add_variables(embedded: Embedded, description: Description) -> None:
    """The tables of fmi_values.c."""
    system = embedded.system
    slots = [variable.scalar.slot for variable in description.variables]
    computed = dict.fromkeys(slot for slot in slots if slot in system.assignments)
    places = system.position | {slot: ~k for k, slot in enumerate(computed)}
    embedded.routine("computed", list(computed))
    embedded.integers("places", (places[slot] for slot in slots))
    embedded.integers("kinds", (variable.kind for variable in description.variables))
    embedded.sizes |= {"VARIABLES": len(slots), "COMPUTED": len(computed), "EXPOSED": len(description.derivatives)}


def _add_slopes(embedded: Embedded, description: Description) -> None:
    """The tables of fmi_slopes.c: two Jacobians, each with the rows of some equations first."""
    system, slots = embedded.system, description.slots
    given = (variable.scalar.slot for variable in description.variables if variable.kind is not Kind.COMPUTED)
    varying = list(dict.fromkeys([*system.leaves[: system.moving], *system.seeds, *system.free_discretes, *given]))
    references = sorted({reference for listed in description.structure.values() for reference in listed})
    rows = {
        "": [*system.residuals, *(slots[reference] for reference in references)],
        "start_": [*embedded.plans.initial.rows, *system.seeds.values()],
    }
    for prefix, outputs in rows.items():
        jacobian = embedded.plans.plan([] if system.delays else outputs, varying).jacobian
        embedded.batches(f"{prefix}slopes", jacobian.batches, len(jacobian.columns))
        embedded.integers(f"{prefix}slope_starts", jacobian.row_starts)
        embedded.integers(f"{prefix}slope_places", jacobian.columns)
        embedded.sizes[f"{prefix}slopes".upper()] = len(jacobian.columns)
    row_of = {reference: len(system.residuals) + k for k, reference in enumerate(references)}
    embedded.integers("slope_rows", (row_of.get(reference, -1) for reference in range(len(slots))))
    embedded.sizes["LEAVES"] = len(system.leaves)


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


def fmu_tools() -> tuple[Compiler, Path]:
    """The compiler, and the folder of the standard's headers. Those are FMPy's, which is found but not imported."""
    package = find_spec("fmpy")
    headers = Path(package.origin).parent / "c-code" if package and package.origin else None
    if headers is None or not (headers / "fmi3Functions.h").is_file():
        raise ExportError("An FMU is built with the FMI headers that come with FMPy. Install it: pip install fmpy")
    try:
        return required_compiler(), headers
    except CompilerError as error:
        raise ExportError(f"An FMU holds a binary, and {error}.") from None


def _archive(members: dict[str, bytes]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.comment = _MARK
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name.startswith("binaries") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return data.getvalue()
