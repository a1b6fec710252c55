"""What is worked out for many names or agents at once is what it would be for each alone."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest

from shoal.base.errors import ModelError
from shoal.blocks import Block, Eq, Parameter, Variable, der
from shoal.cli import main
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.report import figures, report_html
from shoal.systems import Agent, Fleet, Run, Scenario, strict_feedback
from shoal.systems.runs import gather, signals, storage_tables

MATRIX = np.arange(6.0).reshape(2, 3)


class Ramps(Block):
    def __init__(self, slope):
        self.slope, self.table = Parameter(slope), Parameter(slope * MATRIX)
        self.x, self.pair = Variable(start=0.0), Variable(2)

    def equations(self):
        yield Eq(der(self.x), self.slope)
        yield Eq(self.pair, ca.vertcat(self.x**2, self.x + self.table[1, 2]))


@pytest.fixture(scope="module")
def ramps():
    diagram = Diagram()
    for k in range(450):
        diagram.add(f"r{k}", Ramps(float(k)))
    return compile_diagram(diagram, "vm")


@pytest.mark.parametrize("rows", [None, [1, 2], [3, 0, 3], [-1, 0], []])
@pytest.mark.parametrize("count", [3, 450])
def test_names_of_any_shapes_are_selected_at_any_rows(ramps, rows, count):
    result = ramps.simulate(3.0, times=[0, 1, 2, 3], parameters={"r1.slope": 7.0})
    t = result.t if rows is None else np.append(result.t, 3.0)[rows]
    slopes = [7.0 if k == 1 else k for k in range(count)]
    states = result.select([f"r{k}.x" for k in range(count)], rows)
    assert np.allclose(list(states.values()), np.outer(slopes, t))
    mixed = result.select([f"r{k}.{name}" for k in range(count) for name in ("pair", "table", "x", "x")], rows)
    for k, slope in enumerate(slopes):
        assert mixed[f"r{k}.table"].shape == (len(t), 2, 3)
        assert np.allclose(mixed[f"r{k}.table"], k * MATRIX)
        assert np.allclose(mixed[f"r{k}.pair"], np.column_stack([(slope * t) ** 2, slope * t + 5 * k]))


def test_the_same_names_are_read_afresh_from_each_run(ramps):
    for slope in (1.0, 2.0):
        final = ramps.simulate(1.0, times=[1.0], parameters={"r0.slope": slope}).final
        found = final.select(["r0.x", "r0.pair"])
        assert isinstance(found["r0.x"], float)
        assert found["r0.pair"] == pytest.approx([slope**2, slope])
    with pytest.raises(ModelError, match="goes by its dotted name"):
        final.select([ca.SX.sym("x"), "r0.pair"])


@pytest.mark.parametrize("start", [[0.0, 1.0], [1.0, -1.0], [-4.0, 1.0]])
def test_the_first_agent_that_starts_where_beta_is_singular_is_named(start):
    # The three starts give a column of zeros, columns that are in line, and a NaN.
    def beta(x):
        return ca.blockcat([[ca.sqrt(x[0][0]), 1], [0, 1 + x[0][1]]])

    plain, odd = strict_feedback([0], [0], size=2), strict_feedback([0], [0], size=2, beta=beta)
    agents = [Agent(odd, [1.0, 1.0]), Agent(plain, start), Agent(odd, start), Agent(odd, start)]
    with pytest.raises(ModelError, match="Agent '2': beta is singular"):
        Fleet(nx.path_graph(4), agents)


def test_agents_share_a_control_only_if_their_gains_are_equal():
    changes = {"agents.count": 6, "agents.control.c": "2 + floor(i / 4)"}
    fleet = Scenario.load("rov-swarm", changes).to_fleet()
    assert [fleet.control_of(k).c[0] for k in range(1, 7)] == [2, 2, 2, 3, 3, 3]
    assert fleet.control_of(1) is fleet.control_of(3)


def test_a_large_run_is_saved_without_keeping_its_signals(monkeypatch, tmp_path):
    monkeypatch.setattr(gather, "_MANY_AGENTS", 2)
    monkeypatch.setattr(storage_tables, "_MANY_ROWS", 1)
    monkeypatch.setattr(signals, "_NAMES_AT_ONCE", 7)
    run = Scenario.load("rov-filtered", {"duration": 1.0}).run(backend="vm")
    run.signals["2.funnel"], run.signals["2.mine"] = run.t, np.c_[run.t, -run.t]
    del run.signals["3.theta"]
    saved = Run.open(run.save(tmp_path / "run"))
    assert run.signals._values["1.input"] is None
    assert list(saved.signals) == list(run.signals)
    for name, values in run.signals.items():
        assert np.array_equal(saved.signals[name], values), name

    monkeypatch.setattr(figures, "figure_names", lambda run: ())
    assert main(["run", "rov-filtered", "--set", "duration=1", "--backend", "vm", "--out", str(tmp_path / "cli")]) == 0
    assert (tmp_path / "cli" / "report.html").read_text() == report_html(
        Run.open(tmp_path / "cli"), title="rov-filtered"
    )
