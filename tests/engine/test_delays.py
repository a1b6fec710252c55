"""Transport delays, against the method of steps and closed forms."""

from math import factorial

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from exporting import compiled, drive, make, needs_make, simulate
from netlists import close
from support import block

from shoal.blocks import Eq, Input, Output, Parameter, Variable, delay, der, time
from shoal.compile import compile_diagram


def by_steps(t, lag=1.0):
    """x' = -x(t - lag) from a history of 1."""
    return sum((-1) ** k * np.maximum(t - (k - 1) * lag, 0) ** k / factorial(k) for k in range(40))


def feedback():
    return block(lambda s: [Eq(der(s.x), -delay(s.x, s.lag))], lag=Parameter(1.0), x=Output(start=1.0))


def test_delayed_feedback_follows_the_method_of_steps(backend):
    model = compile_diagram(feedback(), backend)
    assert model.simulate(3.0).final["x"] == pytest.approx(-1 / 6, abs=1e-7)
    result = model.simulate(8.0, parameters={"lag": 0.7}, rtol=1e-10, atol=1e-12)
    close(result["x"], np.array(by_steps(result.t, 0.7), dtype=float), 1e-8)


@pytest.mark.parametrize("lag", [0.0, 1e-9])
def test_a_delay_of_nothing_is_none(lag, backend):
    result = compile_diagram(feedback(), backend).simulate(2.0, parameters={"lag": lag})
    close(result["x"], np.exp(-result.t), 1e-6)


def test_jumps_and_kinks_come_out_as_events(backend):
    def equations(s):
        yield Eq(s.u, ca.if_else(time > 0.3, 1, 0) + ca.if_else(time > 0.5, time - 0.5, 0))
        yield Eq(s.y, delay(s.u, 0.25))
        yield Eq(s.z, delay(s.y, 1.0))
        yield Eq(der(s.area), s.z)

    made = block(equations, u=Variable(), y=Variable(), z=Variable(), area=Variable(start=0))
    result = compile_diagram(made, backend).simulate(2.0, times=[0.549999, 0.55, 1.549999, 1.55, 2.0])
    close([event.time for event in result.events if event.kind == "delay"], [0.55, 0.75, 1.55, 1.75], 1e-12)
    close([result["y"], result["z"]], [[0, 1, 1.799999, 1.8, 2.25], [0, 0, 0, 1, 1.25]], 1e-9)
    assert result.final["area"] == pytest.approx(0.45 + 0.25**2 / 2, abs=1e-8)


def test_a_source_is_kept_as_closely_as_the_solver_works_though_no_state_follows_it(backend):
    made = block(lambda s: [Eq(s.y, delay(ca.fabs(ca.cos(time**2)), 2.0))], y=Variable())
    result = compile_diagram(made, backend).simulate(8.0)
    close(result["y"], np.abs(np.cos(np.maximum(result.t - 2, 0) ** 2)), 2e-7)


def test_a_varying_delay_reads_back_and_forth_across_a_jump(backend):
    def equations(s):
        yield Eq(s.y, delay(ca.sin(time) + (time > 2), 1 + 0.9 * ca.sin(3 * time), maximum=2.0))

    result = compile_diagram(block(equations, y=Variable()), backend).simulate(6.0)
    read = result.t - 1 - 0.9 * np.sin(3 * result.t)
    close(result["y"], np.sin(np.maximum(read, 0)) + (read > 2), 1e-7)
    assert sum(event.kind == "delay" for event in result.events) == np.count_nonzero(np.diff(read > 2))


def test_a_narrow_pulse_is_not_stepped_over_when_it_comes_out(backend):
    def equations(s):
        yield Eq(der(s.x), delay(ca.exp(-(((time - 7.13) / 1e-3) ** 2)), 50.0))

    result = compile_diagram(block(equations, x=Variable(start=0)), backend).simulate(100.0)
    assert result.final["x"] == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-4)


def test_delayed_consensus_is_stable_up_to_the_known_delay(backend):
    laplacian = nx.laplacian_matrix(nx.lollipop_graph(3, 2)).toarray().astype(float)
    limit = np.pi / (2 * np.linalg.eigvalsh(laplacian).max())
    made = block(
        lambda s: [Eq(der(s.x), -ca.DM(laplacian) @ delay(s.x, s.lag))],
        lag=Parameter(limit),
        x=Variable(5, start=[1, -2, 3, 0, 1]),
    )
    model = compile_diagram(made, backend)

    def growth(share):
        spread = np.ptp(model.simulate(30.0, parameters={"lag": share * limit}, rtol=1e-6)["x"], axis=1)
        return spread[-100:].max() / spread[150:250].max()

    assert growth(0.98) < 0.8 < 1.25 < growth(1.02)


@needs_make
def test_an_export_keeps_no_more_of_the_past_than_it_needs_and_says_if_that_does_not_fit(tmp_path):
    made = block(
        lambda s: [Eq(der(s.x), ca.cos(time)), Eq(s.y, delay(s.x, s.lag))],
        lag=Parameter(1.0),
        x=Variable(start=0),
        y=Output(),
    )
    folder = make(compiled(made).export_c(tmp_path, stop=300.0, delay_memory=100))
    run = simulate(folder)
    close(run("y"), np.sin(np.maximum(run("t") - 1, 0)), 1e-5)
    run = simulate(folder, "--set", "lag=100")
    assert run.status == 1
    assert "larger delay_memory" in run.errors


@needs_make
def test_an_input_that_a_caller_changes_is_delayed_from_then_on(tmp_path):
    made = block(lambda s: [Eq(der(s.x), delay(s.u, 1.0))], u=Input(), x=Output(start=0.0))
    folder = make(compiled(made, inputs={"u": 0.0}).export_c(tmp_path / "c", stop=10.0))
    body = """
        static model_model m;
        model_init(&m);
        int status = model_start(&m) || model_advance(&m, 0.437);
        m.u[MODEL_U_u] = 2;
        SAY(status || model_advance(&m, 3)); SAY(m.x[MODEL_X_x]);
    """
    close(drive(folder, ["model.h"], body), [0, 2 * (3 - 1.437)], 1e-8)


@needs_make
def test_a_unit_has_delays_too(tmp_path):
    folder = make(compiled(feedback()).export_unit(tmp_path / "u", period=0.003))
    body = """
        static unit_state state;
        double y[UNIT_NY];
        int status = unit_init(&state, NULL);
        for (int k = 0; k <= 1000; k++) status |= unit_step(&state, NULL, y);
        SAY(status); SAY(y[0]);
    """
    close(drive(folder, ["unit.h"], body), [0, -1 / 6], 1e-5)
