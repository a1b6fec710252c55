"""The settings of the diagnosis: which tests raise an alarm, and what they allow for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...base.errors import ModelError
from ...base.settings import Choice, Flag, Number, Settings, Several, setting
from ..language.symbols import Expression

RESIDUAL_TESTS = ("r", "v", "energy")
"""The tests that read the monitor."""
TESTS = (*RESIDUAL_TESTS, "direct")


class DefaultTests(tuple[str, ...]):
    """Tests that nobody asked for by name, so that a fleet may choose those that suit its optimiser."""

    __slots__ = ()


@dataclass(frozen=True)
class Diagnosis(Settings):
    """Which tests raise an alarm.

    Args:
        tests: "r" and "v" hold a residual of the monitor against its threshold, and "energy" bounds ∫ w ‖e_r‖².
            "direct" holds each entry of y − r against the funnel. If none are given, a fleet takes "r" and "v" where
            they are proved, and "direct" elsewhere: with bounds, and for every optimiser but "primal-dual".
        theta_bound: A bound on ‖θ‖, which the energy test needs.
        noise_bound: A bound on the norm of the sensor noise. It widens every test.
        tolerance: By how much a test must fail, so that the solver's error raises no alarm.
        detectability: Whether a fleet evaluates the paper's Lemma 5 for its attacked agents.

    Raises:
        ModelError: A test is unknown, there is none, or a number is out of range.

    Example:
        >>> Diagnosis(tests=["direct", "r"]).tests
        ('r', 'direct')
    """

    tests: Sequence[str] = setting(
        Several(Choice(*TESTS)),
        DefaultTests(("r", "v")),
        label="A test",
        help='The tests that can raise an alarm. With bounds, or another optimiser than "primal-dual", the default is '
        '["direct"].',
    )
    theta_bound: float | None = setting(
        Number(least=0, symbol=True), None, help="A bound on the norm of theta, which the energy test needs."
    )
    noise_bound: Expression = setting(
        Number(least=0, symbol=True),
        None,
        unset="that of the noise",
        help="Widens every test, so that sensor noise up to this norm raises no alarm.",
    )
    tolerance: float = setting(
        Number(above=0, symbol=True),
        1e-7,
        label="The diagnosis's tolerance",
        help="By how much a test must fail. Raise it if you loosen the solver's tolerances.",
    )
    detectability: bool = setting(Flag(), False, help="Evaluate the paper's Lemma 5 for each attacked agent.")

    def __post_init__(self) -> None:
        kind = DefaultTests if isinstance(self.tests, DefaultTests) else tuple
        super().__post_init__()
        if not self.tests:
            raise ModelError("The diagnosis needs at least one test. To have nobody act on alarms, turn defence off.")
        object.__setattr__(self, "tests", kind(test for test in TESTS if test in self.tests))

    @property
    def needs_monitor(self) -> bool:
        """Whether some test reads the monitor's residuals."""
        return any(test in RESIDUAL_TESTS for test in self.tests)
