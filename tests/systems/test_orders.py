import numpy as np
import pytest
from fleets import STARTS, ring, scalar_fleet
from scipy.optimize import brentq

from shoal.systems import Agent, Bias, Control, Fleet, benchmark_plant, huber, simulate_fleet


def lopsided(start):
    return huber(start + start**2, width=0.5)


def slope(s):
    distance = s - np.array(STARTS) - np.square(STARTS)
    return np.sum(distance / np.sqrt(0.25 + distance**2))


@pytest.mark.parametrize("cost", [None, lopsided])
@pytest.mark.parametrize(
    ("design", "order"), [*(("filtered", n) for n in range(1, 6)), *(("paper", n) for n in (1, 2, 3))]
)
def test_default_gains_reach_the_optimum(design, order, cost):
    run = simulate_fleet(scalar_fleet(order, design, cost), 100, backend="vm", rtol=1e-7, atol=1e-8)
    assert (run.status, run.summary["alarms"]) == ("completed", [])
    assert np.abs(run.positions[-1] - (brentq(slope, -1, 1) if cost else np.mean(STARTS))).max() < 1e-3


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_orders_can_be_mixed(design):
    agents = [Agent(benchmark_plant(order), start) for order, start in zip((1, 2, 3, 2), STARTS, strict=True)]
    fleet = Fleet(ring(), agents, Control(design), attacks=[Bias(1, size=5, start=20)])
    run = simulate_fleet(fleet, 120, backend="vm", rtol=1e-7, atol=1e-8)
    assert run.summary["isolated"] == ["1"]
    np.testing.assert_allclose(run.positions[-1, :, 0], [0, *[np.mean(STARTS[1:])] * 3], atol=1e-3)
    assert ["x3" in run.quantities(name) for name in run.agents] == [False, False, True, False]
