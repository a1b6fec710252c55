"""CasADi functions that are made only if something evaluates them, or writes their C.

To load a kernel's library, the C engine needs only a few facts of its function. Those are noted in the cache, under a
hash of all that the function is made from, so a later process neither builds nor differentiates it.
"""

from __future__ import annotations

import marshal
from abc import ABC, abstractmethod
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, NamedTuple

import casadi as ca

from ..toolchain.cache import hash_of
from ..toolchain.notes import note, recall

MAKERS = ("ir/derived.py", "ir/expressions.py", "ir/kernels.py", "engine/fusion.py")
"""The files that have a say in what function comes of an origin."""
_BY_VALUE = 2
"""The last format of `marshal` in which the bytes do not depend on which equal objects are one."""


class Sizes(NamedTuple):
    instructions: int
    inputs: int
    outputs: int
    reals: int
    integers: int
    """These two are its working storage."""


class Derived(ABC):
    """A function from one dense vector to another.

    `origin` is all that it is made from. Nothing is noted unless that is numbers and texts, in sequences.
    """

    def __init__(self, origin: object) -> None:
        self._subject = _subject(origin)
        self._noted = recall(self._subject) if self._subject else {}

    @property
    @abstractmethod
    def made(self) -> ca.Function:
        """The function itself."""

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes(*self._noted["sizes"]) if self._noted else sizes_of(self.made)

    @cached_property
    def fingerprint(self) -> str | None:
        """A hash of its instructions. None if it calls a function: what CasADi stores need not tell two apart."""
        if self._noted:
            return str(self._noted["fingerprint"])
        return None if self.made.find_functions() else hash_of(self.made.serialize().encode())

    def n_instructions(self) -> int:
        return self.sizes.instructions

    def keep(self) -> None:
        """Note the facts for later processes."""
        if self._subject and not self._noted:
            self._noted = self._facts()
            note(self._subject, self._noted)

    def _facts(self) -> dict[str, Any]:
        return {"sizes": self.sizes, "fingerprint": self.fingerprint}


def sizes_of(function: ca.Function) -> Sizes:
    return Sizes(function.n_instructions(), function.nnz_in(0), function.nnz_out(0), function.sz_w(), function.sz_iw())


def _subject(origin: Any) -> str | None:
    if origin is None:
        return None
    options = ca.GlobalOptions
    settings = (options.getSimplificationOnTheFly(), options.getHierarchicalSparsity(), options.getMaxNumDir())
    try:
        return hash_of(marshal.dumps((_makers(), settings, origin), _BY_VALUE))
    except ValueError:
        # It holds a `Callee`.
        return None


@cache
def _makers() -> str:
    folder = files(__name__.rsplit(".", 2)[0])
    versions = f"{ca.CasadiMeta.version()} {ca.CasadiMeta.git_revision()}"
    return hash_of(b"".join([versions.encode(), *(folder.joinpath(name).read_bytes() for name in MAKERS)]))
