"""The header 0, 1, 2 of pandas, after a program has read it as numbers and written it as 0.0, 1.0, 2.0."""

import math
import warnings

import pytest

from shoal.base.files.tables import read_table
from shoal.base.files.text import FileWarning
from shoal.graphs import read_graph

RAMP = [[0, 4], [0.25, 5], [1.5, 7]]


def saved(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    return tmp_path / "a.csv"


def test_a_header_that_was_respelt_as_numbers_is_no_edge(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("0.0,1.0,2.0\n1.0,2.0,0.5\n2.0,3.0,0.5\n3.0,1.0,0.5\n")
    with pytest.warns(FileWarning, match="It is read as the header"):
        graph = read_graph(path, weight="2.0")
    assert (len(graph), graph.size(weight="weight")) == (3, 1.5)
    path.write_text("0,1,2\n" + path.read_text())
    with pytest.warns(FileWarning, match="line 2: .* repeats the header"):
        read_graph(path, header=True, weight="2")
    path.write_text("0.0,1.0,2.0\n0.0,1.0,0.0\n1.0,0.0,2.0\n0.0,2.0,0.0\n")
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        assert sorted(weight for _, _, weight in read_graph(path).edges(data="weight")) == [1, 2]
    path.write_text("0.0,1.0\n1.0,2.0\n2.0,0.0\n")
    with warnings.catch_warnings(action="error"):
        assert read_graph(path).size() == 3


@pytest.mark.parametrize(
    "text",
    [
        "0.0,1.0\n0.0,4.0\n0.25,5.0\n1.5,7.0\n",
        "0,0;1,0\n0,0;4,0\n0,25;5,0\n1,5;7,0\n",
        "0.000e+00 1.000e+00\n0.000e+00 4.000e+00\n2.500e-01 5.000e+00\n1.500e+00 7.000e+00\n",
        "0,1\n0.0,1.0\n0.0,4.0\n0.25,5.0\n1.5,7.0\n",
        ",0,1\n0,0.0,1.0\n1,0.0,4.0\n2,0.25,5.0\n3,1.5,7.0\n",
    ],
)
def test_a_header_that_was_respelt_as_numbers_is_no_sample(tmp_path, text):
    with pytest.warns(FileWarning) as said:
        assert read_table(saved(tmp_path, text)).values.tolist() == RAMP
    assert any("header" in str(warning.message) for warning in said)


@pytest.mark.parametrize("header", ["", "0,1\n"])
def test_a_respelt_header_before_later_times_is_told_from_the_start_of_a_cosine(tmp_path, header):
    def table(signal):
        later = "".join(f"{k / 10},{signal(k / 10):.4f}\n" for k in range(1, 20))
        return read_table(saved(tmp_path, f"{header}0.0,1.0\n{later}"), header=True if header else None)

    with pytest.warns(FileWarning, match="It is read as a sample"):
        table(math.sin)
    with warnings.catch_warnings(action="error"):
        assert table(math.cos).values[0].tolist() == [0, 1]
