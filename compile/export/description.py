"""The variables of an FMU, and the XML that describes it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ... import __version__
from ..ir.structure import TIME, Role
from .interface import Interface, Scalar, scalars
from .names import visible, xml_names

TOOL = "Shoal"


@dataclass
class Variable:
    """Its value reference is its place in the list of all."""

    scalar: Scalar
    causality: str
    variability: str = "continuous"
    is_state: bool = False
    derivative_of: int | None = None

    @property
    def kind(self) -> int:
        """The index of `settable` in templates/fmi.c."""
        return 3 if self.is_state else {"parameter": 1, "input": 2}.get(self.causality, 0)


class Description:
    """Every variable of the model can be read from its FMU. Vectors and matrices are taken apart into scalars."""

    def __init__(self, interface: Interface, guards: Sequence[str]) -> None:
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
        SubElement(root, "ModelExchange", {"modelIdentifier": self.interface.name, **abilities})
        if units := dict.fromkeys(visible(v.scalar.unit) for v in self.variables if v.scalar.unit):
            SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
        categories = (Element("Category", name=name) for name in ("logStatusDiscard", "logStatusError"))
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
            if k >= len(self.variables):
                element.set("description", visible(self.guards[k - len(self.variables)]))

    def _add_structure(self, parent: Element) -> None:
        def add(tag: str, references: Sequence[int]) -> list[Element]:
            return [SubElement(parent, tag, valueReference=str(reference)) for reference in references]

        outputs = add("Output", self.outputs)
        if self.interface.inputs:
            # Without this an importer takes every output to follow every input at once, and sees loops that are none.
            knowns = {v.scalar.slot: k for k, v in enumerate(self.variables) if v.kind or v.causality == "independent"}
            for element, scalar in zip(outputs, self.interface.outputs, strict=True):
                slots = self.interface.flow.causes(scalar.slot)
                element.set("dependencies", " ".join(map(str, sorted(knowns[s] for s in slots if s in knowns))))
        add("ContinuousStateDerivative", self.derivatives)
        initial = [
            k
            for k, v in enumerate(self.variables)
            if v.causality in ("output", "calculatedParameter") or v.is_state or v.derivative_of is not None
        ]
        add("InitialUnknown", initial)
        add("EventIndicator", range(len(self.variables), len(self.variables) + len(self.guards)))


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
