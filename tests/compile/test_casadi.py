"""What Shoal assumes of CasADi beyond its documentation. If one of these fails, CasADi has changed."""

import math
import sys

import casadi as ca
import pytest

from shoal.blocks import Variable
from shoal.compile.ir.expressions import record
from shoal.compile.runtime.sundials import library, view


@pytest.mark.skipif(sys.platform == "win32", reason="the Windows wheel exports none of it")
@pytest.mark.parametrize("plugin", ["integrator_cvodes", "integrator_idas"])
def test_the_plugins_export_their_solvers(plugin):
    loaded = library(plugin)
    assert loaded is not None
    assert not hasattr(loaded, "SUNContext_Create"), "SUNDIALS 6 and later have other signatures"
    vector = loaded.N_VNew_Serial(7)
    assert view(vector).shape == (7,)
    loaded.N_VDestroy_Serial(vector)


def test_float_of_a_symbol_is_still_a_silent_nan():
    assert math.isnan(float(ca.SX.sym("x")))


def test_elements_are_named_after_their_symbol_and_free_symbols_come_in_the_order_of_their_loads():
    x = Variable(2)
    tape = record(ca.vertcat(x[1], x[0]))
    assert tape.symbols == [f"{x.key}_1", f"{x.key}_0"]


def test_without_live_variables_values_and_outputs_are_numbered_as_they_come():
    x = ca.SX.sym("x", 2)
    called = ca.Function("called", [x], [ca.vertcat(x[0] * x[1], x[0] + 1, x[1] - 2)], {"never_inline": True})
    y = called(2 * x)
    function = ca.Function("f", [], [ca.vertcat(y[2] * x[0], 3, y[0])], {"allow_free": True, "live_variables": False})
    values, outputs = [], []
    for k in range(function.n_instructions()):
        if function.instruction_id(k) == ca.OP_OUTPUT:
            outputs.append(function.instruction_output(k)[-1])
        else:
            values += [place for place in function.instruction_output(k) if place >= 0]
    assert values == list(range(len(values)))
    assert outputs == [0, 1, 2]
