"""`shoal check`: whether a scenario meets the assumptions behind the guarantees."""

from __future__ import annotations

import argparse

from .common import COMPLETED, Subparsers, add_command, add_scenario_arguments, load_scenario, show

NOT_MET = 1


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "check",
        "check a scenario's assumptions and its Lyapunov identity, without a run",
        examples=["shoal check study.toml", "shoal check rov-secure --set control.eta=1"],
        handler=execute,
    )
    add_scenario_arguments(parser)
    parser.epilog = f"{parser.epilog}\n\nexit status: 0 no check failed, 1 a check failed, 2 bad input"


def execute(args: argparse.Namespace) -> int:
    from ..systems.theory.checks import check_fleet

    scenario = load_scenario(args)
    for line in scenario.sources:
        show(line)
    report = check_fleet(scenario.to_fleet())
    show(report)
    return COMPLETED if report.ok else NOT_MET
