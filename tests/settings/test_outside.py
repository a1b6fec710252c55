"""A design, an optimiser and an attack from outside the package, in scenario files and sweeps."""

import csv
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from shoal.base import registry
from shoal.systems import Scenario, ScenarioError, SweepError, register, run_sweep

OUTSIDE = Path(__file__).parent / "outside"
ENTRY_POINTS = """\
[shoal.designs]
springy = springy:Springy
[shoal.optimizers]
proportional = proportional:Proportional
absent = no_such_module:Absent
[shoal.attacks]
creep = creep:Creep
wrong = springy:Springy
"""
SCENARIO = """\
duration = 60
plant = { model = "benchmark", order = 1 }
control = { design = "springy", stiffness = 2 }
optimizer = { kind = "proportional", K = 3 }
graph.edges = [[1, 2]]
agents = { count = 2, start = "i - 1" }
attack = { agent = 2, start = 5, kind = "creep", height = 0.5, target = "message" }
"""


def rest(gain, lie):
    """Where 2 y_1 + K (y_1 − y_2 − lie) = 0 and 2 (y_2 − 1) + K (y_2 − y_1) = 0."""
    total, gap = 1 + gain * lie / 2, (2 - gain * lie) / (2 + 2 * gain)
    return pytest.approx([(total - gap) / 2, (total + gap) / 2], abs=1e-4)


@pytest.fixture
def shoal(tmp_path):
    """The command, in a process of its own that has the three files installed as a package."""
    site = tmp_path / "site"
    shutil.copytree(OUTSIDE, site)
    record = site / "lab-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "study.toml").write_text(SCENARIO)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def call(line):
        command = [sys.executable, "-m", "shoal.cli", *line.split()]
        environment = {**os.environ, "PYTHONPATH": path, "PYTHONUTF8": "1"}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")

    return call


def test_entry_points_run_from_a_scenario_file(shoal, tmp_path):
    done = shoal("run study.toml --out out --no-report --backend vm")
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert (summary["design"], summary["optimizer"], summary["attacks"][0]["kind"]) == (
        "springy",
        "proportional",
        "creep",
    )
    assert summary["gains"][0]["stiffness"] == 2
    assert [summary["final"][name][0] for name in "12"] == rest(3, 0.5)


def test_entry_points_reach_the_workers_of_a_sweep(shoal, tmp_path):
    done = shoal(
        "sweep study.toml --vary optimizer.K=1,3 attack.height=0,0.5 --set control.stiffness=4 "
        "--measure 1.position 2.position --workers 1 --out out --no-plot --backend vm"
    )
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "out" / "table.csv").read_text(encoding="utf-8").splitlines()))
    assert len(rows) == 4
    for row in rows:
        final = [float(value) for column, value in row.items() if "position" in column]
        assert final == rest(float(row["optimizer.K"]), float(row["attack.height"]))


def test_their_keys_are_listed_and_checked_and_a_broken_package_is_named(shoal):
    listed = shoal("list optimizer").stdout
    assert "The gain of the pull. (a number above 0; default: 1)" in listed
    done = shoal("check study.toml --set control.stiffness=0 optimizer.kind=absent attack.kind=wrong")
    assert done.returncode == 2
    assert "control.stiffness: found 0, expected a number above 0" in done.stderr
    assert "(no_such_module:Absent) could not be imported" in done.stderr
    assert "must be a subclass of Attack" in done.stderr


def test_kinds_that_a_script_registers_reach_the_workers_too(monkeypatch):
    monkeypatch.setattr(registry, "_FROM_PYTHON", {})
    with pytest.raises(ScenarioError, match="install its package or register it"):
        Scenario.from_toml(SCENARIO)
    # Run as scripts, these classes cannot be imported by a worker.
    for name in ("Springy", "Proportional", "Creep"):
        register(runpy.run_path(str(OUTSIDE / f"{name.lower()}.py"), run_name="__main__")[name])
    measures = ["1.position", "2.position"]
    table = run_sweep(
        Scenario.from_toml(SCENARIO), {"attack.height": [0, 1]}, measures=measures, workers=1, backend="vm"
    )
    for row in table.rows:
        final = [value for column, value in row.items() if "position" in column]
        assert final == rest(3, row["attack.height"]), row["message"]


def test_a_sweep_does_not_resume_once_the_code_of_a_kind_has_changed(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_FROM_PYTHON", {})
    tables = {"control": None, "optimizer": None, "duration": 0.1}

    def sweep(source):
        (tmp_path / "creep.py").write_text(source)
        register(runpy.run_path(str(tmp_path / "creep.py"), run_name="__main__")["Creep"])
        (tmp_path / "s.toml").write_text(SCENARIO)
        scenario = Scenario.load(tmp_path / "s.toml", tables)
        return run_sweep(scenario, {"attack.height": [1]}, out=tmp_path / "out", workers=0, backend="vm")

    source = (OUTSIDE / "creep.py").read_text()
    assert sweep(source).rows == sweep(source).rows
    for changed in (source.replace("1 - ca.exp", "2 - ca.exp"), source.replace("= 2.0", "= 3.0")):
        with pytest.raises(SweepError, match="creep"):
            sweep(changed)
