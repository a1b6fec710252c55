import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shoal.base.chart import Band, Chart, Line, chart_svg, thinned, ticks


def strokes(svg):
    """The first curve's unbroken stretches, in pixels."""
    curve = ElementTree.fromstring(svg).find("{*}g[@transform]/{*}path").get("d")
    return [
        np.array(re.findall(r"-?\d+", part), float).reshape(-1, 2).cumsum(axis=0) / 10 for part in curve.split("M")[1:]
    ]


def scale(svg, anchor, attribute):
    labels = ElementTree.fromstring(svg).findall(f"{{*}}g[@text-anchor='{anchor}']/{{*}}text")
    return [float(t.text.replace("−", "-").removesuffix(" s")) for t in labels], [
        float(t.get(attribute)) for t in labels
    ]


@pytest.mark.parametrize("log", [False, True])
def test_a_curve_read_against_the_printed_scales_gives_the_data(log):
    t = np.linspace(0, 8, 33)
    svg = chart_svg(Chart("growth", (Line(t, np.exp(t), "#000"),), log=log))
    (points,) = strokes(svg)
    times, xs = scale(svg, "middle", "x")
    values, ys = scale(svg, "end", "y")
    read = np.polyval(np.polyfit(xs, times, 1), points[:, 0])
    warp = np.log if log else np.asarray
    # A label's baseline lies 4 pixels below its grid line.
    expected = np.polyval(np.polyfit(warp(values), ys, 1), warp(np.exp(read))) - 4
    assert points[:, 1] == pytest.approx(expected, abs=0.5)
    assert read[[0, -1]] == pytest.approx([0, 8], abs=0.01)


def test_values_that_are_not_finite_leave_gaps():
    y = np.array([0, 1, np.nan, 1, 2, np.inf, 3, 4])
    assert [len(part) for part in strokes(chart_svg(Chart("", (Line(np.arange(8.0), y, "#000"),))))] == [2, 2, 2]


def test_thinning_keeps_peaks_gaps_and_ends():
    y = np.zeros(1_000_003)
    y[[123_457, 765_432, 500_001]] = 5, -7, np.nan
    kept = thinned(y, 200)
    assert {0, 123_457, 500_001, 765_432, len(y) - 1} <= set(kept)
    assert len(kept) <= 602


def test_ticks_are_round():
    assert [text for _, text in ticks(-0.25, 0.65)] == ["−0.2", "0", "0.2", "0.4", "0.6"]
    assert [text for _, text in ticks(0, 6.1e5)] == ["0", "2e5", "4e5", "6e5"]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(), max_size=4), st.booleans())
def test_any_numbers_give_a_valid_chart_with_distinct_labels(values, log):
    t, y = np.arange(float(len(values))), np.array(values, float)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        svg = chart_svg(Chart("any", (Line(t, y, "#000"),), (Band(t, y, y),), log=log))
    assert "nan" not in svg and "inf" not in svg
    labels = scale(svg, "end", "y")[0]
    assert labels and sorted(set(labels)) == labels
