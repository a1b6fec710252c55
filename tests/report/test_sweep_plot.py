import pytest

from shoal.report.style import figure_bytes
from shoal.report.sweep_plot import sweep_figure
from shoal.systems.sweeps.plan import SweepError
from shoal.systems.sweeps.result import tabulate


def table(rows, varied, drawn=()):
    rows = {k: {"member": k, "status": "completed", **row} for k, row in enumerate(rows, 1)}
    return tabulate(varied, drawn, len(rows), rows)


def drawn(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_a_grid_is_one_curve_for_each_value_of_the_second_key():
    rows = [{"on": on, "size": size, "delay": (2 if on else 3) / size} for on in (True, False) for size in (100, 1, 10)]
    (axes,) = sweep_figure(table(rows, ["on", "size"])).axes
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale()) == ("size", "delay", "log")
    assert drawn(axes) == {
        "on = true": [[1, 2], [10, 0.2], [100, 0.02]],
        "on = false": [[1, 3], [10, 0.3], [100, 0.03]],
    }


def test_no_member_goes_unseen():
    rows = [{"a": 1, "y": 5}, {"a": 2, "y": 6, "status": "funnel"}, {"a": 3, "y": None}, {"a": 4, "status": "crashed"}]
    marks = drawn(sweep_figure(table(rows, ["a"])).axes[0])
    assert [marks[label] for label in ("ended early", "no value", "no value: failed")] == [[[2, 6]], [[3, 1]], [[4, 1]]]


def test_two_drawn_keys_are_shaded_points():
    rows = [{"a": k, "b": k * 7 % 20, "y": -k} for k in range(20)]
    axes, bar = sweep_figure(table(rows, ["a", "b"], ["a", "b"])).axes
    assert axes.collections[0].get_array().tolist() == [row["b"] for row in rows] and bar.get_ylabel() == "b"


def test_text_stays_text(tmp_path):
    result = table([{"kind": kind, "y": -1.5} for kind in ("$\\frac$", "=1+1", "<b>", [1, 2])], ["kind"])
    assert figure_bytes(sweep_figure(result), "png").startswith(b"\x89PNG")
    assert result.to_csv(tmp_path / "t.csv").read_text().splitlines()[2] == "2,'=1+1,completed,,-1.5,"
    assert "<b>" not in result._repr_html_()
    with pytest.raises(SweepError, match="'status' holds text"):
        sweep_figure(result, "status")


@pytest.mark.parametrize(
    ("grid", "scale"),
    [
        ([1, 2, 4, 8], "log"),
        ([0.1, 0.3, 1], "log"),
        ([0.01, 0.02, 0.05, 0.1, 0.2], "log"),
        ([1, 1.414, 2], "log"),
        ([0, 0.01, 0.1, 1], "symlog"),
        ([1, 2, 3, 4], "linear"),
        (list(range(1, 1001, 111)), "linear"),
        ([0, 1, 2, 4], "linear"),
        ([-1, 1, 10, 100], "linear"),
        ([2, 5], "linear"),
    ],
)
def test_the_axis_suits_the_grid(grid, scale):
    (axes,) = sweep_figure(table([{"a": value, "y": -k} for k, value in enumerate(grid)], ["a"])).axes
    assert axes.get_xscale() == scale


def test_keys_and_columns_are_put_in_words_with_their_units():
    rows = [{"attack.start": k, "control.eta": eta, "detection_delay": k + eta} for k in (1, 2, 3) for eta in (1, 2)]
    (axes,) = sweep_figure(table(rows, ["attack.start", "control.eta"])).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("attack start (s)", "detection delay (s)")
    assert list(drawn(axes)) == ["coupling gain η = 1", "coupling gain η = 2"]
    assert sweep_figure(table([{"R1.R": 1, "C1.v": 2}], ["R1.R"])).axes[0].get_xlabel() == "R1.R"
