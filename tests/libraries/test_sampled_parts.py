"""Logic with memory, sampled blocks, noise and systems of python-control."""

import control
import numpy as np
import pytest
from netlists import check, close, fed, run, wired
from scipy import signal as reference
from scipy import stats

from shoal.blocks import Block, Discrete, Input, ModelError, Set, When, sample, time
from shoal.blocks import signal as s
from shoal.compile import compile_diagram

T = np.linspace(0, 4, 41)[:-1] + 0.013


def during(*spans):
    return sum((begin < T) & (end > T) for begin, end in spans)


def passed(*instants):
    return sum(instant < T for instant in instants)


def test_gates_follow_their_truth_tables(backend):
    a, b, c = T % 2 < 1, T % 1 < 0.5, T > 2
    count = a.astype(int) + b + c
    two = {"Xor": a ^ b, "Nand": ~(a & b), "Nor": ~(a | b)}
    three = {"And": count == 3, "Or": count > 0, "Xor": count == 1, "Nand": count < 3, "Nor": count == 0}
    wires = [f"a.y {name}.u1, b.y {name}.u2" for name in two]
    wires += [f"a.y {name}3.u[0], b.y {name}3.u[1], c.y {name}3.u[2]" for name in three]
    diagram = wired(
        ",".join([*wires, "a.y first.u[0] kept.u[0], b.y first.u[1] kept.u[1]"]),
        a=s.BooleanPulse(50, 2),
        b=s.BooleanPulse(50, 1),
        c=s.BooleanStep(2),
        first=s.MultiSwitch([4, 6], y_default=2),
        kept=s.MultiSwitch([4, 6], use_pre_as_default=True),
        **{name: getattr(s, name)() for name in two},
        **{f"{name}3": getattr(s.MathBoolean, name)(3) for name in three},
    )
    expected = two | {f"{name}3": values for name, values in three.items()}
    expected |= {"first": np.select([a, b], [4, 6], 2), "kept": np.where(a, 4, 6)}
    check(run(diagram, 4.0, T, backend), expected, 0)


def test_edges_timers_and_delays_of_a_logical_signal(backend):
    counters = {f"{name}s": s.TriggeredAdd() for name in ("rise", "fall", "flip", "late")}
    diagram = wired(
        "source.y rise.u fall.u flip.u timer.u late.u both.u ramp.u jump.u,"
        + ",".join(f"one.y {name}.u, {name[:-1]}.y {name}.trigger" for name in counters),
        source=s.BooleanTable([0.5, 1.5, 2, 2.2, 2.4]),
        one=s.Constant(1),
        rise=s.Edge(),
        fall=s.FallingEdge(),
        flip=s.Change(),
        timer=s.Timer(),
        late=s.OnDelay(0.3),
        both=s.LogicalDelay(0.3),
        ramp=s.TriggeredTrapezoid(2, rising=0.5, falling=1, offset=1),
        jump=s.TriggeredTrapezoid(2),
        **counters,
    )
    on = during((0.5, 1.5), (2, 2.2), (2.4, 9))
    expected = {
        "rises": passed(0.5, 2, 2.4),
        "falls": passed(1.5, 2.2),
        "flips": passed(0.5, 1.5, 2, 2.2, 2.4),
        "timer": on * (T - np.select([T < 2, T < 2.4], [0.5, 2], 2.4)),
        "late": during((0.8, 1.5), (2.7, 9)),
        "lates": passed(0.8, 2.7),
        "both.y1": during((0.5, 1.8), (2, 9)),
        "both.y2": during((0.8, 1.5), (2.7, 9)),
        "ramp": 1 + 2 * np.interp(T, [0.5, 1, 1.5, 2, 2.2, 2.4, 2.55], [0, 1, 1, 0.5, 0.9, 0.7, 1]),
        "jump": 2 * on,
    }
    check(run(diagram, 4.0, T, backend), expected, 1e-12)


def test_triggers_reach_a_flip_flop_samplers_and_a_counter_in_their_instant(backend):
    diagram = wired(
        "set.y latch.S sampler.trigger second.trigger peak.trigger counter.trigger, reset.y latch.R,"
        "wave.y sampler.u peak.u, sampler.y second.u, two.y counter.u counter.set, clear.y counter.reset",
        set=s.SampleTrigger(0.5),
        reset=s.SampleTrigger(0.5, startTime=0.3),
        clear=s.BooleanTable([2.2, 2.7]),
        wave=s.Ramp(-8, 4, offset=3),
        two=s.Constant(2),
        latch=s.RSFlipFlop(),
        second=s.TriggeredSampler(),
        sampler=s.TriggeredSampler(),
        peak=s.TriggeredMax(),
        counter=s.TriggeredAdd(y_start=10, use_reset=True, use_set=True),
    )
    ticks = np.floor(2 * T)
    expected = {
        "latch.Q": T % 0.5 < 0.3,
        "latch.QI": T % 0.5 > 0.3,
        "second": 3 - ticks,
        "peak": np.maximum(3, ticks - 3),
        "counter": np.where(T < 2.2, 12 + 2 * ticks, 2 + 2 * passed(3, 3.5)),
    }
    check(run(diagram, 4.0, T, backend), expected, 1e-12)


def test_pre_breaks_a_loop_of_logic(backend):
    diagram = wired(
        "start.y either.u1, stop.y unless.u, unless.y both.u1, both.y either.u2, either.y last.u, last.y both.u2",
        start=s.BooleanTable([1, 1.2]),
        stop=s.BooleanTable([3, 3.2]),
        unless=s.Not(),
        both=s.And(),
        either=s.Or(),
        last=s.Pre(),
    )
    check(run(diagram, 4.0, T, backend), {"either": during((1, 3))}, 0)


class Law(Block):
    """A controller as a user writes one, on either kind of clock."""

    def __init__(self, own_clock):
        self.u, self.y, self.next = Input(), Discrete(start=0.0), Discrete(start=0.0)
        self.own_clock = own_clock

    def equations(self):
        due = time >= self.next if self.own_clock else sample(0.1)
        yield When(due, Set(self.y, 15 * (1 - self.u)), Set(self.next, self.next + 0.1))


@pytest.mark.parametrize("own_clock", [False, True])
def test_a_sampler_and_a_hold_add_no_delay_to_a_controller(own_clock, backend):
    diagram = wired(
        "plant.y sampler.u, sampler.y law.u, law.y hold.u, hold.y plant.u",
        hold=s.ZeroOrderHold(0.1),
        law=Law(own_clock),
        sampler=s.Sampler(0.1),
        plant=s.Integrator(),
    )
    close(run(diagram, 2.0, 21, backend)["plant.y"], 1 - (-0.5) ** np.arange(21))


def test_a_chain_of_sampled_blocks_acts_within_one_instant(backend):
    b, a = [2, 1, -0.5], [2, -1, 0.4]
    matrices = reference.tf2ss(b, a)
    diagram = wired(
        "stairs.y sampler.u, sampler.y rational.u, rational.y matrices.u, matrices.y late.u double.u,"
        "late.y slow.u, wave.y line.u",
        slow=s.DiscreteTransferFunction([1], [1, -1], 0.2),
        late=s.UnitDelay(0.1, y_start=7),
        double=s.DiscreteTransferFunction([4], [2]),
        matrices=s.DiscreteStateSpace(*matrices, samplePeriod=0.1),
        rational=s.DiscreteTransferFunction(b, a, 0.1),
        sampler=s.Sampler(0.1),
        stairs=s.TimeTable([[0, 1], [1, 1], [1, -2], [4, 1]]),
        wave=s.Sine(1, 0.3, offset=1),
        line=s.FirstOrderHold(0.1),
    )
    ticks = np.arange(40) / 10
    twice = reference.lfilter(b, a, reference.lfilter(b, a, np.where(ticks < 1, 1, ticks - 3)))
    late = np.append(7, twice[:-1])
    wave = 1 + np.sin(0.6 * np.pi * ticks)
    expected = {
        "matrices": twice,
        "double": 2 * twice,
        "late": late,
        "slow": np.repeat(np.cumsum(late[::2]) - late[::2], 2),
        "line": wave + 0.13 * np.diff(wave, prepend=1),
    }
    check(run(diagram, 4.0, T, backend), expected, 1e-12)


def test_a_loop_of_sampled_blocks_is_broken_by_one_without_a_direct_path(backend):
    diagram = wired(
        "one.y error.u1, plant.y error.u2, error.y law.u, law.y plant.u",
        one=s.Constant(),
        error=s.Feedback(),
        law=s.DiscreteTransferFunction([0.5], [1]),
        plant=s.DiscreteTransferFunction([1], [1, -1]),
    )
    check(run(diagram, 4.0, T, backend), {"plant": 1 - 0.5 ** np.arange(40)}, 1e-12)


def test_systems_of_python_control_respond_as_they_do_there(backend):
    two_by_two = control.ss([[-1, 2], [-2, -1]], np.eye(2), [[1, 0], [1, 1]], [[0, 1], [0, 0]])
    single = {
        "rational": control.tf([1, 3], [1, 2, 5]),
        "sampled": control.tf([1, 0.5], [1, -0.8], 0.1),
        "static": control.ss([], [], [], 3),
    }
    double = {
        "matrices": two_by_two,
        "stepped": control.sample_system(two_by_two, 0.1),
        "entries": control.tf([[[1], [2, 0]]], [[[1, 1], [1, 3]]]),
    }
    diagram = wired(
        "one.y " + " ".join(f"{name}.u" for name in single) + ", two.y " + " ".join(f"{name}.u" for name in double),
        one=s.Constant(),
        two=s.Constant([1, 1]),
        **{name: s.ControlSystem(system) for name, system in (single | double).items()},
        moving=s.ControlSystem(control.ss(0.5, 0, 1, 0, True), samplePeriod=0.1, x_start=[8]),
    )
    diagram.connect("one.y", "moving.u")
    times = np.arange(21) / 10
    expected = {"static": 3, "moving": 8 * 0.5 ** np.arange(21)}
    expected["entries"] = 1 - np.exp(-times) + 2 * np.exp(-3 * times)
    for name in ("rational", "sampled", "matrices", "stepped"):
        system = (single | double)[name]
        expected[name] = np.squeeze(control.forced_response(system, times, np.ones((system.ninputs, 21))).y).T
    check(run(diagram, 2.0, times, backend), expected)


@pytest.mark.parametrize(
    ("system", "options", "text"),
    [
        ([1, 2], {}, "must be a StateSpace or a TransferFunction of python-control"),
        (control.tf([1], [1, 1], True), {}, "has no period"),
        (control.tf([1], [1, 1]), {"samplePeriod": 0.1}, "Use control.sample_system"),
        (control.tf([1, 0, 0], [1, 1]), {}, "^ControlSystem: .* not proper"),
        (control.tf([1], [1, 1]), {"x_start": 1}, "Convert the system with control.ss"),
        (control.tf([[[1], [2]]], [[[1, -1], [1, -1]]]), {}, "share the unstable pole 1"),
    ],
)
def test_a_system_that_cannot_be_a_block_is_refused(system, options, text):
    with pytest.raises(ModelError, match=text):
        s.ControlSystem(system, **options)


def samples(model, names, count, **options):
    result = model.simulate(count / 100, times=(np.arange(count) + 0.5) / 100, **options)
    return np.array([result[f"{name}.y"] for name in names])


def test_noise_has_its_distribution_and_no_correlation():
    kinds = {
        "uniform": (s.UniformNoise(0.01, -1, 3), stats.uniform(-1, 4)),
        "twin": (s.UniformNoise(0.01, -1, 3), stats.uniform(-1, 4)),
        "normal": (s.NormalNoise(0.01, 5, 2), stats.norm(5, 2)),
        "cut": (s.TruncatedNormalNoise(0.01, 0, 3, mu=1, sigma=2), stats.truncnorm(-0.5, 1, 1, 2)),
        "white": (s.BandLimitedWhiteNoise(0.01, 4), stats.norm(0, 20)),
    }
    count = 10_000
    model = compile_diagram(wired(**{name: block for name, (block, _) in kinds.items()}), "c")
    drawn = samples(model, kinds, count + 2)
    for values, (_, law) in zip(drawn, kinds.values(), strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    lagged = np.vstack([drawn[:, lag : count + lag] for lag in range(3)])
    close(np.corrcoef(lagged), np.eye(len(lagged)), 4 / np.sqrt(count))


def seeded():
    alike = {"useAutomaticLocalSeed": False, "fixedLocalSeed": 7}
    return wired(
        seed=s.GlobalSeed(1),
        inner=wired(noise=s.NormalNoise()),
        a=s.NormalNoise(**alike),
        b=s.NormalNoise(**alike),
        apart=s.NormalNoise(useGlobalSeed=False),
        late=s.UniformNoise(startTime=0.1, y_off=-5),
    )


def test_noise_follows_its_seeds_alone(backend):
    names = ["inner.noise", "a", "b", "apart", "late"]
    model = compile_diagram(seeded(), backend)
    first = samples(model, names, 20)
    close(first, samples(compile_diagram(seeded(), "vm"), names, 20), 1e-12)
    close(first[1], first[2], 0)
    assert (first[4, :10] == -5).all() and (first[4, 10:] > 0).all()

    def changes(parameters):
        return (samples(model, names, 20, parameters=parameters) != first).any(axis=1).tolist()

    assert changes({"seed.fixedSeed": 2}) == [True, True, True, False, True]
    assert changes({"b.fixedLocalSeed": 8}) == [False, False, True, False, False]
    close(samples(model, names[:4], 20, parameters={"seed.enableNoise": False}), 0, 0)


def test_sampled_blocks_start_at_any_time():
    diagram = fed(s.ContinuousClock(), hold=s.ZeroOrderHold(0.1), mean=s.Mean(2), noise=s.NormalNoise(0.1))
    times = [0.26, 0.55, 1.05]
    result = run(diagram, 1.1, times, start=0.25)
    check(result, {"hold": [0, 0.5, 1], "mean": [0, 0.375, 0.75], "noise": run(diagram, 1.1, times)["noise.y"]})


@pytest.mark.parametrize("start", [0.22, 201.0, 700.37])
def test_tables_and_pulses_are_right_from_the_first_moment_of_a_late_start(start, backend):
    rows = np.column_stack([np.arange(999), np.arange(999) % 2])
    diagram = wired(
        "table.y lag.u",
        table=s.TimeTable(rows),
        lag=s.FirstOrder(initType="SteadyState"),
        saw=s.SawTooth(period=0.4, startTime=0.06),
        short=s.Pulse(nperiod=3, offset=2, width=90),
    )
    times = start + np.linspace(0, 2, 9)
    result = run(diagram, start + 2, times, backend, start=start)
    short = 2 + ((times < 3) & (times % 1 < 0.9))
    check(result, {"table": np.interp(times, *rows.T), "saw": (times - 0.06) / 0.4 % 1, "short": short})
    close(result["lag.y"][0], result["table.y"][0])
