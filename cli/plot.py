"""`shoal plot`: signals of a saved run, as a figure for a paper."""

from __future__ import annotations

import argparse
import re
from itertools import count
from pathlib import Path

from .common import COMPLETED, Subparsers, add_command, show

_FORMATS = ("pdf", "svg", "pgf", "png")


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "plot",
        "draw signals of a saved run at a journal's column width, as PDF, SVG, PGF or PNG",
        examples=[
            "shoal plot runs/rov-secure --list",
            "shoal plot runs/rov-secure position.x input.x --out attack.pdf",
            "shoal plot runs/rov-secure 4.residual_r,4.threshold_r --time 28 33 --out alarm.pgf",
            "shoal plot runs/rov-secure routes --width 120mm --format svg",
        ],
        handler=execute,
    )
    add = parser.add_argument
    add("run", metavar="RUN", type=Path, help="a folder that shoal run wrote")
    add(
        "signals",
        metavar="SIGNAL",
        nargs="*",
        help="[AGENT.]QUANTITY[.ENTRY], several of them joined by commas to share a chart, or the name of one of the "
        "report's figures (default: position)",
    )
    add(
        "--out", metavar="FILE", type=Path, help="its ending gives the format (default: a new file named after the run)"
    )
    add("--format", choices=_FORMATS, help="for a file whose name does not give it (default: pdf)")
    add("--agents", metavar="AGENT", nargs="+", help="draw only these")
    add("--width", default="column", help="column (3.5in, the default), page (7in), or a length such as 89mm")
    add("--height", help="a length (default: as the charts need)")
    add("--time", metavar=("FROM", "TO"), nargs=2, type=float, help="show only these seconds")
    add("--log", action="store_true", help="show sizes on a logarithmic scale")
    add("--list", action="store_true", help="list the run's agents, signals and figures, and draw nothing")


def execute(args: argparse.Namespace) -> int:
    from ..base.errors import listed
    from ..report.figures import figure_names
    from ..report.signal_plot import plot, signal_names
    from ..systems.runs.run import Run

    run = Run.open(args.run)
    if args.list:
        show(f"agents: {listed(run.agents, 12)}")
        show("signals:")
        for line in signal_names(run):
            show(f"  {line}")
        show(f"figures: {', '.join(figure_names(run))}")
        return COMPLETED
    agents = args.agents and [name for given in args.agents for name in _split(given, run.agents)]
    file = _file(args)
    plot(
        run, *args.signals, agents=agents, file=file, width=args.width, height=args.height, time=args.time, log=args.log
    )
    show(f"Figure: {file}")
    return COMPLETED


def _split(given: str, agents: tuple[str, ...]) -> list[str]:
    return [given] if given in agents else [name.strip() for name in given.split(",")]


def _file(args: argparse.Namespace) -> Path:
    """The file that was asked for. A name of Shoal's own choosing never replaces a file."""
    from ..base.errors import ModelError

    ending = f".{args.format or 'pdf'}"
    out: Path = (args.out or Path()).expanduser()
    if not out.is_dir():
        if args.format and out.suffix and out.suffix.lower() != ending:
            raise ModelError(f"--out {out} and --format {args.format} disagree. Leave --format out.")
        return out if out.suffix else out.with_name(out.name + ending)
    folder = args.run.resolve()
    words = [(folder if folder.is_dir() else folder.parent).name, *(args.signals or ["position"])]
    stem = re.sub(r"[^\w-]+", "-", "-".join(words))[:80]
    names = (f"{stem}{ending}" if k == 1 else f"{stem}-{k}{ending}" for k in count(1))
    return next(out / name for name in names if not (out / name).exists())
