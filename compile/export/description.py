"""The variables of an FMU, and the XML that describes it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ... import __version__
from ..ir.structure import TIME, Role
from ..runtime.plans import bind
from .fmu_dependencies import at_the_start, causes, while_running
from .interface import Interface, Scalar, scalars
from .names import visible, xml_names

TOOL = "Shoal"
_LOG_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError")


class Kind(IntEnum):
    """What decides when a variable can be set: the index of `settable` in templates/fmi_values.c."""

    COMPUTED = 0
    PARAMETER = 1
    INPUT = 2
    STATE = 3


@dataclass
class Variable:
    """Its value reference is its place in the list of all."""

    scalar: Scalar
    causality: str
    variability: str = "continuous"
    is_state: bool = False
    derivative_of: int | None = None

    @property
    def kind(self) -> Kind:
        if self.is_state:
            return Kind.STATE
        return {"parameter": Kind.PARAMETER, "input": Kind.INPUT}.get(self.causality, Kind.COMPUTED)

    @property
    def is_initial_unknown(self) -> bool:
        return self.causality in ("output", "calculatedParameter") or self.is_state or self.derivative_of is not None


class Description:
    """Every variable of the model can be read from its FMU. Vectors and matrices are taken apart into scalars."""

    def __init__(self, interface: Interface, guards: Sequence[Scalar]) -> None:
        self.interface, self.guards, system = interface, guards, interface.system
        self.variables = [Variable(Scalar("time", TIME, "s"), "independent")]
        self.variables += [Variable(scalar, "parameter", "fixed") for scalar in interface.parameters]
        self.variables += [Variable(scalar, "input") for scalar in interface.inputs]
        self.outputs = range(len(self.variables), len(self.variables) + len(interface.outputs))
        self.variables += [Variable(scalar, "output", self._variability(scalar)) for scalar in interface.outputs]
        self._known = {variable.scalar[:2]: k for k, variable in enumerate(self.variables)}
        for name, quantity in system.quantities.items():
            for scalar in scalars(name, quantity):
                self._reference(scalar)
        self.derivatives = []
        for slot, rate in zip(system.states, system.rates, strict=True):
            # A model without states has a nameless one, which only Shoal's integrators need.
            if name := system.slots.names[slot]:
                state = self._reference(Scalar(name, slot))
                self.derivatives.append(self._reference(Scalar(f"der({name})", rate)))
                self.variables[state].is_state, self.variables[self.derivatives[-1]].derivative_of = True, state

    @cached_property
    def _nominals(self) -> dict[int, float]:
        """Those that were declared, for the default parameters."""
        declared = self.interface.system.nominals
        plan = self.interface.plans.plan(list(declared.values()))
        values = bind(plan.value_function, self.interface.vector)()
        return {
            slot: abs(value) for slot, value in zip(declared, values.tolist(), strict=True) if 0 < abs(value) < math.inf
        }

    def _variability(self, scalar: Scalar) -> str:
        return "discrete" if self.interface.system.slots.roles[scalar.slot] is Role.DISCRETE else "continuous"

    def _reference(self, scalar: Scalar) -> int:
        if scalar[:2] not in self._known:
            self._known[scalar[:2]] = len(self.variables)
            bound = self.interface.system.slots.roles[scalar.slot] is Role.PARAMETER
            if bound and scalar.slot not in self.interface.flow.fed:
                self.variables.append(Variable(scalar, "calculatedParameter", "fixed"))
            else:
                self.variables.append(Variable(scalar, "local", self._variability(scalar)))
        return self._known[scalar[:2]]

    def model_xml(self, token: str, experiment: Mapping[str, float]) -> bytes:
        root = Element(
            "fmiModelDescription",
            fmiVersion="3.0",
            modelName=visible(self.interface.title) or self.interface.name,
            instantiationToken=token,
            generationTool=f"{TOOL} {__version__}",
            variableNamingConvention="flat",
        )
        abilities = dict.fromkeys(
            ("canGetAndSetFMUState", "canSerializeFMUState", "needsCompletedIntegratorStep"), "true"
        )
        if not self.interface.system.delays:
            abilities["providesDirectionalDerivatives"] = "true"
        SubElement(root, "ModelExchange", {"modelIdentifier": self.interface.name, **abilities})
        if units := dict.fromkeys(visible(v.scalar.unit) for v in self.variables if v.scalar.unit):
            SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
        categories = (Element("Category", name=name) for name in _LOG_CATEGORIES)
        SubElement(root, "LogCategories").extend(categories)
        SubElement(root, "DefaultExperiment", {key: _double(value) for key, value in experiment.items()})
        self._add_variables(SubElement(root, "ModelVariables"))
        self._add_structure(SubElement(root, "ModelStructure"))
        return _document(root)

    def _add_variables(self, parent: Element) -> None:
        indicators = [Variable(Scalar(f"eventIndicator[{k}]", -1), "local") for k in range(len(self.guards))]
        variables = [*self.variables, *indicators]
        for k, (variable, name) in enumerate(
            zip(variables, xml_names([v.scalar.name for v in variables]), strict=True)
        ):
            element = SubElement(parent, "Float64", name=name, valueReference=str(k), causality=variable.causality)
            element.set("variability", variable.variability)
            if variable.causality in ("parameter", "input"):
                element.set("start", _double(self.interface.default(variable.scalar)))
            elif variable.causality != "independent":
                element.set("initial", "calculated")
            if variable.scalar.unit:
                element.set("unit", visible(variable.scalar.unit))
            if variable.derivative_of is not None:
                element.set("derivative", str(variable.derivative_of))
            if variable.is_state:
                element.set("reinit", "true")
            if (nominal := self._nominals.get(variable.scalar.slot)) is not None:
                element.set("nominal", _double(nominal))
            if k >= len(self.variables):
                element.set("description", visible(self.guards[k - len(self.variables)].name))

    @property
    def slots(self) -> list[int]:
        """By value reference. That of an event indicator is its guard's."""
        return [*(variable.scalar.slot for variable in self.variables), *(guard.slot for guard in self.guards)]

    @property
    def structure(self) -> dict[str, Sequence[int]]:
        """The value references under each tag of ModelStructure."""
        count = len(self.variables)
        return {
            "Output": self.outputs,
            "ContinuousStateDerivative": self.derivatives,
            "InitialUnknown": [k for k, variable in enumerate(self.variables) if variable.is_initial_unknown],
            "EventIndicator": range(count, count + len(self.guards)),
        }

    def _knowns(self, *kinds: Kind) -> dict[int, int]:
        found = {variable.scalar.slot: k for k, variable in enumerate(self.variables) if variable.kind in kinds}
        return {TIME: 0, **found}

    def _add_structure(self, parent: Element) -> None:
        slots = self.slots
        running = causes(while_running(self.interface), self._knowns(Kind.PARAMETER, Kind.INPUT, Kind.STATE), slots)
        starting = causes(at_the_start(self.interface), self._knowns(Kind.PARAMETER, Kind.INPUT), slots)
        for tag, references in self.structure.items():
            dependencies = starting if tag == "InitialUnknown" else running
            for reference in references:
                listed = " ".join(map(str, dependencies[reference]))
                SubElement(parent, tag, valueReference=str(reference), dependencies=listed)


def build_xml(name: str) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    files = SubElement(SubElement(root, "BuildConfiguration", modelIdentifier=name), "SourceFileSet", language="C99")
    SubElement(files, "SourceFile", name=f"{name}.c")
    # The source prefixes its functions, as the standard asks. A shared library needs them bare.
    SubElement(files, "PreprocessorDefinition", name="FMI3_OVERRIDE_FUNCTION_PREFIX", value="1", optional="true")
    return _document(root)


def _double(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "INF" if value > 0 else "-INF"


def _document(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"
