"""`shoal stress`: a fleet against a standard battery of threats, ending in a scoreboard."""

from __future__ import annotations

import argparse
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
    say,
    show,
    warn_of,
)
from .vary import add_vary_argument, grids

if TYPE_CHECKING:
    from ..systems.stress.scoreboard import Scoreboard


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "stress",
        "run a fleet against a standard battery of threats, and give a scoreboard",
        examples=[
            "shoal stress rov-filtered",
            "shoal stress study.toml --design filtered,robust --out stress",
            "shoal stress study.toml --optimizer primal-dual,clipped,trimmed --only message",
            "shoal stress study.toml --vary defence=true,false --agent 2 --seed 1",
        ],
        handler=execute,
    )
    add_scenario_arguments(parser)
    for option, summary in (
        ("--design", "the control designs to compare (default: the scenario's)"),
        ("--optimizer", "the optimisers to compare (default: the scenario's)"),
        ("--only", "families of threat: measurement, sensor, actuator, message, jam, link (default: all)"),
    ):
        parser.add_argument(option, metavar="A,B", type=_names, action="extend", help=summary)
    add_vary_argument(parser, draws=False)
    add = parser.add_argument
    add("--agent", metavar="NAME", help="whom to attack (default: as in the scenario, or drawn by the seed)")
    add("--start", metavar="SECONDS", type=float, help="when (default: as in the scenario, or at 3/8 of the run)")
    add("--scale", metavar="LENGTH", type=float, help="the unit of biases and lies (default: the way to the optimum)")
    add("--seed", metavar="N", type=int, default=0, help="draws the agent, the direction and the losses (default: 0)")
    add("--out", metavar="DIR", type=Path, help="the folder; the same command resumes it (default: one in runs/)")
    add_workers_arguments(parser)
    add("--no-report", action="store_true", help="write the tables only, without report.html and the figure")
    add_backend_argument(parser)
    parser.epilog = f"{parser.epilog}\n\nexit status: 0 every threat was run, whatever came of it; 1 not; 2 bad input"


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def execute(args: argparse.Namespace) -> int:
    from ..systems.stress.stress import CSV, LATEX, run_stress
    from ..systems.sweeps.sweep import SweepInterrupted

    scenario = load_scenario(args)
    battery = {"only": args.only, "agent": args.agent, "start": args.start, "scale": args.scale, "seed": args.seed}
    compared = {"designs": args.design or (), "optimizers": args.optimizer or (), "vary": grids(args.vary)}
    options = {**battery, **compared, "backend": args.backend}
    folder = args.out.expanduser() if args.out else resumable_folder(scenario, "stress", options)
    warn_of(scenario)
    try:
        board = run_stress(
            scenario, out=folder, workers=args.workers, scheduler=args.scheduler, timeout=args.timeout, **options
        )
    except SweepInterrupted as interruption:
        say("note", f"{interruption} They are kept in {folder}. Run the same command to resume.")
        return ENDED_EARLY
    show(f"{board}\n\nTables: {folder / CSV}, {folder / LATEX}")
    if not args.no_report:
        _write_report(board, folder)
    return COMPLETED if all(score.ran for score in board.scores) else ENDED_EARLY


def _write_report(board: Scoreboard, folder: Path) -> None:
    from ..base.writing import write_atomically
    from ..report.stress import stress_figure, stress_html
    from ..report.style import figure_bytes
    from ..systems.stress.stress import FIGURES, REPORT

    write_atomically(folder / REPORT, stress_html(board))
    figure = stress_figure(board)
    for kind, name in FIGURES.items():
        write_atomically(folder / name, figure_bytes(figure, kind))
    show(f"Report: {folder / REPORT}")
