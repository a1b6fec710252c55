"""From a scenario's checked tables to a fleet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import nearest
from ...blocks.coordination.designs import DESIGNS
from ...blocks.language.symbols import time
from ..attacks import SensorNoise
from ..fleet.costs import Cost, huber, log_sum_exp, quadratic
from ..fleet.description import Agent, Control, Diagnosis, Fleet
from ..fleet.plants import PlantModel
from ..runs.room import step_that_fits
from .attacks import attacks_of
from .building import Scope, arguments, made
from .callables import Array, CostFormula, frozen, numbers, read_by
from .formulas import names_in
from .graph import agent_names, communication_graph, own_tables
from .plants import plant_model
from .schema import MAX_OUTPUT, MAX_TIMES, AgentKeys, AgentTable, CostTable, PlantTable, Root
from .tables import keys_of
from .values import ScenarioError, check_own_name, located, only_keys, unexpected

_COSTS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "quadratic": (quadratic, ("center", "weight")),
    "huber": (huber, ("center", "weight", "width")),
    "log-sum-exp": (log_sum_exp, ("center", "weight", "sharpness")),
}
_NO_TABLE = AgentTable()


class FleetBuilder:
    """Builds the fleet, and names the key of whatever is wrong."""

    def __init__(self, root: Root, constants: Mapping[str, Array]) -> None:
        self.root = root
        self.agent_names = agent_names(root)
        names = {**constants, "N": np.array(float(len(self.agent_names.names)))}
        self.scope = Scope(names=names, find_agent=self.agent_names.find, seed=root.seed)
        self.defaults = root.agents or AgentKeys()
        self.tables = own_tables(root, self.agent_names)
        self.design = DESIGNS[root.control.get("design", keys_of(Control)["design"].default)]
        self._plants: dict[str, PlantModel] = {}
        self._costs: dict[Any, Cost] = {}

    def build(self) -> Fleet:
        root = self.root
        self.check_output()
        graph = communication_graph(root, self.agent_names)
        scope = replace(self.scope, size=self.first_plant.size, order=self.first_plant.order)
        given = arguments(Fleet, root.others, "", scope)
        given["control"] = self.control(scope)
        given["diagnosis"] = made(Diagnosis, root.diagnosis or {}, "diagnosis", scope)
        if root.noise is not None:
            given["noise"] = made(SensorNoise, root.noise, "noise", scope)
        scopes = {name: self.scope_of(name) for name in self.agent_names.names}
        agents = {name: self.agent(own) for name, own in scopes.items()}
        for name, table in root.plants.items():
            self.plant(table, f"plants.{name}")
        attacks = attacks_of(root.attack, scope, scopes)
        with located(""):
            return Fleet(graph, agents, attacks=attacks, defence=root.defence, **given)

    @cached_property
    def first_plant(self) -> PlantModel:
        return self.plant_of(self.agent_names.names[0])

    def check_output(self) -> None:
        times = self.root.duration / self.root.step + 1
        width = len(self.agent_names.names) * self.first_plant.size
        positions = times * width
        if times > MAX_TIMES or positions > MAX_OUTPUT:
            plants = [self.plant_of(name) for name in self.agent_names.names]
            advice = step_that_fits(plants, self.root.duration, most_rows=min(MAX_TIMES, MAX_OUTPUT / width))
            raise ScenarioError(
                f"output_step: the run would keep {times:,.6g} times and {positions:,.6g} numbers of position, and the "
                f"limits are {MAX_TIMES:,} and {MAX_OUTPUT:,}. {advice}"
            )

    def control(self, scope: Scope) -> Control:
        given = self.control_arguments(self.root.control, scope)
        with located("control"):
            return Control(**given)

    def gains(self, scope: Scope) -> dict[str, Any]:
        """The gains of [agents], and over them the agent's own."""
        own = self.tables.get(scope.agent, _NO_TABLE).control
        if not (own or self.defaults.control):
            return {}
        table = f"agent.{scope.agent}." if own else "agents."
        return self.control_arguments(_merged(self.defaults.control or {}, own or {}), replace(scope, table=table))

    def control_arguments(self, values: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
        """`Control` takes the keys of the designs beside its own."""
        owners: list[type] = [Control, self.design, *DESIGNS.built_ins.values()]
        given = {}
        for key, value in values.items():
            owner = next(owner for owner in owners if key in keys_of(owner))
            given.update({key: value} if key == "design" else arguments(owner, {key: value}, "control", scope))
        return given

    def setting(self, name: str, key: str) -> tuple[Any, str]:
        """An agent's own value for a key, or else that of [agents], and where it stands."""
        own = getattr(self.tables.get(name), key, None)
        return (getattr(self.defaults, key), f"agents.{key}") if own is None else (own, f"agent.{name}.{key}")

    def plant_of(self, name: str) -> PlantModel:
        choice, key = self.setting(name, "plant")
        if isinstance(choice, list):
            chosen = choice[(self.agent_names.number[name] - 1) % len(choice)] if choice else ""
            if chosen not in self.root.plants:
                advice = nearest(chosen, self.root.plants)
                raise ScenarioError(f"{key}: {unexpected(chosen, 'the NAME of a [plants.NAME] table', advice)}")
            return self.plant(self.root.plants[chosen], f"plants.{chosen}")
        common = self.root.plant
        if choice is None:
            choice, key = common or PlantTable(), "plant"
        elif choice.model is None and common is not None:
            choice = replace(common, **choice.given(), others={**common.others, **choice.others})
        return self.plant(choice, key)

    def plant(self, table: PlantTable, key: str) -> PlantModel:
        if key not in self._plants:
            self._plants[key] = plant_model(table, key, self.scope)
        return self._plants[key]

    def scope_of(self, name: str) -> Scope:
        """What an agent's values, and the attacks on it, are evaluated with."""
        plant = self.plant_of(name)
        names = dict(self.scope.names)
        names["i"] = np.array(float(self.agent_names.number[name]))
        scope = replace(self.scope, names=names, agent=name, size=plant.size, order=plant.order)
        own = self.tables.get(name, _NO_TABLE).constants or {}
        shared = {constant: value for constant, value in (self.defaults.constants or {}).items() if constant not in own}
        for place, constants in (("agents", shared), (f"agent.{name}", own)):
            for constant, value in constants.items():
                with located(f"{place}.constants.{constant}"):
                    check_own_name(constant)
                    names[constant] = numbers(value, names, stream=scope.stream(f"constants.{constant}"))
        return scope

    def agent(self, scope: Scope) -> Agent:
        name = scope.agent
        if self.setting(name, "start")[0] is None:
            raise ScenarioError(f"agent.{name}.start: this key is missing. Give it here, or for all under [agents].")
        given: dict[str, Any] = {}
        names = dict(scope.names)
        for key in ("offset", "start", "safe", "reference"):
            value, place = self.setting(name, key)
            vector = np.zeros(scope.size)
            if value is not None:
                with located(place):
                    vector = given[key] = numbers(value, names, stream=scope.stream(key), size=scope.size)
            if key != "reference":
                names[key] = vector
        scope = replace(scope, names=names)
        value, place = self.setting(name, "higher_states")
        if value is not None:
            with located(place):
                given["higher_states"] = _higher_states(value, scope)
        own = self.tables.get(name, _NO_TABLE).others
        for key, value in _merged(self.defaults.others, own).items():
            table = f"agent.{name}." if key in own else "agents."
            given.update(arguments(Agent, {key: value}, "", replace(scope, table=table)))
        cost = self.cost(scope)
        gains = self.gains(scope)
        with located(f"agent.{name}"):
            return Agent(self.plant_of(name), cost=cost, gains=gains, **given)

    def cost(self, scope: Scope) -> Cost | None:
        cost, key = self.setting(scope.agent, "cost")
        if cost is None:
            return None
        if isinstance(cost, CostTable):
            return _ready_cost(cost, key, scope)
        with located(key):
            parameters = read_by(cost, scope.names)
            # A formula that a thousand agents share is checked and differentiated once.
            form = (cost, *((name, value.shape) for name, value in parameters.items()))
            if form not in self._costs:
                CostFormula(cost)(ca.SX.sym("s", scope.size), t=time, **scope.names)
                clock = {"t": time} if "t" in names_in(cost) else {}
                self._costs[form] = Cost(CostFormula(cost), **parameters, **clock)
            return self._costs[form].with_values(**parameters)


def _ready_cost(table: CostTable, key: str, scope: Scope) -> Cost:
    make, keys = _COSTS[table.kind]
    only_keys(table.given("kind"), keys, key, f"the cost '{table.kind}'")
    given = {}
    for option, value in {"center": "start", **table.given("kind")}.items():
        with located(f"{key}.{option}"):
            size = scope.size if option == "center" else None
            given[option] = frozen(numbers(value, scope.names, stream=scope.stream(f"cost.{option}"), size=size))
    with located(key):
        cost: Cost = make(**given)
    return cost


def _higher_states(written: Any, scope: Scope) -> Any:
    """x_2 to x_n as rows. A flat list will do where there is one row or one column."""
    value = numbers(written, scope.names, stream=scope.stream("x"))
    shape = (scope.order - 1, scope.size)
    if value.ndim == 1 and 1 in shape and value.size == shape[0] * shape[1]:
        value = value.reshape(shape)
    if value.shape not in ((), shape):
        raise unexpected(written, f"{shape[0]} rows of {shape[1]}: x2 to xn of a plant of order {scope.order}")
    return frozen(np.broadcast_to(value, shape))


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of both, an agent's own over the shared. Tables inside are merged key by key."""
    merged = {**shared, **own}
    for key in shared.keys() & own.keys():
        if isinstance(shared[key], dict) and isinstance(own[key], dict):
            merged[key] = _merged(shared[key], own[key])
    return merged
