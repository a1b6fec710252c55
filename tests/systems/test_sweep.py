import csv
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support import ROOT
from sweeping import Growth, growth, two_hundred

from shoal.blocks import Eq, ModelError, der
from shoal.systems.scenarios.scenario import Scenario
from shoal.systems.sweeps import fleets
from shoal.systems.sweeps.sweep import SweepError, SweepInterrupted, SweepResult, run_sweep

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

THREE_AGENTS = """
duration = 4.0
[plant]
model = "strict-feedback"
theta = [0.5]
phi = [[["sin(x1)"]]]
[graph]
edges = [[1, 2], [2, 3], [3, 1]]
[[agent]]
start = [0.4]
[[agent]]
start = [-0.3]
[[agent]]
start = [0.1]
[[attack]]
agent = 3
kind = "bias"
start = 1.0
size = 5.0
"""


@pytest.fixture(scope="module")
def model():
    return growth()


@pytest.fixture(scope="module")
def serial(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return two_hundred(model, workers=0, out=folder), (folder / "table.csv").read_bytes()


def script(text, *arguments):
    return subprocess.run(
        [
            sys.executable,
            "-P",
            "-c",
            f"import sys; sys.path.append({str(ROOT / 'tests')!r})\n{text}",
            *map(str, arguments),
        ],
        capture_output=True,
        text=True,
        # The pipes stay open while any worker lives, so this also fails if one is left behind.
        timeout=120,
    )


def test_rows_follow_the_closed_form_and_failures_are_recorded(serial):
    result, table = serial
    assert result.columns == ("member", "g.k", "g.gain[1]", "status", "end_time", "g.x", "g.y[0]", "g.y[1]", "message")
    assert list(result["status"]) == 190 * ["completed"] + 10 * ["failed"]
    assert result["g.x"][:190] == pytest.approx(1 / (1 - result["g.k"][:190]), rel=1e-5)
    assert result["g.y[0]"][:190] == pytest.approx(1)
    assert result["g.y[1]"][:190] == pytest.approx(result["g.gain[1]"][:190])
    assert result["end_time"][190:] == pytest.approx(0.5, abs=1e-4) and np.isnan(result["g.x"][190:]).all()
    assert all("g.x" in row["message"] for row in result.failures)
    written = list(csv.DictReader(table.decode().splitlines()))
    assert [float(row["g.x"]) for row in written[:190]] == result["g.x"][:190].tolist()
    assert "200 members: 190 completed, 10 failed" in str(result)


def test_pandas(serial):
    pytest.importorskip("pandas")
    frame = serial[0].to_pandas()
    assert frame.shape == (200, 8) and frame.loc[1, "g.x"] == pytest.approx(0.5, rel=1e-6)


def test_all_cores_give_the_same_table(model, serial, tmp_path):
    seen = []
    result = two_hundred(model, out=tmp_path, progress=lambda *state: seen.append(state))
    assert result == serial[0] == SweepResult.open(tmp_path)
    assert (tmp_path / "table.csv").read_bytes() == serial[1]
    assert seen == [(done, 200) for done in range(201)]


@posix
def test_a_kill_and_a_resume_give_the_same_table(model, serial, tmp_path):
    killed = script(
        "import os, sweeping\n"
        "die = lambda done, planned: done == 70 and os.kill(os.getpid(), 9)\n"
        "sweeping.two_hundred(sweeping.growth(), out=sys.argv[1], workers=2, progress=die)",
        tmp_path,
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    journal = tmp_path / "members.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    assert len(SweepResult.open(tmp_path)) == 69
    seen = []
    two_hundred(model, out=tmp_path, workers=2, progress=lambda done, planned: seen.append(done))
    assert seen == list(range(69, 201))
    assert (tmp_path / "table.csv").read_bytes() == serial[1]
    assert SweepResult.open(tmp_path) == serial[0]


@posix
def test_dask_gives_the_same_table_though_a_worker_is_killed(model, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, protocol="tcp", **local))
        workers = {}
        for name, threads in (("doomed", 1), ("survivor", 2)):
            # Each has its own empty cache and working folder.
            (home := tmp_path / name).mkdir()
            places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "TMPDIR", "SHOAL_CACHE"), str(home))
            options = f"--name {name} --nthreads {threads} --no-nanny --no-dashboard"
            options += " --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
            workers[name] = subprocess.Popen(
                [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options.split()],
                cwd=home,
                env={**os.environ, **places},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(workers[name].wait)
            stack.callback(workers[name].kill)
        cluster.wait_for_workers(2, timeout=60)
        lost = []

        def kill_at_work(done, planned):
            state = next((w for w in cluster.scheduler.workers.values() if w.name == "doomed"), None)
            if not lost and done and state and state.processing:
                workers["doomed"].kill()
                lost.append(done)

        two_hundred(model, scheduler=cluster.scheduler_address, out=tmp_path / "out", progress=kill_at_work)
        assert lost and workers["doomed"].wait() == -signal.SIGKILL
    assert (tmp_path / "out" / "table.csv").read_bytes() == serial[1]


def test_a_scheduler_that_does_not_answer(model):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(SweepError, match="Cannot reach a Dask scheduler at tcp://127"):
            two_hundred(model, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@posix
def test_a_member_that_crashes_hangs_or_raises_costs_only_itself(model, tmp_path):
    def measures(result):
        print("what a member prints does no harm")
        case = round(float(result.final["g.y"][0]))
        if case == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(60 if case == 3 else 0)
        return {"inverse": 1 / (case - 4)}

    vary = {"g.gain[0]": [1, 2, 3, 4, "text", 6]}
    result = run_sweep(model, vary, stop=1.0, measures=measures, workers=2, timeout=3)
    assert list(result["status"]) == ["completed", "crashed", "timeout", "failed", "invalid", "completed"]
    assert [row["inverse"] for row in result.rows] == [-1 / 3, None, None, None, None, 1 / 2]
    for row, words in zip(result.failures, ["signal 9", "after 3 s", "ZeroDivisionError", "'text'"], strict=True):
        assert words in row["message"]


def test_ctrl_c_keeps_what_has_ended(model, serial, tmp_path):
    def interrupt(done, planned):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(SweepInterrupted, match="after 5 of 200") as caught:
        two_hundred(model, out=tmp_path, workers=0, progress=interrupt)
    assert caught.value.result.rows == serial[0].rows[:5]
    assert (tmp_path / "table.csv").read_bytes().splitlines() == serial[1].splitlines()[:6]


def test_only_the_same_sweep_resumes(model, tmp_path):
    class Decay(Growth):
        def equations(self):
            yield Eq(der(self.x), -self.k * self.x**2)
            yield Eq(der(self.y), self.gain)

    def sweep(subject=model, values=(0.1, 0.2), **changes):
        given = {"stop": 1.0, "measures": lambda result: {"x": result.final["g.x"]}, **changes}
        return run_sweep(subject, {"g.k": values}, out=tmp_path, workers=0, **given)

    first = sweep()
    (tmp_path / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    for part, change in [
        ("members", {"values": (0.1, 0.3)}),
        ("options", {"stop": 2.0}),
        ("options", {"parameters": {"g.gain": [0, 0]}}),
        ("measures", {"measures": lambda result: {"x": -result.final["g.x"]}}),
        ("model", {"subject": growth(kind=Decay)}),
    ]:
        with pytest.raises(SweepError, match=f"holds a different sweep: it differs in its {part}\\."):
            sweep(**change)
    assert sweep() == first
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_with_other_things_or_a_running_sweep_is_left_alone(model, tmp_path):
    def sweep(out, **how):
        return run_sweep(model, {"g.k": [0.1]}, stop=1.0, out=out, workers=0, **how)

    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(SweepError, match=r"holds table\.csv, which no sweep wrote"):
        sweep(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(SweepError, match="Another sweep is running"):
        sweep(tmp_path / "new", progress=lambda *_: sweep(tmp_path / "new"))


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"g.kk": [1]}, {"stop": 1}, "'g.kk'. Did you mean 'g.k'"),
        ({"g.gain[2]": [1]}, {"stop": 1}, r"g\.gain\[2\]"),
        ({"g.k": [1]}, {}, "such as stop=10.0"),
        ({"g.k": [1]}, {"stop": 1, "rtoll": 1}, "Did you mean 'rtol'"),
        ({"g.k": [1]}, {"stop": 1, "measures": ["g.xx"]}, "Did you mean 'g.x'"),
        ({"g.k": [1]}, {"stop": 1, "workers": -1}, "workers must be a whole number"),
        ({"g.k": [1]}, {"stop": 1, "workers": 0, "timeout": 1}, "a timeout needs 1 or more workers"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(model, tmp_path, vary, options, message):
    with pytest.raises(ModelError, match=message):
        run_sweep(model, vary, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_members_of_a_scenario_equal_single_runs_and_compile_once_a_structure(monkeypatch):
    compiled, compile_fleet = [], fleets.compile_fleet
    monkeypatch.setattr(fleets, "compile_fleet", lambda *given: compiled.append(1) or compile_fleet(*given))
    scenario = Scenario.from_toml(THREE_AGENTS)
    vary = {"attack.1.size": [0.0, 5.0], "control.eta": [-1, 3.0], "diagnosis.tests": [["r", "v"], ["r"]]}
    result = run_sweep(scenario, vary, measures=["3.position"], workers=0, backend="vm")
    assert len(compiled) == 2
    assert list(result["status"]) == 2 * ["invalid", "invalid", "completed", "completed"]
    assert "control.eta" in result.rows[0]["message"]
    assert (result.rows[2]["alarms"], result.rows[2]["detection_delay"]) == (0, None)
    for row in result.rows[6:]:
        run = scenario.override({key: row[key] for key in vary}).run(backend="vm")
        assert (row["isolated"], row["detection_delay"]) == ("3", run.summary["alarms"][0]["delay"])
        assert row["3.position[0]"] == run.signal("3", "position")[-1, 0]


@posix
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_workers_compile_nothing(tmp_path):
    """Neither the compiler's passes, whose count the measures report from inside each worker, nor any C."""
    log, wrapper = tmp_path / "calls", tmp_path / "counting-cc"
    wrapper.write_text(f'#!/bin/sh\necho "$@" >> "{log}"\nexec cc "$@"\n')
    wrapper.chmod(0o755)
    (tmp_path / "three.toml").write_text(THREE_AGENTS)
    ran = script(
        f"""
import os, pathlib
os.environ.update(CC={str(wrapper)!r}, SHOAL_CACHE={str(tmp_path / "cache")!r}, XDG_CACHE_HOME={str(tmp_path)!r})
from shoal.systems import run_sweep

def models(run):
    import gc, shoal.compile
    return {{"models": sum(isinstance(item, shoal.compile.Model) for item in gc.get_objects())}}

calls = []
count = lambda *_: calls.append(len(pathlib.Path({str(log)!r}).read_text().split("-shared")) - 1)
vary = {{"attack.1.size": [1, 2, 3], "agent.1.start": [[0.1], [0.2]], "agent2.eta": [3.0]}}
result = run_sweep(sys.argv[1], vary, measures=models, workers=2, backend="c", progress=count)
print(calls[0] > 0, calls[-1] - calls[0], *set(result["status"]), *set(result["models"]))
""",
        tmp_path / "three.toml",
    )
    assert ran.stdout.split() == ["True", "0", "completed", "1"], ran.stderr


def test_a_changed_file_makes_a_different_sweep(tmp_path):
    edges = tmp_path / "edges.txt"

    def sweep():
        vary = {"graph.file": [edges]}
        return run_sweep(Scenario.from_toml(THREE_AGENTS), vary, out=tmp_path / "out", workers=0, backend="vm")

    edges.write_text("1 3\n3 2\n")
    assert sweep().rows[0]["parts"] == 2
    edges.write_text("1 2\n2 3\n")
    with pytest.raises(SweepError, match="differs in its scenario"):
        sweep()
