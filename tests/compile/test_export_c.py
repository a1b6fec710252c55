"""The program `simulate`, and the functions of the header."""

import re
import subprocess

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from exporting import (
    FALL,
    SANITIZED,
    ball,
    bounce_times,
    compiled,
    drive,
    height,
    make,
    needs_make,
    pendulum,
    rectifier,
    run_c,
    simulate,
)
from netlists import circuit, close, wired
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipj
from support import block

from shoal.blocks import Block, Discrete, Eq, Input, Parameter, Set, Stop, Variable, When, der, time
from shoal.blocks import electrical as e

pytestmark = needs_make


@pytest.fixture(scope="module")
def dropped(tmp_path_factory):
    return make(compiled(ball()).export_c(tmp_path_factory.mktemp("ball"), name="ball", stop=3.0), None)


def test_a_ball_bounces_when_the_closed_form_says(dropped):
    run = simulate(dropped, "--events", "--set", "e=0.9")
    assert (run.status, run.header, len(run.rows)) == (0, ["t", "h", "v"], 501)
    close(run.events("bounce"), bounce_times(0.9, 4), 1e-7)
    close(run("h"), height(run("t"), 0.9), 1e-6)


def test_the_output_step_changes_neither_events_nor_values(dropped):
    coarse, fine = (simulate(dropped, "--events", "--output-step", step) for step in (1.5, 0.001))
    assert coarse.errors == fine.errors
    assert (coarse.rows == fine.rows[::1500]).all()


@pytest.mark.parametrize("restitution", [0.1, 0.8, 0.95])
def test_endless_bounces_end_with_a_message_and_above_the_floor(dropped, restitution):
    run = simulate(dropped, "--stop", 30, "--output-step", 0.01, "--set", f"e={restitution}")
    assert run.status == 1
    assert "bounce comes ever faster" in run.errors
    assert run("t")[-1] == pytest.approx(FALL * (1 + restitution) / (1 - restitution), abs=0.011)
    assert run("h").min() > -1e-9


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("--stop", "needs a value"),
        ("--stop soon", "a finite number"),
        ("--stop nan", "a finite number"),
        ("--output-step 0", "positive, finite"),
        ("--output-step 1e-12", "billion rows"),
        ("--rtol 2", "rtol must be between"),
        ("--event-resolution 1e-20", "billionth"),
        ("--set h=1", "names no parameter"),
        ("--set e[1]=1", "names no parameter"),
        ("--set e", "NAME=VALUE"),
        ("--set e=1,2", "needs one number"),
        ("--set e=nan", "needs one number"),
        ("--fast", "was not expected"),
    ],
)
def test_bad_options_are_named(dropped, words, text):
    run = simulate(dropped, *words.split())
    assert (run.status, run.header) == (2, [])
    assert text in run.errors


def test_the_header_serves_a_solver_of_ones_own(dropped):
    """The midpoint rule is exact for a parabola, and the crossing is found by bisection."""
    said = drive(
        dropped,
        ["ball.h"],
        """
        static ball_model m;
        double f[BALL_NX], g[BALL_NGUARDS], nonzeros[BALL_NNONZEROS], low = 0, high = 1;
        ball_init(&m);
        SAY(ball_advance(&m, 1) == BALL_REFUSED);
        m.p[BALL_P_e] = 0.5;
        SAY(ball_start(&m));
        for (int k = 0; k <= 60; k++) {
            const double t = k < 60 ? (low + high) / 2 : high;
            m.t = 0, m.x[BALL_X_h] = 1, m.x[BALL_X_v] = 0;
            ball_rhs(&m, f);
            m.x[BALL_X_v] += t / 2 * f[BALL_X_v];
            ball_rhs(&m, f);
            m.t = t, m.x[BALL_X_h] = 1 + t * f[BALL_X_h], m.x[BALL_X_v] = t * f[BALL_X_v];
            *(ball_guards(&m, g) ? &high : &low) = t;
        }
        SAY(ball_update(&m)); SAY(m.t); SAY(m.x[BALL_X_v]); SAY(isinf(ball_next_time(&m)) != 0);
        ball_jacobian(&m, nonzeros);
        SAY(BALL_NNONZEROS); SAY(ball_jacobian_starts[BALL_X_h + 1] - ball_jacobian_starts[BALL_X_h]);
        SAY(ball_jacobian_columns[0] == BALL_X_v); SAY(nonzeros[0]);
        """,
    )
    close(said, [1, 0, 0, FALL, 0.5 * 9.81 * FALL, 1, 1, 1, 1, 1], 1e-12)


def test_the_header_is_valid_in_cpp(dropped):
    subprocess.run(["cc", "-xc++", "-fsyntax-only", "-Wall", "-Werror", dropped / "ball.h"], check=True)


def test_robertsons_stiff_dae_reaches_the_published_values(tmp_path):
    problem = block(
        lambda s: [
            Eq(der(s.a), -0.04 * s.a + 1e4 * s.b * s.c),
            Eq(der(s.b), 0.04 * s.a - 1e4 * s.b * s.c - 3e7 * s.b**2),
            Eq(s.a + s.b + s.c, 1),
        ],
        a=Variable(start=1.0),
        b=Variable(start=0.0),
        c=Variable(),
    )
    run = run_c(tmp_path, problem, outputs=list("abc"), stop=1e11, rtol=1e-10, atol=1e-22)
    # The test set for initial value problems, University of Bari.
    assert_allclose(run.rows[-1, 1:], [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050], rtol=1e-6)


def test_an_algebraic_loop_agrees_with_scipy_and_is_clean_under_the_sanitizers(tmp_path):
    assert compiled(rectifier()).integrator == "idas"
    run = run_c(tmp_path, rectifier(), outputs=["c.v", "d.i"], stop=2.0, flags=SANITIZED)

    def current(t, v):
        drop = 5 * np.sin(2 * np.pi * t) - v
        across = brentq(lambda u: u + 100 * (1e-6 * np.expm1(u / 0.04) + u / 1e8) - drop, -20, 1, xtol=1e-15)
        return (drop - across) / 100

    rate = lambda t, v: (current(t, v[0]) - v / 1000) / 1e-3  # noqa: E731
    voltage = solve_ivp(rate, (0, 2), [0.0], t_eval=run("t"), rtol=1e-10, atol=1e-12).y[0]
    assert (run.status, run.errors) == (0, "")
    close(run("c.v"), voltage, 1e-6)
    close(run("d.i"), list(map(current, run("t"), voltage)), 1e-8)


def test_ideal_diodes_find_their_modes(tmp_path):
    diodes = {f"d{k}": (e.IdealDiode(0, 1e-9), at) for k, at in enumerate(["a plus", "b plus", "0 a", "0 b"])}
    bridge = circuit(source=(e.SineVoltage(10, 50), "a b"), r=(e.Resistor(10), "plus 0"), **diodes)
    run = run_c(tmp_path, bridge, outputs=["r.v"], stop=30.0, output_step=0.0137, flags=SANITIZED)
    assert run.status == 0
    close(run("r.v"), np.abs(10 * np.sin(100 * np.pi * run("t"))), 1e-7)


def test_a_pendulum_of_index_three_keeps_its_length(tmp_path):
    run = run_c(tmp_path, pendulum(), outputs=["x", "y"], stop=10.0, flags=SANITIZED)
    close(np.hypot(run("x"), run("y")), 1, 1e-9)
    close(run("x"), np.sin(2 * ellipj(3.5 * run("t"), 4 * 9.81 / 49)[3]), 1e-4)


def test_events_of_every_kind(tmp_path):
    def equations(s):
        yield Eq(der(s.x), 1)
        yield Eq(der(s.area), ca.floor(s.x) + ca.if_else(ca.logic_and(time >= 0.5, time < 0.5001), 1e4, 0))
        yield When(time >= s.next, Set(s.next, s.next + 0.1), Set(s.held, s.x), name="sample", at_start=True)
        yield When(s.x > 1.05, Set(s.a, s.b), name="one")
        yield When(1.05 - s.x < 0, Set(s.b, s.a), name="other")
        yield When(s.a > s.b, Set(s.late, time), name="cascade")
        yield When(s.x < 5, Set(s.late, -1), name="never")
        yield When((s.x - 1.77) ** 2 < 1e-12, name="dip")
        yield When(s.x > 2.55, Stop("full"), name="end")

    held = {name: Discrete(start=start) for name, start in {"next": 0, "held": -1, "a": 1, "b": 2, "late": 0}.items()}
    made = block(equations, x=Variable(start=0.0), area=Variable(start=0.0), **held)
    run = run_c(tmp_path, made, outputs=["held", "a", "b", "late", "area"], stop=3.0, output_step=0.1)
    assert run.status == 1
    assert run.errors.endswith("the run stopped at t = 2.55: full\n")
    assert run.events("never") == []
    close(run.events("sample"), np.arange(26) / 10, 1e-14)
    close(run.events("dip"), [1.77 - 1e-6], 1e-9)
    close(run("held"), run("t"), 1e-12)
    close(run.rows[-1], [2.5, 2.5, 2, 1, 1.05, 1 + 2 * 0.5 + 1], 1e-8)


@pytest.mark.parametrize("source", ["time", "shaft"])
def test_no_crest_of_a_fast_sine_is_stepped_over(tmp_path, source):
    """Nothing but the crests moves the area, so the error test alone would let the steps grow past them."""

    def equations(s):
        yield Eq(der(s.angle), 100 * np.pi)
        if source == "time":
            yield Eq(der(s.area), ca.fmax(ca.sin(100 * np.pi * time), 0.9))
        else:
            yield Eq(der(s.area), ca.sin(s.angle) > 0.5)

    run = run_c(tmp_path, block(equations, angle=Variable(start=0.0), area=Variable(start=0.0)), stop=20.0)
    edge = np.arcsin(0.9)
    mean = 0.9 + (2 * np.cos(edge) - 0.9 * (np.pi - 2 * edge)) / (2 * np.pi) if source == "time" else 1 / 3
    assert run("area")[-1] == pytest.approx(20 * mean, rel=1e-4)


def test_a_guard_on_an_algebraic_unknown_fires_once_at_each_crossing(tmp_path):
    made = block(lambda s: [Eq(s.z**3 + s.z, 2 * ca.sin(time)), When(s.z > 0.5, name="up")], z=Variable())
    run = run_c(tmp_path, made, stop=200 * np.pi)
    assert run.status == 0
    close(run.events("up"), np.arcsin(0.625 / 2) + 2 * np.pi * np.arange(100), 1e-9)


def test_a_guard_in_rounding_noise_does_not_switch_for_ever(tmp_path):
    def equations(s):
        yield Eq(der(s.x), ca.cos(time))
        yield Eq(der(s.y), ca.if_else((s.x + 0.1) ** 2 - s.x**2 - 0.2 * s.x > 0.01, 1, 1 + 1e-9))

    run = run_c(tmp_path, block(equations, x=Variable(start=1.0), y=Variable(start=0.0)), stop=10.0, max_events=50)
    assert run.status == 0
    close(run("y"), run("t"), 1e-7)


def test_runs_that_cannot_go_on_say_why_and_keep_their_rows(tmp_path):
    def equations(s):
        def fault(k, value, otherwise=0):
            return ca.if_else(ca.eq(s.fault, k), value, otherwise)

        yield Eq(der(s.x), -1)
        yield When(fault(1, s.x, 1) < 0, Set(s.x, 1e-12), name="stuck")
        yield Eq(der(s.y), fault(2, ca.sqrt(s.x)) + fault(3, s.y**2))
        yield Eq(s.z**2, ca.if_else(time < 1, 1, fault(4, -1, 1)))
        yield Eq(s.w, ca.if_else(fault(5, time - 1 + s.w, -1) > 0, -1, 0))
        yield When(fault(6, s.x, 1) < 0, Set(s.d, 5), name="a")
        yield When(fault(6, s.x, 1) < 0, Set(s.d, 6), name="b")
        yield When(fault(7, s.x, 1) < 0, Set(s.x, 1e-3), name="saw")
        yield When(fault(8, s.x, 1) < 0, Set(s.x, 5), name="up")
        yield When(fault(8, s.x, 1) > 2, Set(s.x, -1), name="down")
        yield When(fault(9, s.x, 1) < 0, Set(s.d, ca.sqrt(s.x - 1)), name="root")

    states = {"x": Variable(start=1.0), "y": Variable(start=1.0), "z": Variable(guess=1.0), "w": Variable()}
    made = block(equations, fault=Parameter(0.0), d=Discrete(start=0.0), **states)
    folder = make(compiled(made).export_c(tmp_path, stop=2.0, output_step=0.3, max_events=150), SANITIZED)
    texts = ["is chattering", "equation for y is not finite", "y grows without bound", "No values were found"]
    texts += ["no consistent side", "set d to different values", "the last of them saw", "trigger each other", "NaN"]
    for fault, text in enumerate(texts, 1):
        run = simulate(folder, "--set", f"fault={fault}")
        assert (fault, run.status, len(run.rows)) == (fault, 1, 4)
        assert text in run.errors
    assert simulate(folder).status == 0


class Tank(Block):
    def __init__(self):
        self.size = Parameter(2.0)
        self.twice = Parameter(2 * self.size)
        self.rates = Parameter([1.0, 2.0])
        self.x = Variable(2, start=self.twice)
        self.level = Variable(guess=1.0)

    def equations(self):
        yield Eq(der(self.x), -self.rates * self.x)
        yield Eq(der(self.level), 0)

    def initial_equations(self):
        yield Eq(self.level**3, self.twice)

    def assertions(self):
        yield self.size > 0, "the size must be positive"


def test_starts_and_bound_parameters_follow_a_changed_parameter(tmp_path):
    model = compiled(wired(tank=Tank()))
    folder = make(model.export_c(tmp_path, outputs=["tank.x", "tank.level", "tank.twice"], parameters={"tank.size": 4}))
    close(simulate(folder).rows[-1], [1, 8 / np.e, 8 / np.e**2, 2, 8], 1e-6)
    changed = simulate(folder, "--set", "tank.size=13.5", "--set", "tank.rates=3", "--set", "tank.rates[0]=0")
    close(changed.rows[-1], [1, 27, 27 / np.e**3, 3, 27], 1e-6)
    refused = simulate(folder, "--set", "tank.size=-1")
    assert (refused.status, refused.errors) == (2, "simulate: error: tank: the size must be positive (tank.size).\n")
    listed = subprocess.run([folder / "simulate", "--list"], capture_output=True, text=True).stdout
    assert listed == "tank.size=4\ntank.rates=1,2\n"


def test_a_changed_input_acts_from_the_time_reached_and_a_table_exports(tmp_path):
    table = ca.interpolant("double", "linear", [[0, 1, 2]], [0, 10, 12])
    made = block(
        lambda s: [Eq(der(s.x), table(s.u)), When(s.u > 1, Set(s.seen, time))],
        u=Input(),
        x=Variable(start=0.0),
        seen=Discrete(start=0.0),
    )
    folder = make(compiled(made, inputs={"u": 0.5}).export_c(tmp_path / "c", outputs=["x", "seen"]))
    body = """
        static model_model m;
        double y[MODEL_NY];
        model_init(&m);
        SAY(model_start(&m) || model_advance(&m, 0.4));
        m.u[MODEL_U_u] = NAN;
        SAY(model_advance(&m, 3) == MODEL_REFUSED);
        puts(model_message(&m));
        m.u[MODEL_U_u] = 1.5;
        SAY(model_advance(&m, 3) || model_outputs(&m, y)); SAY(y[MODEL_Y_x]); SAY(y[MODEL_Y_seen]);
    """
    expected = [0, 1, "The input u is not finite.", 0, pytest.approx(0.4 * 5 + 2.6 * 11), 0.4]
    assert drive(folder, ["model.h"], body) == expected


def test_a_large_random_network_of_stiff_parts_agrees_with_its_eigenvectors(tmp_path):
    """Its whole matrix would fill in, so the solver factorises each part alone."""
    graph = nx.random_regular_graph(6, 700, seed=1)
    start = np.random.default_rng(0).normal(size=700)
    nodes = [block(lambda s: [], x=Variable(start=value), y=Variable(start=0.0)) for value in start]

    def equations(s):
        for k, node in enumerate(nodes):
            yield Eq(der(node.x), sum(nodes[j].x - node.x for j in graph[k]))
            yield Eq(der(node.y), 1e6 * (node.x - node.y))

    outputs = [f"n[{k}].x" for k in range(700)]
    run = run_c(tmp_path, block(equations, n=nodes), outputs=outputs, output_step=1.0)
    rates, vectors = np.linalg.eigh(nx.laplacian_matrix(graph, range(700)).toarray())
    close(run.rows[-1, 1:], vectors @ (np.exp(-rates) * (vectors.T @ start)), 1e-7)
    # Over this span the coupling itself is stiff.
    close(simulate(tmp_path, "--stop", 1e7, "--output-step", 1e7).rows[-1, 1:], start.mean(), 1e-7)
    assert max(map(int, re.findall(r"\.capacity = (\d+)", (tmp_path / "model.c").read_text()))) < 20_000


def test_a_free_state_keeps_its_start_where_newtons_first_step_is_singular(tmp_path):
    draining = block(lambda s: [Eq(s.q * ca.fabs(s.q), 1 - s.x), Eq(der(s.x), s.q)], q=Variable(), x=Variable())
    run = simulate(make(compiled(draining).export_c(tmp_path, outputs=["q"]), None))
    close(run("q"), 1 - run("t") / 2, 1e-6)
