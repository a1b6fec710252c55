"""The way of a message from one agent to another, and the jamming of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from ..language.block import Block
from ..language.equations import Eq, Set, When
from ..language.operators import change, pre
from ..language.operators import delay as delayed
from ..language.symbols import Discrete, Expression, Input, Output, Parameter, no_event, time
from .channel import during
from .kinds import NEVER
from .optimizers.law import MessageLayout
from .values import Array

# The minimal standard generator (Park, Miller and Stockmeyer, 1993). Its products are exact in a double, so every back
# end loses the same packets.
RANDOM_MODULUS = 2**31 - 1
_RANDOM_MULTIPLIER = 48271
_HYSTERESIS = 0.1
"""Of a quantum. A fleet comes to rest on the border between two levels, where plain rounding would chatter for ever."""


class Jammer(Block):
    """`on` is 1 for the first `duty` of every `period` seconds from `start` to `end`. Without a period it stays so."""

    def __init__(self, start: float, end: float | None, period: float | None, duty: float) -> None:
        self.start = Parameter(start)
        self.end = None if end is None else Parameter(end)
        self.period = None if period is None else Parameter(period)
        self.duty = None if period is None else Parameter(duty)
        self.laps = None if period is None else Discrete(start=0.0)
        self.on = Output()

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        if self.end is not None:
            yield self.end > self.start, "the attack's end must come after its start"
        if self.period is not None and self.duty is not None:
            yield self.period > 0, "a jam's period must be greater than 0"
            yield ca.logic_and(self.duty >= 0, self.duty <= 1), "a jam's duty must be from 0 to 1"

    def equations(self) -> Iterator[Eq | When]:
        on = during(self.start, self.end)
        if self.period is not None and self.duty is not None and self.laps is not None:
            next_lap = time >= self.start + (self.laps + 1) * self.period
            bursting = time < self.start + (self.laps + self.duty) * self.period
            yield When(next_lap, Set(self.laps, self.laps + 1), name="lap")
            # A burst holds from the very instant of its lap, or a packet of that instant would slip through.
            on = ca.logic_and(ca.logic_and(on, self.duty > 0), ca.logic_or(bursting, next_lap))
        yield Eq(self.on, on)


class Carrier(Block):
    """What all links share. The `message` goes in, and `heard` comes out.

    The last entry of `heard` is 1 while the hearer is to leave the edge out: before anything has come, while the edge
    is down or dropped, and once the sender is known to be isolated.

    Args:
        layout: The layout of a message. Only its fields are rounded.
        jams: The number of `jammed` inputs. The link is silent while any is 1.
        drops: Whether a silent link is left out. Otherwise its last message is held.
        up: A function of the time, which is positive while the edge exists.
    """

    def __init__(self, layout: MessageLayout, jams: int, drops: bool, up: Callable[[ca.SX], Expression] | None) -> None:
        self.layout, self.drops, self.up = layout, drops, up
        self.message = Input(layout.width)
        self.jammed = [Input() for _ in range(jams)]
        self.heard = Output(layout.width)

    def _unheard(self) -> Array:
        return np.append(np.zeros(self.layout.width - 1), 1.0)

    def _is_jammed(self) -> ca.SX:
        return ca.SX(ca.ne(sum(self.jammed), 0)) if self.jammed else ca.SX(0)

    def _is_up(self) -> ca.SX:
        return ca.SX(1) if self.up is None else ca.SX(ca.SX(self.up(time)) > 0)

    def _rounded(self, message: ca.SX, quantum: ca.SX) -> ca.SX:
        fields, rest = ca.vertsplit(message, [0, self.layout.payload, self.layout.width])
        return ca.SX(ca.vertcat(quantum * ca.floor(fields / quantum + 0.5), rest))

    def _hearing(self, latest: ca.SX) -> Eq:
        left_out = 1 - self._is_up()
        if self.drops:
            left_out = ca.fmax(left_out, self._is_jammed())
        if left_out.is_zero():
            return Eq(self.heard, latest)
        # A weight of 0 would not do: a lie may overflow, and 0 times infinity is NaN.
        return Eq(self.heard, ca.if_else(left_out, self._unheard(), latest))


class ContinuousLink(Carrier):
    """A link that passes the message at all times, `delay` seconds late and rounded to a multiple of `quantum`.

    It is rounded anew when an entry has passed the border between two multiples by a tenth of the quantum.
    For the first `delay` seconds the hearer has the message of t = 0. The other arguments are those of `Carrier`.
    """

    def __init__(
        self,
        layout: MessageLayout,
        *,
        delay: float = 0.0,
        quantum: float = 0.0,
        jams: int = 0,
        drops: bool = False,
        up: Callable[[ca.SX], Expression] | None = None,
    ) -> None:
        super().__init__(layout, jams, drops, up)
        self.delay = Parameter(delay) if delay else None
        self.quantum = Parameter(quantum) if quantum and layout.payload else None
        if self.quantum is not None:
            self.level = Discrete(layout.payload, start=0.0)
            self.roundings = Discrete(start=0.0)
        self.held = Discrete(layout.width, start=self._unheard()) if jams and not drops else None

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        if self.delay is not None:
            yield self.delay >= 0, "a link's delay must be at least 0"
        if self.quantum is not None:
            yield self.quantum > 0, "the quantum of a continuous link must be greater than 0"

    def equations(self) -> Iterator[Eq | When]:
        latest: ca.SX = self.message
        if self.delay is not None:
            latest = delayed(latest, self.delay)
            # The last entry must be 0 or 1 exactly, whatever the interpolation of the past makes of it.
            latest = ca.vertcat(latest[:-1, 0], latest[-1] > 0.5)
        if self.quantum is not None:
            payload = self.layout.payload
            has_moved = ca.norm_inf(latest[:payload] - self.level) > (0.5 + _HYSTERESIS) * self.quantum
            rounded = self._rounded(latest, self.quantum)[:payload]
            actions = Set(self.level, rounded), Set(self.roundings, self.roundings + 1)
            yield When(_again_and_again(has_moved, self.roundings), *actions, name="round", at_start=True)
            latest = ca.vertcat(self.level, latest[payload:])
        if self.held is not None:
            yield When(self._is_jammed(), Set(self.held, latest), name="silence")
            latest = ca.if_else(self._is_jammed(), self.held, latest)
        yield self._hearing(latest)


class PacketLink(Carrier):
    """A link that sends packets, of which the hearer holds the last that came. `sent` and `delivered` count them.

    A packet is lost if the link is jammed or down when it leaves or when it arrives. No packet leaves while the edge is
    down. The other arguments are those of `Carrier`.

    Args:
        period: Seconds between packets, from t = 0. With a `trigger`, it is the least time between two.
        trigger: A packet is sent when the message has moved this far, in the Euclidean norm, from the last one sent.
        delay: Seconds that a packet is under way.
        loss: The chance that a packet is lost.
        quantum: The step to which the fields are rounded, or 0.
        seed: Where the random numbers start: a whole number from 1 to `RANDOM_MODULUS` − 1.
        room: The number of packets that can be under way at once. Without a period it is 1, and the solver's own
            record of the past holds the rest.
    """

    def __init__(
        self,
        layout: MessageLayout,
        *,
        period: float | None = None,
        trigger: float | None = None,
        delay: float = 0.0,
        loss: float = 0.0,
        quantum: float = 0.0,
        seed: int = 1,
        room: int = 1,
        jams: int = 0,
        drops: bool = False,
        up: Callable[[ca.SX], Expression] | None = None,
    ) -> None:
        super().__init__(layout, jams, drops, up)
        self.period = None if period is None else Parameter(period)
        self.trigger = None if trigger is None else Parameter(trigger)
        self.delay = Parameter(delay) if delay or period is not None else None
        self.loss = Parameter(loss)
        self.quantum = Parameter(quantum)
        self.seed = Parameter(seed)
        self.random = Discrete(start=self.seed)
        self.sent = Discrete(start=0.0)
        self.delivered = Discrete(start=0.0)
        self.queued = Discrete(start=0.0)
        self.dequeued = Discrete(start=0.0)
        # The queue has the latest packet first.
        self.packets = Discrete(room * layout.width, start=0.0)
        self.arrivals = Discrete(room, start=0.0)
        self.survives = Discrete(room, start=0.0)
        self.held = Discrete(layout.width, start=self._unheard())
        if trigger is not None:
            self.last = Discrete(layout.width, start=0.0)
            self.earliest = Discrete(start=0.0)

    def assertions(self) -> Iterator[tuple[Expression, str]]:
        yield ca.fmin(self._latency, self.quantum) >= 0, "a link's delay and quantum must be at least 0"
        yield ca.logic_and(self.loss >= 0, self.loss <= 1), "a link's loss must be from 0 to 1"
        if self.trigger is not None:
            yield self.trigger > 0, "a link's trigger must be greater than 0"
        if self.period is not None:
            room = self.arrivals.numel()
            yield self.period > 0, "a link's period must be greater than 0"
            yield (
                self._latency < room * self.period,
                f"this model was compiled for a delay of less than {room} periods. For a longer one, compile it anew",
            )

    def equations(self) -> Iterator[Eq | When]:
        yield self._departure()
        yield self._arrival()
        yield self._hearing(self.held)

    @property
    def _latency(self) -> Expression:
        return 0.0 if self.delay is None else self.delay

    def _is_open(self) -> ca.SX:
        return ca.SX(self._is_up() * (1 - self._is_jammed()))

    def _departure(self) -> When:
        random = ca.fmod(_RANDOM_MULTIPLIER * self.random, RANDOM_MODULUS)
        survives = self._is_open() * no_event(random >= self.loss * RANDOM_MODULUS)
        packet = ca.if_else(self.quantum, self._rounded(self.message, self.quantum), self.message)
        memory: list[Set] = []
        if self.trigger is None:
            assert self.period is not None
            leaves = self.queued * self.period
            due = time >= leaves
        else:
            leaves = time
            due, memory = self._triggered(self.trigger, survives)
        # A packet waits one round, so that an attack that is caught at its first instant does not slip out with it.
        return When(
            _again_and_again(ca.logic_and(due, pre(due)), self.queued),
            Set(self.packets, _pushed(packet, self.packets)),
            Set(self.arrivals, _pushed(leaves + self._latency, self.arrivals)),
            Set(self.survives, _pushed(survives, self.survives)),
            Set(self.queued, self.queued + 1),
            Set(self.sent, self.sent + self._is_up()),
            Set(self.random, random),
            *memory,
            name="send",
            at_start=True,
        )

    def _triggered(self, trigger: ca.SX, survives: ca.SX) -> tuple[ca.SX, list[Set]]:
        moved = ca.sumsqr((self.message - self.last)[:-1, 0]) >= trigger**2 if self.layout.width > 1 else 0
        has_news = ca.logic_or(ca.ne(self.message[-1], self.last[-1]), ca.eq(self.queued, 0))
        due = ca.logic_and(ca.logic_or(moved, has_news), self._is_up())
        if self.period is None:
            return due, [Set(self.last, self.message)]
        # An isolated agent's message moves no more, so it repeats the news until that gets through.
        known = ca.if_else(survives, self.message[-1], self.last[-1])
        memory = [Set(self.last, ca.vertcat(self.message[:-1, 0], known)), Set(self.earliest, time + self.period)]
        return ca.logic_and(due, time >= self.earliest), memory

    def _arrival(self) -> When:
        is_unbounded = self.period is None and self.delay is not None
        due, survives, packet = self._out_of_the_past() if is_unbounded else self._out_of_the_queue()
        comes = survives * self._is_open()
        return When(
            _again_and_again(due, self.dequeued) if is_unbounded else due,
            Set(self.held, ca.if_else(comes, packet, self.held)),
            Set(self.delivered, self.delivered + comes),
            Set(self.dequeued, self.dequeued + 1),
            name="receive",
            at_start=True,
        )

    def _out_of_the_queue(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Whether the oldest packet under way is due, whether it has survived so far, and the packet."""
        waiting = self.queued - self.dequeued
        is_oldest = [ca.eq(waiting, place + 1) for place in range(self.arrivals.numel())]

        def oldest(queue: ca.SX) -> ca.SX:
            entries = ca.vertsplit(queue, queue.numel() // len(is_oldest))
            return ca.SX(sum(ca.if_else(chosen, entry, 0) for chosen, entry in zip(is_oldest, entries, strict=True)))

        due = time >= ca.if_else(waiting, oldest(self.arrivals), NEVER)
        return due, oldest(self.survives), oldest(self.packets)

    def _out_of_the_past(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Likewise for a trigger without a period, which can have any number of packets under way."""
        past = delayed(ca.vertcat(self.queued, self.survives, self.packets), self.delay, history=0.0)
        packet = ca.vertcat(past[2:-1, 0], no_event(past[-1] > 0.5))
        return past[0] > self.dequeued + 0.5, no_event(past[1] > 0.5), packet


def _again_and_again(condition: ca.SX, count: ca.SX) -> ca.SX:
    """False for the round after an event has raised its `count`, so that it fires anew if the condition still holds."""
    return ca.SX(ca.logic_and(condition, ca.logic_not(change(count))))


def _pushed(entry: ca.SX, queue: ca.SX) -> ca.SX:
    """A queue with an entry put in front, and its last one gone."""
    return ca.SX(ca.vertcat(entry, queue)[: queue.numel()])
