import copy
import math
import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import (
    Block,
    Discrete,
    Eq,
    Input,
    ModelError,
    Output,
    Parameter,
    Set,
    Stop,
    Variable,
    When,
    der,
    no_event,
    time,
)
from shoal.compile import compile_diagram
from shoal.graphs import Diagram


class Lag(Block):
    def __init__(self, rate=1.0):
        self.rate = Parameter(rate)
        self.x = Output(start=1.0)

    def equations(self):
        yield Eq(der(self.x), -self.rate * self.x)


def refused(equations, **members):
    diagram = Diagram()
    diagram.add("part", block(equations, **members))
    with pytest.raises(ModelError) as caught:
        compile_diagram(diagram)
    return str(caught.value)


def test_a_subclass_adds_to_the_equations_of_its_base():
    class Squared(Lag):
        def __init__(self):
            super().__init__(2.0)
            self.y = Output()

        def equations(self):
            yield from super().equations()
            yield Eq(self.x**2, self.y)

    result = compile_diagram(Squared()).simulate(1.0)
    assert_allclose(result["y"], np.exp(-4 * result.t), atol=1e-7)


def test_a_block_may_hold_blocks_and_pass_its_parameters_down():
    class Pair(Block):
        def __init__(self):
            self.rate = Parameter(1.0)
            self.lags = [Lag(self.rate), Lag(2 * self.rate)]
            self.y = Output()

        def equations(self):
            yield Eq(self.y, self.lags[0].x * self.lags[1].x)

    model = compile_diagram(Pair())
    assert model.parameters == {"rate": 1.0}
    assert model.simulate(1.0, parameters={"rate": 0.5}).final["y"] == pytest.approx(math.exp(-1.5), rel=1e-6)
    assert model.simulate(1.0, parameters={"rate": 0.5, "lags[1].rate": 3}).final["y"] == pytest.approx(
        math.exp(-3.5), rel=1e-6
    )
    assert model.sensitivities(1.0, "rate")["y", "rate"][-1] == pytest.approx(-3 * math.exp(-3), rel=1e-6)
    alone = model.sensitivities(1.0, "rate", parameters={"lags[1].rate": 2})
    assert alone["y", "rate"][-1] == pytest.approx(-math.exp(-3), rel=1e-6)
    assert model.linearize("rate").B.ravel().tolist() == [-1, -2]
    assert model.function(parameters="rate")(x=1, p=5)["ode"].full().ravel().tolist() == [-5, -10]


def test_vectors_and_matrices_keep_their_orientation():
    model = compile_diagram(
        block(lambda s: [Eq(s.y, s.A @ [1, 10, 100])], A=Parameter([[1, 2, 3], [4, 5, 6]]), y=Variable(2))
    )
    assert model.simulate(1.0)["y"][0].tolist() == [321, 654]
    result = model.simulate(1.0, times=[0, 1], parameters={"A": np.array([[0, 0, 1], [0, 1, 0]])})
    assert result["y"].tolist() == [[100, 10]] * 2
    assert result["y[1]"].tolist() == [10, 10]
    assert result["A"][1].tolist() == [[0, 0, 1], [0, 1, 0]]
    with pytest.raises(ModelError, match=r"'A' has shape \(2, 3\), but the value for it has shape \(3, 2\)"):
        model.simulate(1.0, parameters={"A": np.ones((3, 2))})


def test_der_of_an_expression_and_a_second_derivative():
    made = block(
        lambda s: [Eq(der(der(s.x)), -s.x), Eq(s.y, der(time * s.x**2))],
        lambda s: [Eq(der(s.x), 1)],
        x=Variable(start=0),
        y=Variable(),
    )
    result = compile_diagram(made).simulate(2.0)
    assert_allclose(result["y"], np.sin(result.t) ** 2 + result.t * np.sin(2 * result.t), atol=1e-6)


@pytest.mark.parametrize(("x", "expected"), [(-1, [1, 1, 0, 0]), (0, [0, 1, 0, 1]), (1, [0, 0, 1, 1])])
def test_no_event_keeps_the_meaning_of_each_comparison(x, expected):
    s = ca.SX.sym("s")
    tests = no_event(ca.vertcat(s < 0, s <= 0, s > 0, s >= 0))
    assert ca.Function("f", [s], [tests])(x).full().ravel().tolist() == expected


def test_no_event_makes_none():
    made = block(lambda s: [Eq(der(s.x), ca.if_else(no_event(time > 1), time - 1, 0))], x=Variable())
    result = compile_diagram(made).simulate(3.0)
    assert result.events == ()
    assert result.final["x"] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("trap", [math.sin, float, lambda x: math.exp(2 * x), lambda x: min(0.0, float(x))])
def test_a_symbol_in_pythons_math_is_caught_with_its_line(trap):
    message = refused(lambda s: [Eq(der(s.x), trap(s.x))], x=Variable())
    assert "'part'" in message
    assert "casadi.sin(x)" in message
    assert "test_language.py, line" in message
    assert math.isnan(float(ca.SX.sym("outside"))), "CasADi is left as it was"


def test_a_nan_from_the_constructor_is_caught_too():
    k = Parameter(2.0)
    assert "NaN in the equations of 'part'" in refused(
        lambda s: [Eq(der(s.x), s.root)], k=k, root=math.sqrt(k), x=Variable()
    )
    assert "the start of part.x" in refused(lambda s: [Eq(der(s.x), 1)], x=Variable(start=math.sqrt(k)))
    with pytest.raises(ModelError, match="NaN"):
        Parameter(math.sqrt(k))


@pytest.mark.parametrize(
    ("equations", "text"),
    [
        (lambda s: [Eq(der(s.x), 1 if s.x > 0 else 2)], "casadi.if_else"),
        (lambda s: [Eq(der(s.x), max(s.x, 1))], "fmax"),
        (lambda s: [der(s.x) == 1], "Write Eq(a, b) for a == b"),
        (lambda s: None, "Put `yield` before each Eq"),
        (lambda s: [Set(s.x, 1)], "inside a When"),
        (lambda s: [Eq(der(s.x), Variable())], "belongs to no block"),
        (lambda s: [Eq(der(s.x), ca.SX.sym("k"))], "CasADi symbol, k,"),
        (lambda s: [Eq([1, 2], [s.x, 2, 3])], "sizes 2 and 3"),
        (lambda s: [Eq(der(s.x), "1")], "but got the str"),
        (lambda s: [Eq(der(s.x), 1), When(s.x == 1, Stop())], "Write it with <, <=, > or >="),
        (lambda s: [Eq(der(s.x), 1), When(s.x > 1, Set(2 * s.x, 0))], "must be a variable"),
        (
            lambda s: [Eq(s.x, time), When(s.x > 1, Set(s.x, 0), name="reset")],
            "'part.reset' sets part.x, which is neither",
        ),
    ],
)
def test_slips_in_equations_name_the_block_and_the_remedy(equations, text):
    message = refused(equations, x=Variable())
    assert text in message
    assert "part" in message


def test_slips_in_declarations():
    with pytest.raises(ModelError, match="given as start="):
        Variable(0.5)
    with pytest.raises(ModelError, match="cannot be assigned"):
        Lag().rate = 2.0
    with pytest.raises(ModelError, match="cannot be copied"):
        copy.deepcopy(Lag())
    assert "2 values in the start of part.x, but its size is 3" in refused(
        lambda s: [Eq(der(s.x), 1)], x=Variable(3, start=[1, 2])
    )
    x = Variable()
    assert "depends on part.x" in refused(lambda s: [Eq(der(s.x), s.k)], x=x, k=Parameter(x))
    assert "stands alone on its left" in refused(lambda s: [Eq(time > 1, s.d)], d=Discrete())


def test_an_assertion_is_checked_before_each_run():
    class Checked(Lag):
        def assertions(self):
            yield self.rate > 0, "rate must be positive"

    diagram = Diagram()
    diagram.add("lag", Checked())
    with pytest.raises(ModelError, match=r"lag: rate must be positive \(lag.rate = -1\)"):
        compile_diagram(diagram).simulate(1.0, parameters={"lag.rate": -1})


def test_an_interpolant_can_be_called_and_differentiated(backend):
    table = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])
    made = block(
        lambda s: [Eq(s.x, table(time)), Eq(s.y, der(s.x)), Eq(der(s.w), s.x)], x=Variable(), y=Variable(), w=Variable()
    )
    final = compile_diagram(made, backend).simulate(1.5).final
    assert_allclose([final["x"], final["y"], final["w"]], [2.5, 3, 1.375], rtol=1e-6)


def test_an_open_input_is_held_like_a_parameter():
    model = compile_diagram(block(lambda s: [Eq(der(s.x), s.u)], u=Input(), x=Variable()), inputs={"u": 2.0})
    assert model.simulate(1.0).final["x"] == pytest.approx(2)
    assert model.simulate(1.0, parameters={"u": 5}).final["x"] == pytest.approx(5)


def test_numpy_rows_make_a_matrix_and_a_row_equals_a_column():
    made = block(
        lambda s: [Eq(s.x, (s.A @ ca.DM([1, 10])).T)], A=Parameter([np.array([1, 2]), np.array([3, 4])]), x=Variable(2)
    )
    found = compile_diagram(made).evaluate(["x", "x[-1]"], parameters={"A[0,1]": 5})
    assert (found["x"].tolist(), found["x[-1]"]) == ([51, 43], 43)
    with pytest.raises(ModelError, match="different lengths"):
        Parameter([[1, 2], [3]])


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    ("expression", "advice"),
    [
        (lambda s: np.linalg.norm(s.x), "NumPy function cannot take a symbol"),
        (lambda s: np.eye(2).dot(s.x), "NumPy function cannot take a symbol"),
        (lambda s: sum(s.x), "casadi.sum1"),
        (lambda s: (s.x > 0) & (s.x < 1), "logic_and"),
        (lambda s: sum(range(s.n)), "must be a plain int"),
    ],
)
def test_python_that_cannot_take_a_symbol_is_explained_with_its_line(expression, advice):
    with pytest.raises(ModelError, match=rf"{advice}.*\n +test_language.py, line"):
        compile_diagram(block(lambda s: [Eq(der(s.x), expression(s))], x=Variable(2), n=Parameter(2)))


def test_a_block_may_use_the_names_of_methods_for_its_own_data():
    made = block(lambda s: [Eq(s.references, 2 * s.members)], references=Variable(), members=Parameter(3))
    made.connections = [(0, 1)]
    assert compile_diagram(made).evaluate("references")["references"] == 6


def test_a_block_is_not_pickled():
    with pytest.raises(ModelError, match="Pickle the compiled model"):
        pickle.dumps(Variable())


def doubler():
    return block(lambda s: [Eq(s.y, 2 * s.u)], u=Input(), y=Output())


def test_an_equation_may_feed_an_inner_input():
    outer = block(lambda s: [Eq(s.inner.u, 3)], inner=doubler())
    assert compile_diagram(outer).evaluate("inner.y")["inner.y"] == 6


def test_connections_take_names_and_explain_what_is_no_pair():
    def wired(connections):
        made = block(lambda s: [], a=doubler(), b=doubler())
        made.connections = lambda: connections(made)
        return compile_diagram(made, inputs={"a.u": 1})

    assert wired(lambda s: [("a.y", "b.u")]).evaluate("b.y")["b.y"] == 4
    with pytest.raises(ModelError, match="must yield pairs"):
        wired(lambda s: (s.a.y, s.b.u))
    with pytest.raises(ModelError, match="whole ports"):
        wired(lambda s: [(2 * s.a.y, s.b.u)])


def test_a_parameter_cannot_follow_an_open_input():
    u = Input()
    with pytest.raises(ModelError, match="value of k: it depends on u"):
        compile_diagram(block(lambda s: [], u=u, k=Parameter(2 * u)), inputs={"u": 1})


def test_arithmetic_within_equations_is_casadis_own_and_is_left_as_it_was():
    def mixed(x):
        return (2 - x) / 4 + 3 / (x + 1) * x[0] - np.float64(0.5) * x * x + (1 + x) * np.array([1, 2])

    before = dict(vars(ca.SX))
    made = block(lambda s: [Eq(s.y, mixed(s.x))], x=Parameter([3, 5]), y=Variable(2))
    assert_allclose(compile_diagram(made).evaluate("y")["y"], mixed(np.array([3.0, 5.0])))
    assert dict(vars(ca.SX)) == before
