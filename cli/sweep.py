"""shoal sweep: many runs of a scenario, ending in a table and a plot."""

from __future__ import annotations

import argparse
import hashlib
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common import (
    COMPLETED,
    ENDED_EARLY,
    Subparsers,
    add_backend_argument,
    add_command,
    add_scenario_arguments,
    load_scenario,
)

if TYPE_CHECKING:
    from ..systems.sweeps.sweep import SweepResult

_FORMS = {
    "linspace": "FIRST, LAST, COUNT",
    "geomspace": "FIRST, LAST, COUNT",
    "integers": "FIRST, LAST",
    "uniform": "LOW, HIGH",
    "loguniform": "LOW, HIGH",
    "normal": "MEAN, DEVIATION",
    "choice": "A, B, ...",
}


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
    add = parser.add_argument
    forms = [f"{name}({arguments})" for name, arguments in _FORMS.items()]
    add(
        "--vary",
        metavar="KEY=VALUES",
        action="extend",
        nargs="+",
        required=True,
        help=f"a grid: A,B,C, {', '.join(forms[:3])}; or random draws: {', '.join(forms[3:])}",
    )
    add("--draws", metavar="N", type=int, help="how many random draws to make at each point of the grid")
    add("--seed", metavar="N", type=int, default=0, help="the seed of the draws (default: 0)")
    add("--measure", metavar="SIGNAL", action="extend", nargs="+", help="also list final values, such as 4.position")
    add("--out", metavar="DIR", help="the sweep's folder; the same command resumes it (default: a folder in runs/)")
    add("--workers", metavar="N", type=int, help="how many members run at once (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run the members on this Dask scheduler's workers")
    add("--timeout", metavar="SECONDS", type=float, help="stop a member that takes longer, and go on")
    add("--plot", metavar="COLUMN", action="extend", nargs="+", help="the columns of the table to plot")
    add("--against", metavar="COLUMN", help="the plot's horizontal axis (default: the key with most values)")
    add("--no-plot", action="store_true", help="write the table only")
    add_backend_argument(parser)


def execute(args: argparse.Namespace) -> int:
    from ..systems.sweeps.folder import TABLE
    from ..systems.sweeps.sweep import SweepError, SweepInterrupted, run_sweep
    from ..systems.theory.checks import fleet_warnings

    vary: dict[str, Any] = {}
    for key, values in map(parse_variation, args.vary):
        if vary.setdefault(key, values) is not values:
            raise SweepError(f"--vary has '{key}' twice. Give all its values at once, as in {key}=1,2,3.")
    scenario = load_scenario(args)
    # The default folder is named after the sweep's content: the same command resumes, and another starts afresh.
    content = ascii((scenario.to_toml(), vary, args.draws, args.seed, args.measure, args.backend))
    folder = Path(args.out or Path("runs", f"{scenario.name}-sweep-{hashlib.sha256(content.encode()).hexdigest()[:6]}"))
    for warning in fleet_warnings(scenario.to_fleet()):
        print(f"shoal: warning: {warning}", file=sys.stderr)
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


def parse_variation(setting: str) -> tuple[str, Any]:
    """KEY=VALUES as a key, and a list or a distribution."""
    from ..base.errors import nearest
    from ..systems.scenarios.keys import parse_value
    from ..systems.sweeps.plan import SweepError

    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise SweepError(f"--vary takes KEY=VALUES, as in control.eta=2.5,3,4, not '{setting}'.")
    pieces = _split(text)
    if "" in pieces:
        raise SweepError(
            f"--vary {setting}: a value is missing. Write the list without spaces, or put quotes around it."
        )
    if len(pieces) == 1 and (call := re.fullmatch(r"([\w-]+)\s*\((.*)\)", text)):
        name = re.sub(r"[_-]", "", call[1].casefold())
        if name not in _FORMS:
            raise SweepError(f"--vary {key}: '{call[1]}' is not a way to give values. {nearest(name, _FORMS)}")
        return key, _generate(key, name, call[2])
    values = [parse_value(piece) for piece in pieces]
    # One value would be no sweep, so a list on its own is the list of values.
    return key, values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _generate(key: str, name: str, text: str) -> Any:
    import numpy as np

    from ..systems.scenarios.keys import parse_value
    from ..systems.sweeps.plan import MOST_MEMBERS, Choice, LogUniform, Normal, SweepError, Uniform

    if name == "choice":
        return Choice(parse_variation(f"{key}={text}")[1])
    given: list[Any] = [parse_value(piece) if piece else None for piece in _split(text)]
    form = f"--vary {key}: expected {name}({_FORMS[name]})"
    if len(given) != _FORMS[name].count(",") + 1 or not all(type(v) in (int, float) and abs(v) < 1e300 for v in given):
        raise SweepError(f"{form} with numbers, but found {name}({text}).")
    first, last, *count = given
    if name == "integers":
        if not (isinstance(first, int) and isinstance(last, int) and first <= last):
            raise SweepError(f"{form} with whole numbers, the lower first.")
        return range(first, last + 1)
    if not count:
        kinds: dict[str, Any] = {"uniform": Uniform, "loguniform": LogUniform, "normal": Normal}
        return kinds[name](first, last)
    if not (isinstance(count[0], int) and 2 <= count[0] <= MOST_MEMBERS):
        raise SweepError(f"{form} with a whole COUNT from 2 to {MOST_MEMBERS:,}.")
    if name == "geomspace" and first * last <= 0:
        raise SweepError(f"{form} with FIRST and LAST of one sign, and neither 0.")
    spaced = (np.geomspace if name == "geomspace" else np.linspace)(float(first), float(last), count[0])
    # So that the table says 0.3, and not 0.30000000000000004.
    return [float(f"{value:.14g}") for value in spaced]


def _split(text: str) -> list[str]:
    """Cut at the commas that stand outside brackets and quotes."""
    pieces, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]
