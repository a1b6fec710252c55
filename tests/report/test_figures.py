import io
import subprocess
import sys

import matplotlib
import networkx as nx
import numpy as np
import pytest
from made_runs import AWKWARD, ODD_NAMES, made_run
from matplotlib.image import imread

from shoal.blocks import ModelError
from shoal.report import comparison_figure, figure, figure_bytes, figure_names, plot_files


def curve(axes, label):
    (line,) = [line for line in axes.lines if line.get_label() == label]
    return line


def test_every_figure_comes_as_png_and_pdf():
    files = dict(plot_files(made_run(size=1, order=1, samples=21)))
    names = ("residuals", "crossing", "tracking", "inputs", "estimates", "states", "routes", "graph")
    assert list(files) == [f"{name}.{kind}" for name in names for kind in ("png", "pdf")]
    for name in names:
        assert imread(io.BytesIO(files[f"{name}.png"])).std() > 0.02
        assert files[f"{name}.pdf"].startswith(b"%PDF") and b"/Type3" not in files[f"{name}.pdf"]


def test_the_curves_are_the_signals():
    run = made_run()
    for name, chart, label, signal in [
        ("states", 2, "3", run.signal(3, "position")[:, 2]),
        ("states", 5, "1", run.signal(1, "x2")[:, 1]),
        ("residuals", 1, "residual v", run.signal(2, "residual_v")),
        ("inputs", 3, "2", run.signal(2, "input")[:, 3]),
        ("tracking", 1, "z", run.signal(2, "tracking_error")[:, 2]),
        ("estimates", 3, "θ[1]", run.signal(4, "theta")[:, 1]),
    ]:
        assert curve(figure(run, name).axes[chart], label).get_xydata() == pytest.approx(np.c_[run.t, signal])
    assert np.transpose(curve(figure(run, "routes").axes[0], "2").get_data_3d()) == pytest.approx(
        run.signal(2, "position")[:, :3]
    )


def test_a_residual_ends_above_its_threshold_at_the_alarm():
    axes = figure(made_run(), "residuals").axes[3]
    (t, residual), threshold = curve(axes, "residual r").get_data(), curve(axes, "threshold r").get_ydata()
    last = np.flatnonzero(np.isfinite(residual))[-1]
    assert t[last] == 31.5 and residual[last] > threshold[last]


def test_an_energy_far_under_its_bound_is_still_in_view():
    run = made_run()
    run.signals.update({"1.energy": 1e-7 * run.t, "1.energy_bound": np.full_like(run.t, 50)})
    low, high = figure(run, "energy").axes[0].get_ylim()
    assert low < 8e-6 and high > 50


def test_agents_not_chosen_become_a_band_that_holds_them_all():
    run = made_run(nx.cycle_graph(30))
    axes = figure(run, "inputs", agents=[7]).axes[0]
    others = np.array([run.signal(agent, "input")[:, 0] for agent in run.agents if agent != "7"])
    outline = axes.collections[0].get_paths()[0].vertices
    assert set(outline[:, 1]) == {*others.min(axis=0), *others.max(axis=0)}
    assert curve(axes, "7").get_ydata() == pytest.approx(run.signal(7, "input")[:, 0])


def test_a_comparison_draws_the_worst_agent_of_each_run():
    run = made_run(alarms={"4": 31.4}, optimum=[0, 0, 0, 0])
    survivors = np.linalg.norm(run.positions[:, :3] - run.summary["parts"][0]["optimum"], axis=2).max(axis=1)
    worst = np.where(run.t < 31.4, np.linalg.norm(run.positions, axis=2).max(axis=1), survivors)
    axes = comparison_figure({"on": run, "off": made_run(defence=False, end=40.0)}).axes[0]
    assert curve(axes, "on").get_ydata() == pytest.approx(worst)
    assert curve(axes, "off").get_xdata()[-1] == 40


def test_names_reach_neither_mathtext_nor_latex():
    names = [*ODD_NAMES[2:], "$x^2$", r"\$y$"]
    run = made_run(nx.cycle_graph(names), size=2, order=1, samples=5)
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "none"}):
        for name in ("states", "routes", "graph"):
            drawn = figure_bytes(figure(run, name), "svg").decode()
            assert all(f"{text}</text>" in drawn for text in (r"$\frac{a$ %_", "_a.b", "$x^2$", r"\$y$"))


# An older matplotlib uses names that its parser has since deprecated.
@pytest.mark.filterwarnings("error", "ignore:.* deprecated.* use ")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_runs_are_drawn(case):
    run = AWKWARD[case]()
    for name in {"residuals", "states", "routes", "graph"}.intersection(figure_names(run)):
        assert figure_bytes(figure(run, name), dpi=20).startswith(b"\x89PNG")


def test_the_same_run_gives_the_same_bytes():
    for kind in ("png", "pdf", "svg"):
        assert figure_bytes(figure(made_run(), "graph"), kind) == figure_bytes(figure(made_run(), "graph"), kind)


def test_mistakes_are_named():
    run = made_run()
    with pytest.raises(ModelError, match=r"no figure 'route'\. Did you mean 'routes'"):
        figure(run, "route")
    with pytest.raises(ModelError, match="no agent '9'"):
        figure(run, "states", agents=[9])
    with pytest.raises(ModelError, match="not 'jpg'"):
        next(plot_files(run, formats=["jpg"]))


def test_the_report_needs_no_matplotlib_and_figures_leave_no_global_state(request):
    script = f"""
import sys
sys.path.append({str(request.path.parents[1])!r})
from made_runs import made_run
from shoal.report import figure, report_html
report_html(made_run())
assert "matplotlib" not in sys.modules
import matplotlib
settings = lambda: [matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"]
before = settings()
assert figure(made_run(), "graph")._repr_png_()
assert "matplotlib.pyplot" not in sys.modules and settings() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
