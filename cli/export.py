"""`shoal export`: a scenario as C or an FMU, or parts of one agent as C."""

from __future__ import annotations

import argparse
import shlex

from .common import COMPLETED, Subparsers, add_command, add_scenario_arguments, load_scenario

_OPTIONS = {
    "c": ("name", "output"),
    "fmu": ("name", "output"),
    "agent": ("name", "agent", "period", "substeps"),
    "terms": ("agent", "term"),
}
"""The options that each value of --to takes."""


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "export",
        "write a scenario as C or an FMU, or one agent's controller as C",
        examples=[
            "shoal export rov-secure --to c --out fleet && make -C fleet && fleet/simulate",
            "shoal export rov-filtered --to fmu --out fleet.fmu",
            "shoal export rov-filtered --to agent --agent 4 --period 0.01 --out vehicle4",
            "shoal export own-plant --to terms --term alpha_1 --term dalpha_1/dx_1 --out terms",
        ],
        handler=execute,
    )
    add_scenario_arguments(parser)
    parser.add_argument(
        "--to",
        choices=tuple(_OPTIONS),
        default="c",
        help="c: the fleet, with a solver (the default); fmu: the fleet, for FMI 3.0 Model Exchange; "
        "agent: a controller and a decision layer, for a fixed period; terms: functions of the derivation",
    )
    parser.add_argument("--out", metavar="PATH", required=True, help="a new or empty folder, or the FMU's file")
    parser.add_argument("--name", help="the name of the files, and the prefix in C (default: fleet)")
    parser.add_argument(
        "--output", metavar="VARIABLE", action="append", help="an output in place of the positions; may be repeated"
    )
    parser.add_argument("--agent", metavar="NAME", help="whose units or terms (default: the first agent's)")
    parser.add_argument("--period", metavar="SECONDS", type=float, help="between two steps of a unit (default: 0.01)")
    parser.add_argument("--substeps", metavar="N", type=int, help="integration steps in a period (default: 1)")
    parser.add_argument("--term", metavar="NAME", action="append", help="as shoal derive names it; may be repeated")


def execute(args: argparse.Namespace) -> int:
    from ..base.errors import ModelError
    from ..systems.export import export_agent, export_fleet, export_terms

    given = {key: value for keys in _OPTIONS.values() for key in keys if (value := getattr(args, key)) is not None}
    for key in given:
        if key not in _OPTIONS[args.to]:
            kinds = " or ".join(f"--to {kind}" for kind, keys in _OPTIONS.items() if key in keys)
            raise ModelError(f"--{key} goes with {kinds}, not with --to {args.to}.")
    scenario = load_scenario(args)
    if args.to == "agent":
        path = export_agent(scenario, args.out, **given)
    elif args.to == "terms":
        path = export_terms(scenario, args.out, given.pop("term", ()), **given)
    else:
        path = export_fleet(scenario, args.out, to=args.to, outputs=given.pop("output", None), **given)
    print(f"Wrote {path}")
    if args.to != "fmu":
        run = f" && {shlex.quote(str(path / 'simulate') if path.parts else './simulate')}" if args.to == "c" else ""
        print(f"Next: make -C {shlex.quote(str(path))}{run}")
    return COMPLETED
