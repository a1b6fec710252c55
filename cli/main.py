"""Reads the command line, runs a subcommand, and turns a fault into a message and an exit status."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator, Sequence

from .. import __version__
from ..base.errors import ModelError, did_you_mean
from ..base.signals import INTERRUPTED, stoppable
from . import check, compare, derive, export, listing, new, plot, run, stress, sweep, tune
from .common import BAD_INPUT, COMPLETED, ENDED_EARLY, drop_output, say

COMMANDS = (run, new, listing, check, derive, tune, plot, compare, sweep, stress, export)
_REPEATED = ("--set", "--vary")

_EXAMPLES = """\
examples:
  shoal run rov-secure                     the paper's attacked fleet, with a report
  shoal new study.toml                     a commented scenario to edit
  shoal run study.toml --set control.eta=3
  shoal compare rov-secure rov-unprotected
  shoal stress study.toml                  a scoreboard against the standard threats

`shoal COMMAND --help` has more."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `shoal` command. It prints its results, and turns a fault of the input into a message.

    Args:
        argv: The words after `shoal`. By default they are those of this process.

    Returns:
        The exit status: 0 done, 1 a run ended early or a check failed, 2 bad input, 130 interrupted.

    Example:
        >>> main(["new", "study.toml"])
        Wrote study.toml from rov-robust. Edit it, then: shoal run study.toml
        0
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # θ on a console that lacks it
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as leaving:
        return int(leaving.code or COMPLETED)
    try:
        with stoppable(force=argv is None), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            status: int = args.handler(args)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("note", "interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        drop_output()
        return COMPLETED
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return BAD_INPUT
    except MemoryError:
        say("error", "out of memory. Take a longer output_step, or fewer agents.")
        return ENDED_EARLY
    except ModelError as error:
        say("error", error)
        return BAD_INPUT
    except Exception as error:
        from ..compile import SimulationError

        if isinstance(error, SimulationError):
            say("error", error)
            return ENDED_EARLY
        raise
    finally:
        if argv is None:
            # As it ends, Python would search all that was imported for garbage, which takes a tenth of a second.
            atexit.register(gc.freeze)


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="shoal",
        description="Simulate fleets that agree on an optimum, find out who is attacked, and carry on without them.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"shoal {__version__}", help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.register(subparsers)
    if not words or words[0] == "help":
        words = [*words[1:2], "--help"]
    if not words[0].startswith("-") and words[0] not in subparsers.choices:
        advice = did_you_mean(words[0].lower(), subparsers.choices) or f"To run a scenario: shoal run {words[0]}"
        parser.error(f"there is no command '{words[0]}'. {advice}")
    args, unknown = parser.parse_known_args(list(_one_setting_each(words)))
    if unknown:
        own = args.command_parser
        options = (word.strip("[]") for word in own.format_usage().split() if word.lstrip("[").startswith("--"))
        setting = "=" in unknown[0] and not unknown[0].startswith("-")
        advice = "Put --set before it." if setting else did_you_mean(unknown[0].partition("=")[0].lower(), options)
        own.error(f"'{unknown[0]}' was not expected. {advice}".strip())
    return args


def _one_setting_each(words: list[str]) -> Iterator[str]:
    """Let one --set or --vary take several KEY=VALUE, without swallowing a scenario's name that follows them."""
    option = None
    for before, word in zip(["", *words], words, strict=False):
        if before in _REPEATED:
            option = before
        elif option and "=" in word and not word.startswith("-"):
            yield option
        else:
            option = None
        yield word
