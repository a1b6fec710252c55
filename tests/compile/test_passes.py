"""The structural passes, each on the smallest model that needs it."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Eq, ModelError, Parameter, Variable, der, time
from shoal.compile import SimulationError, compile_diagram
from shoal.compile.ir.arrays import numbering
from shoal.compile.passes.aliases import remove_aliases
from shoal.compile.passes.elimination import dependencies
from shoal.compile.passes.flatten import flatten
from shoal.compile.passes.matching import Matching
from shoal.compile.passes.pantelides import differentiate
from shoal.graphs import Diagram


def variables(names, **options):
    return {name: Variable(**options) for name in names}


def test_aliases_share_a_slot_and_their_derivatives_too():
    made = block(
        lambda s: [Eq(s.a, s.b), Eq(0, s.c - s.b), Eq(der(s.a) + der(s.c), 4), Eq(s.d, der(s.b))], **variables("abcd")
    )
    flat = remove_aliases(flatten(made, {}))
    assert len(flat.equations) == 2
    assert len({flat.quantities[name].slots[0] for name in "abc"}) == 1
    assert compile_diagram(made).simulate(1.0).final["d"] == 2


def test_matching_sorts_into_blocks_and_finds_both_faulty_parts():
    assert [sorted(part) for part in Matching([(2, 0), (1, 2, 3), (3,), (1, 2)], numbering(range(4)), 4).blocks] == [
        [2],
        [1, 3],
        [0],
    ]
    faulty = Matching([(0,), (0,), (1, 2, 0)], numbering(range(3)), 3)
    assert (faulty.overdetermined(), faulty.underdetermined()) == (([0, 1], [0]), ([2], [1, 2]))


@pytest.mark.parametrize("seed", range(10))
def test_dependencies_agree_with_the_rank(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-1, 2, (14, 10)) * (rng.random((14, 10)) < 0.4)
    found = list(
        dependencies({k: {c: float(v) for c, v in enumerate(row) if v} for k, row in enumerate(matrix)}, range(14))
    )
    assert len(found) == 14 - np.linalg.matrix_rank(matrix)
    for _, weights in found:
        assert_allclose(sum(weight * matrix[row] for row, weight in weights.items()), 0, atol=1e-10)


def test_a_pendulums_length_is_differentiated_twice():
    made = block(
        lambda s: [
            Eq(der(s.x), s.u),
            Eq(der(s.y), s.v),
            Eq(der(s.u), -s.f * s.x),
            Eq(der(s.v), -s.f * s.y - 1),
            Eq(s.x**2 + s.y**2, 1),
        ],
        **variables("xyuvf"),
    )
    differentiated = differentiate(remove_aliases(flatten(made, {})))
    assert [len(differentiated.chain(row)) - 1 for row in range(5)] == [1, 1, 0, 0, 2]


def test_an_inverse_model_of_index_four_becomes_formulas():
    made = block(
        lambda s: [Eq(s.a, ca.sin(time)), Eq(der(s.a), s.b), Eq(der(s.b), s.c), Eq(der(s.c), s.d)], **variables("abcd")
    )
    model = compile_diagram(made)
    result = model.simulate(3.0)
    assert (model.states, model.integrator) == ((), "cvodes")
    assert_allclose(result["d"], -np.cos(result.t), atol=1e-14)


@pytest.mark.parametrize("size", [2, 9, 40, 200])
def test_a_linear_loop_agrees_with_numpy_whether_by_formula_or_by_idas(size):
    rng = np.random.default_rng(size)
    bands = rng.normal(size=(size, 3)) + np.array([0, 4, 0])
    made = block(
        lambda s: [
            Eq(sum(s.A[k, j] * s.x[(k + j - 1) % size] for j in range(3)), ca.cos(time + k)) for k in range(size)
        ],
        A=Parameter(bands),
        x=Variable(size),
    )
    model = compile_diagram(made, "vm")
    assert model.integrator == ("cvodes" if size < 100 else "idas")
    bands += 0.3 * rng.normal(size=bands.shape)
    matrix = np.zeros((size, size))
    for k, j in np.ndindex(size, 3):
        matrix[k, (k + j - 1) % size] += bands[k, j]
    assert_allclose(
        model.simulate(1.0, parameters={"A": bands}).final["x"],
        np.linalg.solve(matrix, np.cos(1 + np.arange(size))),
        atol=1e-7,
    )


def test_a_linear_loop_survives_each_coefficient_passing_through_zero():
    c, s_ = ca.cos(time), ca.sin(time)
    made = block(lambda s: [Eq(c * s.x - s_ * s.y, 1), Eq(s_ * s.x + c * s.y, 0)], **variables("xy"))
    result = compile_diagram(made).simulate(2 * np.pi, times=np.linspace(0, 2 * np.pi, 9))
    assert_allclose(result["y"], -np.sin(result.t), atol=1e-14)


def test_a_nonlinear_loop_is_torn_to_the_guessed_variable_and_takes_its_branch():
    for guess, root in ((3, 2), (-3, -1)):
        made = block(
            lambda s: [Eq(s.a, s.x**2), Eq(s.b, s.a - 1), Eq(2 * s.c, s.b - 1), Eq(s.x, 2 * s.c)],
            x=Variable(guess=guess),
            **variables("abc"),
        )
        model = compile_diagram(made, "vm")
        assert model.algebraics == ("x",)
        assert model.simulate(1.0).final["x"] == pytest.approx(root)


def test_initial_equations_find_a_steady_start_again_for_each_run():
    made = block(
        lambda s: [Eq(der(s.x), s.k - s.x**3), Eq(der(s.y), s.x)],
        lambda s: [Eq(der(s.x), 0)],
        k=Parameter(8),
        x=Variable(),
        y=Variable(guess=5),
    )
    model = compile_diagram(made)
    for k, x in ((8, 2), (27, 3)):
        result = model.simulate(1.0, parameters={"k": k})
        assert_allclose([result["x"][0], result["y"][0], result.final["y"]], [x, 5, 5 + x])


def test_a_free_state_keeps_its_start_where_newtons_first_step_is_singular():
    draining = block(lambda s: [Eq(s.q * ca.fabs(s.q), 1 - s.x), Eq(der(s.x), s.q)], **variables("qx"))
    result = compile_diagram(draining).simulate(1.0)
    assert_allclose(result["q"], 1 - result.t / 2, atol=1e-6)
    impossible = block(lambda s: [Eq(s.q**2, s.x - 1), Eq(der(s.x), 1)], **variables("qx"))
    with pytest.raises(SimulationError, match="No values of q were found"):
        compile_diagram(impossible).simulate(1.0)


def test_a_start_on_an_algebraic_variable_fixes_the_state_behind_it():
    made = block(lambda s: [Eq(der(s.x), -s.x), Eq(s.y, ca.exp(s.x))], x=Variable(), y=Variable(start=np.e**2))
    assert compile_diagram(made).simulate(1.0)["x"][0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("equations", "texts"),
    [
        (
            lambda s: [Eq(s.x + s.y, 1)],
            [
                "too few equations: 1 for 2 unknowns",
                "p.x, p.y are 2 unknowns with only 1 equation",
                "p.x + p.y = 1    [p]",
                "'p' yields 1 equation for its 2 unknowns: add 1",
            ],
        ),
        (lambda s: [Eq(der(s.x), 1)], ["No equation determines p.y"]),
        (
            lambda s: [Eq(der(s.x), 1), Eq(s.y, 2), Eq(s.y, time)],
            ["too many equations: 3 for 2", "over-determine p.y", "p.y = 2    [p]", "p.y = time    [p]", "remove 1"],
        ),
        (
            lambda s: [Eq(s.x, 1), Eq(s.x, 2)],
            ["too many in one part and too few in another", "over-determine p.x", "No equation determines p.y"],
        ),
        (
            lambda s: [Eq(s.x + s.y, 1), Eq(2 * s.x + 2 * s.y, 2)],
            ["p.x + p.y = 1", "2*p.x + 2*p.y = 2", "only 1 equation"],
        ),
        (
            lambda s: [Eq(s.x, s.k * s.y + time), Eq(s.y, s.x + 1)],
            ["do not determine p.", "a loop whose gain is exactly one"],
        ),
    ],
)
def test_a_faulty_structure_is_explained_in_the_users_names(equations, texts):
    diagram = Diagram()
    diagram.add("p", block(equations, k=Parameter(1), **variables("xy")))
    with pytest.raises(ModelError) as caught:
        compile_diagram(diagram)
    for text in texts:
        assert text in str(caught.value)


def test_parameters_that_ruin_a_pivot_get_other_pivots():
    def turned(angle):
        def equations(s):
            cos, sin = ca.cos(s.angle), ca.sin(s.angle)
            return [Eq(ca.blockcat([[cos, sin], [-sin, cos]]) @ s.x, [1, 2])]

        return compile_diagram(block(equations, x=Variable(2), angle=Parameter(angle)))

    assert_allclose(turned(0).evaluate("x", parameters={"angle": np.pi})["x"], [-1, -2])
    assert_allclose(turned(np.pi / 2).evaluate("x")["x"], [-2, 1])
    assert_allclose(turned(0).simulate(1.0, parameters={"angle": np.pi / 2}).final["x"], [-2, 1])


def test_a_guess_on_a_multiple_of_an_unknown_chooses_the_root():
    roots = block(lambda s: [Eq(s.y, 1 - 2 * s.z), Eq(s.z**2, 4)], y=Variable(guess=4), z=Variable())
    assert compile_diagram(roots).evaluate("z")["z"] == pytest.approx(-2)


def test_an_initial_equation_may_hold_on_the_other_side_of_a_comparison():
    rest = block(lambda s: [Eq(der(s.x), ca.if_else(s.x > 1, 3 - s.x, 1))], lambda s: [Eq(der(s.x), 0)], x=Variable())
    assert compile_diagram(rest).evaluate("x")["x"] == pytest.approx(3)
