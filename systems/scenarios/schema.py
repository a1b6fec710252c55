"""The tables and keys of a scenario. A key left as None takes the default of the fleet's own classes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, get_args, get_origin

import casadi as ca
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, ValidationInfo, model_validator

from ...base.errors import listed, nearest
from ..attacks.kinds import ATTACKS
from ..vehicles import VEHICLES
from .values import (
    Check,
    Count,
    Flag,
    Formulas,
    Name,
    Names,
    NotNegative,
    Positive,
    ScenarioError,
    Seed,
    Text,
    agent_name,
    check_own_name,
    choice,
    edge,
    evaluate_entries,
    folded,
    formulas,
    is_number,
    located,
    number,
    several,
    text,
    unexpected,
)

FORMAT = 1

MAX_FILE = 32 << 20
MAX_AGENTS = 10_000
MAX_ORDER = 7
MAX_SIZE = 32
MAX_PARAMETERS = 256
MAX_ATTACKS = 20_000
MAX_EDGES = 200_000
MAX_TABLE = 200_000
MAX_TIMES = 2_000_000
MAX_OUTPUT = 25_000_000

MODELS = (*VEHICLES, "strict-feedback", "benchmark")
COSTS = ("quadratic", "huber", "log-sum-exp")


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            raise unexpected(data, f"a table with keys such as {listed(cls.model_fields, 4)}")
        for key in data:
            cls.require(key)
        return data

    @classmethod
    def require(cls, key: str) -> None:
        if key in cls.model_fields:
            return
        close = nearest(key[:80], cls.model_fields)
        advice = [close] if close.startswith("Did") else []
        homes = [place for place, table in _tables(Root) if key in table.model_fields]
        if "" in homes:
            advice.insert(0, "It belongs at the top of the file, before the first [table].")
        elif homes:
            advice.append(f"It is a key of {listed(homes, 3)}.")
        advice.append(f"The keys here are {listed(cls.model_fields, 30)}.")
        raise ScenarioError(f"found the unknown key '{key[:80]}'. {' '.join(advice)}")

    def given(self, *without: str) -> dict[str, Any]:
        """The keys that the file sets."""
        return {key: value for key, value in self if value is not None and key not in without}


class Draw(Table):
    """Seeded random numbers: uniform from `low` to `high`, or normal."""

    low: Formulas = None
    high: Formulas = None
    mean: Formulas = None
    std: Formulas = None

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if set(self.given()) not in ({"low", "high"}, {"mean", "std"}):
            raise ScenarioError(f"found {listed(self.given()) or 'no keys'}, expected low and high, or mean and std.")
        return self


def _or_table(table: type[Table], otherwise: Check) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> Any:
        return (
            table.model_validate(value, context=info.context) if isinstance(value, Mapping) else otherwise(value, info)
        )

    return PlainValidator(check)


Varying = Annotated[Draw | Any, _or_table(Draw, formulas)]
"""Evaluated for each agent."""


class PlantTable(Table):
    model: Annotated[str, PlainValidator(choice(*MODELS))] | None = None
    size: Annotated[int, PlainValidator(number(1, whole=True, most=MAX_SIZE))] | None = None
    order: Annotated[int, PlainValidator(number(1, whole=True, most=MAX_ORDER))] | None = None
    theta: Formulas = None
    phi: Formulas = None
    beta: Formulas = None
    drift: Formulas = None
    coordinates: Names | None = None
    limits: Formulas = None
    current: Formulas = None
    unknown_inertia: Flag | None = None


class FunnelTable(Table):
    excess: NotNegative | None = None
    floor: Positive | None = None
    rate: NotNegative | None = None


class GainsTable(Table):
    c: Annotated[float | list[float], PlainValidator(several(number(0, above=True), alone=True))] | None = None
    gamma_theta: Positive | None = None
    gamma_mu: Positive | None = None
    gamma_rho: Positive | None = None
    gamma_pi: Positive | None = None
    funnel: FunnelTable | None = None
    bandwidth: Positive | None = None
    inertia_gain: Positive | None = None


class ControlTable(GainsTable):
    design: Annotated[str, PlainValidator(choice("filtered", "paper"))] | None = None
    eta: NotNegative | None = None
    damping: Annotated[str, PlainValidator(choice("matrix", "scalar"))] | None = None


class DiagnosisTable(Table):
    tests: Annotated[list[str], PlainValidator(several(choice("r", "v", "energy")))] | None = None
    theta_bound: NotNegative | None = None
    noise_bound: NotNegative | None = None
    tolerance: Positive | None = None
    detectability: Flag | None = None


class NoiseTable(Table):
    bound: NotNegative
    bandwidth: Positive | None = None
    seed: Seed | None = None


class SolverTable(Table):
    rtol: Positive | None = None
    atol: Positive | None = None
    method: Annotated[str, PlainValidator(choice("auto", "adams", "bdf"))] | None = None
    linear_solver: Annotated[str, PlainValidator(choice("auto", "direct", "blocks"))] | None = None
    max_step: Positive | None = None
    event_resolution: Positive | None = None
    max_events: Count | None = None
    max_steps: Count | None = None


class FileKeys(Table):
    file: Text | None = None
    encoding: Text | None = None
    decimal: Annotated[str, PlainValidator(choice(".", ","))] | None = None


class GraphTable(FileKeys):
    edges: Annotated[list[tuple[str, str, float]], PlainValidator(several(edge))] | None = None
    nodes: Names | None = None
    topology: Text | None = None
    weight: Positive | None = None
    degree: Count | None = None
    probability: NotNegative | None = None
    radius: Positive | None = None
    rows: Count | None = None
    seed: Seed | None = None


class CostTable(Table):
    kind: Annotated[str, PlainValidator(choice(*COSTS))]
    center: Varying = None
    weight: Varying = None
    width: Varying = None
    sharpness: Varying = None


def _cost(value: Any, info: ValidationInfo) -> CostTable | str:
    if not isinstance(value, str):
        raise unexpected(value, 'a formula of s in quotes, or a table such as { kind = "huber" }')
    return CostTable(kind=value) if folded(value) in map(folded, COSTS) else value


class AgentKeys(Table):
    start: Varying = None
    cost: Annotated[CostTable | str | None, _or_table(CostTable, _cost)] = None
    safe: Varying = None
    offset: Varying = None
    higher_states: Varying = None
    reference: Varying = None
    plant: Annotated[PlantTable | list[str] | None, _or_table(PlantTable, several(agent_name))] = None
    control: GainsTable | None = None
    constants: dict[str, Varying] | None = None


def _names_or_graph(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and folded(value) == "graph":
        return "graph"
    if not isinstance(value, list):
        raise unexpected(value, 'a list of names, or "graph"')
    return several(agent_name)(value, info)


class AgentsTable(AgentKeys):
    count: Annotated[int, PlainValidator(number(1, whole=True, most=MAX_AGENTS))] | None = None
    names: Annotated[list[str] | str | None, PlainValidator(_names_or_graph)] = None


class AgentTable(AgentKeys):
    name: Name | None = None


class RandomTargets(Table):
    random: Annotated[int, PlainValidator(number(0, whole=True))]


class AttackTable(FileKeys):
    agent: Annotated[RandomTargets | list[str], _or_table(RandomTargets, several(agent_name))]
    kind: Annotated[str, PlainValidator(choice(*ATTACKS))] | None = None
    start: Varying = None
    end: Varying = None
    stagger: NotNegative | None = None
    signal: Formulas = None
    taps: dict[str, Text] | None = None
    size: Varying = None
    slope: Varying = None
    frequency: Varying = None
    phase: Varying = None
    rate: Varying = None
    factor: Varying = None
    length: Varying = None
    samples: Annotated[int, PlainValidator(number(2, whole=True, most=1000))] | None = None
    bandwidth: Varying = None
    seed: Seed | None = None
    fraction: Varying = None
    direction: Varying = None
    times: Annotated[list[float], PlainValidator(several(number()))] | None = None
    values: Annotated[list[Any], PlainValidator(several(several(number(), alone=True)))] | None = None
    columns: Annotated[list[str], PlainValidator(several(text))] | None = None


class Root(Table):
    format: Count = FORMAT
    description: Text | None = None
    duration: Annotated[float, PlainValidator(number(0, above=True, most=10**9))]
    output_step: Positive | None = None
    defence: Flag = True
    seed: Seed = 0
    constants: dict[str, Formulas] = Field(default_factory=dict)
    plant: PlantTable | None = None
    plants: dict[str, PlantTable] = Field(default_factory=dict)
    control: ControlTable | None = None
    diagnosis: DiagnosisTable | None = None
    noise: NoiseTable | None = None
    solver: SolverTable | None = None
    graph: GraphTable | None = None
    agents: AgentsTable | None = None
    agent: list[AgentTable] = Field(default_factory=list)
    attack: list[AttackTable] = Field(default_factory=list)


def inner_table(annotation: Any) -> type[Table] | None:
    """The table that a key can hold, alone, in a list or under names of the user's."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(inner_table, get_args(annotation))), None)


def takes_names(annotation: Any) -> bool:
    """Whether the keys below this one are the user's own."""
    return any(get_origin(option) is dict for option in (annotation, *get_args(annotation)))


def _tables(table: type[Table], place: str = "") -> Iterator[tuple[str, type[Table]]]:
    yield place, table
    for key, field in table.model_fields.items():
        inner = inner_table(field.annotation)
        if inner and inner is not Draw and not takes_names(field.annotation) and not place.startswith("agent"):
            yield from _tables(inner, f"{place}.{key}".lstrip("."))


def validate(data: Mapping[str, Any]) -> tuple[Root, dict[str, ca.DM]]:
    """The checked tables, and the values of the constants."""
    version = data.get("format", FORMAT)
    if str(version).strip() not in ("1", "1.0"):
        newer = "The file is from a newer Shoal: upgrade Shoal." if is_number(version) and version > 1 else ""
        raise ScenarioError(f"format: {unexpected(version, str(FORMAT), newer)}")
    for key, most in (("agent", MAX_AGENTS), ("attack", MAX_ATTACKS)):
        if isinstance(data.get(key), list) and len(data[key]) > most:
            raise ScenarioError(f"{key}: found {len(data[key]):,} tables, and the limit is {most:,}.")
    constants: dict[str, ca.DM] = {}
    if isinstance(data.get("constants"), Mapping):
        for name, value in data["constants"].items():
            with located(f"constants.{name}"):
                check_own_name(name)
                constants[name] = ca.evalf(evaluate_entries(formulas(value), constants))
    try:
        return Root.model_validate(data, context=constants), constants
    except ValidationError as error:
        faults = [_described(fault, data) for fault in error.errors(include_url=False)]
    more = [f"and {len(faults) - 5} more"] if len(faults) > 5 else []
    raise ScenarioError("\n  ".join([f"{len(faults)} faults", *faults[:5], *more]) if faults[1:] else faults[0])


def _described(fault: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    parts = list(fault["loc"])
    if len(parts) > 1 and isinstance(parts[1], int):
        table = data[parts[0]][parts[1]]
        parts[1] = table["name"] if isinstance(table, Mapping) and "name" in table else parts[1] + 1
    if fault["type"] == "missing":
        problem = "this key is missing, and has no default."
    elif fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    else:
        problem = str(
            unexpected(fault["input"], "a table" if fault["type"] == "dict_type" else f"[[{parts[0]}]] tables")
        )
    return f"{'.'.join(str(part)[:80] for part in parts)}: {problem}" if parts else problem
