import tomllib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support import reference
from textbook import alone, pendulum, unstable

from shoal.blocks import ModelError
from shoal.cli import main
from shoal.systems import Scenario, simulate_fleet, strict_feedback
from shoal.systems.tuner import Trial, tune
from shoal.systems.tuner.ranking import rank

HERE = {"workers": 0, "backend": "vm", "seconds": 3600}
UNSTABLE = """
duration = 40
[control]
eta = 3
[plant]
model = "strict-feedback"
phi = ["x1"]
theta = [30]
[graph]
topology = "path"
[agents]
count = 2
start = "i"
"""


def test_a_fleet_that_hits_the_wall_is_given_gains_that_work():
    fleet = alone(unstable([30]), 1.0, 0.5, "filtered")
    counts = []
    tuned = tune(fleet, 40, trials=12, progress=counts.append, **HERE)
    assert (tuned.before.ending, tuned.after.arrived, counts) == ("wall", True, list(range(1, 13)))
    run = simulate_fleet(tuned.fleet, 40, backend="vm")
    assert run.positions[-1, 0, 0] == pytest.approx(0.5, abs=5e-3)
    assert run.outcome.settling_time == pytest.approx(tuned.after.settling_time, abs=0.2)


def test_gains_are_found_that_keep_within_the_limits():
    """A step of 10 through the default filter asks for about 3, and a gentler one needs less than 1."""
    tuned = tune(alone(strict_feedback([0, 0], [0], limits=1), 0.0, 10.0), 60, trials=36, **HERE)
    assert tuned.before.at_limits > 0
    run = simulate_fleet(tuned.fleet, 60, backend="vm")
    assert run.outcome.reached
    assert np.abs(run.signal(1, "input")).max() < 1


def test_a_seed_gives_the_same_gains_in_this_process_and_in_workers():
    fleet = alone(pendulum(), 0.0, 1.0)
    here = tune(fleet, 20, trials=14, **HERE)
    assert here.after.changes
    assert tune(fleet, 20, trials=14, **{**HERE, "workers": 2}).after == here.after


def test_trials_are_ranked_by_what_matters_most():
    good = Trial(ending="completed", end_time=60, error=1e-6, tolerance=0.01, settling_time=10, peak_input=1)
    in_order = [
        good,
        replace(good, changes={"funnel.floor": 1.0}),
        replace(good, settling_time=50),
        replace(good, settling_time=1, at_limits=0.01),
        replace(good, settling_time=None, error=0.1),
        replace(good, missed=1),
        replace(good, faults=1, end_time=30),
        Trial(ending="wall", end_time=2),
    ]
    ranks = [rank(trial, 60, 0.1) for trial in in_order]
    assert all(better < worse for better, worse in pairwise(ranks))


def test_a_run_that_needs_many_steps_is_given_them(monkeypatch):
    monkeypatch.setattr("shoal.systems.tuner.search.STEPS", 100)
    tuned = tune(alone(pendulum(), 0.0, 1.0), 20, trials=14, **HERE)
    assert tuned.before.arrived


def test_the_command_prints_a_table_and_writes_a_scenario_that_works(tmp_path, capsys):
    source, out = tmp_path / "study.toml", tmp_path / "new" / "tuned.toml"
    source.write_text(UNSTABLE)
    arguments = ["--trials", "12", "--workers", "0", "--backend", "vm", "--seconds", "3600"]
    assert main(["tune", str(source), "--out", str(out), *arguments]) == 0
    printed = capsys.readouterr().out
    assert tomllib.loads(printed)["control"] == tomllib.loads(out.read_text())["control"]
    assert tomllib.loads(printed)["control"]["eta"] == 3
    assert "hit the wall at" in printed
    np.testing.assert_allclose(Scenario.load(out).run(backend="vm").positions[-1], 1.5, atol=5e-3)


def test_the_command_writes_nothing_if_no_gains_work(tmp_path, capsys):
    source, out = tmp_path / "study.toml", tmp_path / "tuned.toml"
    source.write_text(UNSTABLE)
    arguments = ["--set", "plant.limits=1", "--trials", "3", "--workers", "0", "--backend", "vm"]
    assert main(["tune", str(source), "--out", str(out), *arguments]) == 1
    assert "No gains were found" in capsys.readouterr().out
    assert not out.exists()


@pytest.mark.parametrize(("name", "words"), [(".", "is a folder"), ("notes.txt", "is kept"), ("notes.txt/a", "cannot")])
def test_the_command_refuses_a_bad_file_before_the_search(tmp_path, capsys, name, words):
    (tmp_path / "notes.txt").write_text("my notes")
    assert main(["tune", "own-plant", "--out", str(tmp_path / name)]) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "notes.txt").read_text() == "my notes"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({}, "needs the duration"), ({"duration": 1, "trials": 0}, "at least 1"), ({"duration": -1}, "greater than 0")],
)
def test_wrong_arguments_are_refused(arguments, words):
    with pytest.raises(ModelError, match=words):
        tune(alone(pendulum(), 0.0, 1.0), **arguments)


def test_the_flexible_joint_arrives_on_the_designs_first_alternative():
    scenario = Scenario.load(reference("../cases/fleets/flexible-joint.toml"), {"control.design": "robust"})
    tuned = tune(scenario, trials=2, seconds=3600, workers=0)
    assert tuned.after.error < 1e-3
