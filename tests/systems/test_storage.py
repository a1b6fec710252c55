import csv
import dataclasses
import errno
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from shoal.base.signals import uninterrupted
from shoal.base.writing import as_text_cell, write_atomically
from shoal.blocks import ModelError
from shoal.systems.runs import storage
from shoal.systems.runs.run import Run


def small_run(agents=("1", "b.c"), scale=1.0, times=3):
    t = np.arange(times) * 0.1
    signals = {}
    for k, agent in enumerate(agents):
        signals[f"{agent}.position"] = scale * np.column_stack([t + k, -t / 3])
        signals[f"{agent}.funnel"] = 1 - t
        signals[f"{agent}.theta"] = np.outer(t, np.arange(1, k + 2))
    summary = {"format": 1, "status": "completed", "end_time": 0.2, "alarms": [], "final": {}}
    return Run(t, agents, ("x", "y"), ((agents[0], agents[1], 0.5),), signals, summary, "duration = 0.2 # é\n")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("times", [0, 1, 3])
def test_a_saved_run_opens_as_it_was(tmp_path, times):
    run = small_run(times=times)
    again = Run.open(run.save(tmp_path / "new" / "folder"))
    for name in ("agents", "coordinates", "edges", "summary", "scenario"):
        assert getattr(again, name) == getattr(run, name)
    assert list(again.signals) == list(run.signals)
    for name, values in run.signals.items():
        np.testing.assert_array_equal(again.signals[name], values, strict=True)


def test_positions_csv(tmp_path):
    lines = (small_run().save(tmp_path) / "positions.csv").read_text().splitlines()
    assert lines[0] == "t,agent1.x,agent1.y,b.c.x,b.c.y"
    assert [float(cell) for cell in lines[2].split(",")] == pytest.approx([0.1, 0.1, -1 / 30, 1.1, -1 / 30], rel=1e-14)


def test_arrays_frames_and_csv(tmp_path):
    run = small_run()
    assert run.positions.shape == (3, 2, 2)
    assert run.quantities("b.c") == ("position", "funnel", "theta")
    frame = run.to_pandas(["position", "theta"], agents=["b.c"])
    assert list(frame.columns) == ["b.c.position.x", "b.c.position.y", "b.c.theta.0", "b.c.theta.1"]
    assert frame.loc[0.1, "b.c.theta.1"] == pytest.approx(0.2)
    assert (
        run.to_csv(tmp_path / "f.csv", "funnel").read_text()
        == "t,1.funnel,b.c.funnel\n0,1,1\n0.1,0.9,0.9\n0.2,0.8,0.8\n"
    )
    with pytest.raises(KeyError, match="Did you mean 'funnel'"):
        run.signal(1, "funel")
    with pytest.raises(ModelError, match="no agent '7'"):
        run.signal(7, "funnel")


def test_names_stay_text_and_distinct(tmp_path):
    names = ("=SUM(A1)", "+1", "-2", "@x", 'a,"b"', "x;=1", "1", "agent1", "Ü/../船")
    folder = small_run(names).save(tmp_path)
    with (folder / "positions.csv").open(encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    assert header[1::2] == ["'=SUM(A1).x", "'+1.x", "'-2.x", "'@x.x", *(f"{name}.x" for name in names[4:])]
    assert '"x;=1.x"' in (folder / "positions.csv").read_text(encoding="utf-8")
    assert Run.open(folder).agents == names
    assert as_text_cell(" =1") == "' =1"


def test_values_that_json_lacks_become_null(tmp_path):
    summary = {"status": "failed", "peak": np.float64("inf"), "final": {"1": np.array([1.0, np.nan])}}
    dataclasses.replace(small_run(), summary=summary).save(tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (saved["format"], saved["peak"], saved["final"]) == (1, None, {"1": [1.0, None]})


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["notes.txt", "plots/mine.png", ".git/HEAD"])
def test_a_folder_with_other_things_is_left_alone(tmp_path, earlier, name):
    if earlier:
        storage.add_files(small_run().save(tmp_path), [("plots/states.png", b"old")])
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ModelError, match="Choose a new or empty folder"):
        small_run(scale=2).save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["scenario.toml", "summary.json", "positions.csv"])
def test_a_users_file_with_one_of_our_names_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text('{"format": 1}')
    with pytest.raises(ModelError, match=name):
        small_run().save(tmp_path)


def test_an_earlier_run_is_replaced_whole(tmp_path):
    folder = small_run().save(tmp_path / "run")
    storage.add_files(folder, [("report.html", "old"), ("plots/states.png", b"old")])
    (tmp_path / "outside.txt").write_text("mine")
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps({**summary, "files": [*summary["files"], "../outside.txt"]}))
    dataclasses.replace(small_run(scale=2), scenario=None).save(folder)
    assert sorted(os.listdir(folder)) == ["positions.csv", "signals.npz", "summary.json"]
    assert Run.open(folder).signal("b.c", "position")[0, 0] == 2
    assert (tmp_path / "outside.txt").exists()


def test_a_full_disk_leaves_the_earlier_run_whole(tmp_path, monkeypatch):
    small_run().save(tmp_path)
    before = contents(tmp_path)

    def full(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match="No space"):
        small_run(scale=2).save(tmp_path)
    assert contents(tmp_path) == before
    assert len(os.listdir(tmp_path)) == len(before)


def test_ctrl_c_waits_for_a_write_to_end(tmp_path):
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        write_atomically(tmp_path / "file", "whole")
    assert contents(tmp_path) == {Path("file"): b"whole"}


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("summary.json", b'{"format": 2}', "saved in format 2, and this Shoal reads formats up to 1. Upgrade"),
        ("summary.json", b"[1]", "not the summary of a Shoal run"),
        ("summary.json", b'{"form', "damaged"),
        ("summary.json", None, "has no summary.json"),
        ("signals.npz", b"PK\x03\x04 cut", "signals.npz is damaged"),
        ("signals.npz", b"", "signals.npz is damaged"),
        ("signals.npz", None, "signals.npz is missing"),
    ],
)
def test_what_cannot_be_opened_is_explained(tmp_path, name, data, message):
    path = small_run().save(tmp_path) / name
    path.unlink() if data is None else path.write_bytes(data)
    with pytest.raises(ModelError, match=message):
        Run.open(tmp_path)


def test_a_run_of_a_newer_format_is_not_replaced(tmp_path):
    (small_run().save(tmp_path) / "summary.json").write_text('{"format": 2}')
    with pytest.raises(ModelError, match="Nothing in it was changed"):
        small_run().save(tmp_path)
