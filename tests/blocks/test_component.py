import inspect
import math
import re

import casadi as ca
import control
import numpy as np
import pytest
from netlists import circuit, close, run, wired
from support import ROOT

from shoal.blocks import (
    Block,
    Discrete,
    ModelError,
    Parameter,
    Variable,
    electrical,
    rotational,
    signal,
    thermal,
    time,
    translational,
)
from shoal.compile import compile_diagram

LIBRARIES = [signal, electrical, rotational, translational, thermal]
PARTS = [
    kind
    for library in LIBRARIES
    for kind in (getattr(library, name) for name in library.__all__)
    if issubclass(kind, Block)
]
WITHOUT_UNIT = ("s", "s1", "s2", "off", "control", "fire", "fire1", "f_normalized", "effort", "mode")
TABLE = [[0, 0], [1, 1]]
REQUIRED = {
    "table": TABLE,
    "function": ca.sin,
    "T": 300.0,
    **dict.fromkeys(["A", "B", "C", "K", "L1", "L2"], 1.0),
    "M": 0.5,
    "system": control.ss(0.5, 1, 1, 0, True),
}
TABLES = ("table", "mu_pos", "tau_pos", "f_pos", "lossTable")
WARM = ("EG", "N", "TNOM", "Tnom", "XTI", "XTB", "kvt", "kk2", "T")
# What else must be asked for before an argument has any effect.
NEEDS = {
    **{name: {"useTemperatureDependency": True} for name in WARM},
    "IC": {"UIC": True},
    "kFF": {"withFeedForward": True},
    "T_ref": {"alpha": 0.1},
    "Lm1": {"considerMagnetization": True},
    "constantAmplitude": {"useConstantAmplitude": True},
    "constantFrequency": {"useConstantFrequency": True},
    "f_min": {"filterType": "BandPass"},
    "x_start": {"a": [1, 1]},
}


def make(kind, **arguments):
    options = inspect.signature(kind).parameters
    needed = {name: REQUIRED.get(name, 1.0) for name, option in options.items() if option.default is option.empty}
    if kind is signal.ControlSystem:
        needed["samplePeriod"] = 0.1
    if kind is signal.BooleanTable:
        needed["table"] = [1, 2]
    for argument in arguments:
        needed |= {name: value for name, value in NEEDS.get(argument, {}).items() if name in options}
    return kind(**{**needed, **arguments})


def numeric_arguments(kind):
    if kind is signal.RealExpression:
        return []
    options = inspect.signature(kind).parameters.items()
    return [name for name, option in options if option.annotation == "Expression" and name not in TABLES]


@pytest.mark.parametrize("kind", PARTS, ids=lambda kind: kind.__name__)
def test_every_numeric_argument_is_a_parameter_that_takes_expressions_and_refuses_nonsense(kind):
    for name in numeric_arguments(kind):
        outer = Parameter(0.5)
        held = make(kind, **{name: 2 * outer}).members()[name]
        assert isinstance(held, Parameter)
        assert ca.depends_on(held.value, outer)
        for nonsense in ("1k", math.nan, time, Variable(), {}):
            with pytest.raises(ModelError, match=f"^{kind.__name__}: {name} "):
                make(kind, **{name: nonsense})


@pytest.mark.parametrize("library", LIBRARIES[1:], ids=lambda library: library.__name__)
def test_physical_variables_have_units_and_no_fixed_start(library):
    for kind in (kind for kind in PARTS if kind.__name__ in library.__all__):
        for name, member in make(kind).members().items():
            if isinstance(member, Variable) and not isinstance(member, Discrete):
                assert member.start is None
                assert member.unit or name in WITHOUT_UNIT, f"{kind.__name__}.{name}"


def test_the_manual_names_every_part():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("libraries/*.md"))
    manual += (ROOT / "docs" / "libraries.md").read_text(encoding="utf-8")
    assert [name for library in LIBRARIES for name in library.__all__ if not re.search(rf"`{name}\b", manual)] == []


REFUSED = [
    (lambda: electrical.Resistor([1, 2]), "Resistor: R must be one number, but it has 2."),
    (lambda: electrical.Resistor(math.inf), "Resistor: R must be finite, not inf."),
    (lambda: electrical.Resistor(None), "Resistor: R must be made of numbers or of other parameters, not None."),
    (lambda: electrical.Resistor(math.sqrt(Parameter(4.0))), "math module turn a symbol into NaN"),
    (lambda: electrical.Resistor(T=300, useHeatPort=True), "the temperature is that of heatPort"),
    (lambda: electrical.Resistor(useHeatPort="no"), "useHeatPort must be True or False, not 'no'."),
    (lambda: electrical.Capacitor(-1e-6), "Capacitor: C must not be negative, but got -1e-06."),
    (lambda: electrical.Transformer(1, 4, 2), "M squared must be less than L1 times L2"),
    (lambda: electrical.PulseVoltage(period=0), "PulseVoltage: period must be positive, but got 0.0."),
    (lambda: rotational.IdealGear(0), "IdealGear: ratio must not be zero"),
    (lambda: translational.Mass(-1), "Mass: m must not be negative"),
    (lambda: thermal.FixedTemperature(-5), "T is in kelvin and must not be negative, but got -5.0."),
    (lambda: thermal.Celsius.FixedTemperature(-300), "T must not be below absolute zero"),
    (lambda: signal.Pulse(width=150), "width is a percentage of the period, from 0 to 100, but got 150.0."),
    (lambda: signal.Trapezoid(rising=0.6), "rising, width and falling must fit into the period"),
    (lambda: signal.Limiter(0, 1), "uMax must not be less than uMin, but got 0.0 and 1.0."),
    (lambda: signal.Limiter(-1), "uMax must not be negative unless uMin is given"),
    (lambda: signal.Hysteresis(1, 0), "uLow must be less than uHigh"),
    (lambda: signal.Gain([1, 2], size=3), "k must be one number or 3 of them, but it has 2."),
    (lambda: signal.Gain([[1, 2], [3, 4]]), "Use MatrixGain"),
    (lambda: signal.Integrator(size=0), "size must be a whole number of at least 1, not 0."),
    (lambda: signal.Sum(2, [1, 2, 3]), "k must be one number or 2 of them, but it has 3."),
    (lambda: signal.Multiplex([1, 0]), "each size in n must be a whole number"),
    (lambda: signal.TransferFunction([1, 0, 0], [1, 1]), "so the function is not proper"),
    (lambda: signal.TransferFunction([1], [0, 1]), "the first coefficient of a must not be zero"),
    (lambda: signal.TransferFunction([1], []), "TransferFunction: a must be made of numbers"),
    (lambda: signal.StateSpace(np.eye(2), [1, 2, 3], [1, 0]), "B is 3x1, but must be 2x1"),
    (lambda: signal.LimPID(controllerType="pi"), "controllerType cannot be 'pi'. Did you mean 'PI'?"),
    (lambda: signal.Sampler(0), "samplePeriod must be positive"),
    (lambda: signal.Function(3), "function must be callable"),
    (lambda: signal.TimeTable([[0, 0], [2, 1], [1, 2]]), "must not decrease, but 1 follows 2."),
    (lambda: signal.TimeTable([[0, 0], [1]]), "rows of numbers of equal length"),
    (lambda: signal.TimeTable([0, 1, 2]), "rows of numbers of equal length"),
    (lambda: signal.TimeTable([[0, 0], [1, math.nan]]), "table must be finite, but row 2 is [1.0, nan]."),
    (lambda: signal.CombiTimeTable(TABLE, columns=1), "Give numbers from 2 to 2"),
    (lambda: signal.CombiTimeTable(TABLE, extrapolation="HoldLast"), "Did you mean 'HoldLastPoint'?"),
]


@pytest.mark.parametrize(("build", "text"), REFUSED, ids=[text[:40] for _, text in REFUSED])
def test_a_bad_argument_is_named(build, text):
    with pytest.raises(ModelError, match=re.escape(text)):
        build()


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"pulse.period": -1}, "pulse: period must be positive"),
        ({"limit.uMin": 3}, "limit: uMax must not be less than uMin"),
    ],
)
def test_a_bad_value_for_one_run_is_refused_too(change, text):
    model = compile_diagram(wired("pulse.y limit.u", pulse=signal.Pulse(), limit=signal.Limiter(2, 0)), backend="vm")
    with pytest.raises(ModelError, match=text):
        model.simulate(1.0, parameters=change)


def test_the_lower_limit_follows_the_upper_unless_it_is_given():
    diagram = wired("source.y limit.u", source=signal.Constant(-9), limit=signal.Limiter(1))
    close(run(diagram, 1.0, parameters={"limit.uMax": 4})["limit.y"], -4)


def test_three_ways_to_set_a_start():
    def discharge(capacitor, **options):
        return run(circuit(r=(electrical.Resistor(), "a 0"), c=(capacitor, "a 0")), 1.0, [1.0], **options)["c.v"]

    later = electrical.Capacitor()
    later.v.start = 12.0
    close(discharge(later), 12 / math.e)
    close(discharge(electrical.Capacitor(v_start=12)), 12 / math.e)
    close(discharge(electrical.Capacitor(v_start=12), parameters={"c.v_start": 5}), 5 / math.e)


def test_a_sensor_does_not_drive_a_source_of_another_unit():
    with pytest.raises(ModelError, match=r"meter\.T \(in degC\) to wall\.T \(in K\)"):
        wired("meter.T wall.T", meter=thermal.Celsius.TemperatureSensor(), wall=thermal.PrescribedTemperature())
    with pytest.raises(ModelError, match="connectors of different kinds"):
        wired("shaft.flange_b mass.flange_a", shaft=rotational.Inertia(), mass=translational.Mass())
