"""Runs and sweeps that are interrupted, killed, raced, and short of room."""

import dataclasses
import errno
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from made_runs import made_run
from support import ROOT
from sweeping import growth

from shoal.base import signals
from shoal.blocks import ModelError
from shoal.cli import main
from shoal.systems import Run, Scenario, SweepError, SweepResult, run_sweep
from shoal.systems.runs import hurried, room, storage_tables

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals, and sets a limit on the size of files")

SMALL = """\
duration = 8
output_step = 0.5
plant = { model = "benchmark", order = 1 }
graph.topology = "ring"
agents = { count = 3, start = "i/10" }
attack = { agent = 3, start = 2, kind = "bias", size = 3 }
"""
RUN = ["run", "small.toml", "--out", "out", "--backend", "vm", "--no-report"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SMALL)
    Path("spare").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "spare"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "spare"))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if not path.name.startswith(".")}


def once_under_way(monkeypatch, action):
    waiting = [action]
    monkeypatch.setattr("shoal.cli.run.progress_bar", lambda *_: nullcontext(lambda t: waiting and waiting.pop()()))


def child(code, *arguments):
    start = f"import os, sys; sys.path.append({str(ROOT / 'tests')!r})\n"
    return subprocess.run([sys.executable, "-c", start + code, *arguments], capture_output=True, text=True, timeout=200)


def test_ctrl_c_during_a_second_run_leaves_the_first(monkeypatch, capsys):
    assert main(RUN) == 0
    first = contents("out")
    once_under_way(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    assert main([*RUN, "--set", "duration=1e5", "output_step=100", "noise.bound=0.01"]) == 1
    assert contents("out") == first and Run.open("out-unfinished").status == "interrupted"
    out, err = capsys.readouterr()
    assert "Results: out-unfinished" in out and "out keeps its earlier run" in err


@pytest.mark.parametrize(
    ("earlier", "later", "replaced"),
    [
        ("completed", "completed", True),
        ("completed", "funnel", False),
        ("completed", "failed", False),
        ("failed", "interrupted", False),
        ("failed", "funnel", True),
        ("interrupted", "interrupted", True),
    ],
)
def test_a_run_replaces_only_one_that_got_no_further(earlier, later, replaced):
    run = made_run(size=2, samples=3)
    dataclasses.replace(run, summary={"status": earlier, "which": 1}).save("out")
    with nullcontext() if replaced else pytest.warns(UserWarning, match="keeps its earlier run"):
        place = dataclasses.replace(run, summary={"status": later, "which": 2}).save("out")
    assert (Run.open("out").summary["which"], Run.open(place).summary["which"]) == (2 if replaced else 1, 2)


def test_a_second_run_into_a_folder_in_use_is_refused_before_it_starts(monkeypatch):
    second = []
    once_under_way(monkeypatch, lambda: second.append(child("from shoal.cli import main; sys.exit(main())", *RUN)))
    assert main(RUN) == 0
    assert second[0].returncode == 2 and "Another run is running in out" in second[0].stderr
    assert Run.open("out").status == "completed"


@posix
def test_a_kill_while_the_files_are_moved_in_leaves_a_whole_run():
    assert main(RUN) == 0
    code = """
from shoal.cli import main
replace = os.replace
def replace_and_die(source, target):
    replace(source, target)
    if ".shoal-ready" in str(source):
        os.kill(os.getpid(), 9)
os.replace = replace_and_die
main()
"""
    assert child(code, *RUN, "--set", "duration=4").returncode == -signal.SIGKILL
    run = Run.open("out")
    assert (run.t[-1], run.summary["end_time"], Scenario.from_toml(run.scenario).duration) == (4, 4, 4)
    assert main(RUN) == 0
    assert sorted(os.listdir("out")) == ["positions.csv", "scenario.toml", "signals.npz", "summary.json"]


@posix
def test_a_full_disk_leaves_the_earlier_run_and_still_gives_the_verdict(capsys):
    assert main(RUN) == 0
    first, verdict = contents("out"), capsys.readouterr().out
    code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    done = child(code + "from shoal.cli import main; sys.exit(main())", *RUN)
    assert done.returncode == 1 and "out: File too large" in done.stderr and "Traceback" not in done.stderr
    assert next(line for line in verdict.splitlines() if "Agent 3" in line) in done.stdout
    assert contents("out") == first and len(os.listdir("out")) == 4 and os.listdir("spare") == []


def test_a_run_goes_elsewhere_when_only_its_own_disk_is_full(monkeypatch, capsys):
    savez = np.savez

    def fill_once(*_, **__):
        monkeypatch.setattr(np, "savez", savez)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_once)
    assert main(RUN) == 1
    (spare,) = Path("spare").iterdir()
    assert Run.open(spare).status == "completed" and spare.name in capsys.readouterr().out


@pytest.mark.parametrize("short", ["memory", "disk"])
def test_an_output_too_large_is_refused_with_a_step_that_fits(monkeypatch, capsys, short):
    free = 2_000_000
    if short == "memory":
        monkeypatch.setattr(room, "free_memory", lambda: free)
    else:
        usage = shutil.disk_usage(".")
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=free))
    assert main([*RUN, "--set", "output_step=1e-5"]) == 2
    message = capsys.readouterr().err
    assert short in message and not Path("out").exists()
    assert main([*RUN, "--set", "output_step=" + re.search(r"output_step = (\S+) would fit", message)[1]]) == 0
    assert free / 50 < sum(map(len, contents("out").values())) < free


def test_the_memory_is_asked_about_in_python_too(monkeypatch):
    assert room.free_memory() > 0
    monkeypatch.setattr(room, "free_memory", lambda: 1e8)
    with pytest.raises(ModelError, match=r"of memory.*would fit"):
        Scenario.load("small.toml", {"output_step": 1e-5}).run()


def test_a_long_readout_is_the_same_in_pieces_and_is_thinned_after_a_stop(monkeypatch):
    monkeypatch.setattr(signals, "SECONDS_AFTER_A_STOP", 0)
    monkeypatch.setattr(hurried, "_NUMBERS_A_PIECE", 3000)
    rows = np.arange(5, 10_005)

    def read(some):
        return {"a": 2.0 * some, "b": np.column_stack([some, -some])}

    whole = hurried.read_in_time(read, rows)
    assert whole.warnings == [] and all(np.array_equal(whole.signals[k], read(rows)[k]) for k in "ab")
    with pytest.raises(KeyboardInterrupt), signals.uninterrupted():
        signal.raise_signal(signal.SIGINT)
        thin = hurried.read_in_time(read, rows)
    assert thin.rows.tolist() == [*range(5, 10_005, 10), 10_004] and "one output time in 10" in thin.warnings[0]
    assert thin.signals["a"].tolist() == (2.0 * thin.rows).tolist()


def test_a_long_write_is_thinned_after_a_stop_and_says_so(monkeypatch):
    run = made_run(size=2, samples=101)
    monkeypatch.setattr(signals, "SECONDS_AFTER_A_STOP", 0)
    monkeypatch.setattr(storage_tables, "_FEW_AS_TEXT", 100)
    monkeypatch.setattr(storage_tables, "_FEW_AS_ARRAYS", 1000)
    assert len(Run.open(run.save("calm")).t) == 101
    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="signal to stop"), signals.uninterrupted():
        signal.raise_signal(signal.SIGINT)
        run.save("out")
    saved = Run.open("out")
    kept = np.isin(run.t, saved.t)
    assert 2 < len(saved.t) < 101 and kept[[0, -1]].all() and np.array_equal(saved.positions, run.positions[kept])
    assert np.loadtxt("out/positions.csv", delimiter=",", skiprows=1)[-1, 0] == run.t[-1]
    assert [text.split()[0] for text in saved.summary["warnings"][-2:]] == ["signals.npz", "positions.csv"]


@posix
def test_a_sweep_on_a_full_disk_keeps_its_members_and_resumes():
    sweep = "run_sweep(growth('vm'), {'g.k': [k / 100 for k in range(30)]}, stop=1.0, workers=0, out='out')"
    done = child(
        "import resource\nfrom sweeping import growth, run_sweep\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))\n{sweep}"
    )
    assert "SweepError: out/members.jsonl cannot be written (File too large)" in done.stderr
    kept = len(SweepResult.open("out"))
    seen = []
    vary = {"g.k": [k / 100 for k in range(30)]}
    result = run_sweep(growth("vm"), vary, stop=1.0, workers=0, out="out", progress=lambda done, _: seen.append(done))
    assert 5 < kept < 30 and seen == list(range(kept, 31))
    assert result["g.x"] == pytest.approx(1 / (1 - result["g.k"]), rel=1e-6)


def test_a_sweep_whose_table_cannot_be_written_still_gives_it(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(SweepResult, "to_csv", full)
    with pytest.warns(UserWarning, match=r"table\.csv cannot be written"):
        result = run_sweep(growth("vm"), {"g.k": [0.5]}, stop=1.0, workers=0, out="out")
    assert result == SweepResult.open("out") and len(result) == 1


@posix
def test_sigterm_ends_a_sweep_and_its_workers_and_keeps_the_members():
    code = """
import signal
from shoal.cli import main
from shoal.systems.sweeps.folder import Journal
record = Journal.record
def record_and_stop(self, row):
    record(self, row)
    if row["member"] == 2:
        os.kill(os.getpid(), signal.SIGTERM)
Journal.record = record_and_stop
sys.exit(main())
"""
    # The pipes stay open while any worker lives.
    done = child(code, "sweep", "small.toml", "--vary", "seed=integers(1,500)", "--out", "out", "--workers", "1")
    assert done.returncode == 1 and "resume" in done.stderr
    assert {1, 2} <= set(SweepResult.open("out")["member"])


def test_a_run_and_a_sweep_leave_each_others_folders_alone():
    made_run(size=2, samples=3).save("run")
    with pytest.raises(SweepError, match="which no sweep wrote"):
        run_sweep(growth("vm"), {"g.k": [0.5]}, stop=1.0, workers=0, out="run")
    run_sweep(growth("vm"), {"g.k": [0.5]}, stop=1.0, workers=0, out="out")
    assert main(RUN) == 2 and len(SweepResult.open("out")) == 1
