"""Reads the command line, runs a subcommand, and turns a fault into a message and an exit status."""

from __future__ import annotations

import argparse
import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from types import FrameType
from typing import Any, NoReturn

from . import check, compare, derive, export, listing, new, run, sweep
from .common import BAD_INPUT, COMPLETED, ENDED_EARLY, drop_output, say

COMMANDS = (run, new, listing, check, derive, compare, sweep, export)
INTERRUPTED = 130

_EXAMPLES = """\
examples:
  shoal run rov-secure                     the paper's attacked fleet, with a report
  shoal new study.toml                     a commented scenario to edit
  shoal run study.toml --set control.eta=3
  shoal compare rov-secure rov-unprotected

`shoal COMMAND --help` has more."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # θ on a console that lacks it
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as leaving:
        return int(leaving.code or COMPLETED)
    try:
        with _terminate_as_interrupt(), warnings.catch_warnings():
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
    except Exception as error:
        from ..blocks import ModelError

        if isinstance(error, ModelError):
            say("error", error)
            return BAD_INPUT
        from ..compile import SimulationError

        if isinstance(error, SimulationError):
            say("error", error)
            return ENDED_EARLY
        raise


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"shoal {version('shoal')}")
        parser.exit()


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="shoal",
        description="Simulate fleets that agree on an optimum, find out who is attacked, and carry on without them.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.register(subparsers)
    if not words or words[0] == "help":
        words = [*words[1:2], "--help"]
    if not words[0].startswith("-") and words[0] not in subparsers.choices:
        advice = _close(words[0], subparsers.choices) or f"To run a scenario: shoal run {words[0]}"
        parser.error(f"there is no command '{words[0]}'. {advice}")
    args, unknown = parser.parse_known_args(list(_one_setting_each(words)))
    if unknown:
        own = args.command_parser
        options = (word.strip("[]") for word in own.format_usage().split() if word.lstrip("[").startswith("--"))
        setting = "=" in unknown[0] and not unknown[0].startswith("-")
        advice = "Put --set before it." if setting else _close(unknown[0].partition("=")[0], options)
        own.error(f"'{unknown[0]}' was not expected. {advice}".strip())
    return args


def _one_setting_each(words: list[str]) -> Iterator[str]:
    """Let one --set take several KEY=VALUE, without swallowing a scenario's name that follows them."""
    in_settings = False
    for before, word in zip(["", *words], words, strict=False):
        more = in_settings and "=" in word and not word.startswith("-")
        if more:
            yield "--set"
        in_settings = more or before == "--set"
        yield word


def _close(word: str, choices: Iterable[str]) -> str:
    close = get_close_matches(word.lower(), list(choices), n=1)
    return f"Did you mean '{close[0]}'?" if close else ""


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A job scheduler's SIGTERM, or a lost terminal's SIGHUP, then keeps a run's results, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    seen = False

    def forward(_: int, frame: FrameType | None) -> None:
        # `timeout` and others send it twice, and the second must not cut the saving short.
        nonlocal seen
        if not seen:
            seen = True
            handler = signal.getsignal(signal.SIGINT)  # a simulation sets its own, which ends it between two steps
            (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    numbers = [signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:  # nohup has it ignored
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, forward) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
