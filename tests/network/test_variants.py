"""A fleet with other numbers runs on the compiled model as if it had been compiled anew. Any other is refused."""

from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import IDEAL, constant_lie, ring

from shoal.blocks.coordination import Injection
from shoal.blocks.coordination.optimizers import Allocation, Clipped, Trimmed
from shoal.systems import Agent, Attack, Bias, Control, Cost, Fleet, Freeze, Sine, compile_fleet, simulate_fleet
from shoal.systems.attacks import Jam
from shoal.systems.fleet.links import EdgeLink, Link


def blinking(t):
    return ca.sin(t) > -0.5


def threatened(k, optimizer):
    """Every number of the network differs with k."""
    graph = nx.DiGraph([(1, 2), (2, 3), (3, 4), (4, 1), (2, 1)]) if isinstance(optimizer, Trimmed) else ring()
    nx.set_edge_attributes(graph, 1 + k, "weight")
    demand = None if optimizer.agrees else 0.1 + k
    cost = Cost(lambda s, t, speed: (s - speed * t) ** 2, speed=0.1 + k)
    plant = replace(IDEAL, limits=3 + k, disturbance=0.1 * k)
    agents = [Agent(plant, 0.1 * j, cost, bounds={"low": -k, "high": 2 + k}, demand=demand) for j in range(4)]
    edges = [EdgeLink((1, 2), trigger=0.05 + k / 10, delay=k / 3, up=blinking), EdgeLink((3, 4), loss=k / 5)]
    attacks = [
        *constant_lie(2, 1 + k, start=1 + k, to=[3]),
        Jam(4, start=k, end=3 + k, period=1 + k, duty=0.2 + k / 4),
        Sine(1, size=0.1 + k / 10, target="sensor"),
        Bias(3, size=k, target="actuator"),
    ]
    link = Link(0.25 + k / 4, delay=k, loss=k / 3, quantum=k / 50, seed=k, edges=edges)
    return Fleet(graph, agents, Control("robust"), attacks=attacks, optimizer=optimizer, link=link)


@pytest.mark.parametrize(
    ("first", "second"), [(Clipped(1), Clipped(0.3)), (Trimmed(1, 5), Trimmed(0, 2)), (Allocation(1), Allocation())]
)
def test_every_number_of_the_network_can_change_on_one_model(first, second):
    compiled, variant = compile_fleet(threatened(0, first), "vm"), threatened(1, second)
    reused, fresh = compiled.simulate(4, fleet=variant), simulate_fleet(variant, 4, backend="vm")
    assert fresh.status == "completed"
    np.testing.assert_allclose(reused.positions, fresh.positions, atol=1e-9)


class Baked(Attack):
    """A kind in the manner of the first release, which builds its number into its block."""

    def __init__(self, agent, level):
        super().__init__(agent)
        object.__setattr__(self, "level", level)

    def block(self, dynamics, taps):
        level = self.level

        class Level(Injection):
            def value(self):
                return ca.SX(level)

        return Level(dynamics)


BASE = {"attacks": [Freeze(1, target="message", to=[2]), Jam(3), Baked(2, 1.0)], "optimizer": "clipped"}


@pytest.fixture(scope="module")
def compiled():
    return compile_fleet(
        Fleet(ring(), [Agent(IDEAL, 0)] * 4, link=Link(1, edges=[EdgeLink((1, 2), up=blinking)]), **BASE)
    )


def changed(place, attack):
    return {"attacks": [attack if k == place else same for k, same in enumerate(BASE["attacks"])]}


@pytest.mark.parametrize(
    "change",
    [
        {"optimizer": "primal-dual"},
        {"control": Control(on_wall="leave")},
        {"agents": [Agent(IDEAL, 0, bounds={"low": 0})] * 4},
        {"link": None},
        {"link": Link(1)},
        {"link": Link(1, edges=[EdgeLink((1, 2), up=lambda t: t < 3)])},
        {"link": Link(1, edges=[EdgeLink((2, 3), up=blinking)])},
        {"link": Link(1, trigger=1, edges=[EdgeLink((1, 2), up=blinking)])},
        {"link": Link(1, on_silence="drop", edges=[EdgeLink((1, 2), up=blinking)])},
        changed(0, Freeze(1, target="message", to=[4])),
        changed(0, Freeze(1, target="message", to=[2], field="multiplier")),
        changed(0, Freeze(1, target="sensor")),
        changed(1, Jam(3, to=[2])),
        changed(1, Jam(3, period=1)),
        changed(2, Baked(2, 2.0)),
    ],
)
def test_any_other_change_needs_another_model(compiled, change):
    assert compiled.accepts(replace(compiled.fleet, **changed(2, Baked(2, 1.0))))
    assert not compiled.accepts(replace(compiled.fleet, **change))
