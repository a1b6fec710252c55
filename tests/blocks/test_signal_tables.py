import casadi as ca
import numpy as np
import pytest
from netlists import close, run, wired

from shoal.blocks import ModelError, Parameter
from shoal.blocks import signal as s
from shoal.compile import compile_diagram

T = np.linspace(0, 4, 81)[:-1] + 0.013


def random_table(rows, low=0.0, high=4.0):
    rng = np.random.default_rng(rows)
    return np.c_[np.r_[low, np.sort(rng.uniform(low, high, rows - 2)), high], rng.normal(size=rows)]


@pytest.mark.parametrize("rows", [2, 3, 8, 32, 33, 200])
def test_values_and_integral_agree_with_numpy(rows):
    table = random_table(rows)
    diagram = wired("table.y area.u", table=s.TimeTable(table), area=s.Integrator())
    result = run(diagram, 4.0, T)
    close(result["table.y"], np.interp(T, *table.T), 1e-10)
    close(result.final["area.y"], np.sum(np.diff(table[:, 0]) * (table[1:, 1] + table[:-1, 1]) / 2))


SHAPES = {
    "one row": ([[1, 5]], {}, 5),
    "goes on beyond both ends": ([[1, 1], [2, 3], [3, 2]], {}, np.where(T < 2, 2 * T - 1, 5 - T)),
    "holds both ends": ([[1, 1], [2, 3]], {"extrapolation": "HoldLastPoint"}, np.interp(T, [1, 2], [1, 3])),
    "stairs": ([[1, 1], [2, 3], [3, 2]], {"smoothness": "ConstantSegments"}, np.select([T < 2, T < 3], [1, 3], 2)),
    "jump": ([[0, 0], [1, 1], [1, 5], [4, 2]], {}, np.where(T < 1, T, 6 - T)),
    "three rows at one time": (
        [[0, 0], [1, 1], [1, 9], [1, 5], [2, 4], [4, 4]],
        {},
        np.select([T < 1, T < 2], [T, 6 - T], 4),
    ),
    "jumps at both ends": ([[0, 7], [0, 0], [1, 1], [1, 5]], {}, np.where(T < 1, T, 5)),
    "shifted": ([[0, 1], [1, 2]], {"startTime": 1.5, "offset": 10}, 10 + np.where(T < 1.5, 0, T - 0.5)),
    "began earlier": ([[0, 0], [1, 9], [2, 0], [3, 1], [9, 1]], {"startTime": -2}, np.minimum(T, 1)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shape(name):
    table, options, expected = SHAPES[name]
    close(run(wired(table=s.CombiTimeTable(table, **options)), 4.0, T)["table.y"], expected, 1e-12)


@pytest.mark.parametrize("gap", [2.3e-16, 1e-15, 1e-13, 1e-9])
@pytest.mark.parametrize("start", [0.0, 1.5])
def test_rows_a_hair_apart_do_not_stall_the_table(gap, start):
    table = s.TimeTable([[0, 0], [1, 0], [1 + gap, 1], [2, 1], [2, 3], [9, 3]], startTime=start)
    close(run(wired(table=table), 4.0, T)["table.y"], np.select([start + 1 > T, start + 2 > T], [0, 1], 3))


def test_a_short_table_is_a_parameter_and_may_hold_expressions():
    diagram = wired()
    diagram.peak = Parameter(2.0)
    diagram.add("table", s.TimeTable([[0, 0], [diagram.peak, 2 * diagram.peak], [4, 0]]))
    diagram.add("plain", s.TimeTable([[0, 0], [1, 1], [2, 2]]))
    model = compile_diagram(diagram, backend="vm")
    close(model.simulate(4.0, times=T, parameters={"peak": 1})["table.y"], np.interp(T, [0, 1, 4], [0, 2, 0]))
    other = [[0, 1], [3, 2], [4, 1]]
    close(model.simulate(4.0, times=T, parameters={"plain.table": other})["plain.y"], np.interp(T, *np.array(other).T))
    with pytest.raises(ModelError, match=r"table: the first column of table must not decrease"):
        model.simulate(4.0, parameters={"peak": 5})


def test_a_long_table_adds_little_to_the_expressions():
    table = s.CombiTable1Ds(random_table(100_000))
    (equation,) = table.equations()
    assert ca.n_nodes(equation.right) < 400


@pytest.mark.parametrize("backend", ["vm", "auto"])
def test_two_long_tables_keep_their_own_data(backend):
    first, second = random_table(50), random_table(50) * [1, -2]
    result = run(wired(a=s.TimeTable(first), b=s.TimeTable(second)), 4.0, T, backend)
    close(result["a.y"], np.interp(T, *first.T), 1e-10)
    close(result["b.y"], np.interp(T, *second.T), 1e-10)


@pytest.mark.parametrize("rows", [5, 5000])
def test_lookup_of_an_input(rows):
    table = random_table(rows, -1, 1)
    lookup = s.CombiTable1Ds(table, extrapolation="HoldLastPoint")
    result = run(wired("sine.y table.u", sine=s.Sine(1.5), table=lookup), 4.0, T)
    close(result["table.y"], np.interp(1.5 * np.sin(2 * np.pi * T), *table.T), 1e-9)


@pytest.mark.parametrize("rows", [3, 100])
def test_lookup_in_a_feedback_loop(rows):
    x = np.linspace(-2, 2, rows)
    diagram = wired(
        "state.y table.u, table.y state.u", state=s.Integrator(y_start=1), table=s.CombiTable1Ds(np.c_[x, -x])
    )
    close(run(diagram, 4.0, T)["state.y"], np.exp(-T))


@pytest.mark.parametrize("slope", [1, -1])
def test_a_lookup_does_not_step_over_a_spike(slope):
    spike = np.array([[-10, 0], [5.1337, 0], [5.1338, 1], [5.1339, 0], [10, 0]])
    table = s.CombiTable1Ds(spike if slope > 0 else spike[::-1] * [-1, 1])
    diagram = wired(
        "c.y u.u, u.y table.u, table.y area.u", c=s.Constant(slope), u=s.Integrator(), table=table, area=s.Integrator()
    )
    assert compile_diagram(diagram).simulate(10.0).final["area.y"] == pytest.approx(1e-4, rel=1e-4)


def test_columns_of_a_file_by_name_and_by_number(tmp_path):
    path = tmp_path / "drive.csv"
    path.write_text("time;speed;load\n0;0,5;1\n4;4,5;-3\n", encoding="utf-16")
    diagram = wired(
        every=s.CombiTimeTable(path),
        named=s.CombiTimeTable(str(path), columns="load"),
        numbered=s.CombiTimeTable(path, columns=[3, 2]),
    )
    result = run(diagram, 4.0, T)
    close(result["every.y"], np.c_[T + 0.5, 1 - T])
    close(result["named.y"], 1 - T)
    close(result["numbered.y"], np.c_[1 - T, T + 0.5])
    with pytest.raises(ModelError, match="Did you mean 'load'"):
        s.CombiTimeTable(path, columns="loda")
    with pytest.raises(ModelError, match=r"has 3 columns, and must have two\. Use CombiTimeTable"):
        s.TimeTable(path)


def bell():
    x = np.concatenate([[0], np.linspace(5.13, 5.1302, 2001), [10]])
    return np.column_stack([x, np.exp(-(((x - 5.1301) / 1e-5) ** 2))])


def comb():
    teeth = [[[at, 0], [at + 1e-4, 1], [at + 2e-4, 0]] for at in np.linspace(0.1337, 9.7, 40)]
    return np.vstack([[[0, 0]], *teeth, [[10, 0]]])


def ripple():
    return np.array([[0, 0], [5.1337, 0], [5.1338, 0.01], [5.1339, 0], [10, 0], [11, 1]])


@pytest.mark.parametrize("make", [bell, comb, ripple])
def test_a_lookup_sees_a_smooth_peak_many_spikes_and_a_low_one(make):
    rows = make()
    diagram = wired(
        "c.y u.u, u.y table.u, table.y area.u",
        c=s.Constant(),
        u=s.Integrator(),
        table=s.CombiTable1Ds(rows),
        area=s.Integrator(),
    )
    x, y = rows[rows[:, 0] <= 10].T
    area = np.diff(x) @ (y[1:] + y[:-1]) / 2
    assert run(diagram, 10.0, 2, "auto").final["area.y"] == pytest.approx(area, rel=1e-4)


def test_a_lookup_sees_a_spike_that_one_run_puts_into_its_table():
    flat = [[0, 0], [1, 0], [2, 0], [3, 0], [10, 0], [11, 1]]
    diagram = wired(
        "c.y table.u, table.y area.u", c=s.ContinuousClock(), table=s.CombiTable1Ds(flat), area=s.Integrator()
    )
    model = compile_diagram(diagram)
    assert not model.simulate(10.0).events
    assert model.simulate(10.0, parameters={"table.table": ripple()}).final["area.y"] == pytest.approx(1e-6, rel=1e-3)
