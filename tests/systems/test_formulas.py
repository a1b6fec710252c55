import math
import random
import time

import casadi as ca
import numpy as np
import pytest

from shoal.systems.scenarios.formula_syntax import MAX_DEPTH, MAX_LENGTH
from shoal.systems.scenarios.formulas import FUNCTIONS, FormulaError, evaluate_formula, names_in


def value(text, **names):
    """Through symbols, as a scenario's formulas go, so that constant folding is not all that is tested."""
    symbols = {name: ca.SX.sym(name, np.size(given)) for name, given in names.items()}
    function = ca.Function("f", list(symbols.values()), [evaluate_formula(text, symbols)])
    return function.call([ca.DM(given) for given in names.values()])[0].full().squeeze()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("-x**2", -9),
        ("(-x)^2", 9),
        ("2*x^2", 18),
        ("x^2*2", 18),
        ("1+x^2", 10),
        ("2^x^2", 512),
        ("2**x^2", 512),
        ("2^-x", 0.125),
        ("2^-x*8", 1),
        ("2^-x^2", 2**-9),
        ("12/x/2", 2),
        ("12/x*2", 8),
        ("1-x-2", -4),
        ("1--x", 4),
        ("1 < x < 2", 0),
        ("1 < x <= 3", 1),
        ("not x > 5 and x > 4", 0),
        ("x > 1 or x > 2 and x > 5", 1),
        ("mod(-x, 2)", 1),
        ("1e-1 + .5 + 2.", 2.6),
        ("2·π×x² − 1", 18 * math.pi - 1),
        ("x⁻¹", 1 / 3),
        ("x.^2 .* 2", 18),
        ("SIN(x) + Ln(e)", math.sin(3) + 1),
        ("x\u00a0+\n1", 4),
    ],
)
def test_precedence_and_spellings(text, expected):
    assert value(text, x=3.0) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("v[1]", -2),
        ("v[1:]", [-2, 4]),
        ("[v[:2], 7]", [1, -2, 7]),
        ("v*v + 1", [2, 5, 17]),
        ("[[1, 2, 0], [0, 1, 1]] @ v", [-3, 2]),
        ("v[0:2] @ [[1, 2], [3, 4]]", [-5, -6]),
        ("v @ v", 21),
        ("[[1, 2], [3, 4]][1][0]", 3),
        ("sum(v)", 3),
        ("sumsqr(v)", 21),
        ("norm(v)", math.sqrt(21)),
        ("dot(v, [1, 1, 2])", 7),
        ("max(v)", 4),
        ("min(v, 0)", [0, -2, 0]),
        ("clip(v, -1, 2)", [1, -1, 2]),
        ("if_else(v > 0, v, 9)", [1, 9, 4]),
        ("logsumexp(v)", math.log(math.e + math.exp(-2) + math.exp(4))),
        ("logsumexp(1000*v)", 4000),
        ("logsumexp(1000*v - 9000)", -5000),
    ],
)
def test_vectors_and_matrices(text, expected):
    assert value(text, v=[1.0, -2.0, 4.0]) == pytest.approx(expected, rel=1e-14)


def test_every_function_of_the_math_module_agrees_with_it():
    shared = [name for name in FUNCTIONS if hasattr(math, name)]
    assert len(shared) > 20
    for name in shared:
        arguments = [1.7 if name == "acosh" else 0.3, -0.8][: FUNCTIONS[name].least]
        text = f"{name}({', '.join('ab'[: len(arguments)])})"
        assert value(text, a=arguments[0], b=-0.8) == pytest.approx(getattr(math, name)(*arguments), rel=1e-13)


def test_a_squared_norm_has_a_gradient_at_zero():
    s = ca.SX.sym("s", 2)
    gradient = ca.Function("g", [s], [ca.gradient(evaluate_formula("norm(s)^2", {"s": s}), s)])
    assert gradient([0, 0]).full().tolist() == [[0], [0]]


def random_text(rng, depth):
    """Text with brackets left out at random, so that the precedence decides what it means."""
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "y", "pi", "2.0", "3.0", "0.5", "1.25e0"])
    inner, other = random_text(rng, depth - 1), random_text(rng, depth - 1)
    space = rng.choice(["", " "])
    return rng.choice(
        [
            *(f"{inner}{space}{sign}{space}{other}" for sign in ("+", "-", "*", "/", "^", "**")),
            *(f"({inner}){sign}({other})" for sign in "-/^"),
            f"-{inner}",
            f"{rng.choice(['sin', 'cos', 'tanh', 'atan', 'abs'])}({inner})",
            f"{rng.choice(['min', 'max'])}({inner}, {other})",
        ]
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas_agree_with_python(seed):
    rng = random.Random(seed)
    compared = 0
    for _ in range(250):
        text = random_text(rng, 4)
        x, y = rng.uniform(0.2, 2), rng.uniform(0.2, 2)
        try:
            with np.errstate(all="raise"):
                # NumPy's numbers raise where Python's would turn complex.
                source = text.replace("^", "**")
                for number in ("2.0", "3.0", "0.5", "1.25e0"):
                    source = source.replace(number, f"N({number})")
                scope = {**vars(math), "N": np.float64, "pi": np.float64(math.pi)}
                expected, nudged = (
                    eval(source, {**scope, "x": np.float64(x * k), "y": np.float64(y * k)}) for k in (1, 1 + 1e-12)
                )
        except (ArithmeticError, ValueError):
            continue
        if isinstance(expected, complex) or abs(nudged - expected) > 1e-9 * abs(expected):
            continue  # ill-conditioned: rounding alone would decide
        assert value(text, x=x, y=y) == pytest.approx(expected, rel=1e-9, abs=1e-12), text
        compared += 1
    assert compared > 170


@pytest.mark.parametrize("seed", range(3))
def test_random_text_gives_a_value_or_a_formula_error(seed):
    rng = random.Random(seed)
    words = [*"()[](),:+-*/^@<>=.'\"_ 0123²", "**", "==", "x", "v", "M", "not ", " and ", "1e999", "\0", "é"]
    words += [f"{name}(" for name in FUNCTIONS][:: seed + 2] + ["x", "v", "M", ")", ")", ","] * 4
    names = {"x": ca.SX.sym("x"), "v": ca.SX.sym("v", 3), "M": ca.SX.sym("M", 3, 2)}
    texts = ["".join(rng.choices(words, k=rng.randint(1, 7))) for _ in range(3000)]
    texts += [f"{f}({', '.join(rng.choices('xvM', k=rng.randint(1, 3)))})" for f in FUNCTIONS for _ in range(12)]
    accepted = 0
    for text in texts:
        try:
            assert isinstance(evaluate_formula(text, names), ca.SX)
            accepted += 1
        except FormulaError:
            pass
    assert 100 < accepted < len(texts) / 2


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('made').touch()",
        "open('made', 'w')",
        "exec(1)",
        "x.__class__",
        "(lambda: 1)()",
        "[x for x in [1]]",
        "(y := 1)",
        "__builtins__",
        "sin(x)(x)",
    ],
)
def test_a_formula_cannot_run_code(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FormulaError):
        evaluate_formula(text, {"x": 1.0})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sine(t)", "Did you mean 'sin'?"),
        ("sin(2*pi*t/T)", "Unknown name 'T'. Did you mean 't'?"),
        ("2t", "A product needs its *"),
        ("0,5*t", "Decimals are written with a point"),
        ("sin(0,5)", "sin takes 1 argument, not 2. Decimals"),
        ("np.sin(t)", "write sin(x), not np.sin(x)"),
        ("sin(t", "This '(' is never closed.\n    sin(t\n       ^"),
        ("t +", "Found the end of the formula"),
        ("v[3]", "Indices run from 0 to 2"),
        ("v(1)", "Write v[0] for its first entry"),
        ("v + [1, 2]", "'+' got a vector of 3 and a vector of 2"),
        ("[[1, 0, 0], [0, 1, 0], [0, 0, 1]] * v", "A matrix product is written with @"),
        ("t/0", "no finite value"),
        ("9^9^9^9", "no finite value"),
        ("sqrt(-1)", "no finite value"),
        ("1 if t > 1 else 0", "if_else(condition, a, b)"),
        (" ", "empty"),
    ],
)
def test_faults_are_explained(text, message):
    with pytest.raises(FormulaError) as caught:
        evaluate_formula(text, {"t": ca.SX.sym("t"), "v": ca.SX.sym("v", 3)})
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 4000 + "1" + ")" * 4000,
        "-" * 9000 + "1",
        "1^" * 4000 + "1",
        "1" + "[0]" * 3000,
        "(" * 90 + "1" + "^1*1+1<1 and 1 or 1)" * 90,
        "1+" * MAX_LENGTH + "1",
        "@".join("M" * 100),
    ],
    ids=["brackets", "signs", "powers", "indices", "tree", "length", "operations"],
)
def test_limits_refuse_quickly(text):
    started = time.process_time()
    with pytest.raises(FormulaError, match=r"limit|nested"):
        evaluate_formula(text, {"M": np.eye(64)})
    assert time.process_time() - started < 2


def test_long_and_deep_formulas_within_the_limits_work():
    assert value("+".join(["x"] * 2000), x=0.5) == 1000
    assert value("abs(" * (MAX_DEPTH - 1) + "x" + ")" * (MAX_DEPTH - 1), x=-2.0) == 2


def test_names_in():
    assert names_in("a*sin(b[0]) + [c, pi]") == {"a", "b", "c", "pi"}
