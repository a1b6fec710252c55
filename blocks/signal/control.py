"""Systems of python-control as blocks. That package is not imported: a system is known by what it holds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.values import brief
from ..component import (
    POSITIVE,
    Component,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Input,
    Output,
    Parameter,
)
from .continuous import StateSpace, TransferFunction
from .discrete import DiscreteStateSpace, DiscreteTransferFunction

_SAME_POLE = 1e-6
"""Poles that are relatively closer than this are taken as one."""


class ControlSystem(Component):
    """A `StateSpace` or `TransferFunction` of python-control, in continuous or discrete time, as a block.

    A state-space system becomes the inner block `system`, with the parameters A, B, C and D and the state x. Each entry
    of a transfer function becomes the inner block `entries[output][input]`, with the parameters b and a.

    Args:
        system: The system, as `control.ss` or `control.tf` makes it.
        x_start: The states at the start. None makes them 0.
        samplePeriod: The period of a discrete system that has none (`dt=True`), in s.
        startTime: The first instant, in s.

    Ports:
        u: The input.
        y: The output.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: samplePeriod must be positive.
    """

    def __init__(
        self, system: Any, *, x_start: Expression = None, samplePeriod: Expression = None, startTime: Expression = 0.0
    ) -> None:
        has_matrices = all(hasattr(system, name) for name in "ABCD")
        if not (hasattr(system, "ninputs") and (has_matrices or hasattr(system, "den"))):
            raise self._error(
                f"system must be a StateSpace or a TransferFunction of python-control, not {brief(system)}. "
                "Linearise a nonlinear system, or write its equations in a Block."
            )
        self.u, self.y = Input(system.ninputs), Output(system.noutputs)
        self._discrete = bool(system.dt) or samplePeriod is not None
        clock = self._clock(system, samplePeriod, startTime) if self._discrete else {}
        with self._speaking_for_inner_parts():
            if has_matrices and system.nstates:
                self._matrices(system, x_start, clock)
            elif x_start is not None:
                raise self._error("x_start needs states with a meaning. Convert the system with control.ss first.")
            elif has_matrices:
                self._entries(np.asarray(system.D)[..., None], np.ones((*system.D.shape, 1)), clock)
            else:
                self._entries(system.num, system.den, clock)

    def _clock(self, system: Any, samplePeriod: Expression, startTime: Expression) -> dict[str, Parameter]:
        if system.dt is True or system.dt is None:
            if samplePeriod is None:
                raise self._error("the system is discrete, but has no period. Give samplePeriod.")
        elif samplePeriod is not None:
            raise self._error(f"samplePeriod is given, but the system has dt={system.dt}. Use control.sample_system.")
        else:
            samplePeriod = float(system.dt)
        self.samplePeriod = self._number("samplePeriod", samplePeriod, "s", POSITIVE)
        self.startTime = self._number("startTime", startTime, "s")
        return {"samplePeriod": self.samplePeriod, "startTime": self.startTime}

    def _matrices(self, system: Any, x_start: Expression, clock: dict[str, Any]) -> None:
        if x_start is not None:
            x_start = self.x_start = self._number("x_start", x_start, size=system.nstates)
        # A direct path that is there only in form would make a feedback loop algebraic.
        direct = system.D if np.any(system.D) else None
        kind = DiscreteStateSpace if self._discrete else StateSpace
        self.system = kind(system.A, system.B, system.C, direct, x_start=x_start, **clock)

    def _entries(self, numerators: Any, denominators: Any, clock: dict[str, Any]) -> None:
        self._refuse_shared_unstable_poles([np.roots(a) for row in denominators for a in row])
        kind = DiscreteTransferFunction if self._discrete else TransferFunction
        self.entries = [
            [kind(b, a, **clock) for b, a in zip(tops, bottoms, strict=True)]
            for tops, bottoms in zip(numerators, denominators, strict=True)
        ]

    def _refuse_shared_unstable_poles(self, entries: list[NDArray[Any]]) -> None:
        """Each entry would get its own copy of such a pole, and no feedback could hold all the copies."""
        seen: list[complex] = []
        for poles in entries:
            growth = np.abs(poles) - 1 if self._discrete else poles.real
            unstable = poles[growth > _SAME_POLE * np.abs(poles)]
            for pole in unstable:
                if np.isclose(seen, pole, rtol=_SAME_POLE, atol=0).any():
                    raise self._error(
                        f"several entries of the transfer function share the unstable pole {pole:.6g}. "
                        "Give a minimal state-space form, from control.ss and control.minreal."
                    )
            seen.extend(unstable)

    def equations(self) -> Iterator[Eq | When]:
        if hasattr(self, "system"):
            yield Eq(self.system.u, self.u)
            yield Eq(self.y, self.system.y)
            return
        for output, row in enumerate(self.entries):
            yield Eq(ca.vcat([entry.u for entry in row]), self.u)
            yield Eq(self.y[output], sum(entry.y for entry in row))
