import pickle
from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import STARTS, paper_fleet, ring, scalar_fleet

from shoal.blocks import Block, Eq, Input, ModelError, Output, Stop, When, der, time
from shoal.blocks.coordination import InnerLoop, Plant
from shoal.compile import compile_diagram
from shoal.systems import (
    Agent,
    Bias,
    Control,
    Cost,
    Fleet,
    FleetInterrupted,
    Formula,
    Funnel,
    Ramp,
    benchmark_plant,
    build_diagram,
    compile_fleet,
    huber,
    quadratic,
    simulate_fleet,
    strict_feedback,
    vehicle,
)
from shoal.systems.fleet.description import ROLES
from shoal.systems.fleet.network import controller_diagram, decision_diagram

PLANT = benchmark_plant(1)


def run_of(fleet, duration=100, **options):
    return simulate_fleet(fleet, duration, backend="vm", **options)


def test_nodes_may_have_any_names():
    names = [("row", 1), "a.b", "Ægir */", 7, "7x"]
    graph = nx.cycle_graph(names)
    agents = {name: Agent(PLANT, k) for k, name in enumerate(reversed(names))}
    run = run_of(Fleet(graph, agents, attacks=[Bias(("row", 1), size=9, start=20)]), 200)
    assert run.agents == ("7x", "7", "Ægir */", "a.b", "('row', 1)")
    np.testing.assert_allclose(run.positions[-1, :, 0], [1.5] * 4 + [0], atol=1e-5)


def test_isolation_can_split_the_fleet_and_each_part_finds_its_own_optimum():
    fleet = scalar_fleet(starts=[0, 1, 2, 3, 6, 9], graph=nx.path_graph(6))
    attacks = [Bias(2, size=3, start=20), Ramp(4, slope=1, start=30)]
    run = run_of(replace(fleet, attacks=attacks, agents={**fleet.agents, "2": Agent(PLANT, 2, safe=-1)}))
    assert run.summary["split"]
    assert "split the fleet into 3 parts" in run.summary["warnings"][0]
    assert [(part["agents"], part["optimum"]) for part in run.summary["parts"]] == [
        (["0", "1"], pytest.approx([0.5])),
        (["3"], pytest.approx([3])),
        (["5"], pytest.approx([9])),
    ]
    np.testing.assert_allclose(run.positions[-1, :, 0], [0.5, 0.5, -1, 3, 0, 9], atol=1e-5)


def test_an_agent_that_has_lost_its_neighbours_neither_sees_an_attack_nor_suffers_from_it():
    attacks = [Bias(1, size=3, start=20), Bias(0, size=50, start=30)]
    run = run_of(scalar_fleet(graph=nx.path_graph(4), attacks=attacks))
    assert (run.summary["isolated"], run.summary["undetected"]) == (["1"], ["0"])
    assert "nor see an attack on it: 0." in run.summary["warnings"][-1]
    assert run.positions[-1, 0, 0] == pytest.approx(STARTS[0], abs=1e-6)


def test_numbers_that_a_swapped_block_may_have_built_in_need_a_new_compilation():
    fleet = scalar_fleet(blocks={"plant": lambda s: Plant(s.dynamics, s.plant.theta, start=s.start)})
    compiled = compile_fleet(fleet, "vm")
    assert compiled.accepts(replace(fleet, agents=[Agent(PLANT, 1)] * 4))
    assert not compiled.accepts(replace(fleet, agents=[Agent(replace(PLANT, theta=[1, 1]), 1)] * 4))


def test_a_fleet_of_one_goes_to_its_own_optimum():
    run = run_of(Fleet(nx.empty_graph(1), [Agent(benchmark_plant(2), 0, huber(2))]))
    assert run.positions[-1, 0, 0] == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_a_formation_keeps_its_offsets_around_the_weighted_optimum(design):
    offsets, weights = np.array([0, 0.5, 1, 1.5]), np.array([1, 2, 0.5, 1])
    agents = [Agent(PLANT, s, quadratic(s, w), offset=o) for s, w, o in zip(STARTS, weights, offsets, strict=True)]
    run = run_of(Fleet(ring(), agents, Control(design)))
    centre = weights @ (STARTS - offsets) / weights.sum()
    np.testing.assert_allclose(run.positions[-1, :, 0], centre + offsets, atol=1e-5)
    assert run.summary["alarms"] == []
    assert run.summary["parts"][0]["meeting_point"] == pytest.approx([centre], abs=1e-5)
    assert run.summary["parts"][0]["error"] < 1e-5


def test_edge_weights_enter_as_the_laplacian():
    graph = nx.Graph([(1, 2, {"weight": 0.5}), (2, 3, {"weight": 3.0})])
    fleet = Fleet(graph, {name: Agent(PLANT, name**2) for name in (3, 1, 2)})
    names = [f"der(agent{name}.optimizer.multiplier)" for name in (1, 2, 3)]
    assert list(compile_fleet(fleet, "vm").model.evaluate(names).values()) == [-1.5, 1.5 - 15, 15]


@pytest.mark.parametrize("design", ["paper", "filtered"])
def test_the_controller_and_the_decision_layer_stand_alone(design):
    """They compile with these inputs only, so they cannot know θ, or a neighbour, or x and a."""
    fleet, own = paper_fleet(design), "r" if design == "filtered" else "isolated"
    start = fleet.agents["1"].start
    inputs = {"x": [*start, 0, 0, 0, 0], "command": [*(start + 0.1), *[0] * 8]} | ({} if own == "r" else {own: 0})
    controller = compile_diagram(controller_diagram(fleet, 1), "vm", inputs=inputs)
    assert not [name for name in controller.parameters if name.rpartition(".")[2] == "theta"]
    if design == "filtered":
        # From rest, u = M r'' = M b² (y_r − r).
        np.testing.assert_allclose(controller.evaluate(["u"])["u"], np.array([4640, 4136, 5500, 2774]) * 0.049)

    inputs = {"y": start, "neighbours[0]": [1] * 4 + [0] * 5, "neighbours[1]": [9] * 8 + [1]}
    decision = compile_diagram(decision_diagram(fleet, 1), "vm", inputs=inputs | ({"r": start} if own == "r" else {}))
    values = decision.evaluate(["message", "der(optimizer.multiplier)"])
    np.testing.assert_allclose(values["message"], [*start, *[0] * 5])
    np.testing.assert_allclose(values["der(optimizer.multiplier)"], start - 1)


def test_a_block_can_be_swapped_for_one_that_has_only_the_ports():
    class Proportional(Block):
        def __init__(self):
            self.x, self.target, self.u = Input(), Input(), Output()

        def equations(self):
            yield Eq(self.u, 50 * (self.target - self.x))

    agents = [Agent(strict_feedback([0], 0), start) for start in STARTS]
    agents[0] = replace(agents[0], blocks={"inner": lambda setup: Proportional()})
    run = run_of(Fleet(ring(), agents))
    assert np.abs(run.positions[-1]).max() < 1e-5
    assert ("theta" in run.quantities(1), "theta" in run.quantities(2)) == (False, True)
    np.testing.assert_allclose(run.signal(1, "input"), 50 * (run.signal(1, "command") - run.signal(1, "position")))


@pytest.mark.parametrize("role", ROLES)
def test_a_swapped_block_without_its_output_is_refused(role):
    with pytest.raises(ModelError, match=f"Agent '1': its {role} block needs an Output named"):
        build_diagram(scalar_fleet(blocks={role: lambda setup: Block()}))


def test_equal_agents_share_one_derivation():
    diagram = build_diagram(scalar_fleet(2, "paper", lambda start: Cost(lambda s, at: ca.cosh(s - at), at=start)))
    assert isinstance(diagram["agent1.inner"], InnerLoop)
    assert diagram["agent1.inner"].derivation is diagram["agent3.inner"].derivation


def test_a_variant_runs_on_the_same_model_as_if_compiled_anew():
    compiled = compile_fleet(scalar_fleet(2, attacks=[Bias(1, size=1, start=5)]), "vm")
    graph = ring()
    graph.edges[1, 2]["weight"] = 2.5
    control, attacks = Control(c=[1, 3], eta=1, funnel=Funnel(floor=0.2)), [Bias(1, size=-4, start=8)]
    variant = scalar_fleet(2, starts=[1, 0, 2, 0], graph=graph, control=control, attacks=attacks)
    reused, fresh = compiled.simulate(20, fleet=pickle.loads(pickle.dumps(variant))), run_of(variant, 20)
    np.testing.assert_allclose(reused.positions, fresh.positions, atol=1e-12)
    assert reused.summary | {"timings": 0} == fresh.summary | {"timings": 0}


def test_a_variant_with_another_structure_is_refused():
    def attacked(signal):
        return scalar_fleet(attacks=[Formula(1, signal=signal)])

    compiled = compile_fleet(attacked(lambda t, x: 2 * t), "vm")
    assert compiled.accepts(attacked(lambda t, x: 2 * t))
    changes = [{"graph": nx.path_graph([1, 2, 3, 4])}, {"control": Control("paper")}, {"attacks": []}]
    changes += [{"agents": [Agent(PLANT, 0, huber(0))] * 4}, {"agents": [Agent(benchmark_plant(2), 0)] * 4}]
    for other in (attacked(lambda t, x: 3 * t), *(replace(compiled.fleet, **change) for change in changes)):
        with pytest.raises(ModelError, match="more than its numbers"):
            compiled.simulate(1, fleet=other)


def test_the_summary_follows_parameters_that_a_run_changes():
    compiled = compile_fleet(scalar_fleet(attacks=[Bias(1, size=9, start=500)]), "vm")
    changes = {"agent2.cost[center]": 3.1, "agent1.safe": 2, "agent1.channel.attacks[0].start": 20}
    summary = compiled.simulate(100, parameters=changes).summary
    assert summary["parts"][0]["optimum"] == pytest.approx([1.0])
    assert max(summary["parts"][0]["error"], summary["safe_error"]["1"]) < 1e-5
    assert (summary["safe"]["1"], summary["attacks"][0]["start"]) == ([2], 20)
    assert 0 < summary["alarms"][0]["delay"] < 0.01
    for name, words in {"agent1.weights": "must stay undirected", "agent1.c": "must be greater than 0"}.items():
        with pytest.raises(ModelError, match=words):
            compiled.simulate(1, parameters={name: -1})


def test_one_agent_can_have_its_own_gains():
    fleet = scalar_fleet(control=Control(c=3, funnel=Funnel(floor=0.3)))
    fleet = replace(fleet, agents={**fleet.agents, "2": Agent(PLANT, 0, gains={"funnel": Funnel(rate=1.0)})})
    gains = run_of(fleet, 1).summary["gains"]
    assert [(g["agents"], g["c"], g["funnel_floor"], g["funnel_rate"]) for g in gains] == [
        (["1", "3", "4"], [3], 0.3, 0.2),
        (["2"], [3], 0.3, 1.0),
    ]


def test_a_failed_run_is_returned_with_what_there_is():
    class Unstable(Plant):
        def equations(self):
            yield Eq(der(self.x), self.u + ca.sqrt(2 - time) - ca.sqrt(2))

    run = run_of(scalar_fleet(blocks={"plant": lambda s: Unstable(s.dynamics, [0, 0], start=s.start)}), 5)
    assert (run.status, run.summary["end_time"]) == ("failed", pytest.approx(2, abs=0.05))
    assert np.isfinite(run.positions).all()
    assert len(run.t) > 100


def test_a_stop_from_a_swapped_block_is_not_taken_for_the_funnel():
    class Timed(Plant):
        def equations(self):
            yield from super().equations()
            yield When(time >= 2, Stop("out of fuel"))

    summary = run_of(scalar_fleet(blocks={"plant": lambda s: Timed(s.dynamics, [0, 0], start=s.start)}), 5).summary
    assert (summary["status"], summary["message"]) == ("completed", "A block stopped the run at t = 2 s: out of fuel.")


def test_an_interrupted_run_is_kept():
    def impatient(t):
        if t > 0:
            raise KeyboardInterrupt

    with pytest.raises(FleetInterrupted) as caught:
        run_of(scalar_fleet(), 1e3, progress=impatient, max_step=1e-3)
    run = caught.value.run
    assert run.status == "interrupted"
    assert 0 < run.summary["end_time"] < 1e3
    assert run.positions[0, :, 0].tolist() == STARTS


def test_a_start_outside_the_funnel_is_said_to_be_one():
    run = run_of(Fleet(ring(), [Agent(PLANT, 0, reference=5)] * 4, Control("paper")), 1)
    assert (run.status, run.summary["end_time"]) == ("funnel", 0)
    assert "started outside the funnel" in run.summary["message"]


@pytest.mark.parametrize(("duration", "step", "count"), [(0.3, 0.1, 4), (1, 0.3, 4), (1, 5, 1)])
def test_the_output_grid_has_every_step_from_0(duration, step, count):
    np.testing.assert_allclose(run_of(scalar_fleet(), duration, output_step=step).t, step * np.arange(count))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Fleet(nx.DiGraph([(1, 2)]), [Agent(PLANT, 0)] * 2), "directed"),
        (lambda: Fleet(nx.Graph([(1, 2, {"weight": -1})]), [Agent(PLANT, 0)] * 2), "negative"),
        (lambda: Fleet(ring(), [Agent(PLANT, 0)] * 3), "4 nodes, but there are 3 agents"),
        (lambda: Fleet(ring(3), dict.fromkeys([1, 2], Agent(PLANT, 0))), "node 3 has no agent"),
        (lambda: Fleet(ring(2), dict.fromkeys([1, 2, 5], Agent(PLANT, 0))), "no node for agent 5"),
        (lambda: Fleet(ring(2), [Agent(PLANT, 0), Agent(vehicle(), 0)]), "Agent '2': its plant has size 4"),
        (lambda: Fleet(ring(2), [Agent(PLANT, 0, quadratic([1, 2]))] * 2), "Agent '1'.*center has 2 entries"),
        (lambda: Fleet(ring(2), [Agent(strict_feedback([0], 0, beta=lambda x: x[0]), 0)] * 2), "singular at its start"),
        (lambda: scalar_fleet(2, control=Control(c=[1, 2, 3])), "c has 3 entries, but the plant has 2 stages"),
        (lambda: scalar_fleet(blocks={"iner": print}), "Did you mean 'inner'"),
        (lambda: scalar_fleet(blocks={"inner": Block()}), "must make a new block for each agent"),
        (lambda: scalar_fleet(defence="false"), "defence must be of type bool"),
        (lambda: Agent(vehicle(), [0, 0, 0]), "start has 3 entries, but needs 4"),
        (lambda: Agent(PLANT, 0, cost=ca.sumsqr), "Wrap a function as Cost"),
        (lambda: Agent(PLANT, 0, gains={"eta": 1}), "belong to the fleet"),
        (lambda: strict_feedback([lambda x: [1, 2]], [1]), "theta has 1 entries, but phi has 2 columns"),
        (lambda: simulate_fleet(scalar_fleet(), -1), "duration must be greater than 0"),
    ],
)
def test_a_faulty_fleet_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        make()
