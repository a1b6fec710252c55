import csv
import shutil
import subprocess

import pytest

from shoal.blocks import ModelError
from shoal.cli import main
from shoal.report import stress_figure, stress_html
from shoal.systems import Scenario, run_stress

# The costs are (s − 0.2 j)², so the optimum is 0.5, and 0.4 without agent 4. The longest way is 0.3.
FLEET = """\
duration = 120
plant = { model = "benchmark", order = 1 }
control.design = "robust"
graph.topology = "complete"
agents = { count = 4, start = "0.2*i" }
attack = { agent = 4, start = 20, kind = "freeze" }
"""
HERE = {"workers": 0, "backend": "vm", "progress": False}
PLAIN = "robust, primal-dual"


@pytest.fixture(scope="module")
def scenario():
    return Scenario.from_toml(FLEET, name="a_fleet & <b>")


@pytest.fixture(scope="module")
def board(scenario):
    return run_stress(scenario, scale=1, **HERE)


def test_the_battery_has_every_family_and_no_healthy_agent_is_flagged(board):
    families = [score.threat.family for score in board.scores]
    assert list(dict.fromkeys(families)) == ["none", "measurement", "sensor", "actuator", "message", "jam", "link"]
    assert (board.contenders, board.battery.agent, board.battery.start) == ((PLAIN,), "4", 20)
    assert [(score.ran, score.false_alarms) for score in board.scores] == [(True, 0)] * len(families)


def test_what_is_detected(board):
    assert board[PLAIN, "none"].detected is board[PLAIN, "jam: always"].detected is None
    assert board[PLAIN, "none"].error < 1e-4
    # The funnel has narrowed to 0.05 and a bit, and a bias inside it cannot be seen.
    assert board[PLAIN, "measurement: bias 0.01"].detected is False
    caught = board[PLAIN, "measurement: bias 1"]
    assert caught.detected and 0 <= caught.delay < 1 and caught.error < 1e-4
    assert board[PLAIN, "sensor: drift to 1"].detected is board[PLAIN, "message: bias 10"].detected is False


def test_the_error_is_that_of_the_honest_agents(board):
    # The loss is absorbed and all four meet at 0.5, but the honest three belong at 0.4.
    assert board[PLAIN, "actuator: half"].error == pytest.approx(0.1, abs=1e-3)
    assert board[PLAIN, "actuator: half"].error_with_all < 1e-4


def test_packets_are_counted_on_sampled_links_alone(board):
    counts = [score.packets for score in board.scores]
    assert counts[:-2] == [None] * (len(counts) - 2)
    # Twelve one-way links, at 10 Hz and at 2 Hz.
    assert counts[-2:] == pytest.approx([12 * 1200, 12 * 240], abs=12)


def test_optimisers_meet_the_same_lies(scenario):
    changed = scenario.override({"optimizer": {"kind": "clipped", "cap": 1}})
    board = run_stress(changed, optimizers=["primal-dual", "clipped"], only="message", scale=10, **HERE)
    # Three edges of cap 1, against three curvatures of 2.
    assert board["robust, clipped", "message: bias 100"].error == pytest.approx(0.5, abs=1e-3)
    assert board[PLAIN, "message: bias 100"].error > 5


def test_the_defaults_follow_the_fleet_and_the_seed(scenario):
    line = scenario.override({"attack": [], "graph.topology": "line", "duration": 0.8})
    batteries = [run_stress(line, only=[], seed=seed, **HERE).battery for seed in (0, 1, 2, 3, 0)]
    assert {battery.agent for battery in batteries} == {"1", "4"}
    assert batteries[0] == batteries[-1]
    assert (batteries[0].start, batteries[0].scale) == pytest.approx((0.3, 0.3))


def test_a_bias_of_the_input_is_in_the_plants_units(scenario):
    heavy = scenario.override({"plant": {"phi": [0], "beta": "1/500"}, "duration": 0.1})
    battery = run_stress(heavy, only=[], scale=2, **HERE).battery
    assert [threat.strength for threat in battery.threats(["actuator"])][1:3] == ["bias 100", "bias 1000"]


def test_a_combination_without_meaning_is_left_out(scenario):
    short = scenario.override({"duration": 0.1})
    board = run_stress(short, designs=["paper", "filtered"], optimizers=["primal-dual", "trimmed"], only=[], **HERE)
    assert list(board.refused) == ["paper, trimmed"] and len(board.contenders) == 3
    assert "paper, trimmed was left out" in str(board)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"designs": ["robust", "papre"]}, "Did you mean 'paper'"),
        ({"only": ["sensors"]}, "Did you mean 'sensor'"),
        ({"agent": 9}, "no agent '9'"),
        ({"start": 120}, "less than 120"),
        ({"scale": 0}, "greater than 0"),
        ({"vary": {"attack.start": [1, 2]}}, "same for all contenders"),
        ({"vary": {"control.c": 3}}, "must be a list"),
        ({"vary": {"seed": range(100)}}, "at most 24 contenders"),
    ],
    ids=str,
)
def test_bad_input_is_refused_before_anything_is_written(scenario, tmp_path, options, message):
    with pytest.raises(ModelError, match=message):
        run_stress(scenario, out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_the_tables_and_the_page_hold_the_scores(board, tmp_path):
    rows = list(csv.DictReader(board.to_csv(tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["threat"] for row in rows] == list(board.threats)
    assert [float(row["peak_input"]) for row in rows] == [score.peak_input for score in board.scores]
    page = stress_html(board)
    assert all(label in page and label in str(board) for label in board.threats)
    assert "a_fleet &amp; &lt;b&gt;" in page
    titles = [axes.get_title() for axes in stress_figure(board).axes]
    assert titles == ["detected", "delay (s)", "false alarms", "honest error", "peak input", "packets sent"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_fits_a_page(board, tmp_path):
    head = r"\documentclass{article}\textwidth=7in\begin{document}"
    (tmp_path / "a.tex").write_text(head + board.to_latex() + r"\end{document}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_the_command_writes_a_folder_and_resumes_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(FLEET)
    command = ["stress", "s.toml", "--only", "measurement", "--vary", "defence=true,false", "--backend", "vm"]
    assert main([*command, "--workers", "1", "--out", "out"]) == 0
    first = capsys.readouterr().out
    assert "defence=false" in first and "measurement: bias 0.3" in first
    written = {"members", "report.html", *(f"scoreboard.{kind}" for kind in ("csv", "tex", "pdf", "png"))}
    assert {path.name for path in (tmp_path / "out").iterdir()} == written
    monkeypatch.setattr("shoal.systems.sweeps.fleets.compile_fleet", None)
    assert main([*command, "--workers", "0", "--out", "out", "--no-report"]) == 0
    assert first.startswith(capsys.readouterr().out)
    # A run's folder has a report.html too.
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "report.html").write_text("mine")
    assert main([*command, "--out", "run"]) == 2
    assert (tmp_path / "run" / "report.html").read_text() == "mine"
