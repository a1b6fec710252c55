"""An optimiser's law as one CasADi function, with all that every optimiser shares: isolation, bounds and balancing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from ....base.errors import ModelError, listed, nearest
from ...language.symbols import Expression, as_expression, time
from ..cost import stacked
from ..kinds import holding
from ..values import closed, traced
from .algorithm import Algorithm
from .view import Neighbour, View

# The names that the view and the block use themselves.
_TAKEN = {
    *("time", "position", "reference", "gradient", "eta", "demand", "neighbours", "weight", "present", "own"),
    *("y", "r", "isolated", "message", "messages", "coupling", "degree", "neighbour_sum", "balance", "listeners"),
    *("start", "cost", "form", "law", "weights", "out_weights", "offset", "low", "high", "settings", "timed"),
    *("heard", "gone", "numbers", "disagreement", "equations", "members", "references", "connections", "assertions"),
    "algorithm",
}


class Shape(NamedTuple):
    """What an agent's law depends on, besides the optimiser."""

    size: int
    neighbours: int
    listeners: int | None = None
    """How many agents hear this one on a directed graph. It is None on an undirected one."""
    bounded: bool = False


@dataclass(frozen=True)
class MessageLayout:
    """A message: its `fields`, each of `size` entries, then b on a directed graph, then whether to leave it out."""

    fields: Sequence[str]
    size: int
    directed: bool = False

    @property
    def payload(self) -> int:
        """The number of entries in the fields."""
        return len(self.fields) * self.size

    @property
    def width(self) -> int:
        return self.payload + (2 if self.directed else 1)

    def rows(self, field: str) -> slice:
        first = list(self.fields).index(field) * self.size
        return slice(first, first + self.size)


class Laws:
    """The traced laws of one optimiser, by shape. Agents of one shape share one."""

    def __init__(self, algorithm: Algorithm) -> None:
        _check_names(algorithm)
        self.algorithm = algorithm
        self._traced: dict[Shape, ca.Function] = {}

    @classmethod
    def of(cls, algorithm: Algorithm) -> Laws:
        """They are kept on the optimiser, and so pass to its copies that hold an agent's parameters."""
        laws: Laws = vars(algorithm).get("_laws") or cls(algorithm)
        vars(algorithm)["_laws"] = laws
        return laws

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __getitem__(self, shape: Shape) -> ca.Function:
        if shape not in self._traced:
            self._traced[shape] = _Tracer(self.algorithm, shape).function()
        return self._traced[shape]


def _check_names(algorithm: Algorithm) -> None:
    subject = f"The optimiser {type(algorithm).__name__}"
    if type(algorithm).rates is Algorithm.rates:
        raise ModelError(f"{subject} has no law. Give it a method rates(self, agent).")
    for attribute in ("states", "edge_states", "sends"):
        names = getattr(algorithm, attribute)
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) and n.isidentifier() for n in names):
            raise ModelError(f'{subject}: {attribute} must be a list of names, such as ["multiplier"], not {names!r}.')
    states = [*algorithm.states, *algorithm.edge_states]
    if clashes := [name for name in states if name in _TAKEN or states.count(name) > 1]:
        raise ModelError(f"{subject} cannot call a state '{clashes[0]}', as that name is in use. Take another.")
    if not algorithm.sends:
        raise ModelError(f'{subject} sends nothing. Name its fields, as in sends = ["position"].')


def answer_of(algorithm: Algorithm, method: Callable[[View], Any], view: View) -> Mapping[str, Any]:
    """Call a method of an optimiser on symbols, and say whose it was if that goes wrong."""
    subject = f"{method.__name__}() of the optimiser {type(algorithm).__name__}"
    answers = []

    def call() -> float:
        answers.append(method(view))
        return 0.0

    traced(call, subject)
    if not isinstance(answers[0], Mapping):
        raise ModelError(f'{subject} must return a dict by name, such as {{"reference": ...}}, not {answers[0]!r}.')
    return answers[0]


def column(value: Expression, size: int, what: str) -> ca.SX:
    """`size` entries. One stands for all."""
    entries = traced(lambda: value, what)
    if entries.shape == (size, 1):
        return entries
    entries = as_expression(ca.vec(entries))
    if entries.numel() not in (1, size):
        raise ModelError(f"{what} has {entries.numel()} entries, but needs {size} (or one for all).")
    return as_expression(ca.repmat(entries, size // entries.numel(), 1))


def projected(rate: ca.SX, position: ca.SX, low: ca.SX, high: ca.SX) -> ca.SX:
    """clip(position + rate) − position, written so that a small rate keeps its digits."""
    return as_expression(ca.fmin(ca.fmax(rate, low - position), high - position))


class _Tracer:
    """Builds the function. Its inputs and outputs are named after the members of the `Optimizer` block."""

    def __init__(self, algorithm: Algorithm, shape: Shape) -> None:
        self.shape = shape
        self.layout = MessageLayout(algorithm.sends, shape.size, shape.listeners is not None)
        numbers = {name: ca.SX.sym(name, *as_expression(value).shape) for name, value in algorithm.numbers().items()}
        self.algorithm = holding(algorithm, numbers)
        size, count = shape.size, shape.neighbours
        sizes = dict.fromkeys(["y", "reference", "gradient", "offset", "demand", "low", "high"], (size, 1))
        sizes |= dict.fromkeys(["eta", "isolated", "balance"], (1, 1))
        sizes |= dict.fromkeys(algorithm.states, (size, 1))
        sizes |= dict.fromkeys(algorithm.edge_states, (size, count))
        sizes |= dict.fromkeys(["gone", "out_weights"], (shape.listeners or 0, 1))
        sizes |= {"heard": (self.layout.width, count), "weights": (count, 1)}
        self.symbols = {name: ca.SX.sym(name, *dimensions) for name, dimensions in sizes.items()}
        self.symbols |= {"numbers": stacked(numbers), "time": time}
        self.active = 1 - self.symbols["isolated"]
        heard = self.symbols["heard"]
        self.present = self.active * (1 - heard[-1, :].T)
        self.weights = self.symbols["weights"] * self.present
        if self.layout.directed:
            self.weights = self.weights * heard[-2, :].T
        self.degree = ca.sum1(self.weights)

    def function(self) -> ca.Function:
        symbols, size = self.symbols, self.shape.size
        own = self._own()
        fields = self._fields(own)
        sums = {name: symbols["heard"][self.layout.rows(name), :] @ self.weights for name in fields}
        disagreements = {name: self.degree * fields[name] - sums[name] for name in fields}
        view = View({**own, "neighbours": self._neighbours()}, disagreements)
        outputs = {
            "sent": self._messages(fields),
            "degree": self.degree,
            "neighbour_sum": sums.get("position", ca.SX.zeros(size)) + self.degree * symbols["offset"],
            "coupling": disagreements.get("multiplier", ca.SX.zeros(size)),
            **self._rates(answer_of(self.algorithm, self.algorithm.rates, view)),
        }
        if self.layout.directed:
            leaving = self.active * ca.dot(symbols["out_weights"], 1 - symbols["gone"])
            outputs["balance_rate"] = self.degree - leaving * symbols["balance"]
        inputs, values = list(symbols.values()), [ca.densify(value) for value in outputs.values()]
        closed("law", inputs, values, f"The optimiser {type(self.algorithm).__name__}")
        return ca.Function("law", inputs, values, list(symbols), list(outputs))

    def _own(self) -> dict[str, ca.SX]:
        symbols = self.symbols
        own = {name: symbols[name] for name in ("time", "gradient", "eta", "demand", *self.algorithm.states)}
        # A weight of 0 would not do: an attack may overflow, and 0 times infinity is NaN.
        own["position"] = ca.if_else(symbols["isolated"], 0, symbols["y"] - symbols["offset"])
        own["reference"] = symbols["reference"] - symbols["offset"]
        return own

    def _fields(self, own: Mapping[str, ca.SX]) -> dict[str, ca.SX]:
        """The fields that all neighbours are sent alike."""
        algorithm = self.algorithm
        known = {**own, **answer_of(algorithm, algorithm.message, View(own))}
        fields = {}
        for name in algorithm.sends:
            if name in algorithm.edge_states:
                continue
            if name not in known:
                raise ModelError(
                    f"The optimiser {type(algorithm).__name__} sends '{name}', which is neither a state nor given by "
                    f"its message(). {nearest(name, known)}"
                )
            fields[name] = column(known[name], self.shape.size, f"The field '{name}'")
        return fields

    def _messages(self, fields: Mapping[str, ca.SX]) -> ca.SX:
        """One column for all, or one for each neighbour where there are edge states."""
        symbols = self.symbols
        count = self.shape.neighbours if self.algorithm.edge_states else 1
        rows = [ca.repmat(fields[name], 1, count) if name in fields else symbols[name] for name in self.layout.fields]
        if self.layout.directed:
            rows.append(ca.repmat(symbols["balance"], 1, count))
        return as_expression(ca.vertcat(*rows, ca.repmat(symbols["isolated"], 1, count)))

    def _neighbours(self) -> list[Neighbour]:
        neighbours = []
        for k in range(self.shape.neighbours):
            fields = {name: self.symbols["heard"][self.layout.rows(name), k] for name in self.layout.fields}
            own = {name: self.symbols[name][:, k] for name in self.algorithm.edge_states}
            neighbours.append(Neighbour({**fields, "weight": self.weights[k], "present": self.present[k], "own": own}))
        return neighbours

    def _rates(self, given: Mapping[str, Any]) -> dict[str, ca.SX]:
        algorithm, size, symbols = self.algorithm, self.shape.size, self.symbols
        subject = f"rates() of the optimiser {type(algorithm).__name__}"
        wanted = ["reference", *algorithm.states, *algorithm.edge_states]
        if set(given) != set(wanted):
            raise ModelError(
                f"{subject} gives {listed(map(str, given)) or 'nothing'}, but must give {listed(wanted)}. "
                'Name each further state in the class, as in states = ["multiplier"].'
            )
        rates = {name: column(given[name], size, f"{subject}: '{name}'") for name in ["reference", *algorithm.states]}
        if self.shape.bounded:
            rates["reference"] = projected(rates["reference"], symbols["reference"], symbols["low"], symbols["high"])
        rates = {name: self.active * rate for name, rate in rates.items()}
        for name in algorithm.edge_states:
            if not isinstance(given[name], list | tuple) or len(given[name]) != self.shape.neighbours:
                raise ModelError(f"{subject} must give a list for the edge state '{name}', with one rate a neighbour.")
            columns = [column(rate, size, f"{subject}: '{name}'") for rate in given[name]]
            rates[name] = ca.horzcat(ca.SX(size, 0), *(self.present[k] * rate for k, rate in enumerate(columns)))
        return {f"{name}_rate": rate for name, rate in rates.items()}
