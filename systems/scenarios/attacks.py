"""From a scenario's [[attack]] tables to attacks."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..attacks import ATTACKS, Attack, Formula, Table
from .building import Scope, arguments
from .callables import AttackFormula, read_by, states
from .file_keys import MAX_TABLE
from .schema import MAX_ATTACKS, AttackTable, RandomTargets, attack_kind
from .tables import keys_of
from .values import ScenarioError, check_own_name, located, unexpected


def attacks_of(tables: list[AttackTable], fleet: Scope, agents: Mapping[str, Scope]) -> tuple[Attack, ...]:
    """One attack for each table and each of its agents. `agents` has the scope of every agent, in order."""
    targets = [_targets(table, f"attack.{number}", fleet, list(agents)) for number, table in enumerate(tables, 1)]
    if (count := sum(map(len, targets))) > MAX_ATTACKS:
        raise ScenarioError(f"attack: found {count:,} attacks in all, and the limit is {MAX_ATTACKS:,}.")
    attacks: list[Attack] = []
    for index, (table, names) in enumerate(zip(tables, targets, strict=True)):
        attacks.extend(_attacks(table, index, [agents[name] for name in names]))
    return tuple(attacks)


def _targets(table: AttackTable, key: str, fleet: Scope, everyone: list[str]) -> list[str]:
    with located(f"{key}.agent"):
        if not isinstance(table.agent, RandomTargets):
            names = [fleet.find_agent(name) for name in table.agent]
            if len(set(names)) < len(names):
                raise unexpected(names, "each agent once")
            return names
        if table.agent.random > len(everyone):
            raise unexpected(table.agent.random, f"at most the {len(everyone)} agents that there are")
    chance = random.Random(fleet.stream(f"{key}.agent"))
    return sorted(everyone, key=lambda _: chance.random())[: table.agent.random]


def _attacks(table: AttackTable, index: int, targets: list[Scope]) -> Iterator[Attack]:
    key = f"attack.{index + 1}"
    kind = ATTACKS[attack_kind(table)]
    for turn, scope in enumerate(targets):
        given = {"start": 0.0, **arguments(kind, table.others, key, scope)}
        for moment in given.keys() & {"start", "end"}:
            given[moment] += turn * (table.stagger or 0.0)
        if "seed" in keys_of(kind):
            given.setdefault("seed", scope.seed * MAX_ATTACKS + index)
        if kind is Formula:
            given.update(_signal(table, key, scope.with_names(t0=np.array(given["start"]))))
        if kind is Table:
            given.update(_rows(table, key, scope.size))
        with located(key):
            attack = kind(scope.agent, **given)
        yield attack


def _require(table: AttackTable, key: str, *names: str) -> None:
    for name in names:
        if getattr(table, name) is None:
            raise ScenarioError(f"{key}.{name}: this key is missing, and the attack '{attack_kind(table)}' needs it.")


def _signal(table: AttackTable, key: str, scope: Scope) -> dict[str, Any]:
    _require(table, key, "signal")
    taps = table.taps or {}
    for name in taps:
        with located(f"{key}.taps.{name}"):
            check_own_name(name)
    with located(f"{key}.signal"):
        names = {name: value for name, value in scope.names.items() if name not in taps}
        function = AttackFormula(table.signal)
        # The size of a tapped signal is known only in the diagram.
        if not taps:
            function(ca.SX.sym("t"), states(scope.order, scope.size), **names)
        return {"signal": function, "parameters": read_by(table.signal, names), "taps": taps}


def _rows(table: AttackTable, key: str, size: int) -> dict[str, Any]:
    _require(table, key, "times", "values")
    values = table.values or []
    with located(f"{key}.values"):
        if len(values) * size > MAX_TABLE:
            raise ScenarioError(f"found {len(values) * size:,} numbers, and the limit is {MAX_TABLE:,}.")
        rows = [row if isinstance(row, list) else [row] * size for row in values]
        for row in rows:
            if len(row) != size:
                raise unexpected(row, f"rows of {size}, one for each time")
    return {"times": table.times, "values": rows}
