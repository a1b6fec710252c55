"""Units with `init` and a fixed-period `step`, and single functions."""

import re
import subprocess

import casadi as ca
import numpy as np
import pytest
from exporting import compiled, drive, make, needs_make, pendulum
from netlists import close
from scipy.special import ellipj
from support import block

from shoal.blocks import Discrete, Eq, Input, Output, Parameter, Set, Stop, Variable, When, der, time
from shoal.compile.export import ExportError, export_function

pytestmark = needs_make


def lags():
    """The same lag on a held and on a smooth input, and an algebraic unknown that follows the second."""
    return block(
        lambda s: [
            *(Eq(der(s.a), s.rate * (s.held - s.a)), Eq(der(s.b), s.rate * (s.smooth - s.b))),
            *(Eq(s.z**3 + s.z, s.b), Eq(der(s.c), s.z**3 + s.z)),
        ],
        rate=Parameter(1.0),
        held=Input(),
        smooth=Input(),
        **{name: Output(start=0.0) for name in "abc"},
        z=Variable(),
    )


def lag_outputs(folder, rate):
    """At t = 1, after a step in the held input and a ramp in the smooth one."""
    body = f"""
        unit_state state;
        double p[UNIT_NP], u[UNIT_NU], y[UNIT_NY];
        unit_defaults(p);
        p[UNIT_P_rate] = {rate};
        int status = unit_init(&state, p);
        for (int k = 0; k * UNIT_PERIOD < 1.001; k++) {{
            u[UNIT_U_held] = k > 0;
            u[UNIT_U_smooth] = k * UNIT_PERIOD;
            status |= unit_step(&state, u, y);
        }}
        SAY(status); SAY(y[UNIT_Y_a]); SAY(y[UNIT_Y_b]); SAY(y[UNIT_Y_c]);
    """
    status, *outputs = drive(folder, ["unit.h"], body)
    assert status == 0
    return np.array(outputs)


def test_a_unit_is_of_second_order_and_stable_however_stiff(tmp_path):
    model = compiled(lags(), inputs={"held": 0, "smooth": 0})
    folders = [make(model.export_unit(tmp_path / f"u{n}", period=0.1, smooth="smooth", substeps=n)) for n in (1, 4)]
    exact = [1 - np.exp(-0.9), np.exp(-1), 0.5 - np.exp(-1)]
    coarse, fine = (np.abs(lag_outputs(folder, 1) - exact) for folder in folders)
    assert coarse.max() < 3e-4
    close(coarse / fine, 16, 1)
    close(lag_outputs(folders[0], 1e9), [1, 1, 0.5], 1e-7)


def test_events_inputs_and_failures_of_a_unit(tmp_path):
    def equations(s):
        yield Eq(der(s.x), ca.if_else(time > 0.123, 1, 0))
        yield Eq(s.root, ca.sqrt(s.u + 5))
        yield When(s.u > 1, Set(s.count, s.count + 1), at_start=True)
        yield When(s.x > 0.5, Stop("Full"))

    made = block(equations, u=Input(), x=Output(start=0.0), root=Output(), count=Discrete(start=0.0))
    model = compiled(made, inputs={"u": 0})
    folder = make(model.export_unit(tmp_path / "u", period=0.1, outputs=["x", "count", "root"]), "-O2")
    body = """
        unit_state state, twin;
        double u[] = {2, 0, 3, 3, NAN, -9}, y[UNIT_NY];
        unit_init(&state, NULL);
        for (int k = 0; k < 4; k++) SAY(unit_step(&state, u + k, y));
        SAY(unit_step(&state, u + 4, y) == UNIT_REFUSED); puts(unit_message(&state));
        twin = state;
        SAY(unit_step(&twin, u + 5, y) == UNIT_FAILED); SAY(unit_step(&twin, u, y) == UNIT_FAILED);
        SAY(y[UNIT_Y_x]); SAY(y[UNIT_Y_count]);
        int calls = 4;
        while (!unit_step(&state, u, y)) calls++;
        SAY(calls); puts(unit_message(&state));
    """
    expected = [0, 0, 0, 0, 1, "The input u is not finite.", 1, 1, pytest.approx(0.3 - 0.123), 2, 7, "Full"]
    assert drive(folder, ["unit.h"], body) == expected

    sections = subprocess.run(["size", "-A", folder / "unit.o"], capture_output=True, text=True, check=True).stdout
    assert not re.findall(r"^\.(?:data|bss|tbss|tdata)(?:\.rel|\.rel\.local)?\s+[1-9]", sections, re.M)
    symbols = subprocess.run(["nm", "-g", folder / "unit.o"], capture_output=True, text=True, check=True).stdout
    assert sorted(re.findall(r" [A-TV-Z] _?(\w+)", symbols)) == [
        f"unit_{n}" for n in ("defaults", "init", "message", "step")
    ]
    assert not re.search("alloc|free|print|puts", symbols)


def test_a_unit_holds_constraints(tmp_path):
    folder = make(compiled(pendulum()).export_unit(tmp_path / "u", period=0.001, outputs=["x", "y"]))
    body = """
        unit_state state;
        double y[UNIT_NY];
        int status = unit_init(&state, NULL);
        for (int k = 0; k <= 2000; k++) status |= unit_step(&state, NULL, y);
        SAY(status); SAY(hypot(y[0], y[1])); SAY(y[0]);
    """
    status, length, x = drive(folder, ["unit.h"], body)
    close([status, length], [0, 1], 1e-9)
    close(x, np.sin(2 * ellipj(7, 4 * 9.81 / 49)[3]), 1e-3)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"period": 0}, "period must be greater than 0"),
        ({"period": float("nan")}, "period must be one finite number"),
        ({"period": 1, "substeps": 1.5}, "substeps must be a whole number"),
        ({"period": 1, "smooth": ["smoth"]}, "no open input. Did you mean 'smooth'"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, options, text):
    with pytest.raises(ExportError, match=text):
        compiled(lags(), inputs={"held": 0, "smooth": 0}).export_unit(tmp_path / "u", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_function_takes_and_gives_dense_arrays_whatever_its_names(tmp_path, kind):
    a, b = kind.sym("a", ca.Sparsity.lower(2)), kind.sym("b", 2)
    function = ca.Function("y0", [a, b], [a @ b, ca.diag(b)], ["double", "NAN"], ["int", "a"])
    folder = make(export_function(function, tmp_path / "f"))
    body = """
        double a[] = {1, 2, 0, 3}, b[] = {10, 100}, product[2], diagonal[] = {-1, -1, -1, -1};
        SAY(y0_eval(a, b, product, diagonal)); SAY(product[0]); SAY(product[1]);
        for (int k = 0; k < 4; k++) SAY(diagonal[k]);
    """
    assert drive(folder, ["y0.h"], body) == [0, 10, 320, 10, 0, 0, 100]
