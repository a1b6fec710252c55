"""Tables as other programs write them."""

import numpy as np
import pytest
from savings import saved

from shoal.blocks import ModelError
from shoal.blocks.tables import read_table
from shoal.blocks.textfiles import FileError, FileWarning

pytestmark = pytest.mark.filterwarnings("error")

RAMP = [[0, 4], [0.25, 5], [1.5, 7]]
HEADINGS = {
    1: "time|Elapsed time (s)|sim_time|Time [sec]|t/s|seconds|__time|timestamp|Zeit in s|TimeS|times|Time (seconds)",
    1e3: "TimeMS|time_boot_ms|t_ms|tMs|timems|time/ms|Time in ms|millis|ms|time (milliseconds)|Time [mSec]|time.ms."
    "|timeMillis|T [ms]|elapsed_ms|Zeit (Millisekunden)|time-ms|TIME_MS|time [10^-3 s]|uptime_ms|Time (in ms)"
    "|time (ms since boot)|time_milli_seconds|Time {ms}|time_mS|t (milli-seconds)|timestampMs",
    1e6: "TimeUS|time_usec|Time (µs)|time_μs|micros|timestamp_us|t [us]|Time(microseconds)|TimeµS",
    1e9: "timestamp [ns]|time_ns|nanoseconds|stamp_nsec|TimeNs|nanos",
    1 / 60: "time_min|Time (minutes)|t [min]|minutes",
    1 / 3600: "time_h|Time [hours]",
}


def rows(times, separator=",", before=""):
    return "".join(f"{before}{time}{separator}{value}\n" for time, value in zip(times, (4, 5, 7), strict=True))


@pytest.mark.parametrize(("per_second", "heading"), [(k, h) for k, all_ in HEADINGS.items() for h in all_.split("|")])
def test_the_unit_of_time_however_it_is_spelt(tmp_path, per_second, heading):
    body = rows(t * per_second for t, _ in RAMP)
    for start in ("", "#", "% "):
        table = read_table(saved(tmp_path, f"{start}{heading},x\n{body}"))
        assert table.values == pytest.approx(np.array(RAMP), rel=1e-14), start


@pytest.mark.parametrize(
    "text",
    [
        "Index,Elapsed time (s),x\n1,0,4\n2,0.25,5\n3,1.5,7\n",
        "x,time_boot_ms\n4,0\n5,250\n7,1500\n",
        "Unnamed: 0,t,x\n3,0,4\n8,0.25,5\n9,1.5,7\n",
        '"","t","x"\n"1",0,4\n"2",0.25,5\n"3",1.5,7\n',
        '"X","time","x"\n1,0,4\n2,0.25,5\n3,1.5,7\n',
        '"t" "x"\n"1" 0 4\n"2" 0.25 5\n"3" 1.5 7\n',
        "Sample,Flight time [ms],x\n0,0,4\n1,250,5\n2,1500,7\n",
        "# trial 3\n# time[ms] x\n# --------\n" + rows([0, 250, 1500], " "),
        "Trial 3,,\n#time [ms],x\n" + rows([0, 250, 1500]),
        "t,x,Index\n0,4,1.0\n0.25,5,2.0\n1.5,7,3.0\n",
        "Pool trial,May\n#time [ms],x\n" + rows([0, 250, 1500]),
        "# time x\n# ms m\n" + rows([0, 250, 1500], " "),
        "# columns: time_ms, x\n" + rows([0, 250, 1500], " "),
        "Time,x\n" + rows(["0 sec", "0.25 sec", "1.5 sec"]),
        "Time x\n" + rows(["0 sec", "250 ms", "0.025 min"], " "),
        "Time;x\n" + rows(["0 s", "0,25 s", "1,5 s"], ";"),
        "Time,x\n" + rows(["00:00:00", "00:00:00.25", "00:00:01.5"]),
        "Time,x\n" + rows(["00:00.0", "00:00.25", "00:01.5"]),
        "Time,x\n" + rows(["13:59:59.0", "13:59:59.25", "14:00:00.5"]),
        "Time,x\n" + rows(["23:59:59", "23:59:59.25", "00:00:00.5"]),
        "   time  x\n0  0.00  4\n1  0.25  5\n2  1.50  7\n",
        "t1 [ms],x\n" + rows([0, 250, 1500]),
        "Time,x\n" + rows(["11:59:59 AM", "11:59:59.25 AM", "12:00:00.5 PM"]),
        "Time,x\n" + rows(["29-Feb-2024 23:59:59", "29-Feb-2024 23:59:59.250", "01-Mar-2024 00:00:00.500"]),
        "when,x\n" + rows(["2024-03-31T01:59:59+01:00", "2024-03-31T00:59:59.25Z", "2024-03-31T03:00:00.5+02:00"]),
        "time x\n" + rows(["12/31/2023 23:59:59", "12/31/2023 23:59:59.25", "01/01/2024 00:00:00.5"], " "),
        "Date;Time;x\n" + rows(["01.02.2024;23:59:59", "01.02.2024;23:59:59,25", "02.02.2024;00:00:00,5"], ";"),
        "date time x\n" + rows(["09:00:00", "09:00:00.25", "09:00:01.5"], " ", "03/04/2024 "),
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.x\n"
        "0,7,0,map,4\n250000000,8,9,map,5\n1500000000,9,10,map,7\n",
        "header.stamp.sec,header.stamp.nanosec,header.frame_id,x\n0,0,a,4\n0,250000000,a,5\n1,500000000,a,7\n",
    ],
)
def test_forms_of_one_ramp(tmp_path, text):
    assert read_table(saved(tmp_path, text)).values.tolist() == RAMP


@pytest.mark.parametrize(
    ("text", "warning", "key"),
    [
        ("0,1\n0.0,4.0\n0.25,5.0\n1.5,7.0\n", "header that pandas writes", {"header": True}),
        ('"","V1","V2"\n"1",0,4\n"2",0.25,5\n"3",1.5,7\n', "Column 2 is taken for the time", {"time_column": "V1"}),
        ("# Time is in ms.\n" + rows([0, 250, 1500]), "taken to be in ms", {"time_unit": "milliseconds"}),
    ],
)
def test_a_likely_reading_is_stated_and_a_key_confirms_it(tmp_path, text, warning, key):
    path = saved(tmp_path, text)
    with pytest.warns(FileWarning, match=f"{warning}.*Set {next(iter(key))}"):
        assert read_table(path).values.tolist() == RAMP
    assert read_table(path, **key).values.tolist() == RAMP


def test_what_pandas_writes(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(RAMP, columns=["time", "x"])
    since = pandas.to_timedelta(frame["time"], unit="s")
    start = pandas.Timestamp("2024-12-31 23:59:59")
    indexes = [frame["time"], since, start + since, start.tz_localize("UTC") + since]
    for written in (frame, *(frame[["x"]].set_index(pandas.Index(index, name=None)) for index in indexes)):
        written.to_csv(tmp_path / "a.csv")
        assert read_table(tmp_path / "a.csv").values.tolist() == RAMP
    for index in (True, False):
        pandas.DataFrame(RAMP).to_csv(tmp_path / "a.csv", index=index)
        with pytest.warns(FileWarning):
            assert read_table(tmp_path / "a.csv").values.tolist() == RAMP


@pytest.mark.parametrize(
    "times",
    [
        ["1700000000.1", "1700000000.35", "1700000001.6"],
        [1700000000100, 1700000000350, 1700000001600],
        [1700000000100000, 1700000000350000, 1700000001600000],
        [1700000000100000001, 1700000000350000001, 1700000001600000001],
    ],
)
def test_unix_times_show_their_unit_and_count_exactly_from_an_origin(tmp_path, times):
    path = saved(tmp_path, "timestamp,x\n" + rows(times))
    assert read_table(path).values[0, 0] == pytest.approx(1700000000.1, abs=1e-6)
    assert read_table(path, time_origin="first").values.tolist() == RAMP
    dated = read_table(path, time_origin="2023-11-14 22:13:20")
    assert dated.values[:, 0] == pytest.approx([0.1, 0.35, 1.6], abs=2e-9)


def test_a_spreadsheets_days(tmp_path):
    path = saved(tmp_path, "time,x\n45425.5,4\n45425.75,5\n")
    with pytest.warns(FileWarning, match="spreadsheet's dates"):
        read_table(path)
    assert read_table(path, time_unit="d", time_origin="first").values[:, 0].tolist() == [0, 6 * 3600]


def test_a_ros_2_log_without_a_header(tmp_path):
    path = saved(tmp_path, "1700000000,750000000,4\n1700000001,0,5\n1700000002,250000000,7\n")
    with pytest.warns(FileWarning, match="ROS stamp"):
        assert read_table(path, time_origin="first").values.tolist() == RAMP


def test_signals_with_names_like_a_time_or_a_counter_stay_signals(tmp_path):
    table = read_table(saved(tmp_path, "time,rise time,x_min,i,T,h\n0,1,2,0,3,4\n2,5,6,1,7,8\n"))
    assert table.names == ("time", "rise time", "x_min", "i", "T", "h")
    assert read_table(saved(tmp_path, "x_min,y\n0,1\n2,3\n")).values[1, 0] == 2
    assert read_table(saved(tmp_path, "time,field\n0,1\n2,3\n")).values[1, 0] == 2
    assert read_table(saved(tmp_path, "h,density\n0,1\n2,3\n")).values[1, 0] == 2


def test_the_table_says_what_was_read(tmp_path):
    table = read_table(saved(tmp_path, "# a trial\n# stamp_us tx ty\n1000000 0 0\n3500000 1 0\n"))
    assert table.names[1:] == ("tx", "ty")
    assert table.about == "2 rows, from 1 to 3.5 s, with time in us in column 'stamp_us'"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,x\n" + rows(["01/02/2024", "02/02/2024", "03/02/2024"]), {}, "line 3: .*day can be first or second"),
        ("t,x\n" + rows(["2024-02-28", "2024-02-30", "2024-03-01"]), {}, "line 3: '2024-02-30' is not a date"),
        ("t,x\n" + rows(["00:00", "00:30", "01:00"]), {}, "minutes and seconds, or hours and minutes. Set time_unit"),
        ("t,x\n" + rows(["0 sec", "1", "2 sec"]), {}, "line 3: expected a time such as '0 sec'"),
        ("t,x\n" + rows(["NaT", "1 sec", "2 sec"]), {}, "line 2: .*'NaT'"),
        *((f"{name},x\n0,5\n", {}, "number in front") for name in ("Time [10 ms]", "Time (x1000 s)", "time_100us")),
        ("%time,field.header.seq,field.x\n0,1,\n5,2,\n", {}, "'field.x', but found an empty cell"),
        ("t,x\n0 sec,\n1 sec,1\n2 sec,1\n", {}, "line 2: .*an empty cell"),
        ("t,x\n0,1\n", {"time_column": "tt"}, "time_column is 'tt'.*Did you mean 't'"),
        ("0,5\n", {"time_column": 3}, "from 1 to 2"),
        ("0,5\n", {"time_unit": "weeks"}, "time_unit cannot be 'weeks'"),
        ("0,5\n", {"time_origin": "last"}, 'time_origin must be "first"'),
        ("0,5\n", {"header": "no"}, "header must be True or False"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, options, message):
    with pytest.raises(ModelError if options else FileError, match=message):
        read_table(saved(tmp_path, text), **options)


def test_a_path_of_the_wrong_type():
    with pytest.raises(ModelError, match="must be of type str or PathLike, not 3"):
        read_table(3)
