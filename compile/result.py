"""What a run gives back, also when it fails."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.errors import ModelError, listed
from .reading import Rows, Samples, has_name, read, read_point, read_present, read_slots
from .runtime.plans import Plans
from .values import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Event:
    """Something that happened at an instant of a run.

    Args:
        time: When, in seconds.
        name: That of the `When`, or the text of the comparison or the delay.
        kind: "when" for a `When`, "switch" for a discontinuity in an equation, and "delay" for a jump or a kink that
            has come out of a delay.
    """

    time: float
    name: str
    kind: str


@dataclass(frozen=True)
class Cause:
    """Why a run failed, or what it warns of, for code that must tell one from another.

    Args:
        kind: A fixed word, such as "max_steps", "chattering" or "widened_tolerance". The manual lists them.
        names: The scalar variables or the events concerned, the worst first.
        time: When it happened, in seconds.
        message: The same for a person, with the remedy.
    """

    kind: str
    names: tuple[str, ...]
    time: float
    message: str


class EventLog(NamedTuple):
    """Events as the engines number them. A sampled network has millions, which few users look at."""

    times: Vector
    numbers: NDArray[np.int32]
    plans: Plans

    def events(self) -> tuple[Event, ...]:
        known = self.plans.events
        return tuple(Event(t, *known[k]) for t, k in zip(self.times.tolist(), self.numbers.tolist(), strict=True))


class _Events:
    """A field that takes an `EventLog` too, and makes its events when they are first read."""

    def __get__(self, result: Result | None, owner: object = None) -> tuple[Event, ...]:
        if result is None:
            raise AttributeError("events")  # This tells the dataclass that the field has no default.
        if isinstance(held := vars(result)["_events"], EventLog):
            vars(result)["_events"] = held.events()
        events: tuple[Event, ...] = vars(result)["_events"]
        return events

    def __set__(self, result: Result, events: tuple[Event, ...] | EventLog) -> None:
        vars(result)["_events"] = events


class Point(Mapping[str, Any]):
    """Every variable of a model at one instant, by name. `Result.final` and `Model.steady_state` give one.

    Args:
        routines: The model's plans.
        vector: Its values.
    """

    def __init__(self, routines: Plans, vector: Vector) -> None:
        self._plans, self._vector = routines, vector

    def __repr__(self) -> str:
        states = listed(f"{name} = {self[name]}" for name in self._plans.system.state_names[:8])
        return f"<Point at t = {self._vector[0]:g}: {states}>"

    def __getitem__(self, name: str) -> Any:
        slots, shape, *_ = self._plans.system.quantity(name)
        if not shape and (position := self._plans.system.places[slots[0]]) >= 0:
            return self._vector[position]
        return self.select([name])[name]

    def select(self, names: Iterable[str]) -> dict[str, Any]:
        """Many variables at once, which for a large model is far quicker than one by one.

        Args:
            names: Variables or parameters.

        Returns:
            The values by name.
        """
        return read_point(self._plans, self._vector, names)

    def __contains__(self, name: object) -> bool:
        return has_name(self._plans, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._plans.system.quantities)

    def __len__(self) -> int:
        return len(self._plans.system.quantities)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run. `result["a.b"]` is any variable or parameter of the model, with time along the first axis.

    Args:
        t: The output grid, as far as the run got, in seconds.
        events: What happened, in order.
        status: "completed", "stopped" by a `Stop`, "failed" or "interrupted".
        reason: Why it did not complete, in words.
        peaks: The largest magnitude, over all steps and both sides of each event, of the variables that were named.
        stats: Steps, evaluations, seconds, and the last method and linear solver.
        cause: Why it failed, and otherwise None.
        warnings: What it has warned of, such as a tolerance that had to be widened.
        peak_times: When each entry of `peaks` was reached.
    """

    _routines: Plans
    _samples: Samples
    t: Vector
    events: _Events = _Events()
    status: str  # type: ignore[misc]
    reason: str  # type: ignore[misc]
    peaks: dict[str, Vector]  # type: ignore[misc]
    stats: dict[str, float | str]  # type: ignore[misc]
    cause: Cause | None = None
    warnings: tuple[Cause, ...] = ()
    peak_times: dict[str, Vector] = field(default_factory=dict)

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
        return read(self._routines, self._samples, names, places)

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
        from .plot import plot_result

        return plot_result(self, names, file=file, width=width, height=height, time=time, log=log)

    def __contains__(self, name: str) -> bool:
        return has_name(self._routines, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._routines.system.quantities)

    @property
    def end_time(self) -> float:
        """The time that the run got to, in seconds."""
        return float(self._samples.moving[-1, 0])

    @cached_property
    def final(self) -> Point:
        """Every variable at `end_time`, whether or not that is on the grid."""
        return Point(self._routines, self._samples.last())

    @property
    def states(self) -> tuple[str, ...]:
        """The variables that hold the model's states."""
        return self._routines.system.state_names

    def __repr__(self) -> str:
        return f"<Result: {self.status} at t = {self.end_time:g}, {len(self.t)} points, {len(self.events)} events>"

    def _repr_html_(self) -> str:
        from .display import result_html

        return result_html(self)


def select_present(result: Result, names: Iterable[str], rows: Rows) -> dict[str, Vector]:
    """`Result.select` for those of the names that the model has."""
    return read_present(result._routines, result._samples, names, rows)


def history(result: Result, slots: list[int], name: str) -> Vector:
    """Slots that no variable names, with time along the first axis."""
    values = read_slots(result._routines, result._samples, slots, np.arange(len(result.t)))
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
    """A run failed.

    Args:
        message: When and why, in the model's names.
        result: The run up to that time, kept as `result`.
    """

    @property
    def cause(self) -> Cause | None:
        """The same as `result.cause`."""
        return self.result.cause


class SimulationWarning(RuntimeWarning):
    """A run goes on, but its numbers may not be what was asked for.

    Args:
        cause: What has happened, kept as `cause`. It is in `Result.warnings` too.
    """

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"At t = {self.cause.time:.6g}: {self.cause.message}"


class InitialValueError(SimulationError, ModelError):  # type: ignore[misc]
    """The starts contradict each other with the parameters of this run."""


class Interrupted(_CarriesResult, KeyboardInterrupt):
    """Ctrl-C during a run.

    Args:
        message: When it came.
        result: The run up to that time, kept as `result`.
    """
