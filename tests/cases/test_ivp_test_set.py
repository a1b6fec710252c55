"""Problems of the Bari/CWI Test Set for IVP Solvers, against the solutions published with it."""

import casadi as ca
import numpy as np
import pytest
from netlists import circuit, run
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Block, Eq, Variable, der, time
from shoal.blocks import electrical as e


@pytest.mark.parametrize("form", ["ode", "dae"])
def test_robertson(form):
    def equations(b):
        y1, y2, y3 = b.y1, b.y2, b.y3
        yield Eq(der(y1), -0.04 * y1 + 1e4 * y2 * y3)
        yield Eq(der(y2), 0.04 * y1 - 1e4 * y2 * y3 - 3e7 * y2**2)
        yield Eq(der(y3), 3e7 * y2**2) if form == "ode" else Eq(y1 + y2 + y3, 1)

    problem = block(equations, y1=Variable(start=1.0), y2=Variable(start=0.0), y3=Variable(start=0.0))
    final = run(problem, 1e11, 2, atol=1e-22).final
    published = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    assert_allclose([final["y1"], final["y2"], final["y3"]], published, rtol=1e-6)


def test_car_axis_as_an_index_3_dae():
    def equations(b):
        left, right, mass, down = b.q[:2], b.q[2:], 5e-4, ca.DM([0, 1])
        bump = 0.1 * ca.sin(10 * time)
        road = ca.vertcat(ca.sqrt(1 - bump**2), bump)

        def spring(reach):
            return (0.5 / ca.norm_2(reach) - 1) * reach

        axle = 2 * b.lam[1] * (left - right)
        yield Eq(der(b.q), b.rate)
        yield Eq(mass * der(b.rate)[:2], spring(left) + b.lam[0] * road + axle - mass * down)
        yield Eq(mass * der(b.rate)[2:], spring(right - road) - axle - mass * down)
        yield Eq(ca.dot(road, left), 0)
        yield Eq(ca.sumsqr(left - right), 1)

    start = {"q": Variable(4, start=[0, 0.5, 1, 0.5]), "rate": Variable(4, start=[-0.5, 0, -0.5, 0])}
    final = run(block(equations, lam=Variable(2), **start), 3.0, 2, rtol=1e-12, atol=1e-13).final
    assert_allclose(
        final["q"], [0.4934557842754028e-1, 0.4969894602301712, 1.041742524885422, 0.3739110272653613], 1e-6
    )
    assert_allclose(
        final["rate"], [-0.7705836840409724e-1, 0.7446866587237786e-2, 0.1755681575372322e-1, 0.770341043779252], 1e-6
    )
    assert_allclose(final["lam"], [-0.4736886590848933e-2, -0.1104680331257344e-2], 1e-4)


AMPLIFIER_START = [0, 3, 3, 6, 3, 3, 6, 0]
AMPLIFIER_FINAL = [
    -0.5562145012262709e-2,
    0.3006522471903042e1,
    0.2849958788608128e1,
    0.2926422536206241e1,
    0.2704617865010554e1,
    0.2761837778393145e1,
    0.4770927631616772e1,
    0.1236995868091548e1,
]


def emitter_current(voltage):
    return 1e-6 * (ca.exp(voltage / 0.026) - 1)


class Transistor(Block):
    def __init__(self):
        self.base, self.emitter, self.collector = e.Pin(), e.Pin(), e.Pin()

    def equations(self):
        current = emitter_current(self.base.v - self.emitter.v)
        yield Eq(self.emitter.i, -current)
        yield Eq(self.collector.i, 0.99 * current)
        yield Eq(self.base.i, 0.01 * current)


def test_transistor_amplifier_as_a_netlist():
    level = dict(enumerate([0, *AMPLIFIER_START]))
    diagram = circuit(
        Ue=(e.SineVoltage(0.1, 100), "e 0"),
        Ub=(e.ConstantVoltage(6), "b 0"),
        R0=(e.Resistor(1000), "e 1"),
        T1=(Transistor(), "2 3 4", "base emitter collector"),
        T2=(Transistor(), "5 6 7", "base emitter collector"),
        **{f"down{k}": (e.Resistor(9000), f"{k} 0") for k in (2, 3, 5, 6, 8)},
        **{f"up{k}": (e.Resistor(9000), f"{k} b") for k in (2, 4, 5, 7)},
        **{f"probe{k}": (e.PotentialSensor(), f"{k}", "p") for k in range(1, 9)},
        **{
            f"C{k}": (e.Capacitor(k * 1e-6, v_start=level[a] - level[b]), f"{a} {b}")
            for k, (a, b) in enumerate([(1, 2), (3, 0), (4, 5), (6, 0), (7, 8)], 1)
        },
    )
    final = run(diagram, 0.2, 2, rtol=1e-10, atol=1e-11).final
    assert_allclose([final[f"probe{k}.phi"] for k in range(1, 9)], AMPLIFIER_FINAL, rtol=1e-6)


def test_transistor_amplifier_with_its_singular_mass_matrix():
    def equations(b):
        y1, y2, y3, y4, y5, y6, y7, y8 = ca.vertsplit(b.y)
        d1, d2, d3, d4, d5, d6, d7, d8 = ca.vertsplit(der(b.y))
        g1, g2, r = emitter_current(y2 - y3), emitter_current(y5 - y6), 9000
        yield Eq(1e-6 * (d2 - d1), (y1 - 0.1 * ca.sin(200 * np.pi * time)) / 1000)
        yield Eq(1e-6 * (d1 - d2), y2 / r + (y2 - 6) / r + 0.01 * g1)
        yield Eq(-2e-6 * d3, y3 / r - g1)
        yield Eq(3e-6 * (d5 - d4), (y4 - 6) / r + 0.99 * g1)
        yield Eq(3e-6 * (d4 - d5), y5 / r + (y5 - 6) / r + 0.01 * g2)
        yield Eq(-4e-6 * d6, y6 / r - g2)
        yield Eq(5e-6 * (d8 - d7), (y7 - 6) / r + 0.99 * g2)
        yield Eq(5e-6 * (d7 - d8), y8 / r)

    final = run(block(equations, y=Variable(8, start=AMPLIFIER_START)), 0.2, 2, rtol=1e-10, atol=1e-11).final
    assert_allclose(final["y"], AMPLIFIER_FINAL, rtol=1e-6)
