"""shoal sweep: many runs of a scenario, ending in a table and a plot."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from .common import (
    COMPLETED,
    ENDED_EARLY,
    Subparsers,
    add_backend_argument,
    add_command,
    add_scenario_arguments,
    add_workers_arguments,
    load_scenario,
    resumable_folder,
    warn_of,
)
from .vary import add_vary_argument, variations
from .vary import parse_variation as parse_variation

if TYPE_CHECKING:
    from ..systems.sweeps.sweep import SweepResult


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "sweep",
        "run a scenario over grids and random draws of its keys",
        examples=[
            "shoal sweep rov-filtered --vary control.eta=2.5,3,4 control.bandwidth=0.5,0.7",
            "shoal sweep rov-filtered --set 'attack={agent=4,start=30,kind=\"bias\",size=1}' "
            "--vary 'attack.size=geomspace(0.01,100,9)'",
            "shoal sweep rov-filtered --vary 'attack.start=uniform(5,40)' --draws 200 --seed 1 --out study",
            "shoal sweep study.toml --vary 'seed=integers(1,500)' --scheduler tcp://127.0.0.1:8786",
        ],
        handler=execute,
    )
    add_scenario_arguments(parser)
    add_vary_argument(parser, draws=True, required=True)
    add = parser.add_argument
    add("--draws", metavar="N", type=int, help="how many random draws to make at each point of the grid")
    add("--seed", metavar="N", type=int, default=0, help="the seed of the draws (default: 0)")
    add("--measure", metavar="SIGNAL", action="extend", nargs="+", help="also list final values, such as 4.position")
    add("--out", metavar="DIR", help="the sweep's folder; the same command resumes it (default: a folder in runs/)")
    add_workers_arguments(parser)
    add("--plot", metavar="COLUMN", action="extend", nargs="+", help="the columns of the table to plot")
    add("--against", metavar="COLUMN", help="the plot's horizontal axis (default: the key with most values)")
    add("--no-plot", action="store_true", help="write the table only")
    add_backend_argument(parser)


def execute(args: argparse.Namespace) -> int:
    from ..systems.sweeps.folder import TABLE
    from ..systems.sweeps.sweep import SweepInterrupted, run_sweep

    vary = variations(args.vary)
    scenario = load_scenario(args)
    options = (vary, args.draws, args.seed, args.measure, args.backend)
    folder = Path(args.out).expanduser() if args.out else resumable_folder(scenario, "sweep", *options)
    warn_of(scenario)
    try:
        result = run_sweep(
            scenario,
            vary,
            draws=args.draws,
            seed=args.seed,
            measures=args.measure,
            out=folder,
            workers=args.workers,
            scheduler=args.scheduler,
            timeout=args.timeout,
            backend=args.backend,
        )
    except SweepInterrupted as interruption:
        print(f"{interruption} They are in {folder / TABLE}. Run the same command to resume.", file=sys.stderr)
        return ENDED_EARLY
    print(f"{result}\nTable: {folder / TABLE}")
    if not args.no_plot:
        _plot(result, args, folder)
    return ENDED_EARLY if result.failures else COMPLETED


def _plot(result: SweepResult, args: argparse.Namespace, folder: Path) -> None:
    from ..base.writing import write_atomically
    from ..report.style import figure_bytes
    from ..report.sweep_plot import sweep_figure
    from ..systems.sweeps.sweep import SweepError

    try:
        figure = sweep_figure(result, args.plot, x=args.against)
    except SweepError as error:
        raise SweepError(f"{error} The members are kept: with that corrected, the same command only plots.") from None
    for kind in ("png", "pdf"):
        write_atomically(folder / f"plot.{kind}", figure_bytes(figure, kind))
    print(f"Plot:  {folder / 'plot.png'}")
