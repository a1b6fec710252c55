"""What can go wrong in a run. Both engines report a `Fault`, and the words for it stand here once.

In a text, each of {variable}, {event}, {equation}, {quantity}, {check}, {condition}, {delay} and {reason} takes the
fault's next subject, and each {number} its next value. Exported C prints no numbers, and leaves out what is in [ ].
"""

from __future__ import annotations

import re
from collections.abc import Callable
from enum import IntEnum, auto
from itertools import chain, repeat
from typing import NamedTuple

SUBJECTS = ("variable", "event", "equation", "quantity", "check", "condition", "delay", "reason")
"""The lists that a subject can be an index of. A variable goes by its place in the vector."""


class Code(IntEnum):
    """In C, each is FAULT_ and its name."""

    NONE = 0
    STOP = auto()
    BAD_PARAMETERS = auto()
    NAN_PARAMETER = auto()
    NAN_START = auto()
    BAD_NOMINAL = auto()
    NO_SOLUTION = auto()
    CONFLICTING_STARTS = auto()
    BROKEN_CONSTRAINT = auto()
    NO_SIDE = auto()
    NO_VALUE = auto()
    EVENT_LOOP = auto()
    NAN_SET = auto()
    NAN_DISCRETE = auto()
    CONFLICTING_SETS = auto()
    IMPULSE = auto()
    CHECK = auto()
    CHATTERING = auto()
    ZENO = auto()
    MAX_EVENTS = auto()
    MAX_STEPS = auto()
    NOT_FINITE = auto()
    UNBOUNDED = auto()
    STEP_SIZE = auto()
    SINGULAR = auto()
    SINGULAR_STEP = auto()
    CROWDED_PERIOD = auto()
    ACCURACY = auto()
    LINEAR_SOLVER = auto()
    FULL_PAST = auto()
    SENSITIVITY = auto()
    NAN_COMPARISON = auto()
    NOISY_RATE = auto()
    WIDENED = auto()
    UNTESTED = auto()


UNMET = (Code.NO_SOLUTION, Code.CONFLICTING_STARTS, Code.BROKEN_CONSTRAINT)
"""The faults whose subjects are all the equations that are not met."""


class Wording(NamedTuple):
    kind: str
    """What `Cause.kind` calls it."""
    text: str


_DOMAIN = "Look for a division by zero, or a root, logarithm or inverse function outside its domain."
DROPPED_NAN = (
    "The formula of {names} reads NaN in fmin, fmax, no_event or a test for equality, which passes over it. "
    + _DOMAIN
    + " If that is meant, guard it: if_else(no_event(x > 0), sqrt(x), 0)."
)
_HARDEST = "The variables that are hardest to follow are {variable}"

WORDINGS = {
    Code.NONE: Wording("", ""),
    Code.STOP: Wording("stop", "{reason}"),
    Code.BAD_PARAMETERS: Wording("assertion", "{condition}"),
    Code.NAN_PARAMETER: Wording("not_finite", "The parameter {variable} is NaN."),
    Code.NAN_START: Wording("not_finite", "The start or guess of {variable} is NaN with these parameters."),
    Code.BAD_NOMINAL: Wording("not_finite", "The nominal value of {variable} must be finite, and not zero."),
    Code.NO_SOLUTION: Wording(
        "no_solution",
        "No values were found that satisfy {equation}. Check that a solution exists, and give its variables a guess= "
        "close to it.",
    ),
    Code.CONFLICTING_STARTS: Wording(
        "conflicting_starts",
        "The starts conflict with {equation}. Remove a start, or turn it into a guess=, or make the values agree.",
    ),
    Code.BROKEN_CONSTRAINT: Wording(
        "broken_constraint", "The new values break the constraint {equation}. Set values that keep it."
    ),
    Code.NO_SIDE: Wording(
        "no_consistent_side",
        "There is no consistent side for ({event}): whichever is taken, the equations call for the other or have no "
        "solution. Add hysteresis or a state (a small lag, capacitance or inertia) inside this loop, and give ideal "
        "switches a small Ron and Goff.",
    ),
    Code.NO_VALUE: Wording(
        "no_consistent_side",
        "There is no consistent value for {variable}: whichever is taken, the equations call for another. Add a state "
        "inside this loop, or read the value from before the event with pre.",
    ),
    Code.EVENT_LOOP: Wording(
        "event_loop", "Events, among them {event}, trigger each other without end. Let time pass between them."
    ),
    Code.NAN_SET: Wording("not_finite", "The event {event} sets {variable} to NaN. Check the expression in its Set."),
    Code.NAN_DISCRETE: Wording("not_finite", "The equation for {variable} gives NaN. " + _DOMAIN),
    Code.CONFLICTING_SETS: Wording(
        "conflicting_sets",
        "The events {event} and {event} fire together and set {variable} to different values[, {number} and "
        "{number}]. Make their conditions exclusive, or merge them.",
    ),
    Code.IMPULSE: Wording(
        "impulse",
        "The value of {quantity} would have to jump, with an infinite impulse on the states that it is tied to, as "
        "when a step in voltage meets capacitors in series. Use a steep ramp, or add a resistance or a spring.",
    ),
    Code.CHECK: Wording("assertion", "{check}"),
    Code.CHATTERING: Wording(
        "chattering",
        "The event {event} is chattering: it recurs without end while time stands still. Add hysteresis, or replace "
        "the jump by a steep smooth function such as tanh.",
    ),
    Code.ZENO: Wording(
        "zeno",
        "The event {event} comes ever faster, and piles up without end[ at t = {number}] (Zeno behaviour). Give the "
        "model a state of rest, or end the run with Stop once the motion is small.",
    ),
    Code.MAX_EVENTS: Wording(
        "max_events",
        "There have been more events than max_events, the last of them {event}. If that is chattering, add "
        "hysteresis; if it is intended, raise max_events.",
    ),
    Code.MAX_STEPS: Wording(
        "max_steps", f"It has used up max_steps[ = {{number}}, and its steps are now {{number}} s long]. {_HARDEST}."
    ),
    Code.NOT_FINITE: Wording("not_finite", "The equation for {variable} is not finite. " + _DOMAIN),
    Code.UNBOUNDED: Wording(
        "unbounded",
        "{variable} grows without bound[ (it has reached {number})]. The model is unstable, or its solution escapes "
        "in finite time: check the signs and gains that feed it.",
    ),
    Code.STEP_SIZE: Wording(
        "step_size",
        f"The step size has shrunk to nothing. {_HARDEST}: look for a singularity there, or a jump that no_event or "
        "== hides from the solver.",
    ),
    Code.SINGULAR: Wording(
        "step_size",
        f"The step size has shrunk to nothing. {_HARDEST}: the algebraic equations may have become singular or lost "
        "their solution.",
    ),
    Code.SINGULAR_STEP: Wording("step_size", "The equations of a step are singular. Export with more substeps."),
    Code.CROWDED_PERIOD: Wording("max_events", "Timed events crowd one period. Export the unit with a shorter one."),
    Code.ACCURACY: Wording("accuracy", "The tolerances ask for more digits than a float has. Raise rtol or atol."),
    Code.LINEAR_SOLVER: Wording(
        "linear_solver", "The blocks are too strongly coupled for linear_solver='blocks'. Use 'direct' or 'auto'."
    ),
    Code.FULL_PAST: Wording(
        "delay", "There is no room for more of the past that {delay} needs. Export with a larger delay_memory."
    ),
    Code.SENSITIVITY: Wording("sensitivity", ""),
    Code.NAN_COMPARISON: Wording(
        "nan_comparison", "The comparison {event} reads NaN, so it counts as false and cannot fire. " + _DOMAIN
    ),
    Code.NOISY_RATE: Wording(
        "widened_tolerance",
        "The rate of {variable} is lost in rounding, so its absolute tolerance has been widened[ to {number}]. Give "
        "it a nominal= of its usual size, or raise atol.",
    ),
    Code.WIDENED: Wording(
        "widened_tolerance",
        "The algebraic unknowns, {variable} among them, could not be followed within their tolerance, so it has been "
        "widened[ {number} times]. They are solved afresh wherever they are read, and the states keep theirs.",
    ),
    Code.UNTESTED: Wording(
        "widened_tolerance",
        "The equations for {variable} or its neighbours are singular here, as a flow law is at zero flow. From here "
        "on the algebraic unknowns are solved in every evaluation, outside the error test. If they have several "
        "solutions, check that they stay on the one you mean.",
    ),
}


class Fault(NamedTuple):
    """A failure or a warning, in numbers."""

    code: Code
    subjects: tuple[int, ...] = ()
    values: tuple[float, ...] = ()


def with_places(fault: Fault, renumber: Callable[[int], int]) -> Fault:
    """The same fault with other numbers for the variables among its subjects. The last kind in a text may repeat."""
    kinds = [kind for kind in re.findall(r"\{(\w+)\}", WORDINGS[fault.code].text) if kind in SUBJECTS]
    if not kinds:
        return fault
    paired = zip(fault.subjects, chain(kinds, repeat(kinds[-1])), strict=False)
    return fault._replace(subjects=tuple(renumber(k) if kind == "variable" else k for k, kind in paired))


class Failure(Exception):
    """A run cannot go on. `words` stand in for the fault's own, where the one who raises it knows more."""

    def __init__(self, fault: Fault, words: str = "") -> None:
        super().__init__(words)
        self.fault = fault
