"""`shoal compare`: runs side by side."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .common import (
    COMPLETED,
    RUNS,
    Subparsers,
    add_backend_argument,
    add_command,
    add_set_argument,
    new_folder,
    settings,
)
from .run import simulate

if TYPE_CHECKING:
    from ..systems.runs.run import Run
    from ..systems.scenarios.scenario import Scenario

_FILES = ("comparison.html", "comparison.png", "comparison.pdf")


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "compare",
        "put runs side by side, in a table, a page and a figure",
        examples=[
            "shoal compare runs/first runs/second",
            "shoal compare rov-secure rov-filtered --out designs",
            "shoal compare rov-secure --vary defence=true,false",
        ],
        handler=execute,
    )
    parser.add_argument("sources", metavar="RUN", nargs="+", help="a saved run's folder, or a scenario to run now")
    parser.add_argument("--vary", metavar="KEY=A,B", help="run each scenario once for each of these values")
    add_set_argument(parser)
    parser.add_argument("--out", metavar="DIR", type=Path, help="where to write (default: a new folder in runs/)")
    add_backend_argument(parser)
    parser.add_argument("--no-report", action="store_true", help="print the table, and write nothing")


def execute(args: argparse.Namespace) -> int:
    from ..base.writing import write_atomically
    from ..systems.runs.run import Run
    from ..systems.runs.storage import check_folder
    from ..systems.runs.verdict import comparison_text

    members = _members(args)
    out = args.out and args.out.expanduser()
    if not args.no_report:
        check_folder(out or RUNS, fresh=not out, own=_FILES)
    runs = {label: m if isinstance(m, Run) else simulate(m, args.backend) for label, m in members.items()}
    table = comparison_text(runs)
    if args.no_report:
        print(table)
        return COMPLETED
    from ..report import comparison_figure, comparison_html, figure_bytes

    figure = comparison_figure(runs)
    contents: list[str | bytes] = [comparison_html(runs), figure_bytes(figure, "png"), figure_bytes(figure, "pdf")]
    folder = out or new_folder(RUNS, "comparison")
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in zip(_FILES, contents, strict=True):
        write_atomically(folder / name, data)
    print(f"{table}\nComparison: {folder / _FILES[0]}")
    return COMPLETED


def _members(args: argparse.Namespace) -> dict[str, Run | Scenario]:
    """Everything is read and checked before the first run starts."""
    from ..blocks import ModelError
    from ..systems.runs.run import Run
    from ..systems.scenarios.catalogue import builtin_name
    from ..systems.scenarios.scenario import Scenario

    changes, variations = settings(args), _variations(args.vary)
    found: list[tuple[str, Run | Scenario]] = []
    for source in args.sources:
        path = Path(source)
        saved = (path / "summary.json").exists() or (path.is_dir() and not builtin_name(source))
        if saved and not changes and not args.vary:
            found.append((str(path), Run.open(path)))
            continue
        for change, label in variations:
            scenario = Scenario.load(source, {**changes, **change})
            name = str(path) if saved else scenario.name
            found.append((label if label and len(args.sources) == 1 else f"{name} {label}".strip(), scenario))
    if len(found) < 2:
        raise ModelError("A comparison needs two runs or more. Name another, or add --vary KEY=A,B.")
    labels = [label for label, _ in found]
    return {label if labels.count(label) == 1 else f"{label} ({k})": m for k, (label, m) in enumerate(found, 1)}


def _variations(vary: str | None) -> list[tuple[dict[str, object], str]]:
    from ..blocks import ModelError
    from ..systems.scenarios.keys import parse_value
    from ..systems.scenarios.values import shown

    if vary is None:
        return [({}, "")]
    key, _, text = vary.partition("=")
    values = parse_value(f"[{text}]")
    if not isinstance(values, list) or not values:
        raise ModelError(f"found --vary {vary}, expected KEY=A,B, as in defence=true,false. Put formulas in quotes.")
    return [({key: value}, f"{key}={value if isinstance(value, str) else shown(value)}") for value in values]
