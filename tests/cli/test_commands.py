import csv
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from support import reference

from shoal.cli import main
from shoal.cli.main import COMMANDS
from shoal.systems import Run, Scenario

SMALL = """\
duration = 40
output_step = 0.5
plant = { model = "benchmark", order = 1 }
graph.topology = "ring"
agents = { count = 4, start = "i/10" }
attack = { agent = 4, start = 5, kind = "bias", size = 3 }
"""
DATA = ["positions.csv", "scenario.toml", "signals.npz", "summary.json"]


@pytest.fixture
def shoal(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds small.toml, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SMALL)

    def call(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return call


def during_the_run(monkeypatch, action):
    @contextmanager
    def progress_bar(*_):
        yield action

    monkeypatch.setattr("shoal.cli.run.progress_bar", progress_bar)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_the_papers_third_case(shoal):
    status, out, err = shoal("run rov-secure --backend c")
    assert (status, err) == (0, "")
    assert "31.4" in out and len(out.splitlines()) < 12
    assert sorted(os.listdir()) == ["runs", "small.toml"]
    folder = Path("runs/rov-secure")
    assert sorted(os.listdir(folder)) == sorted([*DATA, "plots", "report.html"])
    plots = {f"{name}.{kind}" for name in ("states", "residuals", "inputs", "routes") for kind in ("png", "pdf")}
    assert plots <= set(os.listdir(folder / "plots"))
    saved = summary(folder)
    assert (saved["format"], saved["status"], saved["end_time"], saved["backend"]) == (1, "completed", 80, "c")
    assert [(a["agent"], a["time"]) for a in saved["alarms"]] == [("4", pytest.approx(31.4161, abs=1e-3))]
    assert saved["final"]["2"][:3] == pytest.approx([2 / 15, 1 / 6, 1 / 2], abs=3e-4)
    header, *rows = csv.reader((folder / "positions.csv").read_text().splitlines())
    assert header == ["t", *(f"agent{k}.{name}" for k in "1234" for name in ("x", "y", "z", "psi"))]
    assert [float(row[0]) for row in rows] == [k / 4 for k in range(321)]
    assert Scenario.load(folder) == Scenario.load("rov-secure")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("rov-healthy", "paper-healthy"),
        ("rov-secure", "paper-secure"),
        ("rov-filtered", "filtered-secure"),
        ("rov-healthy --set control.design=filtered", "filtered-healthy"),
    ],
)
def test_the_built_ins_match_an_independent_implementation(shoal, line, name):
    expected = np.loadtxt(reference("rov", f"{name}.csv"), delimiter=",", skiprows=1)
    assert shoal(f"run {line} --out out --no-report")[0] == 0
    assert np.abs(np.loadtxt("out/positions.csv", delimiter=",", skiprows=1) - expected).max() < 1e-4


def test_a_run_that_ends_early_says_why_and_is_written(shoal):
    status, out, _ = shoal("run rov-unprotected --out out --no-report")
    run = Run.open("out")
    assert (status, run.status) == (1, "funnel")
    assert "funnel" in out
    assert 34 < run.t[-1] <= run.summary["end_time"] < 38


def test_settings_take_effect_and_are_saved(shoal):
    assert shoal("run --set attack.agent=1 'agent.1.safe=[0.7]' small.toml --set duration=60 --no-report")[0] == 0
    final = summary("runs/small")["final"]
    assert [final[name][0] for name in "1234"] == pytest.approx([0.7, 0.3, 0.3, 0.3], abs=2e-3)
    assert shoal("run runs/small --no-report")[0] == 0
    assert summary("runs/small-2")["final"] == final
    assert sorted(os.listdir("runs/small-2")) == DATA


def test_a_folder_with_other_things_is_refused_before_the_run(shoal, monkeypatch):
    monkeypatch.setattr(Scenario, "run", lambda *_, **__: pytest.fail("the run was started"))
    for out, message in ((".", "holds small.toml"), ("small.toml", "not a folder"), ("small.toml/a", "not a folder")):
        status, _, err = shoal(f"run small.toml --out {out}")
        assert status == 2 and message in err
    assert os.listdir() == ["small.toml"]


def test_a_run_is_kept_when_its_folder_is_taken_meanwhile(shoal, monkeypatch, tmp_path):
    (tmp_path / "spare").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "spare"))
    during_the_run(monkeypatch, lambda t: Path("out/notes.txt").write_text("mine"))
    status, _, err = shoal("run small.toml --out out --no-report")
    (spare,) = (tmp_path / "spare").glob("shoal-run-*")
    assert status == 1 and str(spare) in err
    assert (Run.open(spare).status, Path("out/notes.txt").read_text()) == ("completed", "mine")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_an_interrupted_run_keeps_what_it_has(shoal, monkeypatch, name):
    number = getattr(signal, name, None)
    if number is None or signal.getsignal(number) is signal.SIG_IGN:
        pytest.skip(f"{name} is absent or ignored here")
    sent = []
    during_the_run(monkeypatch, lambda t: t > 1 and not sent and (sent.append(t), signal.raise_signal(number)))
    status, out, _ = shoal(
        "run small.toml --out out --set duration=1e6 output_step=10 'attack={agent=1,kind=\"sine\",size=0.01}'"
    )
    run = Run.open("out")
    assert (status, run.status) == (1, "interrupted")
    assert "interrupted" in out and Path("out/report.html").exists()
    assert 1 < run.summary["end_time"] < 1e6
    assert run.positions[0, :, 0].tolist() == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGTERM")
def test_a_process_that_is_terminated_twice_inside_the_solver_keeps_its_run(tmp_path):
    (tmp_path / "s.toml").write_text(SMALL.replace("= 40", "= 1e6").replace("0.5", "10") + "noise.bound = 0.01")
    code = """if True:
        import os, signal, sys, threading
        from contextlib import nullcontext
        from shoal.cli import main, run
        signal.signal(signal.SIGINT, signal.default_int_handler)
        timers = [threading.Timer(wait, os.kill, (os.getpid(), signal.SIGTERM)) for wait in (0.1, 0.11)]
        run.progress_bar = lambda *_: nullcontext(lambda t: [timer.start() for timer in timers if not timer.ident])
        status = main(["run", "s.toml", "--out", "out", "--backend", "vm", "--no-report"])
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.exit(status)
    """
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (1, "")
    assert Run.open(tmp_path / "out").status == "interrupted"


def test_the_progress_bar_shows_on_a_terminal_only(shoal, monkeypatch):
    assert shoal("run small.toml --no-report")[2] == ""
    screen, terminal = pytest.importorskip("pty").openpty()
    with open(screen, "rb", buffering=0) as drawn, open(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stderr)
        assert shoal("run small.toml --no-report")[0] == 0
        print("end", file=stderr, flush=True)
        assert b"/40 s" in drawn.read(65536)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run rov-secur", "Did you mean 'rov-secure'?"),
        ("run smal.toml", "Did you mean 'small.toml'?"),
        ("run small.toml --set control.etta=1", "Did you mean 'eta'?"),
        ("run small.toml --set duration", "expected KEY=VALUE"),
        ("run small.toml --set duration=long", 'duration: found "long", expected a number above 0'),
        ("run small.toml duration=3", "Put --set before it"),
        ("run small.toml --no-reprot", "Did you mean '--no-report'?"),
        ('run small.toml --set \'attack={agent=1, signal="u", taps={u="agent2.inner.v"}}\'', "inner"),
        ("run small.toml --set '\x1b[2J=1'", "\\x1b"),
        ("rnu small.toml", "Did you mean 'run'?"),
        ("derive small.toml --agent 9", "no agent '9'"),
        ("derive small.toml --only alfa_1", "Did you mean 'alpha_1'?"),
        ("new small.toml", "exists already"),
        ("new a.toml --from rov-swam", "Did you mean 'rov-swarm'?"),
        ("compare small.toml", "two runs or more"),
        ("compare small.toml --vary 'control.eta=uniform(1,2)'", "only shoal sweep draws"),
        ("check small.toml --set solver.rtol=2", "rtol"),
        ("check small.toml --set solver.event_resolution=1e-12", "event_resolution"),
        ("list contrl", "Did you mean 'control'?"),
        ("compare small.toml .", "not a saved run"),
        ("compare small.toml small.toml --out .", "holds small.toml"),
    ],
)
def test_bad_input_has_status_2_and_writes_nothing(shoal, line, message):
    status, out, err = shoal(line)
    assert (status, out) == (2, "")
    assert message in err
    assert os.listdir() == ["small.toml"] and Path("small.toml").read_text() == SMALL


def test_warnings_are_plain_lines_before_the_run(shoal):
    Path("old.toml").write_text('description = "Málaga"\n' + SMALL, encoding="cp1252")
    status, _, err = shoal(
        "run old.toml --no-report --backend vm --set plant.order=2 control.design=paper control.eta=1 duration=0.1"
    )
    encoding, weak = err.splitlines()
    assert status == 0
    assert encoding.startswith("shoal: warning: old.toml, line 1") and "Windows-1252" in encoding
    assert weak.startswith("shoal: warning: ") and "eta" in weak


def test_new_and_list(shoal):
    listed = shoal("list")[1]
    assert all(word in listed for word in (*Scenario.builtins(), "stealthy", "random-regular", "bluerov2-wu"))
    for line, path, source in (
        ("new", "scenario.toml", "rov-robust"),
        ("new rov-secure", "rov-secure.toml", "rov-secure"),
        ("new a/b --from own-plant", "a/b.toml", "own-plant"),
    ):
        assert shoal(line)[0] == 0
        assert Scenario.load(path) == Scenario.load(source)
        assert Path(path).read_text().count("#") > 10


def test_check_and_derive(shoal):
    assert shoal("check small.toml")[0] == 0
    status, out, _ = shoal("check small.toml --set agent.2.cost=cos(s)")
    assert status == 1 and "convex" in out
    assert "atanh(z_1/delta)" in shoal("derive own-plant --only alpha_1")[1]
    assert r"\alpha_{1}" in shoal("derive own-plant --latex")[1]


def test_compare(shoal):
    status, out, _ = shoal("compare small.toml --vary defence=true,false")
    assert status == 0 and "defence=true" in out and "defence=false" in out
    assert sorted(os.listdir("runs/comparison")) == ["comparison.html", "comparison.pdf", "comparison.png"]
    shoal("run small.toml --out saved --no-report")
    status, out, _ = shoal("compare saved saved small.toml --no-report")
    assert status == 0 and all(label in out for label in ("saved (1)", "saved (2)", "small"))


def test_compare_reads_vary_as_a_sweep_does(shoal):
    status, out, _ = shoal("compare --vary 'control.eta=linspace(2,3,2)' attack.size=1,3 small.toml --no-report")
    assert status == 0
    assert all(f"control.eta={eta} attack.size={size}" in out for eta in (2.0, 3.0) for size in (1, 3))


def test_every_command_has_examples_that_parse(shoal):
    from shoal.cli.main import _parse

    for command in COMMANDS:
        name = {"listing": "list"}.get(module := command.__name__.rpartition(".")[2], module)
        status, out, _ = shoal(f"{name} --help")
        examples = [line for line in out.splitlines() if line.startswith(f"  shoal {name}")]
        assert status == 0 and examples
        for example in examples:
            assert _parse(shlex.split(re.split(" > | && ", example)[0], comments=True)[1:]).handler is command.execute


def test_help_imports_nothing_heavy(tmp_path):
    code = "import sys; from shoal.cli import main; main(['run', '-h']); print({'numpy', 'casadi'} & set(sys.modules))"
    out = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert out.endswith("set()\n")
