"""Files that the first release wrote and read. They are never regenerated: a failure here is a broken promise."""

import math
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from shoal.systems import Run, Scenario

FILES = Path(__file__).parent / "format1"


def test_the_scenario_keeps_its_meaning():
    scenario = Scenario.load(FILES / "scenario.toml")
    fleet = scenario.to_fleet()
    chance = random.Random("7/start/1")
    assert (scenario.duration, scenario.output_step, scenario.simulation_options) == (2, 0.5, {"rtol": 1e-7})
    assert (fleet.names, fleet.coordinates) == (("1", "buoy", "3"), ("east", "north"))
    assert fleet.edges == (("1", "buoy", 0.5), ("buoy", "3", 1))
    assert [agent.start.tolist() for agent in fleet.agents.values()] == [
        [-1 + 2 * chance.random(), -1 + 2 * chance.random()],
        [0.25, -math.pi / 8],
        [1, 1],
    ]
    assert [agent.plant.order for agent in fleet.agents.values()] == [1, 2, 1]
    assert [(a.kind, a.agent, a.start, a.end) for a in fleet.attacks] == [
        ("bias", "3", 1, None),
        ("formula", "3", 1.5, 1.75),
    ]
    assert Scenario.load(FILES / "saved") == scenario


def test_the_saved_run_opens():
    run = Run.open(FILES / "saved")
    assert (run.status, run.agents, run.coordinates) == ("completed", ("1", "buoy", "3"), ("east", "north"))
    assert run.edges == (("1", "buoy", 0.5), ("buoy", "3", 1))
    assert run.t.tolist() == [0, 0.5, 1, 1.5, 2]
    assert run.signal("buoy", "funnel") == pytest.approx((0.1 + 0.5 * np.exp(-0.3 * run.t)) / math.sqrt(2))
    assert run.signal(3, "attack")[3:].tolist() == [[4, -0.75], [4, 0]]
    table = np.loadtxt(FILES / "saved" / "positions.csv", delimiter=",", skiprows=1)
    assert run.positions.reshape(5, 6) == pytest.approx(table[:, 1:], rel=1e-14)
    assert "Agent 3" in str(run)


def test_a_run_of_today_has_all_that_it_had_and_replaces_it(tmp_path):
    old, folder = Run.open(FILES / "saved"), shutil.copytree(FILES / "saved", tmp_path / "run")
    new = Run.open(Scenario.load(folder).run(backend="vm").save(folder))
    assert old.summary.keys() <= new.summary.keys()
    for name, values in old.signals.items():
        assert new.signals[name].shape == values.shape, name
    headers = [(path / "positions.csv").read_text().partition("\n")[0] for path in (folder, FILES / "saved")]
    assert headers == ["t,agent1.east,agent1.north,buoy.east,buoy.north,agent3.east,agent3.north"] * 2
