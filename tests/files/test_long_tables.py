"""An attack table of many rows, against the exact integral of its straight pieces."""

import numpy as np
import pytest
from support import block

from shoal.blocks import Eq, Input, Output, Variable, der
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.systems import Scenario, Table, benchmark_plant, compile_fleet

EVEN = np.linspace(-1, 9, 2001)


def integrated(times, values, backend="vm"):
    diagram = Diagram()
    attack = diagram.add("attack", Table(1, times=times, values=values).block(benchmark_plant(1).dynamics, {}))
    meter = block(lambda b: [Eq(der(b.area), b.a), Eq(b.x, 0)], a=Input(), x=Output(), area=Variable(start=0.0))
    diagram.add("meter", meter)
    diagram.connect(attack.a, meter.a)
    diagram.connect(meter.x, attack.x)
    return compile_diagram(diagram, backend).simulate(10.0, times=np.linspace(0, 10, 38))


def area(times, values):
    """From 0 to 10, where the last value is held after the table's end."""
    inside = times > 0
    t = np.concatenate([[0], times[inside], [10]])
    y = np.concatenate([[np.interp(0, times, values)], values[inside], values[-1:]])
    return np.sum(np.diff(t) * (y[1:] + y[:-1]) / 2)


def pulses():
    """One row wide, after a long rest: one alone, and a small one just ahead of a large one."""
    values = np.zeros(len(EVEN))
    values[[700, 1601, 1620]] = 5, 0.05, -50
    return EVEN, values


def jumps():
    times = np.sort(np.append(EVEN, [EVEN[100], EVEN[777], EVEN[777], EVEN[-1]]))
    return times, np.cumsum(np.diff(times, prepend=-2) == 0) + 0.1 * times


TABLES = {
    "pulses": pulses(),
    "jumps": jumps(),
    "a smooth bump": (EVEN, np.exp(-(((EVEN - 7) / 0.02) ** 2)) + 1e-12 * np.sin(1e3 * EVEN)),
    "noise from a late start": (np.linspace(4, 5, 300), np.random.default_rng(0).standard_normal(300)),
}


@pytest.mark.parametrize("name", TABLES)
def test_nothing_in_a_long_table_is_stepped_over(name, backend):
    times, values = TABLES[name]
    result = integrated(times, values, backend)
    assert result["attack.a"] == pytest.approx(np.interp(result.t, times, values), abs=1e-12)
    assert result["meter.area"][-1] == pytest.approx(area(times, values), abs=1e-6)


def test_few_rows_of_a_smooth_log_are_events():
    times = np.linspace(0, 10, 8000)
    result = integrated(times, np.sin(times).round(6))
    assert len(result.events) < len(times) / 25
    assert result["meter.area"][-1] == pytest.approx(1 - np.cos(10), abs=1e-5)


def test_another_long_table_needs_another_model():
    def fleet(values):
        attack = {"agent": 1, "times": EVEN.tolist(), "values": values.tolist()}
        data = {"duration": 1, "plant": {"model": "benchmark"}, "agents": {"count": 1, "start": 0}, "attack": [attack]}
        return Scenario.from_dict(data).to_fleet()

    compiled = compile_fleet(fleet(EVEN), "vm")
    assert compiled.accepts(fleet(EVEN.copy())) and not compiled.accepts(fleet(2 * EVEN))
