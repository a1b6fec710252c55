"""What the subcommands share. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from ..systems.scenario import Scenario

Subparsers: TypeAlias = "argparse._SubParsersAction[Any]"

COMPLETED, ENDED_EARLY, BAD_INPUT = 0, 1, 2


def add_command(
    subparsers: Subparsers,
    name: str,
    summary: str,
    *,
    examples: Sequence[str],
    handler: Callable[[argparse.Namespace], int],
) -> argparse.ArgumentParser:
    """Add a subcommand whose help ends with examples. `handler` returns the exit status."""
    parser: argparse.ArgumentParser = subparsers.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:].rstrip(".") + ".",
        epilog="examples:\n" + "\n".join(f"  {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when an option is added.
        allow_abbrev=False,
    )
    parser.set_defaults(handler=handler, command_parser=parser)
    return parser


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a built-in name (see shoal list)")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="extend",
        nargs="+",
        default=[],
        help="change keys of the scenario, such as control.eta=3 or agent.4.safe=[0,0,1,0]",
    )


def add_backend_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        choices=("auto", "c", "vm"),
        default="auto",
        help="compiled C, or CasADi's virtual machine (default: C where a compiler is found and it pays)",
    )


def load_scenario(args: argparse.Namespace) -> Scenario:
    """The scenario that `add_scenario_arguments` asked for."""
    from ..systems.keys import parse_setting
    from ..systems.scenario import Scenario

    return Scenario.load(args.scenario, dict(map(parse_setting, args.set)))


@contextmanager
def progress_bar(total: float, label: str, unit: str = "") -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much is done. It draws on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {n:.4g}/{total:.4g}{unit} [{elapsed}<{remaining}]"
    with tqdm(total=total, desc=label, unit=unit and f" {unit}", bar_format=layout, leave=False) as bar:

        def update(done: float) -> None:
            bar.update(min(done, total) - bar.n)

        yield update
