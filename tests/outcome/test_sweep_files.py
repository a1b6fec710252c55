"""A sweep notices that a data file behind it has changed."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from shoal.base import registry
from shoal.systems import Attack, Scenario, SweepError, register, run_sweep

SCENARIO = """\
duration = 0.5
plant = { model = "benchmark", order = 1 }
graph.topology = "path"
agents = { count = 2, start = "i - 1" }
"""


def sweep(tmp_path, vary, scenario=SCENARIO, **options):
    options = {"out": tmp_path / "out", "workers": 0, "backend": "vm", **options}
    return run_sweep(Scenario.from_toml(scenario), vary, **options)


def test_a_file_that_can_be_read_only_with_a_members_other_keys(tmp_path):
    edges = tmp_path / "edges.txt"
    vary = {"graph.file": [edges], "agents.count": [3]}
    edges.write_text("1 3\n3 2\n")
    assert sweep(tmp_path, vary)["status"].tolist() == ["completed"]
    assert len(sweep(tmp_path, vary)) == 1
    edges.write_text("1 2\n2 3\n")
    with pytest.raises(SweepError, match=r"differs in its file .*edges\.txt"):
        sweep(tmp_path, vary)

    definition = tmp_path / "out" / "sweep.json"
    earlier = json.loads(definition.read_text())
    del earlier["files"], earlier["mentioned"]
    definition.write_text(json.dumps(earlier))
    with pytest.warns(UserWarning, match=r"no full record of what .*edges\.txt held"):
        assert len(sweep(tmp_path, vary)) == 1


def test_a_file_that_changes_while_the_sweep_runs(tmp_path):
    edges = tmp_path / "edges.txt"
    edges.write_text("1 2\n")

    def edit(done, planned):
        if done == 1:
            edges.write_text("1 2 5\n")

    with pytest.raises(SweepError, match="has changed since the sweep began"):
        sweep(tmp_path, {"graph.file": [edges], "control.eta": [2.0, 3.0]}, progress=edit)
    edges.write_text("1 2\n")
    assert len(sweep(tmp_path, {"graph.file": [edges], "control.eta": [2.0, 3.0]})) == 2


def test_a_table_that_the_scenario_names(tmp_path):
    table = tmp_path / "push.csv"
    scenario = f"{SCENARIO}attack = {{ agent = 2, file = '{table}' }}\n"
    table.write_text("t,x\n0,0\n1,0.1\n")
    sweep(tmp_path, {"control.eta": [2.0]}, scenario)
    table.write_text("t,x\n0,0\n1,0.2\n")
    with pytest.raises(SweepError, match="differs in its scenario"):
        sweep(tmp_path, {"control.eta": [2.0]}, scenario)


def test_a_file_that_an_attack_of_the_users_reads(tmp_path, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Stored(Attack):
        kind = "stored"
        source: str

        def value(self, now):
            return float(Path(self.source).read_text())

    monkeypatch.setattr(registry, "_FROM_PYTHON", {})
    register(Stored)
    size = tmp_path / "size.txt"
    scenario = f"{SCENARIO}attack = {{ agent = 2, kind = 'stored', source = '{size}' }}\n"
    size.write_text("0.1")
    assert sweep(tmp_path, {"control.eta": [2.0]}, scenario)["status"].tolist() == ["completed"]
    size.write_text("0.2")
    with pytest.raises(SweepError, match=r"differs in its file .*size\.txt"):
        sweep(tmp_path, {"control.eta": [2.0]}, scenario)


def test_a_file_that_the_measures_name(tmp_path):
    goal = tmp_path / "goal.txt"

    def measures(run):
        return {"off": run.positions[-1, 0, 0] - float(goal.read_text())}

    goal.write_text("0.5")
    sweep(tmp_path, {"control.eta": [2.0]}, measures=measures)
    goal.write_text("0.6")
    with pytest.warns(UserWarning, match=r"The file .*goal\.txt has been edited"):
        sweep(tmp_path, {"control.eta": [2.0]}, measures=measures)
