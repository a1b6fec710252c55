"""The first pass: a tree of blocks becomes one list of scalar equations."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import ModelError, nearest
from ...blocks.language.block import Block, Connector, Part, lineage, members_of, owner_of
from ...blocks.language.equations import Stop
from ...blocks.language.symbols import (
    SYMBOL_NAME,
    TIME_NAME,
    Discrete,
    Expression,
    Flow,
    Input,
    Output,
    Parameter,
    Potential,
    Symbol,
    Variable,
    as_expression,
)
from ..ir.algebra import DIFFERENCE, IDENTITY
from ..ir.expressions import Graph, Term
from ..ir.printing import equality_text, term_text
from ..ir.structure import TIME, Counter, Equation, FlatModel, Handler, Quantity, Relation, Role
from ..values import as_values
from .capture import Captured, capture, captured_connections, checked_tape, symbols_prepared
from .connections import Connections, unconnected
from .discontinuities import Template, make_template

_KINDS = (Parameter, Discrete, Input, Output, Potential, Flow, Variable)
_MOST_VARIANTS = 2
"""Equal blocks whose equations hold more sets of plain numbers than this get those numbers as hidden parameters."""


class _Shape:
    """The blocks whose equations are the same but for their symbols and numbers."""

    def __init__(self, first: Captured, symbols: Sequence[tuple[int, bool]]) -> None:
        self.first, self.symbols = first, symbols
        self.variants: dict[tuple[float, ...], None] = {}
        self._templates: dict[tuple[float, ...], Template] = {}

    @cached_property
    def lifted(self) -> list[int]:
        if len(self.variants) <= _MOST_VARIANTS:
            return []
        return [place for place, values in enumerate(zip(*self.variants, strict=True)) if len(set(values)) > 1]

    def template(self, constants: tuple[float, ...]) -> Template:
        key = self.first.tape.constants if self.lifted else constants
        if key not in self._templates:
            tape = self.first.tape._replace(constants=key)
            self._templates[key] = make_template(tape, self.first.layout, self.symbols, self.lifted)
        return self._templates[key]


def flatten(root: Block, inputs: Mapping[str, ArrayLike]) -> FlatModel:
    if not isinstance(root, Block):
        hint = "Call the class to make one." if isinstance(root, type) else "Diagram.from_networkx reads a graph."
        raise ModelError(f"Only a Diagram or a Block can be compiled, not {root!r}. {hint}")
    with symbols_prepared():
        return _Flattener(root, inputs).run()


class _Flattener:
    def __init__(self, root: Block, inputs: Mapping[str, ArrayLike]) -> None:
        self.root, self.inputs = root, inputs
        self.model = FlatModel()
        self.names: dict[int, str] = {}
        self.slots_of: dict[str, Sequence[int]] = {}
        self.symbols: list[Symbol] = []
        self.open_inputs: set[int] = set()
        """A run holds these still, but an exported model does not."""
        self.connectors: list[Connector] = []
        self.blocks: list[tuple[str, Block, int | None]] = []

    def run(self) -> FlatModel:
        self._declare_all()
        loose = self._connect()
        for symbol in self.symbols:
            self._values(symbol)
        self._equations()
        self._require_driven(loose)
        return self.model

    def _require_driven(self, inputs: list[Symbol]) -> None:
        """In place of a wire, an equation of a block around it may give an input its value."""
        users: dict[int, set[str]] = {slot: set() for symbol in inputs for slot in self.slots_of[symbol.key]}
        for equation in self.model.equations if inputs else ():
            for slot in users.keys() & equation.term.args:
                users[slot].add(equation.origin)
        loose = []
        for symbol in inputs:
            _, _, *around = lineage(symbol)
            outer = {self.names[id(part)] or type(part).__name__ for part in around if id(part) in self.names}
            if any(outer.isdisjoint(users[slot]) for slot in self.slots_of[symbol.key]):
                loose.append(self.names[id(symbol)])
        if loose:
            raise unconnected(loose)

    def _declare_all(self) -> None:
        stack: list[tuple[str, Part]] = [("", self.root)]
        aliases = []
        while stack:
            name, part = stack.pop()
            if id(part) in self.names:
                raise ModelError(f"'{name}' and '{self.names[id(part)]}' are the same block. Construct a second one.")
            self.names[id(part)] = name
            prefix = name + "." if name else ""
            members = members_of(part)
            inner = [(prefix + label, member) for label, member in members.items() if isinstance(member, Part)]
            stack.extend(reversed(inner))
            for label, member in members.items():
                if isinstance(member, Symbol):
                    self._declare(prefix + label, member, part)
            if isinstance(part, Block):
                self.blocks.append((name, part, _own_unknowns(members)))
                aliases += [(prefix + label, member) for label, member in type(part).references(part).items()]
            elif isinstance(part, Connector) and not isinstance(owner_of(part), Connector):
                self.connectors.append(part)
        for name, member in aliases:
            self._alias(name, member)
        open_names = [self.names[id(symbol)] for symbol in self.symbols if isinstance(symbol, Input)]
        for name in self.inputs:
            if name not in self.model.quantities or self.model.quantities[name].kind != "Input":
                raise ModelError(f"inputs= names '{name}', which is not an Input. {nearest(name, open_names)}")
            self._open(name)

    def _declare(self, name: str, symbol: Symbol, owner: Part) -> None:
        model = self.model
        if name in model.quantities:
            raise ModelError(f"Two variables are both called '{name}'. Rename the block that has a dot in its name.")
        kind = _kind(symbol.__class__.__mro__)
        if kind in (Flow, Potential) and not isinstance(owner, Connector):
            raise ModelError(f"'{name}' is a {kind.__name__} outside a Connector. Make it a Variable.")
        role = Role.PARAMETER if kind is Parameter else Role.DISCRETE if kind is Discrete else Role.UNKNOWN
        rows, columns = symbol.shape
        shape = (rows, columns) if columns > 1 else (rows,) if rows > 1 else ()
        suffixes = [""] if not shape else [f"[{i}]" for i in range(rows)]
        if columns > 1:
            suffixes = [f"[{i},{j}]" for j in range(columns) for i in range(rows)]
        slots = [model.slots.add(name + suffix, role) for suffix in suffixes]
        model.quantities[name] = Quantity(slots, shape, kind.__name__, symbol.unit)
        if kind is Discrete:
            model.initializable.update(slots)
        if isinstance(owner, Connector) and kind is Potential:
            model.references[name] = owner.reference
        self.names[id(symbol)], self.slots_of[symbol.key] = name, slots
        self.symbols.append(symbol)

    def _alias(self, name: str, member: Symbol | Part) -> None:
        """An exposed port can be read under both its names."""
        if isinstance(member, Symbol) and id(member) in self.names:
            self.model.quantities.setdefault(name, self.model.quantities[self.names[id(member)]])
        elif isinstance(member, Connector):
            for label, inner in members_of(member).items():
                self._alias(f"{name}.{label}", inner)

    def _open(self, name: str) -> None:
        quantity = self.model.quantities[name]
        values = as_values(name, self.inputs[name], quantity.shape)
        for slot, value in zip(quantity.slots, values.tolist(), strict=True):
            self.model.slots.roles[slot], self.model.defaults[slot] = Role.PARAMETER, value
        self.model.inputs.append(name)
        self.open_inputs.update(quantity.slots)

    def _connect(self) -> list[Symbol]:
        """Returns the inputs that no wire drives."""
        model = self.model
        connections = Connections(self.slots_of, self.names)
        for name, block, _ in self.blocks:
            connections.add(block, captured_connections(block, name or type(block).__name__))
        open_inputs = {self.names[id(s)] for s in self.symbols if self.slots_of[s.key][0] in model.defaults}
        for source, sink in connections.signals(self.symbols, open_inputs):
            pairs = zip(self.slots_of[sink.key], self.slots_of[source.key], strict=True)
            if model.slots.roles[self.slots_of[source.key][0]] is Role.UNKNOWN:
                model.aliases.extend(pairs)
            else:
                origin = f"the wire from {self.names[id(source)]}"
                model.equations.extend(Equation(Term(DIFFERENCE, pair), origin) for pair in pairs)
        aliases, equations = connections.physical(self.connectors)
        model.aliases.extend(aliases)
        model.equations.extend(equations)
        return connections.loose

    def _slot(self, symbol: str, where: str) -> int:
        if symbol == TIME_NAME:
            return TIME
        found = SYMBOL_NAME.fullmatch(symbol)
        if found is None or found[2] not in self.slots_of:
            kind = "Parameter" if symbol.startswith("_p") else "Variable"
            raise ModelError(
                f"In {where}: it uses a {kind if found else f'CasADi symbol, {symbol},'} that belongs to no block of "
                f"the diagram. Make it an attribute (self.x = {kind}(...)) of the diagram or of a block in it, "
                "in __init__."
            )
        slot = self.slots_of[found[2]][int(found[3] or 0)]
        if found[1] and self.model.slots.roles[slot] is not Role.UNKNOWN:
            raise ModelError(
                f"In {where}: it differentiates the open input {self.model.slots.names[slot]}, which has no rate. "
                "Drive it through a filter or an integrator."
            )
        for _ in found[1]:
            slot = self.model.slots.rate_of(slot)
        return slot

    def _terms(self, value: Expression, size: int, where: str, finite: bool = True) -> list[Term]:
        """A start, guess or binding, as one term an element. Its numbers get slots, so that equal blocks stay equal."""
        try:
            expression = None if isinstance(value, (int, float)) else ca.vec(as_expression(value))
        except ModelError as error:
            raise ModelError(f"In {where}: {error}") from None
        if expression is not None and expression.numel() not in (1, size):
            raise ModelError(f"There are {expression.numel()} values in {where}, but its size is {size}.")
        if expression is None or expression.is_constant():
            numbers = [float(value)] if expression is None else np.ravel(ca.evalf(expression).full()).tolist()
            if not (np.isfinite(numbers) if finite else ~np.isnan(numbers)).all():
                raise ModelError(
                    f"There is a NaN or an infinity in {where}. On a Parameter, use CasADi's functions, not math's."
                )
            terms = [Term(IDENTITY, (self._number(number),)) for number in numbers]
        elif isinstance(value, Symbol) and value.key in self.slots_of:
            terms = [Term(IDENTITY, (slot,)) for slot in self.slots_of[value.key]]
        else:
            graph, tape = Graph(), checked_tape([expression], where)
            leaves = [graph.leaf(self._slot(symbol, where)) for symbol in tape.symbols]
            roots = graph.replay(tape, leaves, [graph.constant(number) for number in tape.constants])
            terms = [graph.term(root) for root in roots]
        return terms * (size // len(terms))

    def _number(self, value: float) -> int:
        slot = self.model.slots.add(f"{value:.12g}", Role.PARAMETER)
        self.model.defaults[slot] = value
        return slot

    def _values(self, symbol: Symbol) -> None:
        model, name, slots = self.model, self.names[id(symbol)], self.slots_of[symbol.key]
        if isinstance(symbol, Parameter):
            if isinstance(symbol.value, np.ndarray):
                model.defaults.update(zip(slots, symbol.value.ravel(order="F").tolist(), strict=True))
            else:
                terms = self._constant(symbol.value, slots, f"the value of {name}")
                for term in terms:
                    self._require_constant(term, f"the value of {name}", self.open_inputs)
                model.bindings.update(zip(slots, terms, strict=True))
        elif isinstance(symbol, Variable) and slots[0] not in model.defaults:
            if symbol.start is not None:
                terms = self._terms(symbol.start, len(slots), f"the start of {name}", not isinstance(symbol, Discrete))
                model.starts.extend(
                    (slot, term, model.slots.names[slot]) for slot, term in zip(slots, terms, strict=True)
                )
            if symbol.guess is not None:
                model.guesses.extend(
                    zip(slots, self._constant(symbol.guess, slots, f"the guess of {name}"), strict=True)
                )

    def _constant(self, value: Expression, slots: Sequence[int], where: str) -> list[Term]:
        terms = self._terms(value, len(slots), where)
        for term in terms:
            self._require_constant(term, where)
        return terms

    def _require_constant(self, term: Term, where: str, refused: Collection[int] = ()) -> None:
        for slot in term.args:
            if self.model.slots.roles[slot] is not Role.PARAMETER or slot in refused:
                raise ModelError(
                    f"In {where}: it depends on {self.model.slots.names[slot]}, but may depend on parameters "
                    "only. For a value that changes, use an Input."
                )

    def _equations(self) -> None:
        """Group the blocks by the shape of their equations, and work on each shape once."""
        roles = self.model.slots.roles
        shapes: dict[object, _Shape] = {}
        instances = []
        for path, block, unknowns in self.blocks:
            name = path or type(block).__name__
            captured = capture(block, name)
            count = captured.layout.equations if captured else 0
            if unknowns is not None and unknowns != count:
                inherits = sum("equations" in vars(base) for base in type(block).__mro__) > 2
                self.model.unbalanced[name] = (count, unknowns, inherits)
            if captured is not None:
                slots = [self._slot(symbol, f"an equation of '{name}'") for symbol in captured.tape.symbols]
                number = {slot: k for k, slot in enumerate(dict.fromkeys(slots))}
                symbols = tuple(
                    (number[slot], roles[slot] <= Role.UNKNOWN or slot in self.open_inputs) for slot in slots
                )
                shape = shapes.setdefault(
                    (captured.tape.instructions, captured.layout, symbols), _Shape(captured, symbols)
                )
                shape.variants[captured.tape.constants] = None
                instances.append(
                    (path, shape, captured._replace(tape=captured.tape._replace(instructions=())), list(number))
                )
        for group, (name, shape, captured, arguments) in enumerate(instances):
            constants = captured.tape.constants
            arguments += [self._number(constants[place]) for place in shape.lifted]
            self._instantiate(name, shape.template(constants), arguments, captured, group)

    def _instantiate(self, name: str, template: Template, slots: list[int], captured: Captured, group: int) -> None:
        model, names = self.model, self.model.slots.names
        prefix, name = name + "." if name else "", name or type(self.root).__name__
        slots += [model.slots.add("", Role.DISCRETE) for _ in template.discretes]
        for discrete in template.discretes:
            slot, argument = slots[discrete[0]], discrete[1].on(slots)
            if isinstance(discrete, Relation):
                text = equality_text(argument, names, ">" if discrete.strict else ">=")
                names[slot] = f"({text})"
                model.relations.append(Relation(slot, argument, discrete.strict, text))
            else:
                names[slot] = f"floor({term_text(argument, names)})"
                model.counters.append(Counter(slot, argument, discrete[2].on(slots)))
        group = group if template.together else -1
        model.equations.extend([Equation(term.on(slots), name, group) for term in template.equations])
        model.initial.extend([Equation(term.on(slots), f"an initial equation of {name}") for term in template.initial])
        for condition, message in zip(template.assertions, captured.messages, strict=True):
            self._require_constant(condition.on(slots), f"an assertion of '{name}'")
            model.assertions.append((condition.on(slots), f"{name}: {message}"))
        for k, (when, (condition, sets)) in enumerate(zip(captured.whens, template.handlers, strict=True)):
            stops = [action.reason for action in when.actions if isinstance(action, Stop)]
            model.handlers.append(
                Handler(
                    prefix + (when.name or f"when{k + 1}"),
                    condition.on(slots),
                    tuple((slots[target], value.on(slots)) for target, value in sets),
                    stops[0] if stops else None,
                    when.at_start,
                )
            )


@cache
def _kind(bases: tuple[type, ...]) -> type:
    return next(kind for kind in _KINDS if kind in bases)


def _own_unknowns(members: Mapping[str, Symbol | Part]) -> int | None:
    """How many equations a block without inner blocks owes: its connections supply one for each input and flow."""
    count = 0
    for member in members.values():
        if isinstance(member, Block):
            return None
        if isinstance(member, Connector):
            count += _own_unknowns(members_of(member)) or 0
        elif isinstance(member, Variable) and not isinstance(member, (Input, Flow, Discrete)):
            count += member.numel()
    return count
