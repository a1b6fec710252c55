"""Field-effect transistors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import casadi as ca

from ..component import (
    NOT_NEGATIVE,
    POSITIVE,
)
from ..language.equations import Eq, When
from ..language.symbols import (
    Expression,
    Variable,
)
from ..signal.bases import clamp
from .pins import Pin, branch
from .semiconductors import NOMINAL_TEMPERATURE, Semiconductor

_MOBILITY_EXPONENT = -1.5


class _FieldEffect(Semiconductor):
    """The square law, with the effect of the bulk."""

    _polarity: ClassVar[int]

    def __init__(self, useTemperatureDependency: bool, T: Expression, useHeatPort: bool) -> None:
        self._crystal(useTemperatureDependency, T, useHeatPort)
        self.D, self.G, self.S, self.B = Pin(), Pin(), Pin(), Pin()
        self.v, self.i = Variable(unit="V"), Variable(unit="A")
        self.LossPower = Variable(unit="W")

    def _channel(self, W: Expression, L: Expression, dW: Expression, dL: Expression) -> None:
        self.W = self._number("W", W, "m")
        self.L = self._number("L", L, "m")
        self.dW = self._number("dW", dW, "m")
        self.dL = self._number("dL", dL, "m")
        self._require(lambda size, change: size + change > 0, (self.W, self.dW), "W + dW must be positive")
        self._require(lambda size, change: size + change > 0, (self.L, self.dL), "L + dL must be positive")

    def _gate(self, Beta: Expression, Vt: Expression, K2: Expression, K5: Expression, RDS: Expression) -> None:
        self.Beta = self._number("Beta", Beta, "A/V2", NOT_NEGATIVE)
        self.Vt = self._number("Vt", Vt, "V")
        self.K2 = self._number("K2", K2)
        self.K5 = self._number("K5", K5, None, POSITIVE)
        self.RDS = self._number("RDS", RDS, "Ohm", POSITIVE, infinite=True)

    def _drift(self, Tnom: Expression, kvt: Expression, kk2: Expression) -> None:
        self.Tnom = self._number("Tnom", Tnom, "K", POSITIVE)
        self.kvt = self._number("kvt", kvt, "1/K")
        self.kk2 = self._number("kk2", kk2, "1/K")

    def equations(self) -> Iterator[Eq | When]:
        yield from branch(self.D, self.S, self.v, self.i)
        yield Eq(self.G.i, 0)
        yield Eq(self.B.i, 0)

        gain, threshold, body = self.Beta * (self.W + self.dW) / (self.L + self.dL), self.Vt, self.K2
        if self._warms:
            warmer = self._temperature() - self.Tnom
            gain = gain * (self._temperature() / self.Tnom) ** _MOBILITY_EXPONENT
            threshold = threshold * (1 + self.kvt * warmer)
            body = body * (1 + self.kk2 * warmer)

        sign = self._polarity
        source = ca.fmin(sign * self.D.v, sign * self.S.v)
        bulk = ca.fmin(sign * self.B.v - source, 0)
        drive = self.K5 * ca.fmax(sign * (self.G.v - threshold) - source + body * bulk, 0)
        # Beyond the drive the channel is pinched off, and more voltage adds no current.
        along = clamp(self.v, -drive, drive, strict=True)
        yield Eq(self.i, gain * along * (drive - ca.fabs(along) / 2) + self.v / self.RDS)
        yield Eq(self.LossPower, self.v * self.i)
        yield from self._give_off(self.LossPower)


class NMOS(_FieldEffect):
    """An n-channel MOS transistor, without capacitances. Drain and source may change places.

    With u the voltage from the gate to the lower of D and S, less Vt and less K2 times the reverse bias of the
    bulk, the channel carries Beta (W + dW)/(L + dL) v (K5 u − v/2) up to v = K5 u, and no more beyond.
    With `useTemperatureDependency`, Beta falls as T^−1.5, and Vt and K2 change linearly.

    Args:
        W: The channel's width, in m.
        L: The channel's length, in m.
        Beta: The transconductance of a square channel, in A/V2.
        Vt: The threshold voltage, in V.
        K2: The effect of the bulk's voltage on the threshold.
        K5: The share of the gate's drive that pinches the channel off.
        dW: What the process adds to the width, in m.
        dL: What the process adds to the length, in m.
        RDS: The resistance beside the channel, in Ohm.
        Tnom: The temperature at which the other parameters hold, in K.
        kvt: The temperature coefficient of Vt, in 1/K.
        kk2: The temperature coefficient of K2, in 1/K.
        useTemperatureDependency: Whether the law depends on the temperature. Unless T is given, this adds heatPort.
        T: A fixed temperature, in place of the heat port's, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        D: The drain.
        G: The gate.
        S: The source.
        B: The bulk.
        heatPort: Gives off the losses. Only with `useTemperatureDependency`.

    Variables:
        v: The voltage from D to S, in V.
        i: The current from D to S, in A.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: W + dW must be positive; L + dL must be
            positive; Beta must not be negative; K5, RDS and Tnom must be positive; T is in kelvin and must not be
            negative.
    """

    _polarity = 1

    def __init__(
        self,
        *,
        W: Expression = 20e-6,
        L: Expression = 6e-6,
        Beta: Expression = 0.041e-3,
        Vt: Expression = 0.8,
        K2: Expression = 1.144,
        K5: Expression = 0.7311,
        dW: Expression = -2.5e-6,
        dL: Expression = -1.5e-6,
        RDS: Expression = 1e7,
        Tnom: Expression = NOMINAL_TEMPERATURE,
        kvt: Expression = -6.96e-3,
        kk2: Expression = 6e-4,
        useTemperatureDependency: bool = False,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useTemperatureDependency, T, useHeatPort)
        self._channel(W, L, dW, dL)
        self._gate(Beta, Vt, K2, K5, RDS)
        if self._warms:
            self._drift(Tnom, kvt, kk2)


class PMOS(_FieldEffect):
    """A p-channel MOS transistor, without capacitances. Drain and source may change places.

    It is an `NMOS` with every voltage and current reversed, and with defaults of its own.

    Args:
        W: The channel's width, in m.
        L: The channel's length, in m.
        Beta: The transconductance of a square channel, in A/V2.
        Vt: The threshold voltage, in V.
        K2: The effect of the bulk's voltage on the threshold.
        K5: The share of the gate's drive that pinches the channel off.
        dW: What the process adds to the width, in m.
        dL: What the process adds to the length, in m.
        RDS: The resistance beside the channel, in Ohm.
        Tnom: The temperature at which the other parameters hold, in K.
        kvt: The temperature coefficient of Vt, in 1/K.
        kk2: The temperature coefficient of K2, in 1/K.
        useTemperatureDependency: Whether the law depends on the temperature. Unless T is given, this adds heatPort.
        T: A fixed temperature, in place of the heat port's, in K.
        useHeatPort: Whether the losses leave through the port heatPort, which must then be connected.

    Ports:
        D: The drain.
        G: The gate.
        S: The source.
        B: The bulk.
        heatPort: Gives off the losses. Only with `useTemperatureDependency`.

    Variables:
        v: The voltage from D to S, in V.
        i: The current from D to S, in A.
        LossPower: The power that turns into heat, in W.

    Raises:
        ModelError: An argument is of the wrong kind or size, or out of range: W + dW must be positive; L + dL must be
            positive; Beta must not be negative; K5, RDS and Tnom must be positive; T is in kelvin and must not be
            negative.
    """

    _polarity = -1

    def __init__(
        self,
        *,
        W: Expression = 20e-6,
        L: Expression = 6e-6,
        Beta: Expression = 0.0105e-3,
        Vt: Expression = -1.0,
        K2: Expression = 0.41,
        K5: Expression = 0.839,
        dW: Expression = -2.5e-6,
        dL: Expression = -2.1e-6,
        RDS: Expression = 1e7,
        Tnom: Expression = NOMINAL_TEMPERATURE,
        kvt: Expression = -2.9e-3,
        kk2: Expression = 6.2e-4,
        useTemperatureDependency: bool = False,
        T: Expression = None,
        useHeatPort: bool = False,
    ) -> None:
        super().__init__(useTemperatureDependency, T, useHeatPort)
        self._channel(W, L, dW, dL)
        self._gate(Beta, Vt, K2, K5, RDS)
        if self._warms:
            self._drift(Tnom, kvt, kk2)
