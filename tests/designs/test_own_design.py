"""Designs from outside the package, and the keys of a design."""

import ast
import pickle
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import pytest
from fleets import STARTS, ring, scalar_fleet
from support import ROOT
from textbook import alone, pendulum

from shoal.blocks import ModelError
from shoal.blocks.coordination.designs import FilteredDesign, RobustDesign
from shoal.systems import Agent, Control, Fleet, check_fleet, compile_fleet, derive, simulate_fleet, strict_feedback


@dataclass(frozen=True)
class Springy(FilteredDesign):
    stiffness: float = 5.0

    def barrier(self, share):
        return self.stiffness * share / (1 - share**2)


@dataclass(frozen=True)
class Proportional(FilteredDesign):
    """No backstepping and no estimates, for a plant of order 1."""

    def estimates(self, dynamics):
        return {}

    def derive(self, law):
        error = law.define("z_1", law.x[0] - law.symbols["r_0"])
        law.define("u", law.steer(law.symbols["r_1"] - law.symbols["c"] * error))


def test_a_users_barrier_has_its_identity_and_runs_under_its_own_name():
    fleet = scalar_fleet(2, Springy())
    assert check_fleet(fleet)["identity"].status == "ok"
    run = simulate_fleet(fleet, 80, backend="vm")
    assert (run.summary["design"], run.summary["gains"][0]["stiffness"]) == ("Springy", 5.0)
    np.testing.assert_allclose(run.positions[-1], np.mean(STARTS), atol=1e-3)


def test_a_users_key_is_a_parameter_that_one_agent_may_set():
    agents = [Agent(pendulum(), 0.0), Agent(pendulum(), 0.0, gains={"stiffness": 3.0}), Agent(pendulum(), 0.0)]
    fleet = Fleet(ring(3), agents, Control(Springy(), stiffness=7.0))
    compiled = compile_fleet(fleet, "vm")
    assert [compiled.model.parameters[f"agent{k}.stiffness"] for k in (1, 2, 3)] == [7, 3, 7]
    assert compiled.accepts(replace(fleet, control=Control(Springy(stiffness=1.0))))
    assert not compiled.accepts(replace(fleet, control=Control("filtered"), agents=[agents[0]] * 3))


def test_a_plain_attribute_of_a_design_is_part_of_its_law():
    class Stiff(FilteredDesign):
        def __init__(self, factor):
            self.factor = factor

        def barrier(self, share):
            return self.factor * share

    soft, hard = (derive(scalar_fleet(1, Stiff(factor))).function("u") for factor in (1, 3))
    point = {"x_1": 0.5, "delta": 2.0}
    assert float(hard(**point)["u"] - soft(**point)["u"]) == pytest.approx(-2 * 0.25)


def test_a_law_that_is_no_backstepping_runs_and_claims_no_identity():
    """z' = −c z + θ, so the plant rests θ/c from its target."""
    fleet = alone(strict_feedback([1], [0.04]), 0.0, 1.0, Proportional(), c=4)
    assert simulate_fleet(fleet, 40, backend="vm").positions[-1, 0, 0] == pytest.approx(1.01, abs=1e-6)
    check = check_fleet(fleet)["identity"]
    assert (check.status, "states no Lyapunov function" in check.message) == ("warning", True)


def test_a_barrier_that_pulls_outwards_fails_the_check():
    class Backwards(FilteredDesign):
        def barrier(self, share):
            return -ca.atanh(share)

    assert check_fleet(scalar_fleet(2, Backwards()))["identity"].status == "failed"


def test_a_law_without_an_input_is_refused():
    class Idle(Proportional):
        def derive(self, law):
            pass

    with pytest.raises(ModelError, match="Idle design must define 'u'"):
        derive(scalar_fleet(1, Idle()))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"design": "robus"}, "Did you mean 'robust'"),
        ({"design": 3}, "of type Design"),
        ({"design": "robust", "nonlinear_dampng": 1}, "Did you mean 'nonlinear_damping'"),
        ({"design": "robust", "nonlinear_damping": -1}, "at least 0"),
        ({"design": "paper", "nonlinear_damping": -1}, "at least 0"),
        ({"on_wall": "go"}, "on_wall cannot be 'go'"),
    ],
)
def test_a_wrong_design_or_key_is_refused(arguments, words):
    with pytest.raises(ModelError, match=words):
        Control(**arguments)


def test_a_key_of_another_design_is_let_through_with_a_warning():
    control = replace(Control("robust", nonlinear_damping=0.5), design="filtered")
    assert "nonlinear_damping has no effect" in check_fleet(scalar_fleet(control=control))["design"].message


def test_a_control_keeps_its_designs_keys_when_it_is_copied():
    control = Control("robust", nonlinear_damping=0.5)
    assert replace(control, c=3).nonlinear_damping == 0.5
    assert pickle.loads(pickle.dumps(control)) == control != Control("robust")
    assert Control(RobustDesign()).resolved(pendulum().dynamics).nonlinear_damping == 0.01
    assert [Control(name).filtered for name in ("filtered", "robust", "paper")] == [True, True, False]
    assert [Control(name).leaves for name in ("filtered", "robust", "paper")] == [False, True, False]


def test_no_file_outside_the_designs_asks_which_design_it_has():
    names = {"filtered", "paper", "robust"}
    asking = []
    for folder in ("blocks", "systems", "report", "cli"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                reads_flag = isinstance(node, ast.Attribute) and node.attr == "filtered"
                constants = {part.value for part in getattr(node, "comparators", ()) if isinstance(part, ast.Constant)}
                if reads_flag or constants & names:
                    asking.append(f"{path.name}:{node.lineno}")
    assert asking == []
