"""`shoal compare`: runs side by side."""

from __future__ import annotations

import argparse
import itertools
import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import ModelError
from ..base.folders import FolderKind, claim, claim_new
from .common import (
    COMPLETED,
    RUNS,
    Subparsers,
    add_backend_argument,
    add_command,
    add_set_argument,
    settings,
    show,
)
from .run import simulate
from .vary import add_vary_argument, grids

if TYPE_CHECKING:
    from ..systems.runs.run import Run
    from ..systems.scenarios.scenario import Scenario

_PAGE = "comparison.html"
_PICTURES = {"png": "comparison.png", "pdf": "comparison.pdf"}
_FOLDER = FolderKind("comparison", owned=(_PAGE, *_PICTURES.values()))
_MOST_RUNS = 100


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
    add_vary_argument(parser, draws=False)
    add_set_argument(parser)
    parser.add_argument("--out", metavar="DIR", type=Path, help="where to write (default: a new folder in runs/)")
    add_backend_argument(parser)
    parser.add_argument("--no-report", action="store_true", help="print the table, and write nothing")


def execute(args: argparse.Namespace) -> int:
    members = _members(args)
    if args.no_report:
        _run_and_tabulate(members, args.backend)
        return COMPLETED
    with claim(args.out, _FOLDER) if args.out else claim_new(RUNS, "comparison", _FOLDER) as folder:
        runs = _run_and_tabulate(members, args.backend)
        folder.write(_files(runs))
    show(f"Comparison: {folder.path / _PAGE}")
    return COMPLETED


def _run_and_tabulate(members: dict[str, Run | Scenario], backend: str) -> dict[str, Run]:
    from ..systems.runs.run import Run
    from ..systems.runs.verdict import comparison_text

    runs = {label: each if isinstance(each, Run) else simulate(each, backend) for label, each in members.items()}
    show(comparison_text(runs))
    return runs


def _files(runs: dict[str, Run]) -> dict[str, str | bytes]:
    from ..report import comparison_figure, comparison_html, figure_bytes

    figure = comparison_figure(runs)
    pictures = {name: figure_bytes(figure, kind) for kind, name in _PICTURES.items()}
    return {_PAGE: comparison_html(runs), **pictures}


def _members(args: argparse.Namespace) -> dict[str, Run | Scenario]:
    """Everything is read and checked before the first run starts."""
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
    counts = Counter(label for label, _ in found)
    numbered = enumerate(found, 1)
    return {label if counts[label] == 1 else f"{label} ({number})": each for number, (label, each) in numbered}


def _variations(vary: list[str]) -> list[tuple[dict[str, Any], str]]:
    """Each combination of the values, with its label."""
    from ..systems.scenarios.keys import label_of

    values = grids(vary)
    if (count := math.prod(map(len, values.values()))) > _MOST_RUNS:
        raise ModelError(f"--vary gives {count:,} runs, and a comparison holds {_MOST_RUNS}. Use shoal sweep.")
    changes = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
    return [(change, label_of(change)) for change in changes]
