"""What a run gives back, also when it fails."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..base.errors import ModelError, listed
from .ir.kernels import Indices
from .ir.system import UnknownName
from .plot import plot_result
from .runtime.routines import Routines, bind
from .values import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows: TypeAlias = NDArray[np.intp]

_CHUNK = 2_000_000
"""The most inputs that are gathered at once."""


@dataclass(frozen=True)
class Event:
    time: float
    name: str
    kind: str
    """"when" for a `When`, and "switch" for a discontinuity in an equation."""


class Samples(NamedTuple):
    """The vector of a run at several times, with what seldom or never changes stored only as often as it does."""

    moving: Vector
    discrete: Vector
    epoch: NDArray[np.intp]
    """For each row of `moving`, its row of `discrete`."""
    constant: Vector

    def gather(self, rows: Rows, positions: Indices) -> Vector:
        first = self.moving.shape[1]
        second = first + self.discrete.shape[1]
        moving, constant = positions < first, positions >= second
        if moving.all():
            return self.moving[np.ix_(rows, positions)]
        discrete = ~(moving | constant)
        out = np.empty((len(rows), len(positions)))
        out[:, moving] = self.moving[np.ix_(rows, positions[moving])]
        out[:, discrete] = self.discrete[np.ix_(self.epoch[rows], positions[discrete] - first)]
        out[:, constant] = self.constant[positions[constant] - second]
        return out


def _read(routines: Routines, samples: Samples, names: Iterable[str], rows: Rows) -> dict[str, Vector]:
    """Quantities at some of the samples."""
    quantities = {name: routines.system.quantity(name) for name in names}
    values = _evaluate(routines, samples, [slot for quantity in quantities.values() for slot in quantity.slots], rows)
    found, done = {}, 0
    for name, (slots, shape, *_) in quantities.items():
        shaped = values[:, done : done + len(slots)].reshape(len(values), *shape[::-1])
        found[name], done = shaped.swapaxes(1, 2) if len(shape) == 2 else shaped, done + len(slots)
    return found


def _evaluate(routines: Routines, samples: Samples, slots: list[int], rows: Rows) -> Vector:
    """What the run did not store is computed now."""
    if all(slot in routines.system.position for slot in slots):
        values = samples.gather(rows, routines.positions(slots))
    else:
        values = np.empty((len(rows), len(slots)))
        for function, gather, scatter in routines.plan(slots).batches:
            chunk = max(1, _CHUNK // gather.size)
            for start in range(0, len(rows), chunk):
                inputs = samples.gather(rows[start : start + chunk], gather.ravel())
                outputs = np.empty((len(inputs), scatter.size))
                bind(function.map(len(inputs) * len(gather)), inputs.ravel(), outputs.ravel())()
                values[start : start + len(inputs), scatter.ravel()] = outputs
    return values


class Point(Mapping[str, Any]):
    """Every variable of a model at one instant, by name."""

    def __init__(self, routines: Routines, vector: Vector) -> None:
        self._routines, self._vector = routines, vector

    def __repr__(self) -> str:
        states = listed(f"{name} = {self[name]}" for name in self._routines.system.state_names[:8])
        return f"<Point at t = {self._vector[0]:g}: {states}>"

    def __getitem__(self, name: str) -> Any:
        slots, shape, *_ = self._routines.system.quantity(name)
        if not shape and (position := self._routines.system.position.get(slots[0])) is not None:
            return self._vector[position]
        samples = Samples(self._vector[None], np.zeros((1, 0)), np.zeros(1, dtype=np.intp), np.zeros(0))
        return _read(self._routines, samples, [name], np.arange(1))[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._routines.system.quantities)

    def __len__(self) -> int:
        return len(self._routines.system.quantities)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`result["a.b"]` is any variable or parameter of the model, with time along the first axis."""

    _routines: Routines
    _samples: Samples
    t: Vector
    events: tuple[Event, ...]
    status: str
    """"completed", "stopped" by a `Stop`, "failed" or "interrupted"."""
    reason: str
    peaks: dict[str, Vector]
    stats: dict[str, float | str]

    def __getitem__(self, name: str) -> Vector:
        return _warning_of_nan(self.select([name])[name], self.t, name, 3)

    def select(self, names: Iterable[str], rows: Iterable[int] | None = None) -> dict[str, Vector]:
        """Many variables at once, which for a large model is far quicker than one by one.

        Args:
            names: Variables or parameters.
            rows: Places in `t`, by default all. The place `len(t)` is the end of the run.

        Returns:
            The values by name, with the rows along the first axis.
        """
        places = np.arange(len(self.t)) if rows is None else np.fromiter(rows, dtype=np.intp)
        return _read(self._routines, self._samples, [names] if isinstance(names, str) else names, places)

    def unit(self, name: str) -> str | None:
        """The unit that a variable was declared with.

        Args:
            name: The variable.

        Returns:
            Its unit, or None.
        """
        return self._routines.system.quantity(name).unit

    def plot(
        self,
        *names: str | Iterable[str],
        file: str | PathLike[str] | None = None,
        width: float | str = "column",
        height: float | str | None = None,
        time: tuple[float, float] | None = None,
        log: bool = False,
    ) -> Figure:
        """Variables against time, with their units, at a journal's column width and legible in grey.

        Args:
            *names: A chart for each: a variable, or a list of variables. By default the first six states.
            file: Where to write the figure too. Its ending is .pdf, .svg, .pgf or .png.
            width: "column" (3.5 in), "page" (7 in), inches, or a length such as "89mm".
            height: A length likewise. By default it follows from the number of charts.
            time: The first and last time to show, in seconds.
            log: Whether to show sizes on a logarithmic scale.

        Returns:
            A matplotlib figure. A notebook shows it, and `show()` opens a window.

        Raises:
            ModelError: If a name, a length or the file's ending is not known.
        """
        return plot_result(self, names, file=file, width=width, height=height, time=time, log=log)

    def __contains__(self, name: str) -> bool:
        try:
            self._routines.system.quantity(name)
        except UnknownName:
            return False
        return True

    def __iter__(self) -> Iterator[str]:
        return iter(self._routines.system.quantities)

    @property
    def end_time(self) -> float:
        return float(self._samples.moving[-1, 0])

    @cached_property
    def final(self) -> Point:
        """Every variable at `end_time`, whether or not that is on the grid."""
        moving, discrete, epoch, constant = self._samples
        return Point(self._routines, np.concatenate([moving[-1], discrete[epoch[-1]], constant]))

    @property
    def states(self) -> tuple[str, ...]:
        """The variables that hold the model's states."""
        return self._routines.system.state_names

    def __repr__(self) -> str:
        return f"<Result: {self.status} at t = {self.end_time:g}, {len(self.t)} points, {len(self.events)} events>"

    def _repr_html_(self) -> str:
        from .display import result_html

        return result_html(self)


def history(result: Result, slots: list[int], name: str) -> Vector:
    """Slots that no variable names, with time along the first axis."""
    values = _evaluate(result._routines, result._samples, slots, np.arange(len(result.t)))
    return _warning_of_nan(values, result.t, name, 4)


def _warning_of_nan(values: Vector, t: Vector, name: str, depth: int) -> Vector:
    if np.isnan(values).any():
        first = t[np.isnan(values).reshape(len(values), -1).any(axis=1)][0]
        message = f"{name} is NaN, first at t = {first:.6g}: its equation is undefined there."
        warnings.warn(message, RuntimeWarning, stacklevel=depth)
    return values


class _CarriesResult(BaseException):
    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


class SimulationError(_CarriesResult, RuntimeError):
    """A run failed. `result` holds it up to that time."""


class InitialValueError(SimulationError, ModelError):
    """The starts contradict each other with the parameters of this run."""


class Interrupted(_CarriesResult, KeyboardInterrupt):
    """Ctrl-C during a run. `result` holds it up to that time."""
