"""Fill the templates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from ... import __version__
from .interface import Interface, Scalar
from .names import comment, identifiers, number, string

_LARGEST_OPTIMISED = 100_000
"""A C compiler's time grows faster than its input. Beyond this many instructions, optimising takes minutes."""

Index = tuple[str, str, list[tuple[str, str]]]
"""An enum of a header: its title, its letter, and each entry's label and comment."""


def _template(name: str) -> str:
    return files(__package__).joinpath("templates", name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_template),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=comment, string=string, number=number)
    environment.globals.update(verbatim=_template, version=__version__)
    return environment


def render(template: str, name: str = "", **values: Any) -> str:
    return _environment().get_template(template + ".j2").render(name=name, NAME=name.upper(), **values)


def optimisation(instructions: int) -> str:
    """-O2 takes twice as long as -O1 on straight code, and gains nothing."""
    return "-O1" if instructions <= _LARGEST_OPTIMISED else "-O0"


def makefile(stems: Sequence[str], instructions: int, program: bool = False) -> str:
    return render("Makefile", stems=stems, optimisation=optimisation(instructions), program=program)


def index(title: str, letter: str, scalars: Sequence[Scalar], values: Sequence[float] = ()) -> Index:
    notes = [
        scalar.name + (f" = {values[k]:.12g}" if values else "") + (f" [{scalar.unit}]" if scalar.unit else "")
        for k, scalar in enumerate(scalars)
    ]
    return title, letter, list(zip(identifiers([scalar.name for scalar in scalars]), notes, strict=True))


def port_indices(interface: Interface) -> list[Index]:
    defaults = [interface.default(scalar) for scalar in interface.parameters]
    return [
        index("Indices of the parameters p, with their defaults.", "P", interface.parameters, defaults),
        index("Indices of the inputs u.", "U", interface.inputs),
        index("Indices of the outputs y.", "Y", interface.outputs),
    ]
