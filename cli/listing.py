"""`shoal list`: what a scenario can name, and the keys of its tables."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from .common import COMPLETED, Subparsers, add_command

if TYPE_CHECKING:
    from ..systems.scenarios.reference import KeyEntry

_WIDTH = 100
_NAME_WIDTH = 19
_KINDS = {
    "control": "Designs (control.design)",
    "optimizer": "Optimisers (optimizer.kind)",
    "attack": "Attacks (attack.kind)",
}


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "list",
        "show what a scenario can name, or the keys of one of its tables",
        examples=["shoal list", "shoal list control", "shoal list attack"],
        handler=execute,
    )
    parser.add_argument("table", metavar="TABLE", nargs="?", help="a table of a scenario, such as control or attack")


def execute(args: argparse.Namespace) -> int:
    print("\n\n".join(_overview() if args.table is None else _keys(args.table)))
    return COMPLETED


def _overview() -> Iterator[str]:
    from ..graphs.networks.topologies import TOPOLOGIES
    from ..systems.scenarios.catalogue import descriptions
    from ..systems.scenarios.formulas import FUNCTIONS
    from ..systems.scenarios.reference import kinds_in, table_names
    from ..systems.scenarios.schema import COSTS, MODELS

    yield _section("Scenarios (shoal run NAME)", descriptions().items())
    for table in table_names():
        if kinds := kinds_in(table):
            rows = [(kind.name, ", ".join(entry.key for entry in kind.keys)) for kind in kinds]
            yield _section(f"{_KINDS[table]} and their keys", rows)
    lists = {
        "Plants (plant.model)": MODELS,
        "Topologies (graph.topology)": TOPOLOGIES,
        "Costs (agent.cost), or any formula of s": COSTS,
        "Functions in formulas": sorted(FUNCTIONS),
        "Tables (shoal list TABLE shows the keys)": table_names(),
    }
    for title, names in lists.items():
        yield f"{title}\n{_wrapped(', '.join(names), '  ', 2)}"


def _keys(table: str) -> Iterator[str]:
    from ..systems.scenarios.reference import keys_in, kinds_in

    yield _section(f"Keys of {table}", map(_row, keys_in(table)))
    for kind in kinds_in(table):
        yield _section(_wrapped(f"{kind.name}: {kind.meaning}", "", 2), map(_row, kind.keys))


def _row(entry: KeyEntry) -> tuple[str, str]:
    facts = [entry.takes]
    if entry.default:
        facts.append("required" if entry.default == "required" else f"default: {entry.default}")
    return entry.key, f"{entry.meaning} ({'; '.join(facts)})".strip()


def _section(title: str, rows: Iterable[tuple[str, str]]) -> str:
    lines = [title]
    for name, text in rows:
        head = f"  {name} ".ljust(_NAME_WIDTH)
        lines.append(_wrapped(text, head, _NAME_WIDTH) or head.rstrip())
    return "\n".join(lines)


def _wrapped(text: str, head: str, indent: int) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * indent, break_on_hyphens=False)
