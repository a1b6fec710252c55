"""The base of all optimisers."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import Any, ClassVar, TypeVar

import networkx as nx
import numpy as np

from ....base.errors import ModelError
from ....base.registry import Registry
from ....base.settings import Settings, numbers_of
from ...language.symbols import Expression
from ..designs import Finding
from ..problem import Problem
from ..values import Array
from .view import View

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """What an optimiser is told of a whole fleet, for its defaults and checks. Its law never sees this.

    Attributes:
        problem: The costs, bounds and demand, with their central solution.
        graph: The communication graph. If it is directed, its weights are those that the agents settle on, w_ji b_i.
        dishonest: The agents that lie, or whose sensor or actuator is attacked.
    """

    problem: Problem
    graph: nx.Graph[str]
    dishonest: Sequence[str] = ()

    @cached_property
    def laplacian(self) -> Array:
        """L, with a row for each hearer."""
        heard = nx.to_numpy_array(self.graph, nodelist=list(self.problem.names)).T
        return np.asarray(np.diag(heard.sum(axis=1)) - heard)

    @cached_property
    def hessians(self) -> Array:
        """The Hessian of each cost at the optimum. Raises `NoOptimum`."""
        return np.nan_to_num(self.problem.cost.each("hessian", self.problem.optimum.positions), posinf=0, neginf=0)

    def heard_by(self, agent: str) -> Mapping[str, Mapping[str, Any]]:
        """The edges over which an agent hears.

        Args:
            agent: Its name.

        Returns:
            For each sender, the attributes of its edge, such as "weight".
        """
        return self.graph.pred[agent] if isinstance(self.graph, nx.DiGraph) else self.graph[agent]


def once_a_task(function: Callable[[Task], T]) -> Callable[[Task], T]:
    """Keep a costly answer with its task. The defaults and the checks ask for the same ones."""

    @wraps(function)
    def remembered(task: Task) -> T:
        answers: dict[str, T] = vars(task).setdefault("_answers", {})
        if function.__name__ not in answers:
            answers[function.__name__] = function(task)
        return answers[function.__name__]

    return remembered


@dataclass(frozen=True)
class Algorithm(Settings):
    """A distributed optimiser: the law by which each agent moves its reference, from what it hears.

    Derive a frozen dataclass, and write `rates`. Links, attacks, bounds, directed graphs, isolation, the direct test
    and export then come with it. Its fields are its keys in a scenario file, and those of type float are parameters of
    the compiled model, so that in `rates` they are CasADi symbols.

    Attributes:
        kind: Its name in a scenario file.
        states: The names of its states besides "reference". Each has an entry a coordinate, and starts at 0.
        edge_states: The names of the states that it has for each neighbour. Such a law needs an undirected graph.
        sends: The fields of its message: "position", states, and whatever `message` computes. Of an edge state, each
            neighbour is sent that edge's.
        agrees: True if the agents are to meet at one point, and False if they are to share out their demand.
        exact: Whether it reaches the optimum of the sum of the costs when nobody lies.
        monitored: Whether the monitor can follow it, so that the tests "r", "v" and "energy" can be used.
        advice: What to try if a fleet ends away from its optimum.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Proportional(Algorithm):
        ...     kind = "proportional"
        ...     exact = False
        ...     gain: float = 50.0
        ...
        ...     def rates(self, agent):
        ...         return {"reference": -agent.gradient - self.gain * agent.disagreement("position")}
        >>> Proportional(gain=20.0).numbers()
        {'gain': 20.0}
    """

    kind: ClassVar[str] = "custom"
    states: ClassVar[Sequence[str]] = ()
    edge_states: ClassVar[Sequence[str]] = ()
    sends: ClassVar[Sequence[str]] = ("position",)
    agrees: ClassVar[bool] = True
    exact: ClassVar[bool] = True
    monitored: ClassVar[bool] = False
    advice: ClassVar[str] = ""

    def rates(self, agent: View) -> Mapping[str, Expression]:
        """The law.

        Args:
            agent: The agent, and what it hears.

        Returns:
            The rate of "reference" and of each state, by name. An edge state has a list, with one rate a neighbour.
        """
        raise NotImplementedError

    def message(self, agent: View) -> Mapping[str, Expression]:
        """The fields of `sends` that are neither the position nor a state.

        Args:
            agent: The agent, without its neighbours.

        Returns:
            Each such field, by name.
        """
        return {}

    def starts(self, agent: View) -> Mapping[str, Expression]:
        """The states that do not start at 0.

        Args:
            agent: The agent at t = 0, with only its reference, gradient, demand and η.

        Returns:
            The start of each, by name.
        """
        return {}

    def numbers(self) -> dict[str, Any]:
        """The settings that are parameters of the compiled model."""
        return numbers_of(self)

    def structure(self) -> Hashable:
        """A key that is equal for two optimisers that differ in nothing but their `numbers`."""
        numbers = self.numbers()
        built_in = [getattr(self, field.name) for field in fields(self) if field.name not in numbers]
        return type(self), *(value if isinstance(value, Hashable) else pickle.dumps(value) for value in built_in)

    @property
    def is_the_papers(self) -> bool:
        """Whether this is the paper's flow, for which the paper design and the thresholds are proved."""
        return False

    def refusal(self, task: Task) -> str | None:
        """Whether it cannot serve a fleet at all.

        Args:
            task: The fleet.

        Returns:
            The cause and the remedy, or None.
        """
        return None

    def with_defaults(self, task: Task) -> Algorithm:
        """Fill in the settings whose defaults depend on the fleet.

        Args:
            task: The fleet.

        Returns:
            The optimiser to run.
        """
        return self

    def default_eta(self, task: Task, usual: float) -> float:
        """Choose η for a fleet that gives none.

        Args:
            task: The fleet.
            usual: The default of the control design.

        Returns:
            η.
        """
        return usual

    def findings(self, task: Task, eta: float) -> Iterable[Finding]:
        """Check the optimiser's own assumptions, before every run.

        Args:
            task: The fleet.
            eta: The fleet's η.

        Returns:
            The lines for `shoal check`. Those that are not "ok" are a run's warnings.
        """
        return ()

    def rest(self, task: Task) -> Mapping[str, Any] | None:
        """Its identity: the states at which the law stands still at the central optimum. `check_fleet` tests them.

        Args:
            task: The fleet.

        Returns:
            For each state an array with a row an agent, and for each edge state a dict by (agent, neighbour). It is
            None if no such states are known.
        """
        return None

    def harm_bound(self, task: Task, honest: Sequence[str], others: Sequence[str]) -> Array | None:
        """How far agents that are not honest can move the rest from their own optimum, once those have settled.

        Args:
            task: The fleet.
            honest: The honest agents of one part.
            others: The other agents of that part.

        Returns:
            A bound for each coordinate, or None if none is known.
        """
        return None


def required(value: Expression, name: str) -> Expression:
    """A setting that `with_defaults` fills in."""
    if value is None:
        raise ModelError(f"only a Fleet can choose '{name}'. Give it a value.")
    return value


OPTIMIZERS: Registry[Algorithm] = Registry("optimiser", "shoal.optimizers", Algorithm)
