"""Runs whose verdict was false in the first release, and others of their kinds. Figures come from closed forms."""

import json
import math
from dataclasses import replace
from functools import cache

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import STARTS, ring, scalar_fleet

from shoal.blocks import Block, Eq, Input, Output, Stop, When, der, time
from shoal.blocks.coordination import AttackChannel, Cost, Plant
from shoal.report import verdict
from shoal.systems import (
    Agent,
    Bias,
    Control,
    Fleet,
    Outcome,
    Run,
    Sine,
    benchmark_plant,
    compile_fleet,
    simulate_fleet,
    strict_feedback,
)
from shoal.systems.fleet.simulation import FleetInterrupted


def run_of(fleet, duration, **options):
    return simulate_fleet(fleet, duration, backend="vm", **options)


def with_blocks(fleet, agent, **blocks):
    return replace(fleet, agents={**fleet.agents, agent: replace(fleet.agents[agent], blocks=blocks)})


def older(run):
    """The run as the first release would have saved it."""
    kept = ("agents", "optimum", "meeting_point", "error")
    summary = {key: value for key, value in run.summary.items() if key not in ("ending", "first_fault", "parking")}
    summary["parts"] = [{key: part[key] for key in kept} for part in summary["parts"]]
    return replace(run, summary=summary, detail={})


class Runaway(Block):
    """A controller that ignores its command, and pushes ever harder from 2 s on."""

    def __init__(self):
        self.x = Input()
        self.u = Output()

    def equations(self):
        yield Eq(self.u, ca.fmax(time - 2, 0) * (1 + self.x**2))


class Channel(Block):
    def __init__(self, bias):
        self.bias = bias
        self.x = Input()
        self.y = Output()

    def equations(self):
        yield Eq(self.y, self.x + self.bias)


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_the_agent_whose_swapped_controller_fails_is_the_one_that_is_named(design):
    fleet = with_blocks(scalar_fleet(design=design, defence=False), "3", inner=lambda setup: Runaway())
    run = run_of(fleet, 20, max_steps=5000)
    said = verdict(run)
    assert run.status != "completed" and said.level == "bad"
    assert run.outcome.first_fault.agent == "3" and 2 < run.outcome.first_fault.time <= run.outcome.end_time
    assert "agent 3 was the first to go wrong" in said.headline
    assert "control." not in (run.outcome.advice or "")


def test_a_swapped_controller_that_gives_no_number_is_named():
    class Undefined(Runaway):
        def equations(self):
            yield Eq(self.u, 1e-3 * ca.sqrt(0.1 - time))

    run = run_of(with_blocks(scalar_fleet(), "3", inner=lambda setup: Undefined()), 5)
    assert (run.status, run.outcome.end_time) == ("failed", pytest.approx(0.1, abs=1e-3))
    assert "agent 3 was the first to go wrong" in verdict(run).headline and "lost its funnel" not in str(run)


def test_a_swapped_channel_that_lies_is_measured_and_not_called_harmless():
    run = run_of(with_blocks(scalar_fleet(), "2", channel=lambda setup: Channel(0.002)), 60)
    said = verdict(run)
    # The bias moves the meeting point by a quarter of itself, and its own agent by the rest.
    assert run.outcome.error == pytest.approx(0.0015, abs=5e-5)
    assert run.outcome.undeclared == {"2": pytest.approx(0.002)}
    assert said.level == "warning" and "0.0015 from its optimum" in said.headline
    assert "do not cover swapped blocks (channel of agent 2)" in str(said)
    assert "no attack" not in str(said).lower() and "reached" not in str(said)


def test_an_attack_that_a_swapped_channel_drops_is_neither_missed_nor_denied():
    fleet = scalar_fleet(attacks=[Bias(2, size=3.0, start=5)])
    run = run_of(with_blocks(fleet, "2", channel=lambda setup: AttackChannel(setup.dynamics, [])), 60)
    said = verdict(run)
    assert (run.outcome.matching.dropped, run.summary["undetected"]) == (("2",), [])
    assert "the attack on agent 2 was not applied" in said.headline.lower() and "do not cover" in said.headline
    assert "Missed" not in str(said) and "no attack" not in str(said).lower()


class Swinging(Block):
    """A plant that takes no notice of its input, and swings about the optimum 0."""

    def __init__(self, period):
        self.rate = 2 * math.pi / period
        self.u = Input()
        self.x = Output(start=0.0)

    def equations(self):
        yield Eq(der(self.x), 0.05 * self.rate * ca.cos(self.rate * time))


@cache
def swinging(period):
    agent = Agent(benchmark_plant(1), 0.0, blocks={"plant": lambda setup: Swinging(period)})
    return compile_fleet(Fleet(nx.empty_graph(1), [agent]), "vm")


@pytest.mark.parametrize("period", [0.5, 2, 20])
@pytest.mark.parametrize("output_step", [0.02, 2, 40])
def test_an_oscillation_through_the_optimum_has_not_settled_whatever_the_output_step(period, output_step):
    run = swinging(period).simulate(40, output_step=output_step)
    (part,) = run.outcome.parts
    assert part.error < 1e-5 and len(run.t) == round(40 / output_step) + 1
    assert (part.window.state, part.window.amplitude) == ("swinging", pytest.approx(0.05, rel=0.01))
    assert "has not settled" in verdict(run).headline and "an amplitude of 0.05" in str(run)


def test_a_run_of_the_first_release_is_judged_by_its_positions():
    run = older(swinging(2).simulate(40, output_step=0.1))
    assert not run.outcome.reached and run.outcome.parts[0].window.amplitude == pytest.approx(0.05, rel=0.01)
    coarse = older(swinging(2).simulate(40, output_step=40))
    assert not coarse.outcome.reached and "too few samples" in str(coarse)


@cache
def attacked():
    return compile_fleet(scalar_fleet(attacks=[Bias(4, size=2.0, start=10)]), "vm")


def test_the_outcome_does_not_depend_on_the_output_step():
    fine, coarse = (attacked().simulate(70, output_step=step) for step in (0.01, 70))
    assert fine.summary | {"timings": 0} == coarse.summary | {"timings": 0}
    assert verdict(coarse).level == "good" and 10 < coarse.outcome.settling_time < 63


def test_the_record_survives_json_and_a_folder(tmp_path):
    run = attacked().simulate(70)
    assert Outcome.from_summary(json.loads(json.dumps(run.summary))) == run.outcome
    assert Run.open(run.save(tmp_path)).outcome == run.outcome
    assert {"format": 1, **run.outcome.as_summary()} == run.summary
    assert str(older(run)) == str(run)


def test_an_isolated_agent_that_is_still_on_its_way_spoils_a_good_verdict():
    run = attacked().simulate(70, parameters={"agent4.safe": 3.0, "agent4.bandwidth": 0.03})
    way = 3 - np.interp(10, run.t, run.signal(4, "position")[:, 0])
    assert run.outcome.reached and run.outcome.safe_error["4"] == pytest.approx(way * math.exp(-0.03 * 60), rel=0.005)
    assert verdict(run).level == "warning" and "not yet at rest there" in str(run)


def test_a_run_that_fails_as_an_attack_starts_has_missed_nothing():
    class Failing(Plant):
        def assertions(self):
            return iter(())

        def equations(self):
            yield Eq(der(self.x), self.u + 1e-3 * ca.sqrt(ca.if_else(time >= 5, -1, 1)))

    fleet = scalar_fleet(attacks=[Bias(4, size=2.0, start=5)])
    run = run_of(with_blocks(fleet, "1", plant=lambda s: Failing(s.dynamics, [0, 0], start=s.start)), 20)
    assert (run.status, run.outcome.end_time) == ("failed", pytest.approx(5))
    assert (run.summary["undetected"], run.summary["not_reached"]) == ([], ["4"])
    assert "Missed" not in str(run) and "not reached" in verdict(run).headline


def test_an_attack_is_not_missed_by_a_run_that_is_interrupted_or_stopped_in_its_course():
    def interrupt(now):
        raise KeyboardInterrupt

    with pytest.raises(FleetInterrupted) as caught:
        compile_fleet(scalar_fleet(attacks=[Sine(4, size=0.01, frequency=20)]), "vm").simulate(1e4, progress=interrupt)

    class Timed(Plant):
        def equations(self):
            yield from super().equations()
            yield When(time > 2, Stop("out of fuel"))

    fleet = scalar_fleet(attacks=[Bias(4, size=0.01, start=1)])
    stopped = run_of(with_blocks(fleet, "1", plant=lambda s: Timed(s.dynamics, [0, 0], start=s.start)), 20)
    for run in (caught.value.run, stopped):
        assert (run.summary["undetected"], run.summary["not_reached"]) == ([], ["4"])
        assert "Missed" not in str(run) and "Not reached" in str(run) and verdict(run).level == "warning"


def test_a_huge_input_is_told_with_its_place():
    # With u = (α − f)/β, a weak actuator needs 1/β times the input of a sound one.
    def peak(beta):
        plants = [strict_feedback([[0.0]], [0.0], beta=beta if k == 2 else 1.0) for k in range(4)]
        return run_of(Fleet(ring(), [Agent(plant, start) for plant, start in zip(plants, STARTS, strict=True)]), 60)

    sound, weak = peak(1.0), peak(1e-10)
    assert weak.outcome.peak_input == pytest.approx(1e10 * np.abs(sound.signal(3, "input")).max(), rel=0.02)
    when = sound.t[np.abs(sound.signal(3, "input")).argmax()]
    assert weak.outcome.peak.time == pytest.approx(when, abs=0.15)
    assert "peak" not in str(sound) and verdict(sound).level == "good"
    assert "the input peaked at" in verdict(weak).headline and "e9, in agent 3" in str(weak)


def test_a_local_minimum_is_not_called_the_optimum():
    fleet = scalar_fleet(starts=[0.4, 0.6, 0.8, 1.0], cost=lambda start: Cost(lambda s: (s**2 - 1) ** 2 + 0.3 * s))
    run = run_of(fleet, 60)
    lowest, _, local = np.sort(np.roots([4, 0, -4, 0.3]).real)
    (part,) = run.outcome.parts
    assert (part.optimum, part.local_minimum.point) == (pytest.approx([lowest]), pytest.approx([local]))
    assert run.outcome.error == pytest.approx(local - lowest, abs=1e-3) and not run.outcome.reached
    assert "a local minimum" in verdict(run).headline and f"{lowest:.4f}" in str(run)


def test_a_long_way_in_one_coordinate_does_not_excuse_another():
    plant = strict_feedback([np.zeros((2, 1))], [0.0], size=2)
    # The second coordinate's cost is so shallow that the agent has hardly moved along it.
    cost = Cost(lambda s: s[0] ** 2 + 1e-4 * (s[1] - 1) ** 2)
    run = run_of(Fleet(nx.empty_graph(1), [Agent(plant, [1000.0, 0.0], cost)]), 40)
    assert run.outcome.error == pytest.approx(math.exp(-2e-4 * 39), abs=1e-3)
    assert "did not reach" in verdict(run).headline


def test_an_attack_that_passed_unseen_is_told_though_a_later_one_is_caught():
    run = run_of(scalar_fleet(attacks=[Bias(4, size=0.01, start=2, end=4), Bias(4, size=2.0, start=10)]), 70)
    assert verdict(run).level == "warning" and "earlier attack on agent 4, from 2 s to 4 s, raised no" in str(run)


def test_a_limit_that_holds_the_reference_back_is_told():
    # x' = u with |u| ≤ 0.01 covers 0.01 t of the way to 1.
    plant = strict_feedback([[0.0]], [0.0], limits=0.01)
    fleet = Fleet(nx.empty_graph(1), [Agent(plant, 0.0, Cost(lambda s: (s - 1) ** 2))], Control("robust"))
    run = run_of(fleet, 50)
    assert run.outcome.error == pytest.approx(0.5, abs=2e-3)
    assert run.outcome.reference_lag["0"].last == pytest.approx(0.55, abs=2e-3)
    assert "had not arrived, and lagged up to 0.55" in str(run) and "no guarantee holds" not in str(run)


def test_an_agent_that_leaves_at_its_wall_raises_no_false_alarm_and_may_be_lost():
    def plant(theta, limits=None):
        return strict_feedback([lambda x: x[0]], [theta], limits=limits)

    agents = [Agent(plant(0.0), start) for start in STARTS[:3]] + [Agent(plant(5.0, limits=0.1), 1.0)]
    run = run_of(Fleet(ring(), agents, Control(on_wall="leave")), 60)
    outcome = run.outcome
    assert (list(outcome.matching.walled), run.summary["false_alarms"], run.summary["lost"]) == (["4"], [], ["4"])
    assert outcome.reached and outcome.parts[0].optimum == pytest.approx([np.mean(STARTS[:3])])
    assert (
        verdict(run).level == "bad" and "agent 4 could not keep its funnel; agent 4 was lost" in verdict(run).headline
    )


def test_the_summary_says_which_way_the_links_go():
    assert attacked().simulate(1).summary["graph"]["direction"] == "undirected"
    run = run_of(scalar_fleet(graph=nx.cycle_graph(range(1, 5), nx.DiGraph)), 1)
    assert run.directed and run.summary["graph"]["direction"] == "directed"
