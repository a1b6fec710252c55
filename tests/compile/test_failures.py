import os
import pickle
import signal

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Eq, ModelError, Parameter, Variable, der, no_event, time
from shoal.compile import Interrupted, SimulationError, compile_diagram
from shoal.graphs import Diagram


def tank(equations):
    diagram = Diagram()
    diagram.add("tank", block(equations, x=Variable(guess=1), y=Variable(guess=1)))
    return diagram


@pytest.mark.filterwarnings("ignore::shoal.compile.SimulationWarning")
@pytest.mark.parametrize(
    ("equations", "text"),
    [
        (lambda s: [Eq(der(s.x), s.y), Eq(s.y, s.x**2)], "tank.x grows without bound"),
        (
            lambda s: [Eq(der(s.x), -1), Eq(der(s.y), ca.sqrt(s.x))],
            "der(tank.y) = sqrt(tank.x)    [tank]\nwith tank.x = -",
        ),
        (lambda s: [Eq(der(s.x), -1), Eq(s.y**2, s.x)], "No values of tank.y were found"),
        (lambda s: [Eq(der(s.x), s.y), Eq(s.y, ca.if_else(no_event(s.x > 0), -1, 1))], "hardest to follow are tank.x"),
        (lambda s: [Eq(der(s.x), s.y), Eq(s.y * (time < 1), 1)], "tank.y is inf"),
        (lambda s: [Eq(der(s.x), s.y), Eq(s.y**2, ca.if_else(time < 1, 1, -1))], "No values of tank.y were found"),
    ],
)
def test_a_failed_run_gives_its_time_its_cause_and_its_trajectory_in_silence(equations, text, backend, capfd):
    with pytest.raises(SimulationError) as caught:
        compile_diagram(tank(equations), backend).simulate(2.0, times=np.arange(0, 2, 0.15))
    assert text in str(caught.value)
    assert "failed at t = 1." in str(caught.value) or "failed at t = 0.99999" in str(caught.value)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert (result.status, len(result.t)) == ("failed", 7)
    assert np.isfinite(result["tank.x"]).all()
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_is_a_keyboard_interrupt_that_keeps_the_run(own_backend):
    model = compile_diagram(tank(lambda s: [Eq(der(s.x), s.y), Eq(der(s.y), -s.x)]), own_backend)
    with pytest.raises(KeyboardInterrupt) as caught:
        model.simulate(
            1e7, times=np.arange(0, 1000, 0.01), progress=lambda t: t > 1 and os.kill(os.getpid(), signal.SIGINT)
        )
    assert isinstance(caught.value, Interrupted)
    result = caught.value.result
    assert result.status == "interrupted"
    assert 1 < result.end_time < 1e7
    assert_allclose(result["tank.x"][:100], (np.cos(result.t) + np.sin(result.t))[:100], atol=1e-6)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_output_that_is_undefined_comes_with_a_warning():
    result = compile_diagram(tank(lambda s: [Eq(der(s.x), -1), Eq(s.y, ca.log(s.x))])).simulate(2.0, times=[0, 1.5])
    with pytest.warns(RuntimeWarning, match=r"tank\.y is NaN, first at t = 1\.5"):
        assert result["tank.y"][0] == 0


def test_starts_that_conflict_only_with_the_parameters_of_a_run():
    made = block(
        lambda s: [Eq(der(s.a) + der(s.b), 1), Eq(s.a, s.b)],
        p=(p := Parameter(1.0)),
        a=Variable(start=p),
        b=Variable(start=1),
    )
    model = compile_diagram(made)
    assert model.simulate(2.0).final["a"] == pytest.approx(2)
    with pytest.raises(SimulationError, match="initial values of b, a conflict"):
        model.simulate(2.0, parameters={"p": 2})


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"stop": -1}, "stop must be at least 0"),
        ({"stop": float("nan")}, "stop must be"),
        ({"rtol": 0}, "rtol must be"),
        ({"times": [0, 2]}, "must lie between 0 and stop = 1"),
        ({"times": [0.5, 0.2]}, "increasing order"),
        ({"method": "bfd"}, "Did you mean 'bdf'?"),
        ({"parameters": {"kk": 1}}, "no parameter 'kk'. Did you mean 'k'?"),
        ({"parameters": {"x": 1}}, "'x' is a variable, not a parameter"),
        ({"parameters": {"k": "1"}}, "must be made of numbers"),
        ({"parameters": {"k": float("nan")}}, "must be made of numbers"),
        ({"parameters": {"k": [1, 2]}}, "has shape"),
        ({"peaks": ["xx"]}, "Did you mean 'x'?"),
    ],
)
def test_bad_arguments_of_a_run(arguments, text):
    model = compile_diagram(block(lambda s: [Eq(der(s.x), s.k)], x=Variable(), k=Parameter(1)))
    with pytest.raises(ModelError) as caught:
        model.simulate(**{"stop": 1.0, **arguments})
    assert text in str(caught.value)


def test_an_unknown_name_in_a_result_is_a_key_error_with_a_suggestion():
    result = compile_diagram(tank(lambda s: [Eq(der(s.x), 1), Eq(s.y, 1)])).simulate(0.0)
    assert result["tank.x"].tolist() == [1]
    assert "tank.z" not in result
    with pytest.raises(KeyError, match=r"Did you mean 'tank\.x'"):
        result["tnak.x"]


def test_a_run_ends_at_max_steps(backend):
    fast = block(lambda s: [Eq(der(der(s.x)), -1e6 * s.x)], x=Variable(start=1))
    with pytest.raises(SimulationError, match=r"max_steps = 333, .* hardest to follow are .*x") as caught:
        compile_diagram(fast, backend).simulate(100.0, max_steps=333)
    result = caught.value.result
    assert result.stats["steps"] == 333
    assert result.final["x"] == pytest.approx(np.cos(1e3 * result.end_time), abs=1e-5)
