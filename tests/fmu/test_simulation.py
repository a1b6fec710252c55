"""FMUs, as FMPy validates, builds and simulates them."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from exporting import ball, bounce_times, compiled, height, needs_make, needs_recent_fmpy, pendulum, rectifier
from netlists import close
from scipy.special import ellipj
from support import block

from shoal.blocks import Discrete, Eq, Input, Output, Parameter, Set, Stop, Variable, When, der, time
from shoal.compile.export import ExportError

fmpy = pytest.importorskip("fmpy")
validate_fmu = pytest.importorskip("fmpy.validation").validate_fmu
pytestmark = needs_make


def exported(model, path, **options):
    path = str(model.export_fmu(path, **options))
    assert validate_fmu(path) == []
    return path


def simulate(path, step, **options):
    return fmpy.simulate_fmu(path, output_interval=step, record_events=False, **options)


@pytest.fixture(scope="module")
def dropped(tmp_path_factory):
    return exported(compiled(ball()), tmp_path_factory.mktemp("fmu") / "ball.fmu", name="ball", stop=3.0, rtol=1e-10)


@pytest.fixture
def instance(dropped, tmp_path):
    description = fmpy.read_model_description(dropped)
    made = fmpy.instantiate_fmu(fmpy.extract(dropped, tmp_path), description, "ModelExchange")
    made.named = {variable.name: [variable.valueReference] for variable in description.modelVariables}
    yield made
    made.freeInstance()


def test_a_ball_agrees_with_shoal_and_the_closed_form(dropped):
    needs_recent_fmpy()
    run = simulate(dropped, 0.01, start_values={"e": 0.9})
    close(run["h"], height(run["time"], 0.9), 1e-7)
    close(run["h"], compiled(ball()).simulate(3.0, times=run["time"], parameters={"e": 0.9})["h"], 1e-6)
    with_events = fmpy.simulate_fmu(dropped, output_interval=1.0)
    close(with_events["time"][1:][np.diff(with_events["v"]) > 0], bounce_times(0.8, 6), 1e-7)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-10])
def test_endless_bounces_are_an_error_and_not_a_fall_through_the_floor(dropped, capfd, tolerance):
    with pytest.raises(Exception, match="fmi3UpdateDiscreteStates failed"):
        simulate(dropped, 0.1, stop_time=10, relative_tolerance=tolerance)
    assert "bounce comes ever faster" in capfd.readouterr().out


def test_it_holds_sources_and_a_binary_that_needs_no_python(dropped, tmp_path):
    binary = f"binaries/{fmpy.platform_tuple}/ball{fmpy.sharedLibraryExtension}"
    with zipfile.ZipFile(dropped) as archive:
        assert archive.namelist() == ["modelDescription.xml", "sources/buildDescription.xml", "sources/ball.c", binary]
        archive.extractall(tmp_path)
    assert not re.search(rb"libpython|libcasadi|Py_", (tmp_path / binary).read_bytes())
    headers = Path(fmpy.__file__).parent / "c-code"
    command = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I", headers, "-c", "sources/ball.c"]
    subprocess.run(command, cwd=tmp_path, check=True)
    symbols = subprocess.run(["nm", "-g", "ball.o"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    wanted = re.findall(r"^FMI3_Export \w+ +(\w+);", (headers / "fmi3Functions.h").read_text(), re.M)
    assert sorted(re.findall(r" [A-TV-Z] _?ball_(\w+)", symbols)) == sorted(wanted)


@pytest.mark.skipif(not shutil.which("cmake"), reason="FMPy builds with CMake")
def test_fmpy_can_build_it_from_its_sources(dropped, tmp_path):
    folder = fmpy.extract(dropped, tmp_path)
    shutil.rmtree(tmp_path / "binaries")
    pytest.importorskip("fmpy.build").build_platform_binary(tmp_path)
    run = simulate(str(folder), 0.1)
    close(run["h"], height(run["time"], 0.8), 1e-7)


def test_a_state_can_be_saved_serialised_and_restored(instance):
    h = instance.named["h"]
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    instance.updateDiscreteStates()
    instance.enterContinuousTimeMode()
    state = instance.getFMUState()
    data = instance.serializeFMUState(state)
    instance.freeFMUState(state)
    instance.setFloat64(h, [-1.0])
    assert instance.getFloat64(h) == [-1]
    assert instance.completedIntegratorStep() == (True, False)
    state = instance.deserializeFMUState(data)
    instance.setFMUState(state)
    instance.freeFMUState(state)
    assert instance.getFloat64(h) == [1]
    with pytest.raises(Exception, match="failed"):
        instance.deserializeFMUState(data[1:])


def test_calls_that_the_standard_forbids_are_errors(instance):
    e = instance.named["e"]
    for call in (instance.enterEventMode, lambda: instance.getFloat64([999]), lambda: instance.getInt32(e)):
        with pytest.raises(Exception, match="failed"):
            call()
    instance.setFloat64(e, [0.5])
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    with pytest.raises(Exception, match="failed"):
        instance.setFloat64(e, [0.6])
    assert instance.getFloat64(e) == [0.5]
    instance.reset()
    assert instance.getFloat64(e) == [0.8]


def test_the_algebraic_variables_of_a_circuit_are_never_stale(tmp_path):
    model, names = compiled(rectifier()), ["c.v", "d.v", "d.i", "r.v"]
    assert model.algebraics
    run = simulate(exported(model, tmp_path / "a.fmu", outputs=["d.i"], stop=2.0, rtol=1e-9), 0.01, output=names)
    ours = model.simulate(2.0, times=run["time"], rtol=1e-10, atol=1e-12)
    for name in names:
        close(run[name], ours[name], 1e-6)
    close(run["r.v"] + run["d.v"] + run["c.v"], 5 * np.sin(2 * np.pi * run["time"]), 1e-12)
    close(run["d.i"], 1e-6 * np.expm1(run["d.v"] / 0.04) + run["d.v"] / 1e8, 1e-12)


def test_inputs_parameters_time_events_and_stop(tmp_path):
    needs_recent_fmpy()

    def equations(s):
        yield Eq(der(der(s.x)), 0)
        yield Eq(der(s.area), s.u[1] + ca.if_else(ca.logic_and(time >= 0.33, time < 0.3301), 1e4, 0))
        yield Eq(s.direct, s.twice * s.u[1])
        yield When(s.u[0] > 0.617, Set(s.seen, time))
        yield When(time >= s.next, Set(s.next, s.next + 0.1), Set(s.held, s.x), at_start=True)
        yield When(s.x > 4.5, Stop("far"))

    gain = Parameter(1.0)
    made = block(
        equations,
        lambda s: [Eq(der(s.x), s.twice)],
        gain=gain,
        twice=Parameter(2 * gain),
        u=Input(2),
        x=Variable(start=0.0),
        area=Output(start=0.0),
        direct=Output(),
        **{name: Discrete(start=0.0) for name in ("seen", "next", "held")},
    )
    outputs = ["area", "direct", "seen", "held"]
    path = exported(compiled(made, inputs={"u": 0}), tmp_path / "a.fmu", outputs=outputs, stop=2.0, rtol=1e-10)
    # FMPy updates an input only where it looks for events, so the one that is integrated is constant.
    signals = np.array([(0, 0, 3), (2, 2, 3)], dtype=[("time", float), ("u[0]", float), ("u[1]", float)])
    run = simulate(path, 0.1, input=signals, start_values={"gain": 2}, output=[*outputs, "twice"])
    close(run["time"], np.arange(12) / 10, 1e-12)
    close(run["held"], 4 * run["time"], 1e-9)
    close([run[name][-1] for name in ("area", "direct", "seen", "twice")], [1 + 3 * 1.1, 12, 0.617, 4], 1e-7)
    follows = {o.variable.name: [v.name for v in o.dependencies] for o in fmpy.read_model_description(path).outputs}
    assert (follows["area"], follows["direct"], follows["seen"]) == (["area"], ["gain", "u[1]"], ["time", "u[0]"])


def test_a_model_without_states_can_start_at_any_time(tmp_path):
    needs_recent_fmpy()
    made = block(lambda s: [Eq(s.y**3 + s.y, ca.floor(time))], y=Output())
    run = simulate(exported(compiled(made), tmp_path / "a.fmu"), 1.0, start_time=-2.5, stop_time=2.5)
    close(run["y"] ** 3 + run["y"], [-3, -2, -1, 0, 1, 2], 1e-12)


def test_a_pendulum_is_kept_on_its_circle(tmp_path):
    run = simulate(exported(compiled(pendulum()), tmp_path / "a.fmu", outputs=["x", "y"], stop=10.0), 0.02)
    close(np.hypot(run["x"], run["y"]), 1, 1e-6)
    close(run["x"], np.sin(2 * ellipj(3.5 * run["time"], 4 * 9.81 / 49)[3]), 1e-3)


def test_only_an_earlier_fmu_is_replaced(dropped, tmp_path):
    model, mine = compiled(ball()), tmp_path / "thesis.fmu"
    mine.write_bytes(b"mine")
    for place, text in ((mine, "no FMU that Shoal wrote"), (tmp_path, "is a folder"), (mine / "a.fmu", "not a folder")):
        with pytest.raises(ExportError, match=text):
            model.export_fmu(place)
    assert mine.read_bytes() == b"mine"
    mine.write_bytes(Path(dropped).read_bytes())
    assert fmpy.read_model_description(exported(model, mine, name="again")).modelName == "again"
    assert list(tmp_path.iterdir()) == [mine]


@pytest.mark.parametrize(
    ("compiler", "text"), [("no-such-cc", "no C compiler was found"), ("false", "failed on the FMU")]
)
def test_without_a_compiler_that_works_nothing_is_written(tmp_path, monkeypatch, compiler, text):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(ExportError, match=text):
        compiled(ball()).export_fmu(tmp_path / "new" / "ball.fmu")
    assert not list(tmp_path.iterdir())


def test_without_fmpy_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr("shoal.compile.export.fmu.find_spec", lambda name: None)
    with pytest.raises(ExportError, match="pip install fmpy"):
        compiled(ball()).export_fmu(tmp_path / "ball.fmu")
