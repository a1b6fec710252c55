"""`shoal derive`: an agent's control law, step by step."""

from __future__ import annotations

import argparse

from .common import COMPLETED, Subparsers, add_command, add_scenario_arguments, load_scenario


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "derive",
        "print an agent's backstepping laws, as text or LaTeX",
        examples=[
            "shoal derive own-plant",
            "shoal derive study.toml --agent 2 --latex > laws.tex",
            "shoal derive own-plant --only alpha_1 --only dalpha_1/dx_1",
        ],
        handler=execute,
    )
    add_scenario_arguments(parser)
    parser.add_argument("--agent", metavar="NAME", help="whose laws (default: the first agent's)")
    parser.add_argument("--only", metavar="NAME", action="append", help="this expression alone; may be repeated")
    parser.add_argument("--latex", action="store_true", help="print LaTeX, in whole vectors and matrices")


def execute(args: argparse.Namespace) -> int:
    from ..systems.theory.derivation import derive, format_derivation

    derivation = derive(load_scenario(args).to_fleet(), args.agent)
    print(format_derivation(derivation, style="latex" if args.latex else "text", names=args.only))
    return COMPLETED
