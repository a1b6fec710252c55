"""Fleets as C and as FMUs, and an agent's units in a closed loop."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from exporting import SANITIZED, drive, make, needs_make, simulate
from fleets import scalar_fleet
from netlists import close
from support import reference

from shoal.blocks import ModelError
from shoal.systems import Control, Funnel, Scenario, simulate_fleet
from shoal.systems.export import export_agent, export_fleet, export_terms

pytestmark = needs_make

MEETING = [2 / 15, 1 / 6, 1 / 2, -(np.pi / 6 + np.pi / 8) / 3]


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder = export_fleet(Scenario.load("rov-secure"), tmp_path_factory.mktemp("secure"))
    return folder, simulate(make(folder, None), "--events")


def test_the_attacked_fleet_raises_its_one_alarm_and_meets(secure):
    folder, run = secure
    assert "-std=c99 -Wall" in (folder / "Makefile").read_text()
    assert run.status == 0
    assert run.header == ["t", *(f"agent{k}.{axis}" for k in "1234" for axis in ("x", "y", "z", "psi"))]
    assert run.errors.count("alarm") == 1
    close(run.events("agent4.switch.alarm"), [31.4161], 1e-3)
    close(run("t"), np.arange(321) / 4, 0)
    close(run.rows[-1, 1:].reshape(4, 4), [MEETING] * 3 + [[0] * 4], 1e-3)


def test_the_attacked_fleet_follows_the_reference(secure):
    close(secure[1].rows, np.loadtxt(reference("rov", "paper-secure.csv"), delimiter=",", skiprows=1), 1e-5)


def test_without_defence_it_ends_at_the_funnel_wall_and_weights_are_fixed(secure):
    run = simulate(secure[0], *(word for k in "1234" for word in ("--set", f"agent{k}.switch.defence=0")))
    assert run.status == 1
    assert 34 < run("t")[-1] < 38
    assert simulate(secure[0], "--set", "agent1.weights=2").status == 2


def test_it_is_clean_under_the_sanitizers(secure, tmp_path):
    run = simulate(make(export_fleet(Scenario.load("rov-secure"), tmp_path), SANITIZED))
    assert (run.status, run.errors) == (0, "")
    close(run.rows, secure[1].rows, 1e-6)


def test_the_filtered_fleet_as_an_fmu_agrees_with_shoal(tmp_path):
    fmpy, scenario = pytest.importorskip("fmpy"), Scenario.load("rov-filtered")
    path = str(export_fleet(scenario, tmp_path / "fleet.fmu", to="fmu"))
    assert pytest.importorskip("fmpy.validation").validate_fmu(path) == []
    theirs = fmpy.simulate_fmu(path, output_interval=0.25, record_events=False)
    positions = np.array(theirs.tolist())[:, 1:].reshape(-1, 4, 4)
    close(positions, scenario.run(backend="vm").positions, 1e-5)
    close(positions[-1], [MEETING] * 3 + [[0] * 4], 1e-3)


def test_the_exported_units_at_100_hz_isolate_vehicle_4_and_the_rest_meet(tmp_path):
    folder = make(export_agent(Scenario.load("rov-filtered"), tmp_path / "agent"), None)
    body = Path(__file__).with_name("closed_loop.c").read_text()
    said = np.array(drive(folder, ["controller.h", "decision.h"], body))
    positions, isolated = said[:-4].reshape(321, 4, 4), said[-4:]
    # Without sampling the alarm comes at 30.00565 s.
    close(isolated, [-1, -1, -1, 30.01], 1e-9)
    close(positions[-1], [MEETING] * 3 + [[0] * 4], 1e-3)
    assert "gamma_theta" not in (folder / "decision.h").read_text()


def test_a_period_that_the_gains_cannot_bear_is_warned_of(tmp_path):
    fleet = scalar_fleet(2, control=Control(c=[3, 7], funnel=Funnel(floor=0.1)))
    with pytest.warns(UserWarning, match=r"well below 0\.1 s"):
        export_agent(fleet, tmp_path, period=0.11)


def test_units_of_two_agents_and_of_the_paper_design_go_into_one_program(tmp_path):
    fleet = scalar_fleet(2, "paper", graph=nx.path_graph(range(1, 5)))
    folders = [make(export_agent(fleet, tmp_path / f"a{k}", agent=k, name=f"a{k}")) for k in (1, 2)]
    body = "SAY(A1_DECISION_NU); SAY(A2_DECISION_NU); SAY(A2_CONTROLLER_NU);"
    headers = [f"../a{k}/a{k}_{unit}.h" for k in (1, 2) for unit in ("controller", "decision")]
    objects = [path for folder in folders for path in folder.glob("*.o")]
    assert drive(folders[0], headers, body, objects) == [1 + 3, 1 + 2 * 3, 2 + 3 + 1]


def test_a_fleet_from_python_with_awkward_names(tmp_path):
    fleet = scalar_fleet(graph=nx.cycle_graph(["a.b", "a_b", "=*/", "水,"]))
    run = simulate(make(export_fleet(fleet, tmp_path, duration=10.0)))
    assert run.header == ["t", "a.b.x", "a_b.x", "'=*/.x", "水,.x"]
    close(run.rows[:, 1:], simulate_fleet(fleet, 10.0, backend="vm").positions[:, :, 0], 1e-6)


def test_terms_of_the_derivation_are_functions_of_their_own(tmp_path):
    folder = make(export_terms(scalar_fleet(2), tmp_path / "terms", ["alpha_1", "dalpha_1/ddelta"]))
    body = """
        double x = 0.3, r = 0.1, r_1 = 0.05, theta[] = {0.5, -0.2}, pi = 0.7, delta = 0.8, c[] = {2, 3}, out;
        alpha_1_eval(&x, &r, &r_1, theta, &pi, &delta, c, &out); SAY(out);
        dalpha_1_ddelta_eval(&x, &r, &delta, &out); SAY(out);
    """
    alpha = -2 * 0.2 - (0.5 * np.sin(0.3) - 0.2 * 0.09 / 1.09) + 0.7 - np.arctanh(0.25) + 0.05
    close(drive(folder, ["alpha_1.h", "dalpha_1_ddelta.h"], body), [alpha, 0.2 / (0.8**2 - 0.2**2)], 1e-14)


@pytest.mark.parametrize(
    ("export", "text"),
    [
        (lambda fleet, path: export_fleet(fleet, path), "duration must be"),
        (lambda fleet, path: export_fleet(fleet, path, to="rust"), "format"),
        (lambda fleet, path: export_fleet("rov-secure", path), "Scenario.load"),
        (lambda fleet, path: export_agent(fleet, path, agent=9), "9"),
        (lambda fleet, path: export_terms(fleet, path, ["alpha_1", "alpha_9"]), "no 'alpha_9'"),
        (lambda fleet, path: export_terms(fleet, path, []), "at least one term.*alpha_1"),
    ],
)
def test_wrong_requests_write_nothing(tmp_path, export, text):
    with pytest.raises(ModelError, match=text):
        export(scalar_fleet(), tmp_path / "out")
    assert not list(tmp_path.iterdir())
