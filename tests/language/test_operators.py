"""sample, pre, edge, change, discrete equations, assertions and hand-written clocks."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import (
    Discrete,
    Eq,
    Input,
    ModelError,
    Parameter,
    Set,
    Variable,
    When,
    change,
    der,
    edge,
    pre,
    sample,
    time,
)
from shoal.compile import SimulationError, compile_diagram
from shoal.graphs import Diagram


def discretes(names, start=0.0):
    return {name: Discrete(start=start) for name in names.split()}


def refused(equations, **members):
    with pytest.raises(ModelError) as caught:
        compile_diagram(block(equations, **members), "vm")
    return str(caught.value)


def with_assertions(made, assertions):
    made.assertions = lambda: assertions(made)
    return made


def test_sample_ticks_from_its_start_on(backend):
    made = block(lambda s: [When(sample(s.period, 0.25), name="tick")], period=Parameter(0.5))
    model = compile_diagram(made, backend)
    assert [event.time for event in model.simulate(1.5).events] == [0.25, 0.75, 1.25]
    assert [event.time for event in model.simulate(1.5, parameters={"period": 1}).events] == [0.25, 1.25]
    with pytest.raises(ModelError, match=r"period of sample\(\) must be greater than 0"):
        model.simulate(1.0, parameters={"period": 0})


def test_sample_joins_other_conditions():
    def equations(s):
        yield When(ca.logic_and(sample(1), time > 1.5), Set(s.gated, s.gated + 1))
        yield When(ca.logic_or(sample(2), sample(3)), Set(s.either, s.either + 1))

    final = compile_diagram(block(equations, **discretes("gated either")), "vm").simulate(6.5).final
    assert (final["gated"], final["either"]) == (5, 5)


CLOCKS = {
    "sample": lambda at, period, *actions: When(sample(period), *actions),
    "next + period": lambda at, period, *actions: When(time >= at, Set(at, at + period), *actions),
    "time + period": lambda at, period, *actions: When(time >= at, Set(at, time + period), *actions),
    "a count": lambda at, period, *actions: When(time >= at * period, Set(at, at + 1), *actions),
    "an equation": lambda at, period, *actions: When(time >= pre(at), Eq(at, pre(at) + period), *actions),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_clocks_of_two_rates_stay_in_step(kind):
    def equations(s):
        yield CLOCKS[kind](s.fast, 0.001, Set(s.count, s.count + 1))
        yield CLOCKS["next + period"](s.slow, 0.01, Set(s.copy, s.count))

    ticks = np.arange(60)
    model = compile_diagram(block(equations, **discretes("fast slow count copy")), "vm")
    assert_allclose(model.simulate(0.6, times=ticks * 0.01 + 0.0005)["copy"], 10 * ticks)
    assert model.discretes == ("fast", "slow", "count", "copy")


def test_a_clock_that_measures_from_its_last_tick_does_not_drift(backend):
    made = block(lambda s: [When(time - s.last >= 0.001, Set(s.last, time))], **discretes("last"))
    assert compile_diagram(made, backend).simulate(0.7005).final["last"] == pytest.approx(0.7, rel=3e-16, abs=0)


@pytest.mark.parametrize("kind", ["sample", "next + period", "a count", "an equation"])
@pytest.mark.parametrize("start", [0.7, 0.75])
def test_a_clock_keeps_its_grid_in_a_run_that_starts_late(kind, start):
    made = block(lambda s: [CLOCKS[kind](s.at, 0.1, Set(s.seen, time))], **discretes("at seen"))
    result = compile_diagram(made, "vm").simulate(1.05, start=start, times=[0.85, 1.05])
    assert_allclose(result["seen"], [0.8, 1.0])


def test_a_chain_of_clocked_blocks_acts_within_one_instant(backend):
    def stage():
        return block(lambda s: [When(sample(1), Eq(s.y, 2 * s.u))], u=Input(), y=Discrete())

    diagram = Diagram()
    stages = [diagram.add(name, stage()) for name in "cab"]
    source = diagram.add("source", block(lambda s: [When(sample(1), Eq(s.y, pre(s.y) + 1))], y=Discrete(start=0)))
    for before, after in zip([source, *stages[::-1]], stages[::-1], strict=False):
        diagram.connect(before.y, after.u)
    assert_allclose(compile_diagram(diagram, backend).simulate(2.5, times=[0.5, 1.5, 2.5])["c.y"], [8, 16, 24])


def test_a_chain_passes_through_comparisons_and_implicit_equations():
    def equations(s):
        yield When(sample(1), Eq(s.last, s.flag))
        yield Eq(s.flag, s.root > 1.1)
        yield Eq(s.root**3 + s.root, s.first)
        yield When(sample(1), Eq(s.first, 2 * time))

    made = block(equations, root=Variable(), flag=Variable(), **discretes("first last"))
    assert_allclose(compile_diagram(made, "vm").simulate(2.5, times=[1.5, 2.5])["last"], [0, 1])


def test_a_set_sees_this_instants_equations_and_not_its_other_sets(backend):
    def equations(s):
        yield When(sample(0.125), Eq(s.read, s.x))
        yield When(time >= s.next, Set(s.next, s.next + 0.125), Set(s.u, 12 * (1 - s.read)), Set(s.old, s.u))
        yield Eq(der(s.x), s.u)

    made = block(equations, x=Variable(start=0), **discretes("read next u old"))
    result = compile_diagram(made, backend).simulate(0.51, times=[0.125, 0.25, 0.375, 0.5])
    assert_allclose(result["x"], 1 - (-0.5) ** np.arange(1, 5), atol=1e-7)
    assert_allclose(result["old"][1:], result["u"][:-1])


def test_the_first_when_wins_and_an_initial_equation_gives_the_first_value():
    made = block(
        lambda s: [When(sample(2, 2), Eq(s.y, [1, 2])), When(sample(1, 1), Eq(s.y, -pre(s.y)))],
        lambda s: [Eq(s.y, 5 + time)],
        y=Discrete(2),
    )
    result = compile_diagram(made, "vm").simulate(3.5, times=[0.5, 1.5, 2.5, 3.5])
    assert_allclose(result["y"], [[5, 5], [-5, -5], [1, 2], [-1, -2]])


def test_a_condition_that_holds_at_the_start_gives_its_equation_only_if_asked():
    def equations(s):
        yield When(time < 1, Eq(s.plain, 1))
        yield When(time < 1, Eq(s.asked, 1), at_start=True)

    final = compile_diagram(block(equations, **discretes("plain asked")), "vm").simulate(0.5).final
    assert (final["plain"], final["asked"]) == (0, 1)


def test_pre_of_a_continuous_variable_is_its_value_before_the_jump():
    def equations(s):
        yield Eq(s.u, time + (time >= 1))
        yield When(sample(1), Eq(s.before, pre(s.u)), Eq(s.after, s.u))

    final = compile_diagram(block(equations, u=Variable(), **discretes("before after")), "vm").simulate(1.5).final
    assert (final["before"], final["after"]) == (1, 2)


def test_edge_and_change_count_what_they_say(backend):
    def equations(s):
        yield Eq(s.high, ca.cos(time) > 0)
        yield Eq(s.rises, pre(s.rises) + edge(s.high))
        yield When(change(s.high), Set(s.changes, s.changes + 1))

    made = block(equations, high=Variable(), rises=Discrete(start=10), changes=Discrete(start=0))
    final = compile_diagram(made, backend).simulate(15.0).final
    assert (final["rises"], final["changes"]) == (12, 5)


def test_a_thyristor_latches_through_an_algebraic_loop(backend):
    def equations(s):
        fire = ca.logic_and(time > 1, time < 1.1)
        yield Eq(s.off, ca.logic_or(s.s < 0, ca.logic_and(pre(s.off), ca.logic_not(fire))))
        yield Eq(s.i, s.s * ca.if_else(s.off, 1e-9, 1))
        yield Eq(ca.sin(time), s.i + s.s * ca.if_else(s.off, 1, 1e-9))

    made = block(equations, off=Discrete(start=1), s=Variable(), i=Variable())
    result = compile_diagram(made, backend).simulate(8.0, times=[0.9, 2, 4, 8])
    assert_allclose(result["i"], [0, np.sin(2), 0, 0], atol=1e-8)


def test_the_rate_of_a_memory_is_zero():
    made = block(lambda s: [Eq(s.y, der(time * pre(s.d)))], y=Variable(), d=Discrete(start=3))
    assert compile_diagram(made, "vm").evaluate("y")["y"] == 3


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (lambda s: [When(sample(0))], "greater than 0, not 0"),
        (lambda s: [When(sample(s.d))], "For a period that changes"),
        (lambda s: [When(sample("often"))], "Expected a number"),
        (lambda s: [When(sample(1), Eq(s.d, s.d + 1))], "For its old value write pre"),
        (lambda s: [When(sample(1), Eq(s.x, 1))], "has a Discrete alone on its left"),
        (lambda s: [When(sample(1), Eq(s.d, 1), Eq(s.d, 2))], "two equations for one variable"),
        (lambda s: [When(sample(1), Eq(s.d, 1)), When(time > 1, Set(s.d, 2))], "d has an Eq inside a When, and also"),
        (lambda s: [Eq(s.d, 2 * s.x)], "The Discrete d would change between events, along with x"),
        (lambda s: [When(change(s.x), Set(s.d, 1))], "pre(x) stands outside the actions of a When"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(equations, words):
    assert words in refused(lambda s: [Eq(der(s.x), 1), *equations(s)], x=Variable(), d=Discrete())


def test_an_operator_has_no_value_in_a_start():
    assert "belong in equations()" in refused(lambda s: [Eq(der(s.x), 1)], x=Variable(start=sample(1)))


def rising():
    return block(lambda s: [Eq(der(s.level), 1)], level=Variable(start=0))


def test_an_assertion_ends_the_run_where_it_turns_false(backend):
    made = with_assertions(rising(), lambda s: [(s.level < 2, "the tank runs over")])
    model = compile_diagram(made, backend)
    assert model.simulate(1.9).status == "completed"
    with pytest.raises(SimulationError, match="the tank runs over") as caught:
        model.simulate(5.0)
    assert caught.value.result.end_time == pytest.approx(2)


def test_a_warning_lets_the_run_go_on(backend):
    made = with_assertions(rising(), lambda s: [(ca.sin(s.level) >= 0, "the valve is reversed", "warning")])
    with pytest.warns(Warning, match="the valve is reversed") as caught:
        assert compile_diagram(made, backend).simulate(12.0).final["level"] == pytest.approx(12)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("assertion", "words"),
    [
        (lambda s: (s.level != 1, "no"), "Write it with <, <=, > or >="),
        (lambda s: (s.level > 0, "no", "fatal"), '"warning" or "error"'),
    ],
)
def test_an_assertion_that_cannot_be_watched_is_refused(assertion, words):
    with pytest.raises(ModelError, match=words):
        compile_diagram(with_assertions(rising(), lambda s: [assertion(s)]))
