"""A NaN that a limit or a test for equality passes over comes with a warning, and a guarded formula without one."""

import casadi as ca
import pytest
from support import block

from shoal.blocks import Discrete, Eq, Parameter, Set, Variable, When, der, no_event, signal, time
from shoal.compile import SimulationWarning, compile_diagram
from shoal.graphs import Diagram


def falling(formula, **members):
    """x = 1 − t is negative from t = 1 on, and y is a formula of it."""
    equations = lambda s: [Eq(der(s.x), -1), Eq(der(s.area), s.y), Eq(s.y, formula(s))]  # noqa: E731
    return block(equations, x=Variable(start=1.0), y=Variable(), area=Variable(start=0.0), **members)


@pytest.mark.parametrize(
    "formula",
    [
        lambda s: ca.fmin(ca.fmax(ca.sqrt(s.x), -1), 1),
        lambda s: ca.fmax(0, s.x**1.5),
        lambda s: ca.fmin(2 * ca.asin(1 - s.x), 3),
        lambda s: ca.ne(ca.sqrt(s.x), 7),
        lambda s: ca.if_else(no_event(ca.sqrt(s.x) < 7), 1, 1 + s.x * 0.1),
    ],
)
def test_a_nan_that_is_dropped_is_warned_of_with_its_variable_and_time(formula, own_backend):
    with pytest.warns(SimulationWarning, match="The formula of y reads NaN"):
        result = compile_diagram(falling(formula), own_backend).simulate(2.0, times=[0.0], max_step=0.05, peaks=["x"])
    (cause,) = result.warnings
    assert (cause.kind, cause.names, list(result.peaks)) == ("nan_dropped", ("y",), ["x"])
    assert 1.0 <= cause.time <= 1.051


def test_a_nan_is_followed_through_wires_into_a_limiter(own_backend):
    diagram = Diagram()
    wheel, road = (diagram.add(name, signal.Integrator()) for name in ("wheel", "road"))
    ratio, limiter = diagram.add("ratio", signal.Division()), diagram.add("limiter", signal.Min())
    for source, sink in ((wheel.y, ratio.u1), (road.y, ratio.u2), (ratio.y, limiter.u1)):
        diagram.connect(source, sink)
    with pytest.warns(SimulationWarning, match=r"At t = 0: The formula of limiter\.y reads NaN"):
        compile_diagram(diagram, own_backend, inputs={"wheel.u": 0.0, "road.u": 0.0, "limiter.u2": 1.0}).simulate(1.0)


def test_a_parameter_of_a_run_and_a_guard_can_bring_one_in():
    model = compile_diagram(falling(lambda s: ca.fmax(ca.sqrt(s.k), s.x), k=Parameter(4.0)), "vm")
    assert not model.simulate(2.0).warnings
    with pytest.warns(SimulationWarning, match="formula of y"):
        model.simulate(2.0, parameters={"k": -4.0})
    alarm = block(lambda s: [When(ca.fmax(ca.log(1 - time), -9) > 5, Set(s.n, 1))], n=Discrete(start=0))
    with pytest.warns(SimulationWarning, match=r"formula of fmax\(log\(1 - time\), -9\) > 5"):
        compile_diagram(alarm, "vm").simulate(2.0)


@pytest.mark.parametrize(
    "formula",
    [
        lambda s: ca.fmin(ca.sqrt(ca.fmax(s.x, 0)), 0.5),
        lambda s: ca.fmin(ca.if_else(no_event(s.x > 0), ca.sqrt(s.x), 0), 0.5),
        lambda s: ca.if_else(s.x > 0, ca.fmax(ca.log(s.x), -5), -5),
        lambda s: ca.fmax(ca.log(s.x + 2), 0.5),
        lambda s: ca.fmax(ca.log(ca.fmax(s.x, 0)), -5),
    ],
)
def test_a_formula_that_is_guarded_or_stays_in_its_domain_gives_no_warning(formula):
    assert compile_diagram(falling(formula), "vm").simulate(2.0).warnings == ()
