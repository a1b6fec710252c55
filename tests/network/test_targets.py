"""Attacks on sensors, actuators and messages, the direct test, and agents that leave at the wall."""

from dataclasses import dataclass, replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import IDEAL, STARTS, constant_lie, ideal_fleet, ring, scalar_fleet

from shoal.blocks import Block, Eq, Input, ModelError, Output
from shoal.blocks.coordination.optimizers import Clipped
from shoal.systems import (
    Agent,
    Attack,
    Bias,
    Control,
    Diagnosis,
    Exponential,
    Fleet,
    Formula,
    Freeze,
    Funnel,
    Noise,
    Ramp,
    Replay,
    Scaling,
    SensorNoise,
    Sine,
    Stealthy,
    Table,
    benchmark_plant,
    check_fleet,
    compile_fleet,
    simulate_fleet,
    strict_feedback,
)
from shoal.systems.attacks import Jam

DIRECT = Diagnosis(["direct"])
ROBUST = Control("robust")
# For each target: the signal as it would be, and as it is.
SIGNALS = {
    "measurement": ("agent1.plant.x", "agent1.optimizer.y"),
    "sensor": ("agent1.plant.x", "agent1.inner.x"),
    "actuator": ("agent1.inner.u", "agent1.plant.u"),
    "message": ("agent1.optimizer.message[0]", "agent2.optimizer.neighbours[0][0]"),
}
TIMES = np.arange(81) / 20


def run_of(fleet, duration, **options):
    return simulate_fleet(fleet, duration, backend="vm", **options)


def alarms(run):
    return [(alarm["agent"], alarm["test"]) for alarm in run.summary["alarms"]]


@pytest.mark.parametrize("target", SIGNALS)
def test_every_kind_of_attack_acts_on_the_signal_of_every_target(target):
    aim = {"target": target}
    attacks = [
        Scaling(1, factor=0.5, start=0.225, end=0.725, **aim),
        Freeze(1, start=0.75, end=1.225, **aim),
        Replay(1, start=1.5, end=2.225, length=0.25, samples=6, **aim),
        Bias(1, size=0.1, start=2.425, **aim),
        Ramp(1, slope=0.1, start=2.425, **aim),
        Sine(1, size=0.1, start=2.425, **aim),
        Exponential(1, size=0.1, start=2.425, **aim),
        Table(1, times=[3, 4], values=[0, 0.1], start=2.425, **aim),
        Formula(1, signal=lambda t, x: 0.1 * x[0], start=2.425, **aim),
        Noise(1, size=1e-10, **aim),
    ]
    model = compile_fleet(scalar_fleet(attacks=attacks, defence=False), "vm").model
    result = model.simulate(4, times=TIMES)
    clean, struck = (result[name] for name in SIGNALS[target])
    t, since = TIMES, TIMES - 2.425
    added = 1 + since + np.sin(since) + np.exp(since / 2 - 1) * np.sin(t) + np.maximum(t - 3, 0)
    expected = np.where(since > 0, clean + 0.1 * (added + result["agent1.plant.x"]), clean)
    expected[5:15] = clean[5:15] / 2
    expected[15:25] = clean[15]
    expected[30:45] = np.tile(clean[25:30], 3)
    np.testing.assert_allclose(struck, expected, atol=1e-7)


@pytest.mark.parametrize("target", SIGNALS)
@pytest.mark.parametrize(
    "diagnosis", [Diagnosis(), DIRECT, Diagnosis(["r", "v", "direct"])], ids=["rv", "direct", "all"]
)
def test_a_stealthy_attacker_is_never_seen_and_does_harm(target, diagnosis):
    run = run_of(scalar_fleet(attacks=[Stealthy(1, start=10, target=target)], diagnosis=diagnosis), 120)
    assert (run.status, alarms(run)) == ("completed", [])
    assert (np.abs(run.positions[-1]).max() > 1e-2) == (target != "actuator")


def test_a_slow_drift_of_a_sensor_is_not_seen_and_moves_the_true_position():
    drift = Ramp(1, slope=0.01, start=10, end=1e3, target="sensor")
    run = run_of(ideal_fleet(ring(), control=ROBUST, attacks=[drift]), 110)
    assert alarms(run) == []
    np.testing.assert_allclose(run.positions[-1, :, 0], [0.3 - 1, 0.3, 0.3, 0.3], atol=1e-4)


def test_a_step_of_a_sensor_beyond_the_funnel_is_seen_at_once():
    fleet = ideal_fleet(ring(), control=ROBUST, attacks=[Bias(1, size=1, start=30, target="sensor")])
    run = run_of(fleet, 130)
    assert [(a["agent"], a["test"], a["time"]) for a in run.summary["alarms"]] == [("1", "funnel", 30)]
    # It parks where its sensor says that it is safe.
    np.testing.assert_allclose(run.positions[-1, 1:, 0], 0.4, atol=1e-6)
    assert run.positions[-1, 0, 0] == pytest.approx(-1, abs=0.05)
    stopped = run_of(replace(fleet, control=Control(), diagnosis=DIRECT), 130)
    assert (stopped.status, stopped.summary["end_time"]) == ("funnel", 30)


@pytest.mark.parametrize("attack", [Bias(1, size=0.5), Scaling(1, factor=0.4)], ids=["bias", "loss"])
def test_a_bias_or_a_loss_of_an_actuator_is_absorbed(attack):
    run = run_of(scalar_fleet(2, "robust", attacks=[replace(attack, start=2, target="actuator")]), 300)
    assert alarms(run) == []
    np.testing.assert_allclose(run.positions[-1], 0, atol=1e-4)


@pytest.mark.parametrize("factor", [0, -1])
def test_an_agent_with_a_dead_or_reversed_actuator_leaves_and_the_others_meet(factor):
    fleet = scalar_fleet(1, "robust", attacks=[Scaling(1, factor=factor, start=1, target="actuator")])
    run = run_of(fleet, 150)
    assert (run.status, alarms(run), run.summary["isolated"]) == ("completed", [("1", "funnel")], ["1"])
    np.testing.assert_allclose(run.positions[-1, 1:], np.mean(STARTS[1:]), atol=1e-5)
    assert run_of(replace(fleet, control=Control("robust", on_wall="stop")), 150).status == "funnel"


def test_without_defence_an_agent_at_its_wall_raises_the_alarm_and_stays():
    attack = Scaling(1, factor=0, start=1, target="actuator")
    run = run_of(scalar_fleet(1, "robust", attacks=[attack], defence=False), 30)
    assert (alarms(run), run.summary["isolated"]) == ([("1", "funnel")], [])


def test_an_actuator_is_attacked_ahead_of_its_limits():
    agents = [Agent(strict_feedback([0], 0, limits=0.5), 0)] * 2
    run = run_of(Fleet(nx.path_graph(2), agents, attacks=[Bias(0, size=1e3, target="actuator")]), 1)
    np.testing.assert_allclose(run.signal(0, "position")[:, 0], 0.5 * run.t, atol=1e-8)
    assert (run.summary["peak_input"], run.summary["limits_hit"]) == (0.5, ["0"])


def test_the_peak_input_is_what_the_plant_was_given():
    # Both agents rest at the optimum, so the controller asks for nothing until the bias has moved one.
    agents = [Agent(strict_feedback([0], 0), 0)] * 2
    run = run_of(Fleet(nx.path_graph(2), agents, attacks=[Bias(0, size=0.3, target="actuator")]), 1e-4)
    assert run.summary["peak_input"] == pytest.approx(0.3)


def test_a_swapped_controller_needs_no_ports_for_the_wall_or_for_hedging():
    class Proportional(Block):
        def __init__(self):
            self.x, self.target, self.u = Input(), Input(), Output()

        def equations(self):
            yield Eq(self.u, 100 * (self.target - self.x))

    run = run_of(ideal_fleet(ring(), control=ROBUST, blocks={"inner": lambda setup: Proportional()}), 100)
    np.testing.assert_allclose(run.positions[-1], 0.3, atol=1e-6)


@pytest.mark.parametrize("optimizer", ["primal-dual", Clipped(1.0)])
@pytest.mark.parametrize(("field", "row"), [("position", 0), ("multiplier", 1)])
def test_a_lie_changes_only_its_field_and_only_for_those_it_is_told_to(optimizer, field, row):
    lie = Scaling(0, factor=3, target="message", field=field, to=[1, 3])
    result = compile_fleet(ideal_fleet(nx.complete_graph(4), optimizer=optimizer, attacks=[lie]), "vm").model.simulate(
        3
    )
    for hearer in (1, 2, 3):
        source = "message" if optimizer == "primal-dual" else f"messages[{hearer - 1}]"
        expected = result[f"agent0.optimizer.{source}"].copy()
        assert np.abs(expected[:, row]).max() > 0.01
        expected[:, row] *= 1 if hearer == 2 else 3
        np.testing.assert_allclose(result[f"agent{hearer}.optimizer.neighbours[0]"], expected, atol=1e-12)


def test_a_lie_ends_when_its_teller_is_isolated_which_is_warned_of():
    attacks = [Exponential(4, start=5, end=1e4, rate=20, size=1e-300, target="message"), Bias(4, size=9, start=10)]
    fleet = ideal_fleet(ring(), attacks=attacks)
    assert "Nobody hears an isolated agent" in check_fleet(fleet)["lies"].message
    np.testing.assert_allclose(run_of(fleet, 100).positions[-1, :3], 0.2, atol=1e-6)


def test_who_is_honest():
    attacks = [Bias(k, size=1, target=target) for k, target in enumerate(SIGNALS)]
    fleet = ideal_fleet(nx.cycle_graph(6), attacks=[*attacks, Jam(4), *constant_lie(3, 1)])
    assert fleet.honest == ("0", "4", "5")
    assert [attack.seen for attack in fleet.attacks[:5]] == ["yes", "partly", "partly", "no", "no"]
    variables = compile_fleet(fleet, "vm").model.parameters
    starts = [
        variables[f"agent{a.agent}.{path}.start"] for a, path in zip(fleet.attacks, fleet.attack_paths, strict=True)
    ]
    assert starts == [0, 0, 0, 0, 0, 20, 20]


@pytest.mark.parametrize("optimizer", ["primal-dual", "clipped", "trimmed"])
def test_the_direct_test_fires_when_an_entry_leaves_the_funnel(optimizer):
    plant, control = strict_feedback([0], 0, size=4), Control(funnel=Funnel(0, 0.2, 1))
    attack = Ramp(0, slope=[0.01, -0.05, 0, 0.02], start=3)
    agents = [Agent(plant, start) for start in range(3)]
    fleet = Fleet(nx.complete_graph(3), agents, control, Diagnosis(["direct"], noise_bound=0.1), [attack])
    (alarm,) = run_of(replace(fleet, optimizer=optimizer), 10).summary["alarms"]
    # δ is 0.2/√4, and the noise bound comes on top.
    assert (alarm["agent"], alarm["test"], alarm["time"]) == ("0", "direct", pytest.approx(3 + 0.2 / 0.05, abs=1e-4))


def test_the_direct_test_needs_no_neighbour():
    fleet = Fleet(nx.empty_graph(1), [Agent(IDEAL, 1)], diagnosis=DIRECT, attacks=[Bias(0, size=5, start=1)])
    assert alarms(run_of(fleet, 2)) == [("0", "direct")]


@pytest.mark.parametrize("design", ["filtered", "robust"])
def test_the_direct_test_accuses_no_healthy_agent_that_noise_and_a_liar_shake(design):
    agents = [Agent(benchmark_plant(2), start) for start in STARTS]
    attacks = [Sine(4, size=5, start=20, target="message")]
    run = run_of(Fleet(ring(), agents, Control(design), DIRECT, attacks, noise=SensorNoise(0.5)), 40)
    assert (run.status, alarms(run)) == ("completed", [])


@pytest.mark.parametrize(
    "attack", [Freeze(1, start=40), Replay(1, start=40, length=2), Table(1, times=[-1, 0], values=[50, 0])]
)
def test_an_attack_that_changes_nothing_raises_no_alarm_at_its_first_instant(attack):
    assert alarms(run_of(ideal_fleet(ring(), [5, 5, 5, 5], diagnosis=DIRECT, attacks=[attack]), 45)) == []


def test_the_default_tests_follow_the_optimiser_and_given_ones_stay():
    plain = ideal_fleet(ring())
    clipped = replace(plain, optimizer="clipped")
    bounded = replace(plain, agents=[Agent(IDEAL, 0, bounds={"low": 0})] * 4)
    fleets = [
        plain,
        clipped,
        bounded,
        replace(clipped, optimizer="primal-dual"),
        replace(bounded, diagnosis=Diagnosis("r")),
    ]
    assert [fleet.diagnosis.tests for fleet in fleets] == [("r", "v"), ("direct",), ("direct",), ("r", "v"), ("r",)]


@dataclass(frozen=True, kw_only=True)
class Fading(Attack):
    kind = "fading"
    size: float
    power: int = 1

    def value(self, now):
        return self.size * ca.exp(-(now.elapsed**self.power)) * now.original


def test_a_kind_of_ones_own_strikes_any_target_and_needs_no_new_model_for_a_new_number():
    fleet = scalar_fleet(attacks=[Fading(1, size=1, target="actuator")])
    compiled = compile_fleet(fleet, "vm")
    variant = replace(fleet, attacks=[Fading(1, size=-0.3, start=1, target="actuator")])
    np.testing.assert_allclose(compiled.simulate(5, fleet=variant).positions, run_of(variant, 5).positions, atol=1e-12)
    result = compiled.model.simulate(3)
    np.testing.assert_allclose(result["agent1.plant.u"], result["agent1.inner.u"] * (1 + np.exp(-result.t)))
    assert not compiled.accepts(replace(fleet, attacks=[Fading(1, size=1, power=2, target="actuator")]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"attacks": [Bias(1, size=1, target="sensors")]}, "Did you mean 'sensor'"),
        (lambda: {"attacks": [Bias(1, size=1, to=[2])]}, 'Add target = "message"'),
        (lambda: {"attacks": [Bias(1, size=1, field="position")]}, "field names a part of a message"),
        (lambda: {"attacks": constant_lie(1, 1, to=[3])}, "agent '3', which does not hear it"),
        (lambda: {"attacks": constant_lie(1, 1, to=[1])}, "agent '1', which does not hear it"),
        (lambda: {"attacks": constant_lie(1, 1, to=[9])}, "no agent '9'"),
        (lambda: {"attacks": constant_lie(1, 1, to=[])}, "names nobody"),
        (lambda: {"attacks": constant_lie(1, 1, field="multiplier"), "optimizer": "trimmed"}, "sends no 'multiplier'"),
        (lambda: {"attacks": constant_lie(1, 1), "graph": nx.empty_graph([1, 2, 3, 4])}, "nobody hears it"),
        (lambda: {"attacks": [Jam(1, duty=0.5)]}, "needs a period"),
        (lambda: {"attacks": [Jam(1, period=1, duty=30)]}, "duty must be at most 1"),
        (lambda: {"attacks": [Jam(1, target="sensor")]}, "A jam's target cannot be 'sensor'"),
        (lambda: {"attacks": [Attack(1)]}, "has no signal"),
        (lambda: {"diagnosis": DIRECT, "control": Control("paper")}, "the paper design does not have"),
        (lambda: {"diagnosis": Diagnosis("direct", detectability=True)}, "detectability evaluates a lemma"),
        (
            lambda: {
                "diagnosis": Diagnosis("energy", theta_bound=1),
                "agents": [Agent(replace(IDEAL, disturbance=0.1), 0)] * 4,
            },
            "disturbance of agent '1' voids the energy test",
        ),
    ],
)
def test_an_attack_or_a_test_without_a_meaning_is_refused(options, words):
    with pytest.raises(ModelError, match=words):
        replace(ideal_fleet(ring()), **options())
