"""What the subcommands share. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import errno
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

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
    print(f"shoal: {kind}: {text}", file=sys.stderr)


def new_folder(parent: Path, name: str) -> Path:
    """Make parent/name, or parent/name-2, -3, ... where that is taken."""
    parent.mkdir(parents=True, exist_ok=True)
    count = 1
    while True:
        folder = parent / (name if count == 1 else f"{name}-{count}")
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            count += 1


@contextmanager
def progress_bar(total: float, label: str, unit: str = "", waiting: str = "") -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much is done. It draws on a terminal only, with `waiting` until it is called."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {n:.4g}/{total:.4g}{unit} [{elapsed}<{remaining}]"
    with tqdm(
        total=total,
        desc=f"{label}: {waiting}" if waiting else label,
        unit=unit and f" {unit}",
        bar_format=layout,
        leave=False,
        miniters=0,
        # A terminal that gives its size as 0 by 0, as under `script` or in a container, would get no bar.
        ncols=shutil.get_terminal_size().columns - 1,
        nrows=24,
    ) as bar:

        def update(done: float) -> None:
            bar.set_description_str(label, refresh=False)
            bar.update(min(done, total) - bar.n)

        yield update
