"""`shoal tune`: search a scenario's gains."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from ..base.errors import ModelError
from ..base.progress import progress_bar
from .common import (
    COMPLETED,
    Subparsers,
    add_backend_argument,
    add_command,
    add_scenario_arguments,
    load_scenario,
    say,
    show,
)

NOT_FOUND = 1


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "tune",
        "search the gains for a run that completes, settles soon and keeps within the limits",
        examples=["shoal tune study.toml --out tuned.toml", "shoal tune own-plant --set control.design=robust"],
        handler=execute,
    )
    add_scenario_arguments(parser)
    add = parser.add_argument
    add("--out", metavar="FILE", type=Path, help="write the tuned scenario to this file")
    add("--trials", metavar="N", type=int, help="the most runs (default: 240)")
    add("--seconds", metavar="S", type=float, help="the most time for the search (default: 100)")
    add("--seed", metavar="N", type=int, default=0, help="for the random moves of the search (default: 0)")
    add("--workers", metavar="N", type=int, help="how many runs go on at once (default: one for each core)")
    add_backend_argument(parser)
    parser.epilog = f"{parser.epilog}\n\nexit status: 0 the best run completes, 1 none does, 2 bad input"


def execute(args: argparse.Namespace) -> int:
    from ..base.writing import write_atomically
    from ..systems.tuner.search import SECONDS, TRIALS, tune

    scenario = load_scenario(args)
    if args.out is not None:
        _check_file(args.out)
    trials = TRIALS if args.trials is None else args.trials
    with progress_bar(trials, f"tuning {scenario.name}", "runs", "building") as progress:
        tuned = tune(
            scenario,
            trials=trials,
            seconds=SECONDS if args.seconds is None else args.seconds,
            workers=args.workers,
            backend=args.backend,
            seed=args.seed,
            progress=progress,
        )
    show(tuned)
    if not tuned.after.is_sound:
        if args.out is not None:
            say("note", f"{args.out} was not written.")
        return NOT_FOUND
    if args.out is not None and tuned.scenario is not None:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(args.out, tuned.scenario.to_toml())
        say("note", f"the tuned scenario is in {args.out}.")
    return COMPLETED


def _check_file(path: Path) -> None:
    """What would be refused after the search is refused before it."""
    from ..systems.scenarios.scenario import Scenario

    if path.is_dir():
        raise ModelError(f"--out {path} is a folder. Name a file, such as {path / 'tuned.toml'}.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ModelError(f"--out {path} cannot be written, as {folder} is not a folder that you may write to.")
    if path.exists() and path.stat().st_size:
        try:
            Scenario.load(path)
        except ModelError:
            raise ModelError(f"--out {path} exists and is not a scenario, so it is kept. Name another file.") from None
