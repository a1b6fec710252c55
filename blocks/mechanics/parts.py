"""One-dimensional mechanics, written once for both rotation and translation.

An `Axis` gives the names and units. Here a member goes by a pattern such as "{x}_rel", in which x stands for the
position (phi or s), v for the speed (w or v) and f for the load (tau or f).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from ..component import NOT_NEGATIVE, NOT_ZERO, POSITIVE, Bound, Component, required
from ..language.block import Connector
from ..language.equations import Eq, When
from ..language.symbols import Expression, Flow, Potential, Variable, der
from ..thermal.ports import Heating


class RotationalFlange(Connector):
    """An angle phi, and the torque tau that acts on the part."""

    reference = "a rotational Fixed or an Inertia"

    def __init__(self) -> None:
        self.phi = Potential(unit="rad")
        self.tau = Flow(unit="N.m")


class TranslationalFlange(Connector):
    """A position s, and the force f that acts on the part."""

    reference = "a translational Fixed or a Mass"

    def __init__(self) -> None:
        self.s = Potential(unit="m")
        self.f = Flow(unit="N")


@dataclass(frozen=True)
class Axis:
    """The flange, names and units of one kind of motion."""

    flange: type[RotationalFlange | TranslationalFlange]
    names: dict[str, str]
    units: dict[str, str]

    def position(self, flange: Connector | None) -> Any:
        """Where a flange is. A support that is left out stands at 0."""
        return 0 if flange is None else getattr(flange, self.names["x"])

    def load(self, flange: Connector) -> Any:
        return getattr(flange, self.names["f"])


ROTATION = Axis(
    RotationalFlange,
    {"x": "phi", "v": "w", "f": "tau"},
    {"x": "rad", "v": "rad/s", "a": "rad/s2", "f": "N.m", "c": "N.m/rad", "d": "N.m.s/rad"},
)
TRANSLATION = Axis(
    TranslationalFlange,
    {"x": "s", "v": "v", "f": "f"},
    {"x": "m", "v": "m/s", "a": "m/s2", "f": "N", "c": "N/m", "d": "N.s/m"},
)


class Mechanical(Component):
    """A part that moves along one axis."""

    _axis: ClassVar[Axis]

    def _name(self, pattern: str) -> str:
        return pattern.format_map(self._axis.names)

    def _get(self, pattern: str) -> Any:
        return getattr(self, self._name(pattern))

    def _declare(
        self,
        pattern: str,
        quantity: str,
        kind: type[Variable] = Variable,
        *,
        start: Expression = None,
        guess: Expression = None,
    ) -> None:
        variable = kind(guess=guess, unit=self._axis.units[quantity])
        setattr(self, self._name(pattern), variable)
        self._start(variable, self._name(pattern + "_start"), start)

    def _constant(self, pattern: str, quantity: str, value: Expression, bound: Bound | None = None) -> None:
        name = self._name(pattern)
        setattr(self, name, self._number(name, value, self._axis.units[quantity], bound))


class Rotating(Mechanical):
    _axis = ROTATION


class Sliding(Mechanical):
    _axis = TRANSLATION


class OneFlange(Mechanical):
    def __init__(self) -> None:
        self.flange = self._axis.flange()


class TwoFlanges(Mechanical):
    def __init__(self) -> None:
        self.flange_a = self._axis.flange()
        self.flange_b = self._axis.flange()

    def _between(self, distance: Expression, load: Expression) -> Iterator[Eq]:
        """flange_b is `distance` ahead of flange_a. The part has no mass, and holds the two together with `load`."""
        axis = self._axis
        yield Eq(distance, axis.position(self.flange_b) - axis.position(self.flange_a))
        yield Eq(axis.load(self.flange_b), load)
        yield Eq(axis.load(self.flange_a), -load)


class Fixed(OneFlange):
    def __init__(self, position: Expression) -> None:
        super().__init__()
        self._constant("{x}0", "x", position)

    def equations(self) -> Iterator[Eq | When]:
        yield Eq(self._axis.position(self.flange), self._get("{x}0"))


class Body(TwoFlanges):
    def __init__(self, position: Expression, speed: Expression) -> None:
        super().__init__()
        # The guesses make a body's own motion the preferred states, ahead of a damper's relative one.
        self._declare("{x}", "x", start=position, guess=0.0)
        self._declare("{v}", "v", start=speed, guess=0.0)
        self._declare("a", "a")

    def _motion(self, inertia: Expression, reach: Expression = 0, drag: Expression = 0) -> Iterator[Eq]:
        """Newton's law, for a body that `drag` holds back, and whose flanges are `reach` either side of its centre."""
        axis = self._axis
        x, v, a = self._get("{x}"), self._get("{v}"), self._get("a")
        yield Eq(axis.position(self.flange_a), x - reach)
        yield Eq(axis.position(self.flange_b), x + reach)
        yield Eq(der(x), v)
        yield Eq(der(v), a)
        yield Eq(inertia * a, axis.load(self.flange_a) + axis.load(self.flange_b) - drag)


class Compliant(TwoFlanges):
    def __init__(self) -> None:
        super().__init__()
        self._declare("{x}_rel", "x")
        self._declare("{f}", "f")

    def equations(self) -> Iterator[Eq | When]:
        return self._between(self._get("{x}_rel"), self._get("{f}"))


class SpringDamper(Compliant, Heating):
    """A spring, a damper, or both side by side: whichever of `_spring` and `_damper` the subclass calls."""

    _elastic = _viscous = False

    def _spring(self, c: Expression, relaxed: Expression) -> None:
        self._elastic = True
        self._constant("c", "c", c, NOT_NEGATIVE)
        self._constant("{x}_rel0", "x", relaxed)

    def _damper(self, d: Expression, useHeatPort: bool) -> None:
        self._viscous = True
        self._constant("d", "d", d, NOT_NEGATIVE)
        self._declare("{v}_rel", "v")
        self.lossPower = Variable(unit="W")
        self._offer_heat(useHeatPort)

    def _loads(self, stretch: Expression, speed: Expression) -> tuple[Expression, Expression]:
        """The spring's and the damper's share of the load."""
        elastic = self._get("c") * stretch if self._elastic else 0
        viscous = self._get("d") * speed if self._viscous else 0
        return elastic, viscous

    def equations(self) -> Iterator[Eq | When]:
        yield from super().equations()
        distance = self._get("{x}_rel")
        stretch = distance - self._get("{x}_rel0") if self._elastic else 0
        speed = self._get("{v}_rel") if self._viscous else 0
        elastic, viscous = self._loads(stretch, speed)
        yield Eq(self._get("{f}"), elastic + viscous)
        if self._viscous:
            yield Eq(self._get("{v}_rel"), der(distance))
            yield Eq(self.lossPower, viscous * self._get("{v}_rel"))
            yield from self._give_off(self.lossPower)


class Supported(Component):
    """A part whose housing is held at 0, or with `useSupport` is a flange that takes the reaction."""

    def _housing(self, axis: Axis, name: str, wanted: bool) -> None:
        if self._flag("use" + name[0].upper() + name[1:], wanted):
            setattr(self, name, required(axis.flange()))

    def _travel(self, axis: Axis, flange: Connector, name: str = "support") -> Any:
        """The position of a flange relative to the housing."""
        return axis.position(flange) - axis.position(self.__dict__.get(name))

    def _reaction(self, axis: Axis, *flanges: Connector, name: str = "support") -> Iterator[Eq]:
        if name in self.__dict__:
            yield Eq(axis.load(self.__dict__[name]), -sum(map(axis.load, flanges)))


class _RotationToTranslation(Supported):
    def __init__(self, useSupportR: bool, useSupportT: bool) -> None:
        self.flangeR = RotationalFlange()
        self.flangeT = TranslationalFlange()
        self._housing(ROTATION, "supportR", useSupportR)
        self._housing(TRANSLATION, "supportT", useSupportT)

    def _mesh(self, turn: Expression, travel: Expression) -> Iterator[Eq]:
        """The shaft turns by `turn` while the slider moves by `travel`, and no power is lost."""
        angle = self._travel(ROTATION, self.flangeR, "supportR")
        yield Eq(travel * angle, turn * self._travel(TRANSLATION, self.flangeT, "supportT"))
        yield Eq(turn * self.flangeR.tau + travel * self.flangeT.f, 0)
        yield from self._reaction(ROTATION, self.flangeR, name="supportR")
        yield from self._reaction(TRANSLATION, self.flangeT, name="supportT")


class IdealGearR2T(_RotationToTranslation):
    """A rack and pinion or a screw, without loss: flangeR turns `ratio` radians for each metre that flangeT moves.

    Args:
        ratio: The ratio, in rad/m.
        useSupportR: Whether the shaft's housing is the flange supportR. Otherwise it is held at 0.
        useSupportT: Whether the slider's housing is the flange supportT. Otherwise it is held at 0.

    Ports:
        flangeR: The shaft.
        flangeT: The translational flange.
        supportR: The shaft's housing. Only with `useSupportR`.
        supportT: The slider's housing. Only with `useSupportT`.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: ratio must not be zero.
    """

    def __init__(self, ratio: Expression = 1.0, *, useSupportR: bool = False, useSupportT: bool = False) -> None:
        super().__init__(useSupportR, useSupportT)
        self.ratio = self._number("ratio", ratio, "rad/m", NOT_ZERO)

    def equations(self) -> Iterator[Eq | When]:
        return self._mesh(self.ratio, 1)


class IdealRollingWheel(_RotationToTranslation):
    """A wheel without slip or inertia: flangeT moves by `radius` for each radian that flangeR turns.

    Args:
        radius: The wheel's radius, in m.
        useSupportR: Whether the shaft's housing is the flange supportR. Otherwise it is held at 0.
        useSupportT: Whether the slider's housing is the flange supportT. Otherwise it is held at 0.

    Ports:
        flangeR: The shaft.
        flangeT: The translational flange.
        supportR: The shaft's housing. Only with `useSupportR`.
        supportT: The slider's housing. Only with `useSupportT`.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: radius must be positive.
    """

    def __init__(self, radius: Expression = 0.3, *, useSupportR: bool = False, useSupportT: bool = False) -> None:
        super().__init__(useSupportR, useSupportT)
        self.radius = self._number("radius", radius, "m", POSITIVE)

    def equations(self) -> Iterator[Eq | When]:
        return self._mesh(1, self.radius)
