"""An FMU keeps the rules of FMI 3.0, starts at any time, and has the right derivatives and dependencies."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from exporting import compiled, needs_make, needs_recent_fmpy
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, Input, Output, Parameter, Set, Variable, When, delay, der, sample, time
from shoal.blocks.signal import Integrator, Pulse, TimeTable
from shoal.graphs import Diagram

fmpy = pytest.importorskip("fmpy")
validate_fmu = pytest.importorskip("fmpy.validation").validate_fmu
pytestmark = needs_make

OK, WARNING, DISCARD, ERROR = range(4)
D, SIZE, POINTER = ctypes.c_double, ctypes.c_size_t, ctypes.c_void_p


def exported(made, folder, inputs=None, **options):
    """The folder of the unpacked FMU."""
    path = str(compiled(made, inputs=inputs).export_fmu(folder / "unit.fmu", name="unit", **options))
    assert validate_fmu(path) == []
    return str(fmpy.extract(path, folder / "unit"))


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    """x' = -k sqrt(x) + z, with z^3 + z = u x. Then w starts where w^3 = k, and does not depend on the others."""

    def equations(s):
        yield Eq(der(s.x), -s.k * ca.sqrt(s.x) + s.z)
        yield Eq(s.z**3 + s.z, s.u * s.x)
        yield Eq(der(s.w), -s.w)
        yield Eq(s.y, s.z * ca.cos(time))
        yield When(s.z > 9, Set(s.count, s.count + 1))

    first = Parameter(4.0)
    members = {
        "first": first,
        "k": Parameter(8.0),
        "u": Input(),
        "x": Variable(start=first, nominal=30.0),
        "w": Variable(guess=1.0),
        "z": Variable(),
        "y": Output(),
        "count": Discrete(start=0.0),
    }
    made = block(equations, lambda s: [Eq(s.w**3, s.k)], **members)
    return exported(made, tmp_path_factory.mktemp("loop"), {"u": 0.5})


class Importer:
    """Bare calls, which give their status."""

    def __init__(self, folder, logging=False):
        description = fmpy.read_model_description(folder)
        self.references = {variable.name: variable.valueReference for variable in description.modelVariables}
        self.library = ctypes.CDLL(str(next(Path(folder).glob("binaries/*/unit.*"))))
        self.log = []
        hear = ctypes.CFUNCTYPE(None, POINTER, ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p)
        self._hear = hear(lambda _, status, category, text: self.log.append((status, category.decode(), text.decode())))
        self.library.fmi3InstantiateModelExchange.restype = POINTER
        token = description.guid.encode()
        self.instance = POINTER(
            self.library.fmi3InstantiateModelExchange(b"a", token, None, 0, logging, None, self._hear)
        )

    def __call__(self, name, *arguments):
        return getattr(self.library, f"fmi3{name}")(self.instance, *arguments)

    def start(self, stop=1.0, until="continuous"):
        assert self("EnterInitializationMode", False, D(0), D(0), stop is not None, D(stop or 0)) == OK
        if until != "initialising":
            assert self("ExitInitializationMode") == OK
            assert self("UpdateDiscreteStates", *flags(5), ctypes.byref(D())) == OK
        if until == "continuous":
            assert self("EnterContinuousTimeMode") == OK
        return self

    def named(self, names):
        return (ctypes.c_uint32 * len(names))(*(self.references[name] for name in names)), SIZE(len(names))

    def rates_at(self, *states):
        assert self("SetContinuousStates", (D * 2)(*states), SIZE(2)) == OK
        return self("GetContinuousStateDerivatives", (D * 2)(), SIZE(2))

    def slopes(self, unknowns, **seeds):
        out, seed = (D * len(unknowns))(), (D * len(seeds))(*seeds.values())
        arguments = (*self.named(unknowns), *self.named(seeds), seed, SIZE(len(seed)), out, SIZE(len(out)))
        assert self("GetDirectionalDerivative", *arguments) == OK, self.log
        return list(out)


def flags(count):
    return [ctypes.byref(ctypes.c_bool()) for _ in range(count)]


def test_only_errors_are_logged_unless_a_category_is_turned_on(loop):
    fmu = Importer(loop).start()
    assert (fmu.rates_at(-1, -1), fmu.log) == (DISCARD, [])
    discards = (ctypes.c_char_p * 1)(b"logStatusDiscard")
    assert fmu("SetDebugLogging", True, SIZE(1), discards) == OK
    fmu.rates_at(-2, -2)
    assert [entry[:2] for entry in fmu.log] == [(DISCARD, "logStatusDiscard")]
    assert fmu("SetDebugLogging", False, SIZE(0), None) == OK
    fmu.rates_at(-3, -3)
    assert fmu("ExitInitializationMode") == ERROR
    assert [status for status, *_ in fmu.log] == [DISCARD, ERROR]
    assert Importer(loop, logging=True).start()("SetDebugLogging", True, SIZE(1), (ctypes.c_char_p * 1)(b"x")) == ERROR


@pytest.mark.parametrize(
    ("until", "call"),
    [
        ("event", ("SetTime", D(0.5))),
        ("event", ("SetContinuousStates", (D * 2)(7, 7), SIZE(2))),
        ("event", ("EnterEventMode",)),
        ("event", ("CompletedIntegratorStep", True, *flags(2))),
        ("initialising", ("SetTime", D(0.5))),
        ("initialising", ("Terminate",)),
        ("continuous", ("UpdateDiscreteStates", *flags(5), ctypes.byref(D()))),
        ("continuous", ("EnterContinuousTimeMode",)),
        ("continuous", ("SetTime", D(-0.5))),
        ("continuous", ("SetTime", D(float("nan")))),
        ("continuous", ("SetTime", D(1.5))),
    ],
)
def test_a_forbidden_call_is_an_error_that_ends_the_simulation_until_a_reset(loop, until, call):
    fmu = Importer(loop).start(until=until)
    assert fmu(*call) == ERROR
    assert fmu("SetFloat64", *fmu.named(["u"]), (D * 1)(1), SIZE(1)) == ERROR
    assert fmu("Reset") == OK
    assert fmu.start().rates_at(1, 1) == OK


def test_a_solver_may_try_a_point_just_past_the_stop_time_but_not_accept_it(loop):
    fmu = Importer(loop).start()
    assert (fmu("SetTime", D(1.0)), fmu("CompletedIntegratorStep", True, *flags(2))) == (OK, OK)
    assert (fmu("SetTime", D(1.01)), fmu("CompletedIntegratorStep", True, *flags(2))) == (OK, ERROR)
    assert "stop time" in fmu.log[-1][2]
    endless = Importer(loop).start(stop=None)
    assert (endless("SetTime", D(1e6)), endless("CompletedIntegratorStep", True, *flags(2))) == (OK, OK)


def test_directional_derivatives_pass_through_an_algebraic_loop(loop):
    # With x = 4 and u = 0.5, z = 1, and so dz = (u dx + x du) / 4.
    fmu = Importer(loop).start()
    assert fmu("SetTime", D(0.5)) == OK
    unknowns = ["der(x)", "der(w)", "y", "eventIndicator[0]"]
    assert_allclose(fmu.slopes(unknowns, x=1), [-2 + 1 / 8, 0, np.cos(0.5) / 8, 1 / 8], 1e-12)
    assert_allclose(fmu.slopes(unknowns, u=2, w=3), [2, -3, 2 * np.cos(0.5), 2], 1e-12)
    assert_allclose(fmu.slopes(unknowns, time=1), [0, 0, -np.sin(0.5), 0], 1e-12)


def test_during_initialisation_they_pass_through_starts_and_initial_equations(loop):
    fmu = Importer(loop).start(until="initialising")
    unknowns = ["x", "w", "der(x)", "der(w)", "y"]
    assert_allclose(fmu.slopes(unknowns, first=1), [1, 0, -2 + 1 / 8, 0, 1 / 8], 1e-12)
    assert_allclose(fmu.slopes(unknowns, k=1), [0, 1 / 12, -2, -1 / 12, 0], 1e-12)


def test_dependencies_and_nominals_are_those_of_the_equations(loop):
    description = fmpy.read_model_description(loop)

    def listed(unknowns):
        return {unknown.variable.name: {known.name for known in unknown.dependencies} for unknown in unknowns}

    assert listed(description.derivatives) == {"der(x)": {"k", "u", "x"}, "der(w)": {"w"}}
    assert listed(description.outputs) == {"y": {"time", "u", "x"}}
    starts = listed(description.initialUnknowns)
    assert (starts["x"], starts["w"], starts["y"]) == ({"first"}, {"k"}, {"time", "u", "first"})
    nominals = (D * 2)()
    assert Importer(loop).start()("GetNominalsOfContinuousStates", nominals, SIZE(2)) == OK
    assert sorted(nominals) == [1, 30]


def test_casadi_loads_it_and_gets_its_rates_and_jacobian(loop):
    unit = ca.DaeBuilder("unit", loop)
    order = [unit.x().index(name) for name in ("x", "w")]
    states = np.array([4.0, 3.0])[np.argsort(order)]
    rates = unit.create("rates", ["x", "u"], ["ode"])
    assert_allclose(rates(states, 0.5).full().ravel()[order], [-15, -3])
    x = ca.MX.sym("x", 2)
    jacobian = ca.Function("jacobian", [x], [ca.jacobian(rates(x, 0.5), x)])(states).full()
    assert_allclose(jacobian[np.ix_(order, order)], np.diag([-2 + 1 / 8, -1]))


def clocked():
    def equations(s):
        yield When(sample(0.1), Set(s.held, time))
        yield When(time >= s.next, Set(s.next, s.next + 0.25), Set(s.seen, time))

    diagram = Diagram()
    diagram.add("clocks", block(equations, **{name: Discrete(start=0.0) for name in ("held", "next", "seen")}))
    sources = {"pulse": Pulse(period=0.5, width=20), "table": TimeTable(np.c_[np.arange(999.0), np.arange(999) % 2])}
    for name, source in sources.items():
        diagram.connect(diagram.add(name, source).y, diagram.add(f"{name}_area", Integrator()).u)
    return diagram


def test_clocks_pulses_and_tables_go_on_from_any_start_time(tmp_path):
    needs_recent_fmpy()
    names = ["clocks.held", "clocks.seen", "pulse_area.y", "table_area.y"]
    folder = exported(clocked(), tmp_path, outputs=names)
    for start in (0.0, 0.22, 201.0, 700.37):
        options = {"start_time": start, "stop_time": start + 2, "output_interval": 0.5, "relative_tolerance": 1e-9}
        last = fmpy.simulate_fmu(folder, **options)[-1]
        ticks = [np.floor((start + 2) / period + 1e-9) * period for period in (0.1, 0.25)]
        assert_allclose([last[name] for name in names], [*ticks, 0.4, 1], atol=1e-6, err_msg=f"from {start}")


def test_a_delay_is_as_accurate_as_the_importers_steps(tmp_path):
    made = block(lambda s: [Eq(der(s.x), -delay(s.x, 1.0))], x=Output(start=1.0))
    run = fmpy.simulate_fmu(exported(made, tmp_path), stop_time=3, output_interval=0.1, relative_tolerance=1e-10)
    assert run["x"][-1] == pytest.approx(-1 / 6, abs=1e-7)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc's sanitizers")
def test_it_is_clean_under_the_sanitizers(loop, tmp_path):
    headers = Path(fmpy.__file__).parent / "c-code"
    flags = ["-std=c99", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-DFMI3_OVERRIDE_FUNCTION_PREFIX"]
    command = ["gcc", *flags, "-I", headers, "-I", f"{loop}/sources", Path(__file__).with_name("importer.c")]
    subprocess.run([*command, "-o", tmp_path / "importer", "-lm"], check=True)
    done = subprocess.run([tmp_path / "importer"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    # The input drives z past 9 once, and w = 2 exp(-t).
    events, w = map(float, done.stdout.split())
    assert (events, w) == (1, pytest.approx(2 * np.exp(-1), abs=1e-3))
