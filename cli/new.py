"""`shoal new`: a commented scenario to start from."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from .common import COMPLETED, Subparsers, add_command

_DEFAULT = "rov-robust"


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "new",
        "write a commented scenario to start from",
        examples=["shoal new study.toml", "shoal new study.toml --from own-plant", "shoal new rov-secure"],
        handler=execute,
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        default="scenario.toml",
        help="the file to write (default: scenario.toml), or a built-in name, which is written to NAME.toml",
    )
    parser.add_argument("--from", dest="source", metavar="NAME", help=f"the built-in to copy (default: {_DEFAULT})")


def execute(args: argparse.Namespace) -> int:
    from ..base.errors import ModelError
    from ..base.writing import write_atomically
    from ..systems.scenarios.catalogue import builtin_name, builtin_text

    path = Path(args.file).expanduser()
    source = args.source or builtin_name(path.stem) or _DEFAULT
    text = builtin_text(source)
    if path.name in ("", "..") or args.file.endswith(("/", "\\")):
        path /= "scenario.toml"
    elif not path.suffix:
        path = path.with_suffix(".toml")
    if path.exists() or path.is_symlink():
        raise ModelError(f"{path} exists already, and was left as it is. Give another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, text)
    print(f"Wrote {path} from {source}. Edit it, then: shoal run {shlex.quote(str(path))}")
    return COMPLETED
