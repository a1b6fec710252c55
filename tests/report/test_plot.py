"""Figures for a paper: of a run's signals, of any model's result, and from the command line."""

import io
import math
import shutil
import subprocess
from functools import cache

import networkx as nx
import numpy as np
import pytest
from fleets import scalar_fleet
from made_runs import ODD_NAMES, made_run
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from shoal.blocks import Block, Eq, ModelError, Variable, der
from shoal.cli import main
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.report import figure, figure_bytes, figure_names, plot
from shoal.report.figures import files_of
from shoal.report.routes import routes
from shoal.systems import Agent, Bias, Control, Diagnosis, Fleet, Funnel, Run, simulate_fleet, strict_feedback
from shoal.systems.runs.display import View

UNITS = {"position": ["m", "m", "m", "rad"], "input": ["N", "N", "N", "N m"]}


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_child")}


def labels(drawn):
    return [axes.get_ylabel() for axes in drawn.axes]


class Spring(Block):
    def __init__(self):
        self.s = Variable(start=1.0, unit="m")
        self.v = Variable(start=0.0, unit="m/s")
        self.both = Variable(2)

    def equations(self):
        yield Eq(der(self.s), self.v)
        yield Eq(der(self.v), -self.s)
        yield Eq(self.both[0], self.s)
        yield Eq(self.both[1], 2 * self.s)


@cache
def swing():
    diagram = Diagram()
    diagram.add("mass", Spring())
    return compile_diagram(diagram, "vm").simulate(6.0)


def test_a_result_plots_its_states_in_one_line(tmp_path):
    drawn = swing().plot(file=tmp_path / "swing.pdf")
    assert labels(drawn) == ["mass.s (m)", "mass.v (m/s)"] and drawn.axes[-1].get_xlabel() == "time (s)"
    t, v = drawn.axes[1].lines[0].get_data()
    assert v == pytest.approx(-np.sin(t), abs=1e-6) and drawn.get_figwidth() == 3.5
    assert (tmp_path / "swing.pdf").read_bytes().startswith(b"%PDF")


def test_a_list_shares_a_chart_and_a_vector_gives_a_curve_an_entry():
    drawn = swing().plot(["mass.s", "mass.v"], "mass.both", time=(1, 2))
    assert labels(drawn) == ["value (m, m/s)", "mass.both"] and drawn.axes[0].get_xlim() == (1, 2)
    t, twice = curves(drawn.axes[1])["mass.both[1]"].get_data()
    assert twice == pytest.approx(2 * np.cos(t), abs=1e-6) and t[0] <= 1 < t[1] and t[-2] < 2 <= t[-1]


def test_signals_are_picked_by_agent_and_entry_and_have_units():
    run = made_run(units=UNITS)
    drawn = plot(run, "position.psi", "agent2.input.z", "4.residual_r,4.threshold_r", "x2.0", width="89mm")
    assert labels(drawn) == ["position psi (rad)", "input z (N)", "value (m, rad)", "x2 0 (m/s)"]
    assert drawn.get_figwidth() == pytest.approx(89 / 25.4)
    assert curves(drawn.axes[1])["agent 2"].get_ydata() == pytest.approx(run.signal(2, "input")[:, 2])
    assert list(curves(drawn.axes[2])) == ["agent 4: residual r", "agent 4: threshold r"]
    assert labels(plot(run)) == ["position x (m)", "position y (m)", "position z (m)", "position psi (rad)"]
    assert labels(figure(run, "states"))[3:5] == ["psi (rad)", "x2: x (m/s)"]


def test_names_with_dots_and_commas_can_be_picked():
    run = made_run(nx.cycle_graph(["a.input", "b,c", "d"]), size=2)
    for agent in ("a.input", "b,c"):
        (line,) = curves(plot(run, f"{agent}.position.y").axes[0]).values()
        assert line.get_ydata() == pytest.approx(run.signal(agent, "position")[:, 1])


def test_curves_differ_in_more_than_colour():
    run = made_run(nx.cycle_graph(8), size=2)
    for drawn in (plot(run, "position.x"), figure(run, "inputs"), figure(run, "routes")):
        lines = [line for label, line in curves(drawn.axes[0]).items() if label != "optimum"]
        assert len({repr(line._unscaled_dash_pattern) for line in lines}) == len(lines) == 8


@pytest.mark.parametrize("width", ["column", "page"])
def test_no_label_is_cut_off_or_runs_into_another_chart(width):
    run = made_run(units=UNITS, samples=21)
    for k, agent in enumerate(run.agents):
        run.signals[f"{agent}.input"] *= [1e-5, 1e3, 1, 1e9][k]
    for name in ("states", "inputs", "residuals", "crossing"):
        drawn = figure(run, name, width=width)
        renderer = FigureCanvasAgg(drawn).get_renderer()
        boxes = [artist.get_tightbbox(renderer) for artist in (*drawn.axes, *drawn.legends)]
        assert all(drawn.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners()), name
        assert all(box.padded(-1).count_overlaps(boxes) == 1 for box in boxes), name


@cache
def biased(tests=("r",)):
    """Agent 1 rests at the optimum until a bias of 0.4 strikes. Its threshold is the floor of 0.1."""
    plant = strict_feedback([[0.0]], [0.0])
    fleet = Fleet(
        nx.path_graph([1, 2]),
        [Agent(plant, 0.0), Agent(plant, 0.0)],
        Control(eta=1.0, funnel=Funnel(excess=0.0, floor=0.1)),
        Diagnosis(tests=tests),
        [Bias(1, size=0.4, start=10)],
    )
    return simulate_fleet(fleet, 20, output_step=5, backend="vm")


def test_the_crossing_is_shown_up_close_from_samples_finer_than_the_output(tmp_path):
    (axes,) = figure(Run.open(biased().save(tmp_path)), "crossing").axes
    t, residual = curves(axes)["residual r"].get_data()
    # e' = −(2 + 2) e − 2 · 0.4, so |e| = 0.2 (1 − exp(−4 t)) meets 0.1 after ln 2 / 4.
    after = t[t > 10] - 10
    assert len(after) > 20 and residual[t > 10] == pytest.approx(0.2 * (1 - np.exp(-4 * after)), abs=1e-5)
    assert axes.lines[-1].get_xydata()[0] == pytest.approx([10 + math.log(2) / 4, 0.1], abs=1e-5)
    assert 9.9 < axes.get_xlim()[0] < 10 < axes.get_xlim()[1] < 10.3


def test_the_direct_test_has_its_figures_too():
    run = biased(("direct",))
    assert {"residuals", "crossing"} <= set(figure_names(run))
    assert curves(figure(run, "crossing").axes[0])["residual direct"].get_ydata().max() == pytest.approx(0.4, abs=1e-3)


def test_routes_do_not_depend_on_the_output_step():
    fine, coarse = (simulate_fleet(scalar_fleet(2), 30, output_step=step, backend="vm") for step in (0.01, 10))
    t, paths = routes(View(coarse))
    joined = np.column_stack([np.interp(fine.t, t, paths[:, k, 0]) for k in range(4)])
    assert joined == pytest.approx(fine.positions[:, :, 0], abs=2e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plot(made_run(), "positon"), "no signal 'positon'. Did you mean 'position'"),
        (lambda: plot(made_run(), "position.w"), "no entry 'w'. Its entries are x, y, z, psi"),
        (lambda: plot(made_run(), "9.position"), "no agent '9'"),
        (lambda: plot(made_run(), "routes", "input"), "figure of its own"),
        (lambda: plot(made_run(), 4), "goes by its name"),
        (lambda: plot(made_run(), width=89), "A plain number counts as inches"),
        (lambda: plot(made_run(), height="1in"), "no room for 4 rows"),
        (lambda: plot(made_run(), time=(90, 99)), "outside the run"),
        (lambda: plot(made_run(), time=5), "a first and a later time"),
        (lambda: plot(made_run(), file="a.jpg"), "must end in .pdf"),
        (lambda: plot(swing()), "Expected a fleet's Run, not a Result"),
        (lambda: figure_bytes(made_run()), "The figure must be"),
        (lambda: swing().plot("mass.x"), "no variable 'mass.x'"),
        (lambda: swing().plot(3), "a variable's name"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(ModelError, match=words):
        call()


def test_the_command_writes_each_format_and_replaces_no_file_that_was_not_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made_run(size=2, samples=21).save("first")
    for words in ([], [], ["input.x", "--format", "svg"], ["routes", "--out", "paper/routes.pgf"]):
        assert main(["plot", "first", *words]) == 0
    assert sorted(path.name for path in tmp_path.glob("first-*")) == [
        "first-input-x.svg",
        "first-position-2.pdf",
        "first-position.pdf",
    ]
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "first-position.pdf").read_bytes()
    assert "pgfpicture" in (tmp_path / "paper" / "routes.pgf").read_text()
    assert main(["plot", "first", "--list"]) == 0 and "position  .x .y" in capsys.readouterr().out
    assert main(["plot", "first", "--out", "a.pdf", "--format", "svg"]) == main(["plot", "nowhere"]) == 2


def test_a_figure_saved_by_matplotlib_keeps_its_fonts():
    stream = io.BytesIO()
    swing().plot().savefig(stream, format="pdf")
    assert b"/Type3" not in stream.getvalue() and b"STIX" in stream.getvalue()


def test_pgf_is_typeset_with_names_as_they_stand(tmp_path):
    run = made_run(nx.cycle_graph([*ODD_NAMES[2:5], "θ~#"]), size=3, samples=21, units=UNITS)
    for name, drawn in (("a", plot(run, "residual_r", "input.x", log=True)), ("b", figure(run, "routes"))):
        (tmp_path / f"{name}.pgf").write_bytes(figure_bytes(drawn, "pgf"))
    assert r"agent \$\ensuremath{\backslash}frac\{a\$ \%\_" in (tmp_path / "a.pgf").read_text()
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "pgf.sty"], capture_output=True).returncode:
        pytest.skip("typesetting needs pdflatex and the package pgf")
    body = r"\documentclass{article}\usepackage{pgf}\begin{document}\input{a.pgf}\par\input{b.pgf}\end{document}"
    (tmp_path / "paper.tex").write_text(body)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-1000:]


@pytest.mark.parametrize("name", ["residuals", "states", "crossing"])
def test_a_figure_that_goes_straight_into_a_file_looks_like_the_one_to_edit(name):
    run = made_run(size=2, samples=21, units=UNITS)
    ((_, quick),) = files_of(View(run), [name], ["png"])
    pictures = [imread(io.BytesIO(data)) for data in (quick, figure_bytes(figure(run, name)))]
    assert np.abs(pictures[0] - pictures[1]).max() < 0.2
