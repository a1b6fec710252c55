"""The tables of a scenario.

Only the keys that files alone have are declared here. All others are the settings of the fleet's own classes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any

import casadi as ca
import numpy as np

from ...base.settings import Choice, Flag, Number, Several, Table, Text, Whole, setting
from ...blocks.coordination.designs import DESIGNS
from ...blocks.coordination.designs.design import HIGHEST_ORDER
from ...compile.runtime.settings import Settings as SolverSettings
from ..attacks import ATTACKS, SensorNoise
from ..attacks import Formula as FormulaAttack
from ..attacks import Table as TableAttack
from ..fleet.description import Agent, Control, Diagnosis, Fleet
from ..fleet.plants import PlantModel
from ..vehicles import VEHICLES
from .file_keys import GraphTable, TableFileKeys
from .reading import FORMULAS, NAME, Form, Reading, Varying, read_list, read_number, read_value
from .tables import (
    KIND,
    Keys,
    KindName,
    Kinds,
    Layout,
    OwnNames,
    Record,
    Tables,
    declared_keys,
    keys_of,
    layouts_within,
)
from .values import (
    LARGEST,
    ScenarioError,
    are_plain_numbers,
    check_own_name,
    evaluate_entries,
    folded,
    formulas,
    is_number,
    located,
    unexpected,
)

FORMAT = 1

MAX_AGENTS = 10_000
MAX_ORDER = HIGHEST_ORDER
MAX_SIZE = 32
MAX_PARAMETERS = 256
MAX_ATTACKS = 20_000
MAX_TIMES = 2_000_000
MAX_OUTPUT = 25_000_000
MAX_DURATION = 10**9
DEFAULT_STEPS = 400
_FAULTS_SHOWN = 5

MODELS = (*VEHICLES, "strict-feedback", "benchmark")
COSTS = ("quadratic", "huber", "log-sum-exp")


@dataclass(frozen=True, kw_only=True)
class PlantTable(Record):
    model: str | None = setting(Choice(*MODELS), None, help="The kind of plant. It may be left out where phi is given.")
    theta: Any = setting(
        FORMULAS, None, unset="the model's", help="The p true parameters, which the controller never sees."
    )
    phi: Any = setting(
        FORMULAS, None, help="One m-by-p matrix for each stage, as a list of rows, or 0. φ_i may read x1 to xi."
    )
    size: int | None = setting(Whole(least=1, most=MAX_SIZE), None, unset="1", help="m, the number of coordinates.")
    order: int | None = setting(
        Whole(least=1, most=MAX_ORDER), None, help="n, the number of stages. With phi it only checks their number."
    )
    beta: Any = setting(
        FORMULAS, None, unset="1", help="β: an m-by-m matrix, or one value for its diagonal. It must not be singular."
    )
    drift: Any = setting(FORMULAS, None, unset="0", help="f, the known part of the last stage.")
    coordinates: list[str] | None = setting(
        Several(NAME), None, unset="x, or x_0, x_1, ...", help="The names of the m coordinates in the results."
    )
    limits: Any = setting(FORMULAS, None, unset="none", help="The largest magnitude of each input.")
    current: Any = setting(FORMULAS, None, unset="none", unit="m/s", help="The water's velocity along x, y and z.")
    unknown_inertia: bool | None = setting(
        Flag(), None, unset="false", help="The controller estimates the inertia too: 13 parameters in place of 9."
    )


PLANT = Layout.of(PlantTable, declared_keys(PlantModel), varying=False)

_DESIGN = keys_of(Control)["design"]


def _design_in(_: Mapping[str, Any], reading: Reading) -> Any:
    """The design belongs to the fleet, so an agent's own gains follow [control] too."""
    control = reading.scenario.get("control")
    return control.get("design", _DESIGN.default) if isinstance(control, Mapping) else _DESIGN.default


def _own_gains(owner: type) -> Keys:
    return {key: declared for key, declared in keys_of(owner).items() if not declared.shared}


# Control lets the keys of another design through with a warning, so that one scenario can serve several.
_DESIGNS = Kinds(registry=DESIGNS, name_in=_design_in, key="design", lenient=True)
_GAINS = {key: declared for key, declared in keys_of(Control).items() if key != "design"}

CONTROL = Layout({"design": replace(_DESIGN, type=KindName(DESIGNS)), **_GAINS}, kinds=_DESIGNS)
GAINS = Layout(_own_gains(Control), kinds=replace(_DESIGNS, keys=_own_gains), varying=False)
SOLVER = Layout({key: declared for key, declared in keys_of(SolverSettings).items() if key != "stop"})


@dataclass(frozen=True, kw_only=True)
class CostTable(Record):
    kind: str = setting(Choice(*COSTS), help="Which cost it is.")
    center: Any = setting(Varying(), None, unset="start", help="Where it is least.")
    weight: Any = setting(Varying(), None, unset="1", help="Its factor.")
    width: Any = setting(Varying(), None, unset="1", help="Where huber turns from a square to a cone.")
    sharpness: Any = setting(Varying(), None, unset="1", help="k of log-sum-exp.")


def _cost_in_words(value: Any, _: Reading) -> CostTable | str:
    if not isinstance(value, str):
        raise unexpected(value, 'a formula of s in quotes, or a table such as { kind = "huber" }')
    for kind in COSTS:
        if folded(kind) == folded(value):
            return CostTable(kind=kind)
    return value


_NAMES = Form(lambda value, reading: read_value(Several(NAME), value, reading), "a name, a list of names")


@dataclass(frozen=True, kw_only=True)
class AgentKeys(Record):
    start: Any = setting(Varying(), None, unset="required", help="x_1 at t = 0.")
    cost: CostTable | str | None = setting(
        Layout.of(CostTable, otherwise=Form(_cost_in_words, "a formula, a ready cost's name")),
        None,
        unset="sumsqr(s - start)",
        help="A smooth convex function of the agent's position s. It may read t.",
    )
    safe: Any = setting(Varying(), None, unset="0", help="Where the agent parks after its alarm.")
    offset: Any = setting(Varying(), None, unset="0", help="Its place in a formation, from the common point.")
    higher_states: Any = setting(Varying(), None, unset="0", help="x_2 to x_n at t = 0, as n − 1 rows.")
    reference: Any = setting(Varying(), None, unset="start", help="The optimiser's y_r at t = 0.")
    plant: PlantTable | list[str] | None = setting(
        replace(PLANT, otherwise=_NAMES),
        None,
        unset="[plant]",
        help="A NAME of [plants.NAME], or names taken in turn. A table with a model stands alone, and one without "
        "changes [plant].",
    )
    control: dict[str, Any] | None = setting(GAINS, None, unset="[control]", help="Its own gains.")
    constants: dict[str, Any] | None = setting(
        OwnNames(Varying()), None, help="Its own constants, for its values, its cost and the attacks on it."
    )


def _names_or_graph(value: Any, reading: Reading) -> Any:
    if isinstance(value, str) and folded(value) == "graph":
        return "graph"
    if not isinstance(value, list):
        raise unexpected(value, 'a list of names, or "graph"')
    return _NAMES.read(value, reading)


@dataclass(frozen=True, kw_only=True)
class AgentsTable(AgentKeys):
    count: int | None = setting(Whole(least=1, most=MAX_AGENTS), None, help="So many agents, named 1, 2, ...")
    names: list[str] | str | None = setting(
        Form(_names_or_graph, 'a list of names, or "graph"'), None, help="The agents, or the graph's nodes."
    )


@dataclass(frozen=True, kw_only=True)
class AgentTable(AgentKeys):
    name: str | None = setting(NAME, None, unset="its number", help="The agent's name.")


AGENTS = Layout.of(AgentsTable, declared_keys(Agent), varying=True)
AGENT = Layout.of(AgentTable, declared_keys(Agent), varying=True)


@dataclass(frozen=True, kw_only=True)
class RandomTargets(Record):
    random: int = setting(Whole(least=0), help="So many agents, drawn by the seed.")


def _column(value: Any, reading: Reading) -> list[float]:
    """A list of numbers, which may be very long."""
    if isinstance(value, list) and are_plain_numbers(value) and _all_finite(value):
        return list(map(float, value))
    return read_list(value, lambda entry: read_number(Number(), entry, reading))


def _rows(value: Any, reading: Reading) -> list[Any]:
    """A list of numbers or of rows, which may be very long."""
    if isinstance(value, list) and set(map(type, value)) == {list}:
        entries = list(chain.from_iterable(value))
        if are_plain_numbers(entries) and _all_finite(entries):
            return value
        return read_list(value, lambda row: _column(row, reading))
    if isinstance(value, list) and are_plain_numbers(value):
        return _column(value, reading)
    return read_list(value, lambda row: _column(row, reading) if isinstance(row, list) else _column(row, reading)[0])


def _all_finite(entries: list[Any]) -> bool:
    try:
        return bool((np.abs(np.array(entries, dtype=float)) < LARGEST).all())
    except OverflowError:
        return False


@dataclass(frozen=True, kw_only=True)
class AttackTable(TableFileKeys):
    agent: RandomTargets | list[str] = setting(
        Layout.of(RandomTargets, otherwise=_NAMES), help="Who is attacked. { random = 10 } draws ten agents."
    )
    kind: str | None = setting(
        KindName(ATTACKS), None, help="It may be left out where there is a signal, a file or times."
    )
    stagger: float | None = setting(
        Form(lambda value, reading: read_number(Number(least=0), value, reading), Number(least=0).describe()),
        None,
        unset="0",
        unit="s",
        help="Each further agent's start and end are this much later.",
    )
    signal: Any = setting(FORMULAS, None, unset="required", help="One formula, or one for each coordinate.")
    taps: dict[str, str] | None = setting(
        OwnNames(Text()), None, help='Variables of the diagram for the signal to read: { u = "agent3.inner.u" }.'
    )
    times: list[float] | None = setting(
        Form(_column, "a list of numbers"), None, unit="s", help="The times of the rows, from 0 and not from start."
    )
    values: list[Any] | None = setting(Form(_rows, "a list of rows"), None, help="One row for each time.")


def _attack_kind_in(data: Mapping[str, Any], _: Reading) -> Any:
    if KIND in data:
        return data[KIND]
    if "signal" in data:
        return FormulaAttack.kind
    if "file" in data or "times" in data:
        return TableAttack.kind
    raise ScenarioError('found neither a signal, a file nor a kind. Give one, such as kind = "bias".')


def attack_kind(table: AttackTable) -> str:
    """The kind that a table names or implies."""
    return str(_attack_kind_in(table.given(), Reading()))


# These two kinds take functions and arrays in Python, where a file has formulas and other files.
_WRITTEN_OTHERWISE: dict[type, tuple[str, ...]] = {
    FormulaAttack: ("signal", "taps"),
    TableAttack: ("times", "values", *keys_of(TableFileKeys)),
}


@cache
def _attack_keys(kind: type) -> Keys:
    keys = {key: declared for key, declared in keys_of(kind).items() if key not in ("agent", "parameters")}
    return {**keys, **{key: keys_of(AttackTable)[key] for key in _WRITTEN_OTHERWISE.get(kind, ())}}


ATTACK = Layout(
    {key: keys_of(AttackTable)[key] for key in ("agent", KIND, "stagger")},
    AttackTable,
    kinds=Kinds(registry=ATTACKS, name_in=_attack_kind_in, keys=_attack_keys),
    varying=True,
)


@dataclass(frozen=True, kw_only=True)
class Root(Record):
    format: int = setting(Whole(least=1), FORMAT, help="The file's format. A newer one is refused.")
    description: str | None = setting(Text(), None, help="A line for the reader.")
    duration: float = setting(Number(above=0, most=MAX_DURATION), unit="s", help="The length of the run.")
    output_step: float | None = setting(
        Number(above=0),
        None,
        unit="s",
        unset=f"duration/{DEFAULT_STEPS}",
        help="Results are kept at 0 and each multiple of it. It changes neither the solution nor the alarms.",
    )
    defence: bool = setting(Flag(), True, help="With false the monitors run, and nobody acts on them.")
    seed: int = setting(
        Whole(least=0), 0, help="Decides every random graph, draw, target, loss and noise that has no seed of its own."
    )
    constants: dict[str, Any] = setting(OwnNames(FORMULAS), factory=dict, help="Names for all formulas.")
    plant: PlantTable | None = setting(PLANT, None, help="The agents' plant.")
    plants: dict[str, PlantTable] = setting(OwnNames(PLANT), factory=dict, help="Plants that agents can name.")
    control: dict[str, Any] = setting(CONTROL, factory=dict, help="The design and its gains.")
    diagnosis: dict[str, Any] | None = setting(Table(Diagnosis), None, help="What raises an alarm.")
    noise: dict[str, Any] | None = setting(Table(SensorNoise), None, help="Noise on every agent's measurement.")
    solver: dict[str, Any] = setting(SOLVER, factory=dict, help="The integrator's settings.")
    graph: GraphTable | None = setting(Layout.of(GraphTable), None, help="Who hears whom.")
    agents: AgentsTable | None = setting(AGENTS, None, help="What holds for all agents.")
    agent: list[AgentTable] = setting(Tables(AGENT), factory=list, help="What holds for one agent.")
    attack: list[AttackTable] = setting(Tables(ATTACK), factory=list, help="An attack on one agent or several.")

    @property
    def step(self) -> float:
        """`output_step`, or its default."""
        return self.output_step or self.duration / DEFAULT_STEPS


ROOT = Layout.of(Root, declared_keys(Fleet))


def homes_of(key: str) -> list[str]:
    """The tables that have a key. Those inside an agent's table repeat others, and are left out."""
    return [
        place
        for place, layout in layouts_within(ROOT)
        if not place.startswith(("agent.", "agents.")) and layout.find(key) is not None
    ]


def validate(data: Mapping[str, Any]) -> tuple[Root, dict[str, ca.DM]]:
    """The checked tables, and the values of the constants."""
    version = data.get("format", FORMAT)
    if str(version).strip() not in ("1", "1.0"):
        newer = "The file is from a newer Shoal: upgrade Shoal." if is_number(version) and version > 1 else ""
        raise ScenarioError(f"format: {unexpected(version, str(FORMAT), newer)}")
    for key, most in (("agent", MAX_AGENTS), ("attack", MAX_ATTACKS)):
        if isinstance(data.get(key), list) and len(data[key]) > most:
            raise ScenarioError(f"{key}: found {len(data[key]):,} tables, and the limit is {most:,}.")
    constants = _constants(data)
    reading = Reading(scenario=data, constants=constants, homes=homes_of)
    root = ROOT.read(data, reading)
    if reading.faults:
        raise ScenarioError(_summed_up(reading.faults))
    with located("solver"):
        SolverSettings(stop=root.duration, **root.solver)
    return root, constants


def _constants(data: Mapping[str, Any]) -> dict[str, ca.DM]:
    constants: dict[str, ca.DM] = {}
    if isinstance(data.get("constants"), Mapping):
        for name, value in data["constants"].items():
            with located(f"constants.{name}"):
                check_own_name(name)
                constants[name] = ca.evalf(evaluate_entries(formulas(value), constants))
    return constants


def _summed_up(faults: list[str]) -> str:
    if len(faults) == 1:
        return faults[0]
    lines = [f"{len(faults)} faults", *faults[:_FAULTS_SHOWN]]
    if len(faults) > _FAULTS_SHOWN:
        lines.append(f"and {len(faults) - _FAULTS_SHOWN} more")
    return "\n  ".join(lines)
