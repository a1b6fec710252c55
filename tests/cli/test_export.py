import shlex
from pathlib import Path

import numpy as np
import pytest
from exporting import make, needs_make, simulate
from netlists import close

from shoal.cli import main

SCENARIO = """\
duration = 12
output_step = 0.5
plant = { model = "benchmark", order = 2 }
graph.topology = "ring"
agents = { count = 3, start = "i/10" }
attack = { agent = 2, start = 5, kind = "sine", size = 3 }
solver = { rtol = 1e-9, method = "bdf" }
"""


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(SCENARIO)
    return lambda options: (main(["export", "study.toml", *shlex.split(options)]), *capsys.readouterr())


@needs_make
def test_simulate_prints_what_shoal_run_writes(export):
    assert export("--to c --out 'my fleet' --set control.eta=3") == (
        0,
        "Wrote my fleet\nNext: make -C 'my fleet' && 'my fleet/simulate'\n",
        "",
    )
    printed = simulate(make(Path("my fleet")))
    main(shlex.split("run study.toml --set control.eta=3 --out run --no-report --backend vm"))
    assert ",".join(printed.header) == Path("run/positions.csv").read_text().splitlines()[0]
    close(printed.rows, np.loadtxt("run/positions.csv", delimiter=",", skiprows=1), 1e-5)


@needs_make
def test_an_fmu_with_chosen_outputs(export):
    fmpy = pytest.importorskip("fmpy")
    assert export("--to fmu --out out/a.fmu --name ring --output agent2.switch.isolated") == (
        0,
        "Wrote out/a.fmu\n",
        "",
    )
    run = fmpy.simulate_fmu("out/a.fmu")
    assert run.dtype.names == ("time", "agent2.switch.isolated")
    assert (run[0].tolist(), run[-1].tolist()) == ((0, 0), (12, 1))


def test_an_agent_and_terms(export):
    assert export("--to agent --agent 3 --period 0.002 --substeps 2 --out a")[0] == 0
    assert "#define CONTROLLER_PERIOD 0.002" in Path("a/controller.h").read_text()
    assert "agent '3'" in Path("a/decision.h").read_text()
    assert export("--to terms --term u --term dalpha_1/dx_1 --out t")[0] == 0
    assert sorted(path.name for path in Path("t").glob("*.h")) == ["dalpha_1_dx_1.h", "u.h"]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("--to c", "--out"),
        ("--to java --out a", "invalid choice"),
        ("--out a --period 0.1", "--period goes with --to agent, not with --to c"),
        ("--to agent --out a --period -1", "period must be greater than 0"),
        ("--to terms --out a", "Name at least one term"),
        ("--out a --output agent1.plant.xx", "Did you mean 'agent1.plant.x'"),
        ("--out .", "holds study.toml, which no export wrote"),
        ("--out ''", "Expected a path"),
        ("--to fmu --out study.toml", "is no FMU that Shoal wrote"),
    ],
)
def test_bad_input_is_status_2_and_writes_nothing(export, options, text):
    status, output, errors = export(options)
    assert (status, output) == (2, "")
    assert text in errors
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("study.toml", SCENARIO)]
