"""Dry friction that sticks, for both rotation and translation.

A contact is open, held or sliding, and events move it between these. While it is held, its acceleration is zero and
its load is whatever that takes. One unknown, `effort`, is the load then and the acceleration otherwise, so the
equations keep their structure in every state.

Contacts that hold the same motion, such as two brakes on one shaft, leave open how they share the load. So each gives
way by an acceleration in proportion to its load, too small to change any digit of a motion, and they share equally.
One that reaches its limit stays at it while the others hold, and all slide when the last lets go.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from ..component import (
    AT_LEAST_ONE,
    NOT_NEGATIVE,
    POSITIVE,
)
from ..language.equations import Eq, Set, When
from ..language.symbols import (
    Discrete,
    Expression,
    Input,
    Parameter,
    Variable,
    der,
    no_event,
)
from ..thermal.ports import Heating
from .parts import Mechanical, Supported, TwoFlanges

OPEN, HELD, SLIDING = 2, 0, 1

_GIVE = 1e-30
"""The acceleration of a held contact for each unit of its load."""
_LEAST_ACCELERATION = 1e-18
"""Above what `_GIVE` makes of any load, and below any real acceleration."""
_MARGIN = 1e-9
"""By this share the load must exceed the limit, so that rounding cannot undo the decision to slip."""
_ROUNDING = 1e-6
"""As a share of the small speed: what counts as no speed at all when a contact closes."""


def interpolate(table: ca.SX, x: Expression) -> ca.SX:
    """The row of a short table at x, linear between its rows and beyond them. The corners make no events."""
    row = table[0, :]
    for k in range(table.size1() - 1):
        rise = table[k + 1, :] - table[k, :]
        line = table[k, :] + rise * (x - table[k, 0]) / rise[0]
        row = ca.if_else(no_event(x >= table[k, 0]), line, row) if k else line
    return ca.SX(row)


def positive_while(state: Expression, guard: Expression) -> Expression:
    """Whether `guard` is positive in this state. In any other it is not watched, and so makes no events."""
    return ca.if_else(state, guard, -1) > 0


class Friction(Mechanical, Heating):
    """A contact. A subclass gives the law of sliding, and ties the load to its flanges."""

    def _contact(self, small: Expression, useHeatPort: bool) -> None:
        self._constant("{v}_small", "v", small, POSITIVE)
        self.state = Discrete(start=OPEN)
        self.direction = Discrete(start=0.0)
        self.effort = Variable()
        self.mode = Variable()
        self.lossPower = Variable(unit="W")
        self._offer_heat(useHeatPort)

    def _table(self, name: str, rows: Expression, columns: int = 2) -> Parameter:
        """The argument `name` as a table over the speed."""
        table = self._array(name, rows)
        if table.shape == (columns, 1):
            table = self._array(name, table.value.T)
        if table.size2() != columns:
            raise self._error(f"{name} must have rows of {columns} numbers, the first of which is a speed.")
        self._require(lambda table: table >= 0, (table,), f"{name} must not hold negative numbers")
        if table.size1() > 1:
            self._require(lambda table: table[1:, 0] > table[:-1, 0], (table,), f"the speeds in {name} must increase")
        return table

    def _sliding(self, direction: Expression, speed: Expression) -> Expression:
        """The size of the load against sliding in `direction`, which is 1 or −1, at a speed counted that way."""
        raise NotImplementedError

    def _holding(self, direction: Expression) -> Expression:
        """The size of the largest load that the contact holds against a push in `direction`."""
        return self._get("peak") * self._sliding(direction, 0)

    def _closed(self) -> Expression:
        """Whether the contact can hold anything."""
        return self._holding(1) != 0

    def _can_slip(self, direction: int) -> Expression:
        return True

    def _heading(self, speed: Expression) -> Expression:
        """The direction of a speed, without events. It is 0 where the speed is only rounding."""
        least = _ROUNDING * self._get("{v}_small")
        return no_event(speed > least) - no_event(speed < -least)

    def _strained(self, held: Expression, direction: int) -> Expression:
        """Whether the contact is held at its limit, against a push in `direction`."""
        excess = direction * self.effort - (1 + _MARGIN) * self._holding(direction)
        return positive_while(ca.logic_and(held, self._can_slip(direction)), excess)

    def _enter(self, state: Expression, direction: Expression) -> list[Set]:
        return [Set(self.state, state), Set(self.direction, direction)]

    def _rub(self, speed: Expression, acceleration: Expression, load: Expression) -> Iterator[Eq | When]:
        """The law between the relative motion and the load that opposes it."""
        is_open = self.state == OPEN
        # No event has fired yet when initial values, a steady state or a linear model are found.
        closing = ca.logic_and(is_open, self._closed())
        held = ca.logic_or(self.state == HELD, ca.logic_and(closing, self._heading(speed) == 0))
        # These are comparisons and not events, so that the contacts of a train are settled together.
        strained = self._strained(held, 1) - self._strained(held, -1)
        heading = ca.if_else(is_open, self._heading(speed), self.direction) + strained
        resistance = ca.if_else(held, self._holding(heading), self._sliding(heading, heading * speed))
        stuck = ca.logic_and(held, strained == 0)
        yield Eq(load, ca.if_else(stuck, self.effort, heading * resistance))
        yield Eq(acceleration, ca.if_else(held, _GIVE, 1) * self.effort)
        yield Eq(self.mode, ca.if_else(self._closed(), ca.if_else(held, 0, heading), OPEN))
        yield Eq(self.lossPower, ca.if_else(held, 0, load * speed))
        yield from self._give_off(self.lossPower)
        yield from self._transitions(speed, strained)

    def _transitions(self, speed: Expression, strained: Expression) -> Iterator[When]:
        """Each event leaves the state that it waits in, so it can fire again within one instant."""
        small, closed = self._get("{v}_small"), self._closed()
        is_open = self.state == OPEN
        held = ca.logic_and(closed, self.state == HELD)
        sliding = ca.logic_and(closed, self.state == SLIDING)

        heading = self._heading(speed)
        engage = self._enter(ca.if_else(heading == 0, HELD, SLIDING), heading)
        yield When(ca.logic_and(is_open, closed), *engage, name="close", at_start=True)
        yield When(ca.logic_not(ca.logic_or(is_open, closed)), *self._enter(OPEN, 0), name="open")

        # An impact, or a jump of an imposed speed, tears a contact loose whatever its load.
        torn = positive_while(held, ca.fabs(speed) - small)
        yield When(torn, *self._enter(SLIDING, ca.sign(speed)), name="slip")
        resting = ca.logic_and(held, ca.logic_not(torn))

        yields = positive_while(resting, strained * self.effort * (_GIVE / _LEAST_ACCELERATION) - 1)
        yield When(yields, *self._enter(SLIDING, strained), name="slip")

        onward = self.direction * self.effort
        # When others stop the motion, rounding can leave this contact a trace of speed that never crosses zero.
        others_hold = ca.logic_and(onward != 0, no_event(ca.fabs(onward) < _LEAST_ACCELERATION))
        slow = ca.if_else(others_hold, small, 0) - self.direction * speed
        # Just after slipping, the speed is zero too, but it is growing.
        arrives = positive_while(sliding, ca.fmin(slow, _LEAST_ACCELERATION - onward))
        yield When(arrives, *self._enter(HELD, 0), name="stick")


class Pressed(Friction):
    """Friction in proportion to a normal force, of which the input f_normalized gives the share."""

    def _linings(self, mu_pos: Expression, peak: Expression, cgeo: Expression, fn_max: Expression) -> None:
        self.mu_pos = self._table("mu_pos", mu_pos)
        self.peak = self._number("peak", peak, None, AT_LEAST_ONE)
        self.cgeo = self._number("cgeo", cgeo, None, NOT_NEGATIVE)
        self.fn_max = self._number("fn_max", fn_max, "N", NOT_NEGATIVE)
        self.f_normalized = Input()
        self.fn = Variable(unit="N")

    def _grip(self, speed: Expression) -> Expression:
        """The load for each newton of normal force."""
        return self.cgeo * ca.fmax(interpolate(self.mu_pos, speed)[1], 0)

    def _sliding(self, direction: Expression, speed: Expression) -> Expression:
        return self._grip(speed) * ca.if_else(self.fn > 0, self.fn, 0)

    def _closed(self) -> Expression:
        return ca.logic_and(self.fn > 0, self._grip(0) != 0)

    def _rub(self, speed: Expression, acceleration: Expression, load: Expression) -> Iterator[Eq | When]:
        yield Eq(self.fn, self.fn_max * self.f_normalized)
        yield from super()._rub(speed, acceleration, load)


class OnHousing(TwoFlanges, Supported, Friction):
    """A rigid link between two flanges, which rubs on the housing."""

    def __init__(self, small: Expression, useSupport: bool, useHeatPort: bool) -> None:
        super().__init__()
        self._housing(self._axis, "support", useSupport)
        self._declare("{x}", "x")
        self._declare("{v}", "v")
        self._declare("a", "a")
        self._declare("{f}", "f")
        self._contact(small, useHeatPort)

    def equations(self) -> Iterator[Eq | When]:
        axis = self._axis
        x, v, a, load = self._get("{x}"), self._get("{v}"), self._get("a"), self._get("{f}")
        yield Eq(axis.position(self.flange_a), axis.position(self.flange_b))
        yield Eq(x, self._travel(axis, self.flange_a))
        yield Eq(v, der(x))
        yield Eq(a, der(v))
        yield Eq(load, axis.load(self.flange_a) + axis.load(self.flange_b))
        yield from self._reaction(axis, self.flange_a, self.flange_b)
        yield from self._rub(v, a, load)


class Bearing(OnHousing):
    """Friction on the housing, with the load of sliding in a table over the speed."""

    def _law(self, table: Expression, peak: Expression) -> None:
        name = self._name("{f}_pos")
        setattr(self, name, self._table(name, table))
        self.peak = self._number("peak", peak, None, AT_LEAST_ONE)

    def _sliding(self, direction: Expression, speed: Expression) -> Expression:
        return ca.fmax(interpolate(self._get("{f}_pos"), speed)[1], 0)
