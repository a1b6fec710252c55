import math

import casadi as ca
import numpy as np
import pytest

from shoal.blocks import ModelError
from shoal.blocks.coordination import Control, Cost, Diagnosis, Dynamics, Funnel, Optimizer, Plant
from shoal.compile import compile_diagram


def test_the_plant_follows_its_formulas():
    dynamics = Dynamics(
        [lambda x: [[x[0][1], 0], [0, 1]], lambda x: ca.diag(x[1])],
        size=2,
        beta=lambda x: [[2, x[0][0]], [0, 3]],
        drift=lambda x: -x[0],
    )
    plant = Plant(dynamics, [10, 100], start=[1, 2], higher_states=[3, 4])
    rates = compile_diagram(plant, "vm", inputs={"u": [5, 6]}).evaluate(["der(x)"])["der(x)"]
    assert rates.tolist() == [3 + 20, 4 + 100, 10 + 6 - 1 + 30, 18 - 2 + 400]


def test_limits_cut_the_input_off():
    model = compile_diagram(Plant(Dynamics([0], size=2), 0, limits=[1, 5]), "vm", inputs={"u": [-3, 3]})
    assert model.evaluate(["der(x)"])["der(x)"].tolist() == [-1, 3]


def test_equal_formulas_make_equal_dynamics():
    first, second, other = (Dynamics([lambda x, k=k: k * ca.sin(x[0])]) for k in (2, 2, 3))
    assert first == second
    assert hash(first) == hash(second)
    assert first != other


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Dynamics([lambda x: x[1], 0]), "phi_1 depends on x2, a later state"),
        (lambda: Dynamics([0, lambda x: x[2][1] * x[0], 0], size=2), "phi_2 depends on x3.*only x1 to x2"),
        (lambda: Dynamics([0], beta=0), "beta is singular"),
        (lambda: Dynamics([0], size=2, beta=lambda x: [[x[0][0], 1], [2 * x[0][0], 2]]), "beta is singular"),
        (lambda: Dynamics([0], size=2, beta=[1, 2]), "beta is 2x1, but must be 2x2"),
        (lambda: Dynamics([lambda x: [1, 2], lambda x: x[1]]), "phi_2 has 1 columns, but another stage has 2"),
        (lambda: Dynamics([lambda x: [[1, 2]]], size=2), "phi_1 has 1 rows, but needs 2"),
        (lambda: Dynamics([0], size=3, drift=[1, 2]), "drift has 2 entries, but needs 3"),
        (lambda: Dynamics([lambda x: math.sin(x[0])]), "phi_1.*NaN.*casadi.sin"),
        (lambda: Dynamics([lambda x: x[3]]), "phi_1 could not be evaluated"),
        (lambda: Dynamics([lambda x: ca.SX.sym("stray")]), "phi_1 uses a symbol that is not one of its arguments"),
        (lambda: Dynamics(lambda x: x[0]), "list with one entry for each stage"),
        (lambda: Cost(lambda s: s**2).form(2), "gives 2 values, but must give one"),
        (lambda: Cost(lambda s, at: s, at=math.nan), "'at' must be finite"),
        (lambda: Control("filterd"), "Did you mean 'filtered'"),
        (lambda: Control(c=[1, 0]), "c must be greater than 0"),
        (lambda: Control(gamma_theta="1"), "gamma_theta must be one finite number"),
        (lambda: Funnel(floor=0), "floor must be greater than 0"),
        (lambda: Diagnosis(tests=["energie"]), "Did you mean 'energy'"),
        (lambda: Diagnosis(tests=[]), "at least one test"),
        (lambda: Optimizer(Cost(ca.sumsqr), Control(), weights=[1], start=0), r"control.resolved\(dynamics\)"),
    ],
)
def test_faults_are_refused_by_name(make, words):
    with pytest.raises(ModelError, match=words):
        make()


def test_inputs_of_very_different_scales_are_not_singular():
    assert not Dynamics([0], size=2, beta=np.diag([1e-12, 1e9])).is_singular(np.zeros(2))
