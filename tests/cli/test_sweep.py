import csv

import pytest

from shoal.cli import main
from shoal.cli.sweep import parse_variation
from shoal.systems.sweeps.sweep import Choice, LogUniform, Normal, Uniform


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5, 1e3", [1, 2.5, 1000]),
        ("[1,2]", [1, 2]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("true,False,paper", [True, False, "paper"]),
        ('fmax(t,1),"a,b"', ["fmax(t,1)", "a,b"]),
        ("linspace(0, 0.4, 5)", [0, 0.1, 0.2, 0.3, 0.4]),
        ("geomspace(0.1,100,4)", [0.1, 1, 10, 100]),
        ("integers(2,4)", range(2, 5)),
        ("Uniform(-1,1)", Uniform(-1, 1)),
        ("log-uniform(1e-3,1)", LogUniform(0.001, 1)),
        ("normal(0,2)", Normal(0, 2)),
        ("choice(ring,star)", Choice(["ring", "star"])),
        ("choice(integers(1,9))", Choice(range(1, 10))),
    ],
)
def test_ways_to_give_values(text, values):
    assert parse_variation(f"a.b={text}") == ("a.b", values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["control.eta"], "takes KEY=VALUES"),
        (["control.eta=1,"], "a value is missing"),
        (["control.etta=3,4"], "Did you mean 'eta'"),
        (["control.eta=3", "control.eta=4"], "twice"),
        (["control.eta=linspce(1,2,3)"], "Did you mean 'linspace'"),
        (["control.eta=linspace(1,2)"], "expected linspace(FIRST, LAST, COUNT)"),
        (["control.eta=geomspace(0,2,3)"], "neither 0"),
        (["control.eta=uniform(3,4)"], "how many draws"),
        (["control.eta=low,high"], "No member of the sweep is valid"),
    ],
)
def test_bad_input(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", "rov-filtered", "--vary", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_sweep_ends_in_a_table_and_a_plot_and_is_not_run_twice(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["sweep", "rov-filtered", "--set", "duration=31", "--vary", "attack.start=30,30.5,soon", "--workers", "0"]
    assert main([*command, "--plot", "delay"]) == 2
    assert "The members are kept" in capsys.readouterr().err
    monkeypatch.setattr("shoal.systems.sweeps.fleets.compile_fleet", None)
    assert main(command) == 1
    assert "3 members: 2 completed, 1 invalid" in capsys.readouterr().out
    (folder,) = (tmp_path / "runs").iterdir()
    rows = list(csv.DictReader((folder / "table.csv").read_text().splitlines()))
    assert [row["isolated"] for row in rows] == ["4", "4", ""]
    # An independent implementation of the filtered design raises this alarm at 30.00565 s.
    assert float(rows[0]["detection_delay"]) == pytest.approx(0.00565, abs=1e-4)
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "plot.pdf").read_bytes().startswith(b"%PDF")
