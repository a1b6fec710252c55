from collections import defaultdict

import numpy as np
import pytest
from fleets import paper_fleet, scalar_fleet

from shoal.blocks import ModelError
from shoal.systems import derive, format_derivation, huber, vehicle


def point(derivation):
    random = np.random.default_rng(1)
    values = {name: random.uniform(0.1, 0.5, symbol.numel()) for name, symbol in derivation.symbols.items()}
    return values | {"delta": np.array([1.3]), "active": np.ones(1)}


def value_of(derivation, name, values):
    function = derivation.function(name)
    return function.call([values[key] for key in function.name_in()])[0].full()


def test_the_first_steps_have_their_textbook_form():
    derivation = derive(scalar_fleet(2))
    values = point(derivation)
    (x,), (x2,), (r,), (rate,), (pi,) = (values[name] for name in ("x_1", "x_2", "r_0", "r_1", "pi_hat"))
    z, c, theta, phi = x - r, values["c"][0], values["theta_hat"], np.array([np.sin(x), x**2 / (1 + x**2)])
    alpha = -c * z - phi @ theta + pi - np.arctanh(z / 1.3) + rate
    slope = -c - np.array([np.cos(x), 2 * x / (1 + x**2) ** 2]) @ theta - 1.3 / (1.3**2 - z**2)
    omega = np.array([np.sin(x2), x * x2 / (1 + x**2)]) - slope * phi
    expected = {"alpha_1": alpha, "dalpha_1/dx_1": slope, "omega_2": omega, "tau_2": phi * z + omega * (x2 - alpha)}
    for name, value in expected.items():
        np.testing.assert_allclose(value_of(derivation, name, values).ravel(), value, rtol=1e-13)
    assert derivation.function("z_1").name_in() == ["x_1", "r_0"]


def test_every_partial_is_the_slope_of_its_alpha():
    derivation = derive(scalar_fleet(3))
    values, partials = point(derivation), [name for name in derivation if "/" in name]
    assert {"dalpha_2/dx_2", "dalpha_2/dr_2", "dalpha_2/dtheta_hat", "dalpha_2/ddelta"} < set(partials)
    for name in partials:
        alpha, symbol = (part[1:] for part in name.split("/"))
        steps = 1e-6 * np.eye(values[symbol].size)
        sides = [
            [value_of(derivation, alpha, values | {symbol: values[symbol] + s * h}) for h in steps] for s in (1, -1)
        ]
        slopes = np.hstack(sides[0]) - np.hstack(sides[1])
        np.testing.assert_allclose(value_of(derivation, name, values), slopes / 2e-6, atol=1e-7)


def executed(text, values):
    """Run a printed derivation as Python."""
    scope = defaultdict(
        dict, {name: value if value.size > 1 else value[0] for name, value in values.items() if value.size}
    )
    scope |= {f"c_{i}": c for i, c in enumerate(values["c"], 1)}
    scope |= {name: getattr(np, name) for name in ("sin", "cos", "sqrt", "fabs")} | {"atanh": np.arctanh}
    exec(text.replace("^", "**"), {}, scope)
    return scope


@pytest.mark.parametrize(
    "fleet",
    [
        scalar_fleet(3),
        scalar_fleet(3, "robust"),
        scalar_fleet(3, "paper", huber),
        paper_fleet("paper"),
        paper_fleet("filtered", vehicle(unknown_inertia=True)),
    ],
)
@pytest.mark.parametrize("names", [None, ["u"]])
def test_the_printed_text_computes_the_law(fleet, names):
    derivation = derive(fleet)
    values = point(derivation)
    u = executed(format_derivation(derivation, names=names), values)["u"]
    printed = list(u.values()) if isinstance(u, dict) else [u]
    np.testing.assert_allclose(printed, value_of(derivation, "u", values).ravel(), rtol=1e-11)


def test_order_three_can_be_read():
    lines = format_derivation(derive(scalar_fleet(3))).splitlines()
    assert "z_2 = x_2 - alpha_1" in lines
    assert len(lines) < 160
    assert max(map(len, lines)) < 200


def test_an_unknown_term_is_refused_with_the_nearest():
    derivation = derive(scalar_fleet(2), 3)
    assert "alpha_3" not in derivation
    assert derivation["dalpha_1_dx_1"].shape == (1, 1)
    with pytest.raises(ModelError, match="Did you mean 'omega_2'"):
        format_derivation(derivation, names=["omeg_2"])


def test_each_stage_makes_the_law_only_a_few_times_larger():
    """With no subexpression shared until the end, order 5 has 10,625 instructions, and each stage six times more."""
    sizes = [derive(scalar_fleet(order)).law.n_instructions() for order in (5, 6, 7)]
    assert sizes[0] < 10_625 / 4
    assert sizes[2] < 3.5 * sizes[1] < 3.5**2 * sizes[0]


def test_an_order_past_the_limit_is_refused_before_any_derivation():
    with pytest.raises(ModelError, match="order 30, and the limit of the filtered design is 7"):
        derive(scalar_fleet(30))


def test_the_arguments_of_a_term_keep_the_order_that_programs_call_them_in():
    law = derive(paper_fleet("paper", vehicle(unknown_inertia=True)))
    assert " ".join(law.symbols) == (
        "x_1 x_2 y_r G v_tilde active cost mu_hat rho_hat gamma_mu gamma_rho "
        "theta_hat pi_hat delta c gamma_theta gamma_pi kappa k_b k"
    )
