import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from savings import ENCODED, LAID_OUT, saved

from shoal.blocks import ModelError
from shoal.blocks.tables import read_table
from shoal.blocks.textfiles import FileError, FileWarning

pytestmark = pytest.mark.filterwarnings("error")

SAMPLE = "time,Größe,force\n0,0.5,-1200.25\n0.25,1.125,3\n1.5,-2.75,1e-3\n10,4,25000\n"
COLUMNS = {"time": [0, 0.25, 1.5, 10], "Größe": [0.5, 1.125, -2.75, 4], "force": [-1200.25, 3, 0.001, 25000]}


def assert_is_sample(table):
    assert table.values.shape == (4, 3)
    assert table.values[:, 0].tolist() == COLUMNS["time"]
    assert {name: table.column(name).tolist() for name in COLUMNS} == COLUMNS


@pytest.mark.parametrize("layout", LAID_OUT)
def test_every_layout_in_every_encoding_gives_the_clean_table(tmp_path, layout):
    for encode in ENCODED.values():
        assert_is_sample(read_table(saved(tmp_path, encode(LAID_OUT[layout](SAMPLE)))))


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("0,1\n2,3\n", ("t", "y1"), [[0, 1], [2, 3]]),
        ("0,5 1,25\n1,5 2\n", ("t", "y1"), [[0.5, 1.25], [1.5, 2]]),
        ("0\t\t1 2\n1 \t3\t4\n", ("t", "y1", "y2"), [[0, 1, 2], [1, 3, 4]]),
        ("A long title here\n0 1\n1 2\n", ("t", "y1"), [[0, 1], [1, 2]]),
        ("# t u\n0 1\n1 2\n", ("t", "u"), [[0, 1], [1, 2]]),
        ("time (s) force (N)\n0 1\n1 2\n", ("time (s)", "force (N)"), [[0, 1], [1, 2]]),
        (",t,u\n0,0.5,7\n1,0.75,8\n", ("t", "u"), [[0.5, 7], [0.75, 8]]),
        (",,\n,x,u\n,0.5,7\n,1,8\n", ("x", "u"), [[0.5, 7], [1, 8]]),
        ("t,1,2\n0,5,6\n1,7,8\n", ("t", "1", "2"), [[0, 5, 6], [1, 7, 8]]),
        ("Sekunden,T\n0,20\n1,21\n", ("Sekunden", "T"), [[0, 20], [1, 21]]),
        ("t,u\n1,0\n1,5\n", ("t", "u"), [[1, 0], [1, 5]]),
        ("t,u\n0,−1\n1,１２\n", ("t", "u"), [[0, -1], [1, 12]]),
        ("t;u\n0;1.234,5\n1;2.000\n", ("t", "u"), [[0, 1234.5], [1, 2000]]),
        ("t\tu\n0\t1\u00a0234,5\n1\t2\u00a0000\n", ("t", "u"), [[0, 1234.5], [1, 2000]]),
        ('t,u\n0,"1,234.5"\n1,"2,000"\n', ("t", "u"), [[0, 1234.5], [1, 2000]]),
        ("t;u\n0;1,234\n", ("t", "u"), [[0, 1.234]]),
        ("Time [ms],u\n0,1\n250,2\n", ("Time", "u"), [[0, 1], [0.25, 2]]),
        ("u,time_ms\n1,0\n2,250\n", ("time", "u"), [[0, 1], [0.25, 2]]),
        ("t,u\nmin,V\n0,1\n2,2\n", ("t", "u"), [[0, 1], [120, 2]]),
        ("t,u\nµs,V\n0,1\n2,2\n", ("t", "u"), [[0, 1], [2e-6, 2]]),
    ],
)
def test_other_forms(tmp_path, text, names, values):
    table = read_table(saved(tmp_path, text))
    assert (table.names, table.values.tolist()) == (names, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        pytest.param("1," * 200_000, "line 1: the line has over 250,000 characters", id="one long line"),
        ("t,u\n", "expected a time and at least one value"),
        ("1\n2\n", "expected a time and at least one value"),
        ("t,u\n0,NaN\n1,2\n2,3\n", "line 2: expected a number for column 'u', but found 'NaN'"),
        ("t,u\nn/a,n/a\n1,2\n2,3\n", "line 2: .*found 'n/a'"),
        ("t,u\n0\n1,2\n2,3\n", "line 2: .*found an empty cell"),
        ("0,#N/A\n1,2\n2,3\n", "line 1: .*found '#N/A'"),
        ("t,u\n0,1\n#REF!,2\n2,3\n", "line 3: .*found '#REF!'"),
        ("t,u,v\n0,,1\n1,,2\n", "line 2: .*column 'u', but found an empty cell"),
        ("t\tu\tv\n0\t\t1\n1\t\t2\n", "line 2: .*column 'u', but found an empty cell"),
        ("t,u\n0,1\n1,2\n2,1e999\n", "line 4: '1e999' .* too large"),
        ("t,u\n0,1\n2,2\n1,3\n", "line 4: time, in column 't', goes back from 2 to 1"),
        ("t,u\n0,5,1,25\n1,5,2,5\n", "header names 2 columns, but line 2 has 4.*semicolons"),
        ("t,u\n0,1\n1,2,5\n2,3\n3,3\n", "line 3: the row has 3 cells"),
        ("t u\n0 1 5\n1 2 5\n", "header names 2 columns"),
        ("t;u\n0,5;1\n1.5;2\n", "line 3: '1.5' .* another decimal mark than '0,5'"),
        ("t;u\n0,5;1\n1;1.125\n", "line 3: '1.125' .* ambiguous: it can mean 1.125 or 1125"),
        ("t\tu\n0\t1,500\n", "'1,500' .* ambiguous"),
        ("who,u,v\nAnn,1,2\nBob,2,3\n", "line 2: expected a time in column 1.*time_column"),
        ('t,u\n0,"1\n1,2\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_faults_name_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_table(saved(tmp_path, text))


def test_decimal_settles_an_ambiguous_file(tmp_path):
    path = saved(tmp_path, "t\tu\n0\t1,500\n")
    assert read_table(path, decimal=",").values[0, 1] == 1.5
    assert read_table(path, decimal=".").values[0, 1] == 1500


def test_notes_and_unknown_units_are_pointed_out(tmp_path):
    with pytest.warns(FileWarning, match="column 'note' holds text such as 'calm'"):
        assert read_table(saved(tmp_path, "t,note,u\n0,calm,1\n1,,2\n")).values.tolist() == [[0, 1], [1, 2]]
    with pytest.warns(FileWarning, match="'ticks' is not a unit of time"):
        read_table(saved(tmp_path, "t [ticks],u\n0,1\n"))


def test_columns_by_name(tmp_path):
    table = read_table(saved(tmp_path, "t,v,V,Force [N]\n0,1,2,3\n"))
    assert [table.column(name)[0] for name in ("v", "V", "force", "FORCE [n]")] == [1, 2, 3, 3]
    with pytest.raises(ModelError, match=r"no column 'Force \[kN\]'\. Did you mean 'Force \[N\]'"):
        table.column("Force [kN]")


def test_what_numpy_writes_comes_back_exactly(tmp_path):
    values = np.random.default_rng(1).standard_normal((50, 4)) * [1, 1e-20, 1e3, 1e20]
    values[:, 0].sort()
    np.savetxt(tmp_path / "a.txt", values, header="t a b c")
    assert np.array_equal(read_table(tmp_path / "a.txt").values, values)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*',,;\t \n\n\n"#.-', "0", "1", "2.5", "1,500", "t", "u", "(s)", "nan"]), max_size=25))
def test_any_text_is_a_table_or_a_message(tmp_path_factory, pieces):
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        try:
            table = read_table(saved(tmp_path_factory.getbasetemp(), "".join(pieces)))
        except FileError as error:
            assert "sample.csv" in str(error)
            return
    assert table.values.shape[1] == len(table.names) >= 2
    assert np.isfinite(table.values).all() and (np.diff(table.values[:, 0]) >= 0).all()
