"""Helpers that several test folders share."""

from pathlib import Path

import pytest

from shoal.blocks import Block

ROOT = Path(__file__).resolve().parents[1]


def reference(*parts):
    """A file of reference data that is kept beside the checkout. Skips the test where it is absent."""
    path = ROOT.parent.joinpath("shared", "reference", *parts)
    if not path.exists():
        pytest.skip(f"the reference data {'/'.join(parts)} is not distributed with Shoal, and is not beside it")
    return path


def block(equations, initial=None, **members):
    """A block without a class: `equations` and `initial` take the block and return a list."""

    class Inline(Block):
        def equations(self):
            return equations(self)

        def initial_equations(self):
            return initial(self) if initial else ()

    made = Inline()
    for name, member in members.items():
        setattr(made, name, member)
    return made
