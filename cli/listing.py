"""`shoal list`: what a scenario can name."""

from __future__ import annotations

import argparse
import dataclasses
import textwrap

from .common import COMPLETED, Subparsers, add_command


def register(subparsers: Subparsers) -> None:
    add_command(
        subparsers,
        "list",
        "show the built-in scenarios, plants, topologies, costs, attacks and functions",
        examples=["shoal list"],
        handler=execute,
    )


def execute(args: argparse.Namespace) -> int:
    from ..graphs.networks.topologies import TOPOLOGIES
    from ..systems.attacks.kinds import ATTACKS
    from ..systems.scenarios.catalogue import descriptions
    from ..systems.scenarios.formulas import FUNCTIONS
    from ..systems.scenarios.schema import COSTS, MODELS, AttackTable

    own_keys = AttackTable.model_fields.keys() - {"agent", "start", "end"}
    attacks = {
        kind: ", ".join(field.name for field in dataclasses.fields(attack) if field.name in own_keys)
        for kind, attack in ATTACKS.items()
    }
    attacks["table"] = "file, columns; or times, values"
    for title, rows in (
        ("Scenarios (shoal run NAME)", descriptions()),
        ("Attacks (attack.kind) and their keys", attacks),
    ):
        print(title, *(f"  {name:<17}{text}".rstrip() for name, text in rows.items()), "", sep="\n")
    lists = {
        "Plants (plant.model)": MODELS,
        "Topologies (graph.topology)": TOPOLOGIES,
        "Costs (agent.cost), or any formula of s": COSTS,
        "Functions in formulas": sorted(FUNCTIONS),
    }
    wrapper = textwrap.TextWrapper(100, "  ", "  ", break_on_hyphens=False)
    print("\n\n".join(f"{title}\n{wrapper.fill(', '.join(names))}" for title, names in lists.items()))
    return COMPLETED
