"""The rules for joining two ports."""

from __future__ import annotations

import re
from collections import Counter
from functools import cache

from ...base.errors import ModelError
from .block import PLACE, Block, Connector, Member, Part, members_of, owner_of, path
from .symbols import Discrete, Input, Output, Symbol

_FACTOR = re.compile(r"([^\s.*·/()^\d+-]+)(?:\^?([+-]?\d+))?")


@cache
def _factors(unit: str) -> frozenset[tuple[str, int]]:
    """The powers in a unit, so that 'N.m', 'm*N' and 'N m' are one. All that follows a slash divides."""
    powers: Counter[str] = Counter()
    for index, part in enumerate(unit.replace("**", "^").split("/")):
        for name, power in _FACTOR.findall(part):
            powers[name] += int(power or 1) * (-1 if index else 1)
    return frozenset((name, power) for name, power in powers.items() if power)


def check_units(a: Symbol, b: Symbol) -> None:
    """Refuse two variables whose units differ. One without a unit fits any."""
    if a.unit is None or b.unit is None or a.unit == b.unit:
        return
    if _factors(a.unit) != _factors(b.unit):
        raise ModelError(
            f"Cannot connect {path(a)} (in {a.unit}) to {path(b)} (in {b.unit}): the units differ. "
            "Put a block between them that converts, or correct one of the units."
        )


def _check_alike(a: Symbol, b: Symbol) -> None:
    if a._shape != b._shape and a.numel() != b.numel():
        raise ModelError(
            f"Cannot connect {path(a)} (size {a.numel()}) to {path(b)} (size {b.numel()}): the sizes differ. "
            "Give both ports the same size."
        )
    check_units(a, b)


def _drives(port: Member, level: Block) -> bool:
    """Seen from inside a block, its own inputs are sources and its own outputs are sinks."""
    if isinstance(port, Discrete):
        return True
    return isinstance(port, Output) != (owner_of(port) is level)


def _refuse(a: Member, b: Member, reason: str) -> ModelError:
    return ModelError(f"Cannot connect {path(a)} ({type(a).__name__}) to {path(b)} ({type(b).__name__}): {reason}")


def _plainly_alike(a: Connector, b: Connector) -> bool:
    """The usual case, decided quickly: one class, and nothing but variables that are equal in kind, size and unit."""
    ours, theirs = a.__dict__, b.__dict__
    if type(a) is not type(b) or len(ours) != len(theirs):
        return False
    for name, own in ours.items():
        if name in PLACE:
            continue
        other = theirs.get(name)
        if not isinstance(own, Symbol) or not isinstance(other, Symbol):
            return False
        if type(own) is not type(other) or own._shape != other._shape or own.unit != other.unit:
            return False
    return True


def _check_connectors(a: Connector, b: Connector) -> None:
    ours, theirs = members_of(a), members_of(b)
    related = isinstance(a, type(b)) or isinstance(b, type(a)) or a.reference == b.reference
    if not related or {k: type(v) for k, v in ours.items()} != {k: type(v) for k, v in theirs.items()}:
        raise _refuse(a, b, "they are connectors of different kinds. Join them through a block that has one of each.")
    for name, member in ours.items():
        other = theirs[name]
        if isinstance(member, Symbol) and isinstance(other, Symbol):
            _check_alike(member, other)


def port_of(level: Block, port: object) -> Member:
    """A port that is given as an object, or by its dotted name within `level`."""
    found = level[port] if isinstance(port, str) else port
    if not isinstance(found, (Symbol, Part)):
        raise ModelError(
            f"connect takes whole ports or their dotted names, not this {type(port).__name__}. "
            "For a number, an expression or one element of a port, put a block in between."
        )
    return found


def check_connection(level: Block, a: Member, b: Member) -> tuple[Member, Member]:
    """Check a connection made inside `level`. Signals come back as (source, sink)."""
    if a is b:
        raise _refuse(a, b, "they are the same port.")
    if isinstance(a, Connector) and isinstance(b, Connector):
        if not _plainly_alike(a, b):
            _check_connectors(a, b)
        return a, b
    for port in (a, b):
        if not isinstance(port, (Connector, Input, Output, Discrete)):
            remedy = "Name one of its ports." if isinstance(port, Block) else "Declare it as an Input or an Output."
            raise _refuse(a, b, f"{path(port)} is not a port. {remedy}")
    if not (isinstance(a, Symbol) and isinstance(b, Symbol)):
        raise _refuse(
            a, b, "one is a signal and the other a physical connector. Put a sensor or a source between them."
        )
    forward = _drives(a, level)
    if forward == _drives(b, level):
        both = "drive" if forward else "read"
        raise _refuse(a, b, f"both {both} a signal. A wire runs from an output to an input.")
    _check_alike(a, b)
    return (a, b) if forward else (b, a)


def driven_twice(sink: Member, first: Member, second: Member) -> ModelError:
    return ModelError(
        f"Cannot connect {path(second)} to {path(sink)}: it is already driven by {path(first)}. "
        "An input takes one wire; add the signals in a block first."
    )
