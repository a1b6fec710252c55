"""A compiled model, and `compile_diagram`, which makes one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from hashlib import sha256
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..base.collector import collector_paused
from ..base.errors import ModelError, nearest
from ..base.progress import stage
from ..blocks.language.block import Block
from ..graphs.diagram import Diagram
from .analysis.function import declared_discretes, flat_function, unfrozen
from .analysis.linearization import Linearization, linearize
from .analysis.listing import listing
from .analysis.operating import held_by_name
from .analysis.sensitivity import Extended, SensitiveEvents, Sensitivities, extend, extended_plans
from .engine.compiled import Compiled, hot_batches, prepare_engine
from .engine.faults import Code
from .export.methods import Exports
from .ir.system import System
from .pipeline import build_system, sorted_again, suits
from .result import Point, Result
from .runtime import sundials
from .runtime.engines import check_starts, log_that_c_is_missed, runner_for
from .runtime.plans import Plans
from .runtime.point import (
    bare_vector,
    explained,
    initialised,
    parameter_slots,
    parameter_values,
    placed,
    seeded_vector,
)
from .runtime.runner import Job, PythonRunner, Runner
from .runtime.settings import Settings, SettingsFrom
from .runtime.simulation import Simulation
from .toolchain.compilers import CompilerError, required_compiler

_BACKENDS = ("auto", "c", "vm")
_SEARCHES = (Code.NO_SOLUTION, Code.NO_SIDE, Code.NO_VALUE, Code.NAN_DISCRETE)
_LEAST_WORK = 400
"""Below this many instructions an evaluation, an ODE's run is over before the C compiler would be."""
_MOST_CODE = 150_000
"""Above this many distinct instructions, the C compiler takes longer than most runs."""

_MANY_BLOCKS = 50
"""A diagram this large will want C, and its passes take long enough to compile the engine beside them."""


def compile_diagram(
    diagram: Block, backend: str = "auto", *, inputs: Mapping[str, ArrayLike] | None = None, tuned: bool = True
) -> Model:
    """Compile a diagram, or any block.

    Args:
        diagram: What to compile.
        backend: "c", "vm" (CasADi's virtual machine), or "auto": C where a compiler is found and it pays.
        inputs: The inputs that are left open, with their values. A run can change them like parameters.
        tuned: False is the plain path, for comparison: one flat graph, BDF, and a whole factorisation.

    Returns:
        The model, ready to run, analyse and export.

    Raises:
        ModelError: If the diagram is faulty, or "c" is asked for and there is no C compiler.

    Example:
        >>> from shoal.blocks import signal
        >>> model = compile_diagram(signal.FirstOrder(k=2.0, T=1.0), inputs={"u": 1.0})
        >>> round(float(model.simulate(1.0).final["y"]), 4)
        1.2642
    """
    if backend not in _BACKENDS:
        raise ModelError(f"There is no backend {backend!r}. {nearest(str(backend), _BACKENDS)}")
    if not isinstance(inputs, Mapping | None):
        raise ModelError(f"inputs must map names to values, as in {{'plant.u': 0.0}}, but is {inputs!r}.")
    with collector_paused():
        with ThreadPoolExecutor(1) as beside:
            if backend != "vm" and isinstance(diagram, Diagram) and len(diagram.graph) >= _MANY_BLOCKS:
                beside.submit(prepare_engine)
            system = build_system(diagram, inputs or {}, share=tuned)
        model = Model(system, backend, tuned)
        stage("finding the initial values")
        try:
            check_starts(model._plans, model._compiled)
        except ModelError as error:
            # A search that merely failed may succeed with the parameters of a run.
            if error.cause not in _SEARCHES:
                raise
    return model


def _names(names: Iterable[str]) -> tuple[str, ...]:
    """One name stands for a list of one, not for its letters."""
    if not isinstance(names, Iterable):
        raise ModelError(f"Expected a name or a list of names, as in ['ball.h'], not {names!r}.")
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


class Model(Exports):
    """A compiled diagram. It keeps nothing from one run to the next, and can be pickled. `compile_diagram` makes one.

    Args:
        system: What the passes made of the diagram.
        backend: As for `compile_diagram`.
        tuned: Likewise.
    """

    def __init__(self, system: System | Plans, backend: str, tuned: bool = True) -> None:
        if not isinstance(system, System | Plans):
            raise ModelError(f"A Model is not made from a {type(system).__name__}. Call compile_diagram(diagram).")
        self._plans = system if isinstance(system, Plans) else Plans(system, tuned)
        self._system = self._plans.system
        self._compiled = self._compile(backend)
        self._variants: list[Model] = []
        self._extensions: dict[object, tuple[Extended, Model]] = {}

    def _compile(self, backend: str) -> Compiled | None:
        groups = hot_batches(self._plans)
        work = sum(batch.function.n_instructions() * len(batch.gather) for batch in groups[0])
        code = sum(batch.function.n_instructions() for group in groups for batch in group)
        pays = (work >= _LEAST_WORK or self._is_dae) and code <= _MOST_CODE
        if backend == "vm" or (backend == "auto" and not pays):
            return None
        try:
            if backend == "auto":
                required_compiler()  # What "auto" chooses must not depend on what happens to be cached.
            stage("compiling C")
            return Compiled(self._plans)
        except CompilerError as error:
            if backend == "c":
                raise ModelError(f"backend='c' is not possible: {error}. backend='vm' needs no compiler.") from None
            log_that_c_is_missed(error)
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._system, self._backend_again, self._plans.tuned)

    @property
    def _backend_again(self) -> str:
        """The same back end for a related model, perhaps in a process that has no compiler."""
        return "c if possible" if self._compiled else "vm"

    def __repr__(self) -> str:
        return f"<Model: {len(self._system.states)} states, {self.integrator}, {self.backend}>"

    @cached_property
    def digest(self) -> str:
        """A hash of the model's equations, events, names and defaults, which is the same in every process."""
        return sha256(repr(self._system).encode()).hexdigest()

    @property
    def backend(self) -> str:
        """The back end that runs it: "c" or "vm"."""
        return "c" if self._compiled else "vm"

    @property
    def integrator(self) -> str:
        """What takes its stiff steps: "cvodes" for an ODE, "idas" where algebraic unknowns or constraints remain.

        Where SUNDIALS cannot be stepped, as on Windows, it is the engine's own "bdf" on "c", and "radau" on "vm".
        """
        if not sundials.is_available():
            return "bdf" if self._compiled else "radau"
        return "idas" if self._is_dae else "cvodes"

    @property
    def _is_dae(self) -> bool:
        return self._system.size > len(self._system.states)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the scalar states, in the order of `linearize` and `function`."""
        return tuple(name for slot in self._system.states if (name := self._system.slots.names[slot]))

    @property
    def algebraics(self) -> tuple[str, ...]:
        """The names of the scalar unknowns that no formula gives: `z` of `function`."""
        return tuple(self._system.slots.names[slot] for slot in unfrozen(self._system).algebraic)

    @property
    def discretes(self) -> tuple[str, ...]:
        """The names of the scalar discrete variables: `q` of `function`."""
        return tuple(self._system.slots.names[slot] for slot in declared_discretes(self._system))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The names of all variables, which a result has whether or not they were eliminated."""
        return tuple(name for name, quantity in self._system.quantities.items() if quantity.kind != "Parameter")

    @property
    def parameters(self) -> dict[str, Any]:
        """The defaults of the open inputs and of the parameters that follow from no other."""
        defaults = self._system.defaults
        return {
            name: np.array([defaults[slot] for slot in q.slots]).reshape(q.shape, order="F")
            if q.shape
            else defaults[q.slots[0]]
            for name, q in self._system.quantities.items()
            if q.slots[0] in defaults and q.slots[0] not in self._system.bindings
        }

    def simulate(
        self,
        stop: float,
        *,
        times: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-10,
        method: str = "auto",
        linear_solver: str = "auto",
        max_step: float | None = None,
        event_resolution: float | None = None,
        max_events: int = 100_000,
        max_steps: int | None = None,
        peaks: Iterable[str] = (),
        progress: Callable[[float], object] | None = None,
        start: float = 0.0,
    ) -> Result:
        """Run from `start` to `stop`.

        Args:
            stop: The end of the run, in seconds.
            times: The output grid, by default 501 even points. The solution and its events do not depend on it.
            parameters: New values by name, for parameters and open inputs.
            rtol: The relative error that a step may make.
            atol: The absolute error that it may make, in units of each variable's scale: its `nominal`, or else 1,
                or less if the model shows that it is small.
            method: "explicit" (Runge-Kutta), "adams" or "bdf". "auto" chooses as the run goes.
            linear_solver: "direct" factorises the whole Jacobian, and "blocks" each subsystem's part of it.
            max_step: The longest step, in seconds. By default it follows from the model.
            event_resolution: A crossing is sure to be found if it lasts longer than this, in seconds. By default a
                thousandth of the run.
            max_events: The run fails after so many instants with events.
            max_steps: It fails after so many steps.
            peaks: Variables whose largest magnitude over all steps goes into `result.peaks`.
            progress: Called now and then with the time reached.
            start: The time at which the variables have their starts, in seconds.

        Returns:
            The run, which completed or was stopped by a `Stop`.

        Raises:
            SimulationError: If the run fails. It has a `cause`, and the run so far as `result`.
            Interrupted: On Ctrl-C, with the run so far as `result`.
            ModelError: If an argument is wrong.

        Example:
            >>> from shoal.blocks import signal
            >>> model = compile_diagram(signal.Integrator(), inputs={"u": 1.0})
            >>> model.simulate(3.0, start=1.0, times=[1, 2, 3], parameters={"u": 2.0})["y"].round(6).tolist()
            [0.0, 2.0, 4.0]
        """
        settings = SettingsFrom(
            stop=stop,
            rtol=rtol,
            atol=atol,
            method=method,
            linear_solver=linear_solver,
            max_step=max_step,
            event_resolution=event_resolution,
            max_events=max_events,
            max_steps=max_steps,
            start=start,
        )
        if self._is_dae and (method not in ("auto", "bdf") or linear_solver == "blocks"):
            raise ModelError("This model has algebraic unknowns, which need method='bdf' and linear_solver='direct'.")
        if progress is not None and not callable(progress):
            raise ModelError(f"progress must be a function of the time reached, such as print, not {progress!r}.")
        model = self._suited(parameters)
        watched = {name: model._system.quantity(name).slots for name in _names(peaks)}
        vector = bare_vector(model._plans, parameters or {}, settings.start)
        job = Job(
            model._plans, vector, settings, settings.grid(times), [s for slots in watched.values() for s in slots]
        )
        return Simulation(model._runner(job), watched, progress).run(close_at_end=times is None)

    def _suited(self, parameters: Mapping[str, ArrayLike] | None, point: object = None) -> Model:
        """This model, or one that is sorted for these parameters if they change its structure, as R = 0 does."""
        for model in self._variants:
            if isinstance(point, Point) and point._plans is model._plans:
                return model
        system = self._system
        values = parameter_values(system, parameters or {})
        for model in (self, *self._variants):
            if not values or suits(model._system, values):
                return model
        try:
            again = sorted_again(system, values)
        except ModelError:
            return self  # An assertion, or the run, says what is wrong with these values.
        if not suits(again, values):
            return self
        self._variants.append(Model(again, self._backend_again, self._plans.tuned))
        return self._variants[-1]

    def _runner(self, job: Job) -> Runner:
        return runner_for(job, self._compiled)

    def check_parameter(self, name: str) -> None:
        """Make sure that a run can change something.

        Args:
            name: A parameter or an open input, or one of its entries.

        Raises:
            ModelError: If it is neither, with the nearest name that is.
        """
        parameter_slots(self._system, name)

    def check_variable(self, name: str) -> None:
        """Make sure that a result will have something.

        Args:
            name: A variable or a parameter, or one of its entries.

        Raises:
            ModelError: If it is neither, with the nearest name that is.
        """
        self._system.quantity(name)

    def evaluate(
        self,
        names: Iterable[str],
        values: Mapping[str, ArrayLike] | None = None,
        *,
        parameters: Mapping[str, ArrayLike] | None = None,
        time: float | None = None,
    ) -> dict[str, Any]:
        """Variables, or `der(state)`, at one point.

        Args:
            names: What to evaluate.
            values: Of states and discrete variables. The rest keep their start.
            parameters: New values by name, for parameters and open inputs.
            time: In seconds, by default 0.

        Returns:
            The values by name.

        Raises:
            ModelError: If a name is not known, or the equations have no solution there.
        """
        plans = self._suited(parameters, values)._plans
        point = Point(plans, placed(plans, parameters, values, time).vector)
        return {name: point[name] for name in _names(names)}

    def equations(self) -> str:
        """The sorted and solved equations, with the block that each came from, and the events."""
        return listing(self._system)

    def steady_state(
        self,
        guess: Mapping[str, ArrayLike] | None = None,
        *,
        parameters: Mapping[str, ArrayLike] | None = None,
        time: float | None = None,
        moving: Iterable[str] = (),
    ) -> Point:
        """Every variable where no state changes, searching from the starts or from `guess`.

        Args:
            guess: Values near the answer. Discrete variables are held at their start or their value here, but one
                that a clock samples, and that is not named here, comes to rest with the states.
            parameters: New values by name, for parameters and open inputs.
            time: At which the sources are held, in seconds. By default 0.
            moving: States that go on at a constant rate, like the angle of a running motor. They keep their value.

        Returns:
            Every variable at rest.

        Raises:
            ModelError: If no such point is found.
        """
        from .analysis.equilibrium import Equilibrium  # It needs SciPy, which is slow to import.

        plans = self._suited(parameters, guess)._plans
        events = placed(plans, parameters, guess, time, exactly=False)
        with explained(plans, events.vector):
            Equilibrium(events, _names(moving), held_by_name(plans.system, guess)).solve()
        return Point(plans, events.vector)

    def linearize(
        self,
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        *,
        at: Mapping[str, ArrayLike] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        time: float | None = None,
        pade: int | None = None,
    ) -> Linearization:
        """A, B, C and D at the initial point, or `at` a steady state, a `result.final`, or values of some states.

        Args:
            inputs: Parameters or open inputs, by default all open inputs.
            outputs: Any variables, by default the states.
            at: The point.
            parameters: New values by name, for parameters and open inputs.
            time: In seconds, by default 0 or that of the point.
            pade: The order of the approximant for each delay. Without it a path through a delay is refused.

        Returns:
            The four matrices, with the names of their rows and columns.

        Raises:
            ModelError: If the model has no such form there.
        """
        plans = self._suited(parameters, at)._plans
        vector = placed(plans, parameters, at, time).vector
        driving = self._system.inputs if inputs is None else _names(inputs)
        read = None if outputs is None else _names(outputs)
        return linearize(plans, vector, driving, read, held_by_name(plans.system, at), pade)

    def sensitivities(
        self,
        stop: float,
        wrt: Iterable[str],
        *,
        times: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-10,
        max_step: float | None = None,
        event_resolution: float | None = None,
    ) -> Sensitivities:
        """A run, with the exact derivative of every variable in the parameters `wrt`, through events too.

        Args:
            stop: The end of the run, in seconds.
            wrt: Parameters or open inputs.
            times: As for `simulate`.
            parameters: Likewise.
            rtol: Likewise.
            atol: Likewise.
            max_step: Likewise.
            event_resolution: Likewise.

        Returns:
            The run and its derivatives.

        Raises:
            SimulationError: If the run fails, or a derivative is not defined at an event.
            ModelError: If an argument is wrong, or the model has a delay.
        """
        if (suited := self._suited(parameters)) is not self:
            limits = {"max_step": max_step, "event_resolution": event_resolution}
            return suited.sensitivities(stop, wrt, times=times, parameters=parameters, rtol=rtol, atol=atol, **limits)
        names = _names(wrt)
        if not names:
            raise ModelError("wrt must name at least one parameter.")
        settings = Settings(
            stop, rtol, atol, linear_solver="direct", max_step=max_step, event_resolution=event_resolution
        )
        given = frozenset(slot for name in parameters or () for slot in parameter_slots(self._system, name))
        key = (names, given.intersection(self._system.bindings))
        if key not in self._extensions:
            extended = extend(self._system, names, given)
            # Its events need rules of their own, which only the Python engine has.
            backend = "vm" if self._system.relations or self._system.actions else self._backend_again
            self._extensions[key] = extended, Model(extended_plans(extended, self._plans), backend)
        extended, model = self._extensions[key]
        initial = initialised(self._plans, parameters or {}).vector
        vector = seeded_vector(model._plans, parameters or {})
        vector[model._plans.positions(self._system.leaves)] = initial
        job = Job(model._plans, vector, settings, settings.grid(times))
        runner = model._runner(job) if model._compiled else PythonRunner(job, partial(SensitiveEvents, extended))
        return Sensitivities(Simulation(runner, {}, None).run(close_at_end=times is None), extended)

    def function(self, outputs: Iterable[str] = (), parameters: Iterable[str] = ()) -> ca.Function:
        """The model as one SX function (t, x, z, u, p, q) -> (ode, alg, invariants, y), without its events.

        x is `states`, z `algebraics`, u the open inputs, p the named `parameters` (all others are at their defaults),
        and q `discretes`. Along a solution x' = ode, and alg and invariants are zero.

        Args:
            outputs: The variables in y.
            parameters: The parameters in p.

        Returns:
            The function.
        """
        system = self._system
        read = [slot for name in _names(outputs) for slot in system.quantity(name).slots]
        free = [slot for name in _names(parameters) for slot in parameter_slots(system, name)]
        return flat_function(system, read, free)


def count_states(model: Model) -> int:
    """Without spelling out their names, which takes long in a large model."""
    return len(model._system.states)


def has_variable(model: Model, name: str) -> bool:
    """Without listing all names."""
    return model._system.find(name) is not None
