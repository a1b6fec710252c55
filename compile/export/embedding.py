"""The engine, a model's kernels and its tables, as the text of one C file."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..engine import sources
from ..engine.faults import SUBJECTS, WORDINGS, Code
from ..engine.kernel_code import loop, work_for
from ..engine.layout import fields_of
from ..engine.tables import Struct, kernels_in, model_tables, routine, storage_for
from ..ir.derived import Derived, sizes_of
from ..ir.kernels import Batch, Plan
from ..runtime.failures import subject_names
from .generated import check_calls, generate
from .interface import Interface
from .names import number, string

DELAY_MEMORY = 4096
"""Pieces of the past. A step makes about one."""
_LONGEST_EQUATION = 200


def _template(code: Code) -> str:
    """A fault's text as words.c reads it."""
    text = re.sub(r"\[.*?\]", "", WORDINGS[code].text)
    return text.format(**{subject: chr(k) for k, subject in enumerate(SUBJECTS, start=1)})


def _is_empty(value: object) -> bool:
    return isinstance(value, dict) and not value


class Embedded:
    """Starts with what every export needs. Each kind adds to `model` and its own tables, and then calls `finish`.

    With `outside`, the model is stepped by something other than the engine's run.
    """

    def __init__(
        self,
        interface: Interface,
        outside: bool = False,
        equations: Plan | None = None,
        delay_memory: int = DELAY_MEMORY,
    ) -> None:
        self.interface, self.plans, self.system = interface, interface.plans, interface.system
        check_calls(self.system)
        self.sizes: dict[str, int] = {}
        """Those in capitals become macros. All are known to the templates."""
        self._lines: list[str] = []
        self._arrays: dict[tuple[str, bytes], str] = {}
        self._kernels: dict[int, tuple[int, Derived]] = {}
        relations, moving = self.system.relations, set(self.plans.watched)
        # A caller may move an input between events, and with it a guard that would otherwise be timed or still.
        watched = [k for k, relation in enumerate(relations) if k in moving or relation.guard in interface.flow.fed]
        self.watched_names = [relations[k].name for k in watched]
        self.model: Struct = model_tables(self.plans, interface.vector, equations, watched)
        if self.system.delays:
            self.model |= {"pieces": delay_memory, "hermite": outside}
        system = self.system
        self.sizes |= {
            "STATES": len(system.states),
            "UNKNOWNS": system.size,
            "WATCHED": len(self.watched_names),
            "PARAMETERS": len(interface.parameters),
            "INPUTS": len(interface.inputs),
        }

    def port_tables(self) -> None:
        """The places of the parameters and the inputs, and the routine `outputs`."""
        interface = self.interface
        self.integers("parameter_places", self.plans.positions([scalar.slot for scalar in interface.parameters]))
        self.integers("input_places", self.plans.positions([scalar.slot for scalar in interface.inputs]))
        self.strings("input_names", (scalar.name for scalar in interface.inputs))
        self.routine("outputs", [scalar.slot for scalar in interface.outputs])

    def finish(self) -> dict[str, Any]:
        """What the templates of a model read."""
        self._words()
        for function in kernels_in(self.model):
            self._value("Kernel", function)
        generated = generate([function.made for _, function in self._kernels.values()])
        self.model["kernel_work"] = work_for(map(sizes_of, generated.functions))
        self._declare("Model", "model", self.model)
        self.sizes["STORAGE"] = storage_for(self.model)
        loops = (loop(f"run{k}", f, f.name(), portable=True) for k, f in enumerate(generated.functions))
        macros = [f"#define {label} {size}" for label, size in self.sizes.items() if label.isupper()]
        return {
            "name": self.interface.name,
            "title": self.interface.title,
            "declarations": sources.declarations(),
            "engine": sources.definitions(),
            "generated": generated.text + "".join(loops),
            "instructions": generated.instructions,
            "tables": "\n".join([*macros, "", *self._lines, ""]),
            "n": self.sizes,
        }

    def integers(self, label: str, values: Iterable[int]) -> None:
        self._array("int", label, (str(int(value)) for value in values))

    def strings(self, label: str, texts: Iterable[str]) -> None:
        self._array("char *const", label, map(string, texts))

    def routine(self, label: str, slots: Sequence[int]) -> None:
        self.batches(label, self.plans.plan(slots).batches, len(slots))

    def batches(self, label: str, batches: Sequence[Batch], size: int) -> None:
        self._declare("Routine", label, routine(batches, size))

    def _words(self) -> None:
        self.strings("fault_texts", map(_template, Code))
        for subject in SUBJECTS:
            names = subject_names(self.plans, subject)
            if subject == "equation":
                names = [textwrap.shorten(name, _LONGEST_EQUATION, placeholder=" ...") for name in names]
            self.strings(f"{subject}_names", names)
        lists = ", ".join(f"{subject}_names" for subject in SUBJECTS)
        self._lines.append(f"static const Words words = {{fault_texts, {lists}}};")

    def _array(self, kind: str, label: str, items: Iterable[str]) -> None:
        """C has no empty arrays, so each ends in a spare entry."""
        spare = "{0}" if kind[0].isupper() else "0"
        if kind in ("int", "double"):
            body = "\n    ".join(textwrap.wrap(", ".join([*items, spare]), 116, break_on_hyphens=False))
        else:
            body = ",\n    ".join([*items, spare])
        self._lines.append(f"static const {kind} {label}[] = {{\n    {body}\n}};")

    def _shared(self, kind: str, items: list[str]) -> str:
        """The name of an array, which is written only once."""
        key = (kind, ",".join(items).encode())
        if key not in self._arrays:
            self._arrays[key] = f"table{len(self._arrays)}"
            self._array(kind, self._arrays[key], items)
        return self._arrays[key]

    def _declare(self, kind: str, label: str, values: Struct) -> None:
        self._lines.append(f"static const {kind} {label} = {self._struct(kind, values, indent='    ')};")

    def _struct(self, kind: str, values: Struct, indent: str = "") -> str:
        fields = fields_of(kind)
        parts = [
            f".{name} = {self._value(fields[name].kind, value)}"
            for name, value in values.items()
            if not _is_empty(value)
        ]
        if indent:
            return "{\n" + "".join(f"{indent}{part},\n" for part in parts) + "}"
        return "{" + ", ".join(parts) + "}"

    def _value(self, kind: str, value: Any) -> str:
        if isinstance(value, dict):
            return self._struct(kind, value)
        if isinstance(value, Derived):
            return f"run{self._kernels.setdefault(hash(value), (len(self._kernels), value))[0]}"
        if isinstance(value, list):
            return self._shared(kind, [self._struct(kind, item) for item in value])
        if not isinstance(value, np.ndarray):
            return str(int(value))
        if kind == "double":
            return self._shared(kind, list(map(number, value.tolist())))
        if kind == "int":
            return self._shared(kind, list(map(str, value.astype(int).ravel().tolist())))
        return self._shared(kind, ["{" + ", ".join(map(str, row)) + "}" for row in value.tolist()])
