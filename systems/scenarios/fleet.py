"""From a scenario's checked tables to a fleet."""

from __future__ import annotations

import dataclasses
import random
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...base.errors import nearest
from ..attacks.kinds import ATTACKS, Attack, SensorNoise
from ..fleet.costs import Cost, huber, log_sum_exp, quadratic
from ..fleet.description import Agent, Control, Diagnosis, Fleet, Funnel
from ..fleet.plants import PlantModel
from .callables import AttackFormula, CostFormula, Numbers, frozen, numbers, read_by, states
from .graph import communication_graph, own_tables, roll_of
from .plants import plant_model
from .schema import (
    MAX_ATTACKS,
    MAX_OUTPUT,
    MAX_TABLE,
    MAX_TIMES,
    AgentKeys,
    AgentTable,
    AttackTable,
    CostTable,
    GainsTable,
    PlantTable,
    RandomTargets,
    Root,
)
from .values import ScenarioError, check_own_name, located, only_keys, unexpected

_COSTS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "quadratic": (quadratic, ("center", "weight")),
    "huber": (huber, ("center", "weight", "width")),
    "log-sum-exp": (log_sum_exp, ("center", "weight", "sharpness")),
}
_ONE_A_COORDINATE = ("size", "slope", "direction")


class FleetBuilder:
    """Builds the fleet, and names the key of whatever is wrong."""

    def __init__(self, root: Root, constants: Mapping[str, Numbers]) -> None:
        self.root = root
        self.constants = constants
        self.roll = roll_of(root)
        self.defaults = root.agents or AgentKeys()
        self.tables = own_tables(root, self.roll)
        self._plants: dict[str, PlantModel] = {}
        self._scopes: dict[str, dict[str, Numbers]] = {}
        self._costs: dict[Any, Cost] = {}

    def build(self) -> Fleet:
        root = self.root
        self.check_output()
        graph = communication_graph(root, self.roll)
        with located("control"):
            control = Control(**_gains(root.control))
        with located("diagnosis"):
            diagnosis = Diagnosis(**(root.diagnosis.given() if root.diagnosis else {}))
        with located("noise"):
            noise = SensorNoise(**{"seed": root.seed, **root.noise.given()}) if root.noise else None
        agents = {name: self.agent(name) for name in self.roll.names}
        for name, table in root.plants.items():
            self.plant(table, f"plants.{name}")
        targets = [self.targets(table, f"attack.{k}") for k, table in enumerate(root.attack, 1)]
        if (count := sum(map(len, targets))) > MAX_ATTACKS:
            raise ScenarioError(f"attack: found {count:,} attacks in all, and the limit is {MAX_ATTACKS:,}.")
        attacks = [a for k, names in enumerate(targets) for a in self.attacks(k, names)]
        with located(""):
            return Fleet(graph, agents, control, diagnosis, tuple(attacks), root.defence, noise)

    @cached_property
    def first_plant(self) -> PlantModel:
        return self.plant_of(self.roll.names[0])

    def check_output(self) -> None:
        root = self.root
        times = root.duration / (root.output_step or root.duration / 400) + 1
        positions = times * len(self.roll.names) * self.first_plant.size
        if times > MAX_TIMES or positions > MAX_OUTPUT:
            raise ScenarioError(
                f"output_step: the run would keep {times:,.6g} times and {positions:,.6g} numbers of position, and the "
                f"limits are {MAX_TIMES:,} and {MAX_OUTPUT:,}. Take a longer step: it does not change the accuracy."
            )

    def setting(self, name: str, key: str) -> tuple[Any, str]:
        """An agent's own value for a key, or else that of [agents], and where it stands."""
        own = getattr(self.tables.get(name), key, None)
        return (getattr(self.defaults, key), f"agents.{key}") if own is None else (own, f"agent.{name}.{key}")

    def plant_of(self, name: str) -> PlantModel:
        choice, key = self.setting(name, "plant")
        if isinstance(choice, list):
            chosen = choice[(self.roll.number[name] - 1) % len(choice)] if choice else ""
            if chosen not in self.root.plants:
                advice = nearest(chosen, self.root.plants)
                raise ScenarioError(f"{key}: {unexpected(chosen, 'the NAME of a [plants.NAME] table', advice)}")
            return self.plant(self.root.plants[chosen], f"plants.{chosen}")
        if choice is None:
            choice, key = self.root.plant or PlantTable(), "plant"
        elif choice.model is None and self.root.plant is not None:
            choice = self.root.plant.model_copy(update=choice.given())
        return self.plant(choice, key)

    def plant(self, table: PlantTable, key: str) -> PlantModel:
        if key not in self._plants:
            self._plants[key] = plant_model(table, key, self.constants)
        return self._plants[key]

    def agent(self, name: str) -> Agent:
        plant, own = self.plant_of(name), self.tables.get(name, AgentTable())
        scope = {
            **self.constants,
            "i": np.array(float(self.roll.number[name])),
            "N": np.array(len(self.roll.names) + 0.0),
        }
        for place, table in (("agents", self.defaults), (f"agent.{name}", own)):
            for constant, value in (table.constants or {}).items():
                if table is own or constant not in (own.constants or {}):
                    with located(f"{place}.constants.{constant}"):
                        check_own_name(constant)
                        scope[constant] = numbers(value, scope, stream=self.stream(name, f"constants.{constant}"))
        self._scopes[name] = dict(scope)
        given: dict[str, Any] = {}
        for key in ("offset", "start", "safe", "reference"):
            value, place = self.setting(name, key)
            if value is None and key == "start":
                raise ScenarioError(
                    f"agent.{name}.start: this key is missing. Give it here, or for all under [agents]."
                )
            with located(place):
                vector = numbers(0 if value is None else value, scope, stream=self.stream(name, key), size=plant.size)
            given[key] = None if value is None else frozen(vector)
            scope.update({} if key == "reference" else {key: vector})
        value, place = self.setting(name, "higher_states")
        if value is not None:
            with located(place):
                given["higher_states"] = _rows(value, numbers(value, scope, stream=self.stream(name, "x")), plant)
        cost = self.cost(name, scope, plant.size)
        gains = _gains(self.defaults.control, own.control)
        with located(f"agent.{name}"):
            return Agent(plant, cost=cost, gains=gains, **given)

    def stream(self, name: str, key: str) -> str:
        return f"{self.root.seed}/{key}/{name}"

    def cost(self, name: str, scope: dict[str, Numbers], size: int) -> Cost | None:
        cost, key = self.setting(name, "cost")
        if cost is None:
            return None
        if isinstance(cost, CostTable):
            make, keys = _COSTS[cost.kind]
            only_keys(cost.given("kind"), keys, key, f"the cost '{cost.kind}'")
            given = {}
            for option, value in {"center": "start", **cost.given("kind")}.items():
                with located(f"{key}.{option}"):
                    stream = self.stream(name, f"cost.{option}")
                    given[option] = frozen(
                        numbers(value, scope, stream=stream, size=size if option == "center" else None)
                    )
            with located(key):
                made: Cost = make(**given)
            return made
        with located(key):
            parameters = read_by(cost, scope)
            # A formula that a thousand agents share is checked and differentiated once.
            form = (cost, *((name, value.shape) for name, value in parameters.items()))
            if form not in self._costs:
                CostFormula(cost)(ca.SX.sym("s", size), **scope)
                self._costs[form] = Cost(CostFormula(cost), **parameters)
            return self._costs[form].with_values(**parameters)

    def targets(self, table: AttackTable, key: str) -> list[str]:
        with located(f"{key}.agent"):
            if not isinstance(table.agent, RandomTargets):
                names = [self.roll.find(name) for name in table.agent]
                if len(set(names)) < len(names):
                    raise unexpected(names, "each agent once")
                return names
            if table.agent.random > len(self.roll.names):
                raise unexpected(table.agent.random, f"at most the {len(self.roll.names)} agents that there are")
        chance = random.Random(self.stream("", f"{key}.agent"))
        return sorted(self.roll.names, key=lambda _: chance.random())[: table.agent.random]

    def attacks(self, index: int, targets: list[str]) -> Iterator[Attack]:
        table, key = self.root.attack[index], f"attack.{index + 1}"
        kind = attack_kind(table, key)
        fields = {field.name: field for field in dataclasses.fields(ATTACKS[kind]) if field.init}
        for field in fields.values():
            required = field.default is field.default_factory is dataclasses.MISSING
            if required and getattr(table, field.name) is None:
                raise ScenarioError(f"{key}.{field.name}: this key is missing, and the attack '{kind}' needs it.")
        for turn, name in enumerate(targets):
            plant, scope = self.plant_of(name), self._scopes[name]
            given = {"start": 0.0, **table.given("agent", "kind", "stagger")}
            for option in given.keys() - {"signal", "taps", "times", "values", "seed", "samples"}:
                with located(f"{key}.{option}"):
                    size = plant.size if option in _ONE_A_COORDINATE else None
                    value = numbers(given[option], scope, stream=self.stream(name, f"{key}.{option}"), size=size)
                    if option in ("start", "end"):
                        if value.ndim:
                            raise unexpected(given[option], "one time")
                        value = value + turn * (table.stagger or 0.0)
                    given[option] = frozen(value)
            if "seed" in fields:
                given.setdefault("seed", self.root.seed * MAX_ATTACKS + index)
            if kind == "formula":
                given.update(self.signal(table, key, plant, {**scope, "t0": np.array(given["start"])}))
            if kind == "table":
                given["values"] = _table_rows(table, key, plant.size)
            with located(key):
                attack = ATTACKS[kind](name, **given)
            yield attack

    def signal(self, table: AttackTable, key: str, plant: PlantModel, scope: dict[str, Numbers]) -> dict[str, Any]:
        for name in table.taps or ():
            with located(f"{key}.taps.{name}"):
                check_own_name(name)
        with located(f"{key}.signal"):
            scope = {name: value for name, value in scope.items() if name not in (table.taps or ())}
            function, parameters = AttackFormula(table.signal), read_by(table.signal, scope)
            # The size of a tapped signal is known only in the diagram.
            if not table.taps:
                function(ca.SX.sym("t"), states(plant.order, plant.size), **scope)
        return {"signal": function, "parameters": parameters}


def attack_kind(table: AttackTable, key: str) -> str:
    """The table's kind, once it is sure that the table has only the keys of that kind."""
    tabled = table.file is not None or table.times is not None
    kind = table.kind or ("formula" if table.signal is not None else "table" if tabled else None)
    if kind is None:
        raise ScenarioError(f'{key}: found neither a signal, a file nor a kind. Give one, such as kind = "bias".')
    own = [field.name for field in dataclasses.fields(ATTACKS[kind]) if field.name in AttackTable.model_fields]
    if table.file is not None and kind == "table":
        own = [*(name for name in own if name not in ("times", "values")), "file", "columns", "encoding", "decimal"]
    only_keys(table.given(), [*own, "kind", "stagger"], key, f"the attack '{kind}'")
    return kind


def _table_rows(table: AttackTable, key: str, size: int) -> list[list[float]]:
    values = table.values or []
    with located(f"{key}.values"):
        if len(values) * size > MAX_TABLE:
            raise ScenarioError(f"found {len(values) * size:,} numbers, and the limit is {MAX_TABLE:,}.")
        rows = [row if isinstance(row, list) else [row] * size for row in values]
        for row in rows:
            if len(row) != size:
                raise unexpected(row, f"rows of {size}, one for each time")
    return rows


def _rows(written: Any, value: Numbers, plant: PlantModel) -> Any:
    """x_2 to x_n as rows. A flat list will do where there is one row or one column."""
    shape = (plant.order - 1, plant.size)
    if value.ndim == 1 and 1 in shape and value.size == shape[0] * shape[1]:
        value = value.reshape(shape)
    if value.shape not in ((), shape):
        raise unexpected(written, f"{shape[0]} rows of {shape[1]}: x2 to xn of a plant of order {plant.order}")
    return frozen(np.broadcast_to(value, shape))


def _gains(*tables: GainsTable | None) -> dict[str, Any]:
    """The keys that the tables set, the later over the earlier."""
    gains: dict[str, Any] = {}
    funnel: dict[str, float] = {}
    for table in filter(None, tables):
        gains.update(table.given("funnel"))
        funnel.update(table.funnel.given() if table.funnel else {})
    return {**gains, "funnel": Funnel(**funnel)} if funnel else gains
