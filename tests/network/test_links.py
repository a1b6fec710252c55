from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import ideal_fleet, references, ring, scalar_fleet
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from shoal.blocks import Block, Eq, ModelError, Output, time
from shoal.blocks.coordination.links import ContinuousLink, Jammer, PacketLink
from shoal.blocks.coordination.optimizers.law import MessageLayout
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.systems import Bias, Control, Diagnosis, check_fleet, compile_fleet, simulate_fleet
from shoal.systems.attacks import Jam
from shoal.systems.fleet.links import EdgeLink, Link
from shoal.systems.fleet.packets import packet_counts
from shoal.systems.theory.checks import fleet_warnings

LAYOUT = MessageLayout(["position"], 1)
TIMES = np.arange(0.0137, 10, 0.05)


class Clock(Block):
    """A message that is the time."""

    def __init__(self):
        self.y = Output(2)

    def equations(self):
        yield Eq(self.y, [time, 0])


def carried(link, *jammers, backend="vm", stop=10):
    """What is heard of the time, with NaN while the edge is left out, and the packets sent and delivered."""
    diagram = Diagram()
    diagram.connect(diagram.add("clock", Clock()).y, diagram.add("link", link).message)
    for k, jammer in enumerate(jammers):
        diagram.connect(diagram.add(f"jam{k}", jammer).on, link.jammed[k])
    result = compile_diagram(diagram, backend).simulate(stop, times=TIMES)
    counts = [result.final[f"link.{name}"] for name in ("sent", "delivered")] if "link.sent" in result else None
    return np.where(result["link.heard"][:, 1], np.nan, result["link.heard"][:, 0]), counts


def last_of(sent, delay=0.0):
    """The latest of the times `sent` that has arrived."""
    return np.array([max((s for s in sent if s + delay <= t), default=np.nan) for t in TIMES])


@pytest.mark.parametrize("backend", ["vm", "c"])
@pytest.mark.parametrize(("delay", "room"), [(0, 1), (0.1, 1), (0.3, 2), (0.9, 4), (1.0, 9)])
def test_the_hearer_holds_the_last_packet_that_came(delay, room, backend):
    heard, counts = carried(PacketLink(LAYOUT, period=0.3, delay=delay, room=room), backend=backend)
    sent = 0.3 * np.arange(34)
    np.testing.assert_allclose(heard, last_of(sent, delay), atol=1e-12)
    assert counts == [34, np.sum(sent + delay <= 10 + 1e-9)]


@pytest.mark.parametrize("backend", ["vm", "c"])
def test_the_packets_that_are_lost_follow_from_the_seed(backend):
    heard, counts = carried(PacketLink(LAYOUT, period=0.125, loss=0.3, seed=2024), backend=backend)
    draws = [2024 * pow(48271, k + 1, 2**31 - 1) % (2**31 - 1) / (2**31 - 1) for k in range(81)]
    survivors = [0.125 * k for k, draw in enumerate(draws) if draw >= 0.3]
    np.testing.assert_allclose(heard, last_of(survivors), atol=1e-12)
    assert counts == [81, len(survivors)]


@pytest.mark.parametrize("delay", [0, 0.8])
@pytest.mark.parametrize(("trigger", "period", "gap"), [(0.7, None, 0.7), (0.7, 0.3, 0.7), (0.3, 0.7, 0.7)])
def test_a_triggered_packet_leaves_when_the_message_has_moved_and_no_sooner_than_the_period(
    trigger, period, gap, delay
):
    link = PacketLink(LAYOUT, trigger=trigger, period=period, delay=delay, room=3 if period else 1)
    heard, counts = carried(link)
    np.testing.assert_allclose(heard, last_of(gap * np.arange(15), delay), atol=1e-7)
    assert counts == [15, 14 if delay else 15]


def test_a_continuous_link_is_late_by_its_delay():
    np.testing.assert_allclose(carried(ContinuousLink(LAYOUT, delay=0.7))[0], np.maximum(TIMES - 0.7, 0), atol=1e-7)


def test_a_fleet_on_late_continuous_links_follows_the_method_of_steps():
    """In each stretch of one delay, an agent is driven by its neighbours' states of the stretch before."""
    centres, heard = 0.2 * np.arange(4), nx.to_numpy_array(ring())
    stretches, start = [lambda t: np.append(centres, np.zeros(4))], np.append(centres, np.zeros(4))

    def rates(t, state):
        (y, v), (past_y, past_v) = state.reshape(2, 4), stretches[-1](t).reshape(2, 4) @ heard
        return np.concatenate([-2 * (y - centres) - (2 * v - past_v) - 3.5 * (2 * y - past_y), 2 * y - past_y])

    expected = [centres]
    for _ in range(6):
        stretches.append(solve_ivp(rates, (0, 0.5), start, dense_output=True, rtol=1e-11, atol=1e-12).sol)
        start = stretches[-1](0.5)
        expected.append(start[:4])
    run = simulate_fleet(ideal_fleet(ring(), link=Link(delay=0.5)), 3, output_step=0.5, backend="vm")
    np.testing.assert_allclose(references(run), expected, atol=1e-6)


@pytest.mark.parametrize("link", [Link(delay=0.4), Link(trigger=0.01, delay=0.4)], ids=["continuous", "triggered"])
def test_the_news_of_an_isolation_is_as_late_as_the_link(link):
    fleet = ideal_fleet(
        nx.complete_graph(3), link=link, attacks=[Bias(2, size=9, start=10)], diagnosis=Diagnosis("direct")
    )
    result = compile_fleet(fleet, "vm").model.simulate(40, times=[10.39, 10.41, 40])
    assert result["agent0.optimizer.degree"].tolist() == [2, 1, 1]
    assert result.final["agent0.plant.x"] == pytest.approx(0.1, abs=0.02)


def test_a_message_is_rounded_to_its_quantum():
    packets, _ = carried(PacketLink(LAYOUT, period=0.3, quantum=0.7))
    np.testing.assert_allclose(packets, 0.7 * np.round(last_of(0.3 * np.arange(34)) / 0.7), atol=1e-12)
    np.testing.assert_allclose(carried(ContinuousLink(LAYOUT, quantum=0.8))[0], 0.8 * np.round(TIMES / 0.8 - 0.1))


def test_a_fleet_on_quantised_continuous_links_stays_near_its_optimum_without_chattering():
    model = compile_fleet(ideal_fleet(ring(), link=Link(quantum=0.05)), "vm").model
    result = model.simulate(20, max_events=2000)
    assert max(abs(result.final[f"agent{name}.plant.x"] - 0.3) for name in (1, 2, 3, 4)) < 0.05


def is_jammed(t):
    return (t >= 2) & (t < 8.5) & ((t - 2 + 1e-9) % 2 < 1)


@pytest.mark.parametrize("drops", [False, True])
def test_a_jammed_continuous_link_holds_or_drops(drops):
    heard, _ = carried(ContinuousLink(LAYOUT, jams=1, drops=drops), Jammer(2, 8.5, 2, 0.5))
    np.testing.assert_allclose(heard, np.where(is_jammed(TIMES), np.nan if drops else TIMES // 2 * 2, TIMES))


def test_a_link_that_is_jammed_from_the_start_has_nothing_to_hold():
    heard, _ = carried(ContinuousLink(LAYOUT, jams=1), Jammer(0, 3, None, 1))
    np.testing.assert_allclose(heard, np.where(TIMES < 3, np.nan, TIMES))


def test_a_packet_that_leaves_or_arrives_during_a_jam_is_lost():
    heard, counts = carried(PacketLink(LAYOUT, period=0.1, delay=0.25, room=3, jams=1), Jammer(2, 8.5, 2, 0.5))
    sent = np.arange(101) / 10
    survivors = sent[~is_jammed(sent) & ~is_jammed(sent + 0.25)]
    np.testing.assert_allclose(heard, last_of(survivors, 0.25), atol=1e-12)
    assert counts == [101, np.sum(survivors + 0.25 <= 10)]


def test_no_packet_slips_between_two_bursts_that_touch():
    assert carried(PacketLink(LAYOUT, period=0.1, jams=1), Jammer(0, None, 0.3, 1))[1] == [101, 0]
    assert carried(PacketLink(LAYOUT, period=0.1, jams=1), Jammer(0, None, 0.3, 0))[1] == [101, 101]


def test_an_edge_that_is_down_is_left_out_and_carries_nothing():
    is_up = np.sin(TIMES) > -0.5
    heard, _ = carried(ContinuousLink(LAYOUT, up=lambda t: ca.sin(t) > -0.5))
    np.testing.assert_allclose(heard, np.where(is_up, TIMES, np.nan))
    sent = [t for t in np.arange(41) / 4 if np.sin(t) > -0.5]
    heard, counts = carried(PacketLink(LAYOUT, period=0.25, up=lambda t: ca.sin(t) + 0.5))
    np.testing.assert_allclose(heard, np.where(is_up, last_of(sent), np.nan))
    assert counts == [len(sent), len(sent)]


def test_a_sampled_fleet_is_its_exact_discretisation():
    """Between arrivals each agent is linear in its own states, and driven by what it holds."""
    centres, heard = 0.2 * np.arange(4), nx.to_numpy_array(ring())
    step = expm(0.05 * np.array([[-2 - 7, -2, 1, 0], [2, 0, 0, 1], [0] * 4, [0] * 4]))
    history = [np.array([centres, np.zeros(4)])]
    for k in range(100):
        # Packets leave every 4 steps and take 6. Until one has come, each agent rests at its own minimum.
        if k < 6:
            history.append(history[-1])
            continue
        y, v = history[(k - 6) // 4 * 4] @ heard
        history.append(step[:2] @ np.vstack([history[-1], 2 * centres + v + 3.5 * y, -y]))
    run = simulate_fleet(ideal_fleet(ring(), link=Link(period=0.2, delay=0.3)), 5, output_step=0.05, backend="vm")
    np.testing.assert_allclose(references(run), np.array(history)[:, 0], atol=1e-6)


@pytest.fixture(scope="module")
def five():
    return compile_fleet(ideal_fleet(ring(5), link=Link(period=1)))


@pytest.mark.parametrize(("period", "delay", "loss"), [(0.1, 0.05, 0.2), (0.1, 0.5, 0), (0.5, 0.2, 0.3)])
def test_five_agents_reach_their_optimum_over_poor_links_on_one_model(five, period, delay, loss):
    run = five.simulate(150, fleet=replace(five.fleet, link=Link(period, delay=delay, loss=loss)))
    np.testing.assert_allclose(run.positions[-1], 0.4, atol=1e-9)
    assert run.summary["alarms"] == []


def test_the_packets_of_a_fleet_are_counted_and_each_direction_loses_its_own(five):
    final = five.model.simulate(
        99.5, parameters={name: 0.25 for name in five.model.parameters if ".loss" in name}
    ).final
    sent, delivered = packet_counts(five.fleet, final)
    assert sent == 10 * 100
    assert abs(delivered - 750) < 4 * np.sqrt(1000 * 0.25 * 0.75)
    assert len({final[name] for name in final if name.endswith(".delivered")}) > 3


@pytest.mark.parametrize(("on_silence", "least", "most"), [("hold", 0, 1e-3), ("drop", 0.35, 0.45)])
def test_a_jammed_fleet_stays_if_it_holds_and_swings_if_it_drops(on_silence, least, most):
    jams = [Jam(agent, start=20, period=10, duty=0.3) for agent in range(1, 6)]
    run = simulate_fleet(ideal_fleet(ring(5), attacks=jams, link=Link(on_silence=on_silence)), 100, backend="vm")
    assert least <= np.abs(references(run)[run.t > 60] - 0.4).max() < most
    assert run.summary["alarms"] == []


def test_a_jam_strikes_both_directions_of_the_edges_that_it_names():
    fleet = ideal_fleet(nx.path_graph(3), [0, 1, 5], attacks=[Jam(1, to=[2])])
    assert fleet.struck_edges(fleet.attacks[0]) == [("1", "2"), ("2", "1")]
    np.testing.assert_allclose(simulate_fleet(fleet, 60, backend="vm").positions[-1, :, 0], [0.5, 0.5, 5], atol=1e-6)


def test_one_edge_can_have_a_link_of_its_own_and_come_and_go():
    link = Link(period=0.5, edges=[EdgeLink((2, 1), period=0, up=lambda t: t < 60)])
    compiled = compile_fleet(ideal_fleet(nx.path_graph(3), [0, 1, 5], link=link), "vm")
    run = compiled.simulate(120, output_step=1)
    np.testing.assert_allclose(run.positions[[60, 120], :, 0], [[2, 2, 2], [0.5, 0.5, 5]], atol=1e-3)
    assert "That leaves 2 parts" in run.summary["warnings"][0]
    assert fleet_warnings(compiled.fleet, 100) == []
    assert packet_counts(compiled.fleet, compiled.model.simulate(9.9).final) == (40, 40)


def test_the_news_of_an_isolation_travels_like_any_message():
    attacks = [Bias(2, size=9, start=10.1), Jam(2, start=10, end=12, to=[0])]
    compiled = compile_fleet(ideal_fleet(nx.complete_graph(3), link=Link(1.0, delay=0.3), attacks=attacks), "vm")
    result = compiled.model.simulate(13, times=[11.2, 11.4, 12.2, 12.4])
    assert result["agent1.optimizer.degree"].tolist() == [2, 1, 1, 1]
    assert result["agent0.optimizer.degree"].tolist() == [2, 2, 2, 1]


@pytest.mark.parametrize("link", [Link(0.5), Link(trigger=0.01), Link(0.5, trigger=0.01), Link(quantum=0.01)])
def test_an_attack_that_is_caught_at_its_first_instant_reaches_no_neighbour(link):
    options = {"link": link, "attacks": [Bias(2, size=1e3, start=1)], "diagnosis": Diagnosis("direct")}
    run = simulate_fleet(ideal_fleet(nx.complete_graph(3), [0, 0, 0], **options), 3, backend="vm", max_events=999)
    assert (run.status, run.summary["isolated"]) == ("completed", ["2"])
    assert np.abs(run.positions).max() < 1e-9


def test_a_triggered_link_repeats_the_news_of_an_isolation_until_it_gets_through():
    attacks = [Bias(2, size=9, start=10.1), Jam(2, start=10, end=15)]
    fleet = ideal_fleet(nx.complete_graph(3), link=Link(period=0.1, trigger=1e-4), attacks=attacks)
    np.testing.assert_allclose(simulate_fleet(fleet, 60, backend="vm").positions[-1, :2], 0.1, atol=1e-3)


def test_the_residuals_depend_on_no_link_and_no_lie():
    """They are driven by the agent's own tracking error alone, and an ideal agent has none."""
    link = Link(0.2, delay=0.3, loss=0.4, quantum=0.1, on_silence="drop")
    attacks = [Bias(1, size=100, start=3, target="message"), Jam(3, period=2, duty=0.4)]
    run = simulate_fleet(ideal_fleet(ring(), link=link, attacks=attacks), 10, backend="vm")
    assert np.abs(run.positions).max() > 10
    assert max(run.signal(a, residual).max() for a in run.agents for residual in ("residual_r", "residual_v")) < 1e-6


def test_a_delay_beyond_the_compiled_queue_is_not_run_on_it(five):
    assert not five.accepts(replace(five.fleet, link=Link(period=0.1, delay=5)))
    with pytest.raises(ModelError, match="compiled for a delay of less than 16 periods"):
        five.simulate(1, parameters={"agent1.link_from_2.delay": 16})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"link": Link(0.1), "control": Control("paper")}, "proved only on perfect links"),
        ({"link": Link(0.1, loss=1)}, "no packet ever comes through"),
        ({"link": Link(trigger=0.1, loss=0.1)}, "does not repeat a lost packet"),
    ],
)
def test_a_doubtful_link_is_warned_of(options, words):
    assert words in check_fleet(scalar_fleet(**options))["links"].message


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Link(loss=0.1), "no packets to lose"),
        (lambda: Link(period=0), "period must be greater than 0"),
        (lambda: Link(1, loss=20), "loss must be at most 1"),
        (lambda: Link(1, on_silence="keep"), "on_silence cannot be 'keep'"),
        (lambda: Link(1e-4, delay=1), "more than 1000 packets"),
        (lambda: Link(edges=[EdgeLink((1, 3))]), "between '1' and '3': the graph has no such edge"),
        (lambda: Link(edges=[EdgeLink((1, 9))]), "no agent '9'"),
        (lambda: Link(edges=[EdgeLink((1, 2)), EdgeLink((2, 1))]), "given twice"),
        (lambda: Link(edges=[EdgeLink((1, 2), loss=0.5)]), "between '1' and '2': A continuous link has no packets"),
        (lambda: Link(edges=[EdgeLink((1, 2), up=lambda t: [t, t])]), "up has 2 entries"),
        (lambda: Link(period=1e-9), "over 10 million times"),
        (lambda: {"period": 1}, "must be of type Link"),
    ],
)
def test_a_faulty_link_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        simulate_fleet(ideal_fleet(ring(), link=make()), 1, backend="vm")
