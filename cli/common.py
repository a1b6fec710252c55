"""What the subcommands share. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..base.progress import clear_of_bars

if TYPE_CHECKING:
    from ..systems.scenarios.scenario import Scenario

Subparsers: TypeAlias = "argparse._SubParsersAction[Any]"

COMPLETED, ENDED_EARLY, BAD_INPUT = 0, 1, 2

RUNS = Path("runs")
"""Where results go without --out."""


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
    add_set_argument(parser)


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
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


def add_workers_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--workers", metavar="N", type=int, help="how many members run at once (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run the members on this Dask scheduler's workers")
    add("--timeout", metavar="SECONDS", type=float, help="stop a member that takes longer, and go on")


def resumable_folder(scenario: Scenario, command: str, *options: object) -> Path:
    """A folder that is named after the work: the same command resumes it, and another starts afresh."""
    import hashlib

    digest = hashlib.sha256(ascii((scenario.to_toml(), *options)).encode()).hexdigest()
    return RUNS / f"{scenario.name}-{command}-{digest[:6]}"


def warn_of(scenario: Scenario) -> None:
    """Before many runs of a scenario, say what was read from its files and which assumptions it does not meet."""
    from ..systems.theory.checks import fleet_warnings

    for line in scenario.sources:
        say("note", line)
    for warning in fleet_warnings(scenario.to_fleet()):
        say("warning", warning)


def load_scenario(args: argparse.Namespace) -> Scenario:
    """The scenario that `add_scenario_arguments` asked for."""
    from ..systems.scenarios.scenario import Scenario

    return Scenario.load(args.scenario, settings(args))


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """What --set gave. A key that is set twice takes effect at its later place."""
    from ..systems.scenarios.keys import parse_setting

    found: dict[str, Any] = {}
    for key, value in map(parse_setting, args.set):
        found.pop(key, None)
        found[key] = value
    return found


def show(text: object) -> None:
    """Print now. A reader that has left, such as `head` or a closed terminal, does not stop the command."""
    try:
        print(text, flush=True)
    except OSError as error:
        if not isinstance(error, BrokenPipeError) and error.errno != errno.EIO:
            raise
        drop_output()


def drop_output() -> None:
    """Python would otherwise fail on a closed pipe once more, as it flushes on exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say(kind: str, message: object) -> None:
    """A note, warning or error on standard error. A file's text cannot send codes to the terminal through it."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(message))
    with clear_of_bars():
        print(f"shoal: {kind}: {text}", file=sys.stderr)
