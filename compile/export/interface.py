"""What an exported model shows to the outside: its name, parameters, inputs and outputs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...base.errors import ModelError
from ..ir.quantities import Quantity
from ..runtime.plans import Plans
from ..runtime.point import initialised, overridden, seeded_vector
from .errors import ExportError
from .flow import Flow
from .names import stem


class Scalar(NamedTuple):
    name: str
    slot: int
    unit: str | None = None


def scalars(name: str, quantity: Quantity) -> list[Scalar]:
    """The entries of a quantity, under the names that messages use for them."""
    match quantity.shape:
        case (rows, columns):
            suffixes = [f"[{i},{j}]" for j in range(columns) for i in range(rows)]
        case (rows,):
            suffixes = [f"[{i}]" for i in range(rows)]
        case _:
            suffixes = [""]
    return [Scalar(name + suffix, slot, quantity.unit) for suffix, slot in zip(suffixes, quantity.slots, strict=True)]


class Interface:
    """Making one checks that the model can be exported. The parameters in `fixed` become constants."""

    def __init__(
        self,
        plans: Plans,
        name: str,
        outputs: Iterable[str] | Mapping[str, str] | None,
        parameters: Mapping[str, ArrayLike] | None,
        fixed: Collection[str] = (),
    ) -> None:
        self.name, self.title = stem(name), name
        values = {} if parameters is None else parameters
        self.vector = seeded_vector(plans, values)
        # A parameter that follows from others is computed wherever it is read, so that it can never be out of date.
        self.system = system = plans.system.following(overridden(plans.system, self.vector))
        self.plans = Plans(system) if system.bindings else plans
        self.adjustables = self._adjustables(fixed)
        """The parameters, then the inputs, as the user declared them."""
        self.inputs = [scalar for label in system.inputs for scalar in self.adjustables[label]]
        self.parameters = [s for label, group in self.adjustables.items() if label not in system.inputs for s in group]
        self.outputs = [s for label, source in self._labelled(outputs) for s in scalars(label, system.quantity(source))]
        self.flow = Flow(system, [scalar.slot for scalar in self.inputs])
        try:
            initialised(self.plans, values)
        except ModelError as error:
            # The values of open inputs are only placeholders for those that will come.
            if not system.inputs:
                raise ExportError(f"The model cannot start, so it is not exported. {error}") from None

    def default(self, scalar: Scalar) -> float:
        return float(self.vector[self.system.position[scalar.slot]])

    def _adjustables(self, fixed: Collection[str]) -> dict[str, list[Scalar]]:
        system = self.system
        taken = {system.quantities[name].slots[0] for name in (*system.inputs, *fixed)}
        found = []
        for name, quantity in system.quantities.items():
            free = all(slot in system.defaults and slot not in system.assignments for slot in quantity.slots)
            if free and quantity.slots[0] not in taken:
                taken.add(quantity.slots[0])
                found.append(name)
        return {name: scalars(name, system.quantities[name]) for name in (*found, *system.inputs)}

    def _labelled(self, outputs: Iterable[str] | Mapping[str, str] | None) -> list[tuple[str, str]]:
        quantities = self.system.quantities
        if outputs is None:
            declared = [name for name, quantity in quantities.items() if quantity.kind == "Output"]
            states = [name for name in self.system.state_names if name in quantities]
            variables = [name for name, quantity in quantities.items() if quantity.kind != "Parameter"]
            outputs = [name for name in declared if "." not in name] or [*declared, *states] or variables
        if not isinstance(outputs, Iterable):
            raise ExportError(f"outputs must list the names of variables, but is {outputs!r}.")
        names = [outputs] if isinstance(outputs, str) else list(outputs)
        if not names or not all(isinstance(name, str) for name in names):
            raise ExportError(f"outputs must name at least one variable, in text, but is {names!r}.")
        return (
            list(outputs.items()) if isinstance(outputs, Mapping) else [(name, name) for name in dict.fromkeys(names)]
        )
