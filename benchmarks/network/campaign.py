"""Seeded small fleets that mix targets, links, directed graphs and optimisers, held against two promises.

    python benchmarks/network/campaign.py [--fleets 500] [--first 0]

No healthy agent raises an alarm, and "clipped" never exceeds its bound. The exit status is 1 if either was broken.
docs/threats.md has the result.
"""

import argparse
import sys
import time
from collections import Counter
from dataclasses import dataclass, replace

import casadi as ca
import networkx as nx
import numpy as np

from shoal.systems import (
    Agent,
    Control,
    EdgeLink,
    Fleet,
    Link,
    benchmark_plant,
    compile_fleet,
    huber,
    quadratic,
    strict_feedback,
)
from shoal.systems.attacks import ATTACKS
from shoal.systems.theory.harm import harm_bound
from shoal.systems.theory.optimum import find_optimum

OPTIMIZERS = ("primal-dual", "clipped", "bounded", "trimmed", "clipped", "allocation", "primal-dual")
TARGETS = ("measurement", "sensor", "actuator", "message", "link")
LINKS = ("perfect", "sampled", "lossy", "triggered", "quantised", "switching", "late", "coarse")
KINDS = ("bias", "ramp", "sine", "exponential", "scaling", "freeze", "replay", "noise", "stealthy", "table", "formula")
WATCHED = 30.0
"""Seconds. The attacks start in the first 15. A fleet that has a bound on its harm gets `SETTLED`."""
SETTLED = 150.0
SLACK = 1e-3
"""What is left of the transient after `SETTLED`, and so by how much an error may seem to exceed its bound."""
BUDGET = {"max_events": 60_000, "max_steps": 100_000}
"""An unstable fleet, or a large lie on a quantised link, has ever more events. Such a run is watched up to there."""
PLANTS = {
    1: [benchmark_plant(1), benchmark_plant(2)],
    2: [strict_feedback([lambda x: ca.diag(ca.sin(x[0]))], [0.5, -0.3], size=2)],
}


@dataclass
class Trial:
    labels: list[str]
    status: str
    healthy: int
    false_alarms: list[str]
    error: float | None = None
    """Over the last tenth of the run, in the entry where it is nearest to its bound."""
    bound: float | None = None

    @property
    def broken(self):
        faults = [f"false alarm of agent {agent}" for agent in self.false_alarms]
        if self.bound is not None and self.error > self.bound + SLACK:
            faults.append(f"an error of {self.error:.6g} exceeds the bound {self.bound:.6g}")
        return faults


def random_graph(count, directed, random):
    """A ring with further edges, so that it is strongly connected and, if directed, seldom balanced."""
    graph = nx.cycle_graph(count, nx.DiGraph if directed else nx.Graph)
    density = random.uniform(0, 0.8)
    graph.add_edges_from((a, b) for a in graph for b in graph if a != b and random.uniform() < density)
    nx.set_edge_attributes(graph, {edge: random.uniform(0.5, 2) for edge in graph.edges}, "weight")
    return graph


def random_link(kind, graph, random):
    period, silence = random.uniform(0.2, 0.6), str(random.choice(["hold", "drop"]))
    poor = Link(period, delay=random.uniform(0, 0.5), on_silence=silence, seed=int(random.integers(1000)))
    edge, pace = list(graph.edges)[random.integers(len(graph.edges))], random.uniform(0.3, 2)
    return {
        "perfect": Link(on_silence=silence),
        "sampled": poor,
        "lossy": replace(poor, loss=random.uniform(0.05, 0.5)),
        "triggered": replace(poor, trigger=10 ** random.uniform(-2, -1), loss=random.uniform(0, 0.2)),
        "quantised": replace(poor, quantum=10 ** random.uniform(-3, -1)),
        "late": Link(delay=random.uniform(0.02, 0.5), on_silence=silence),
        "coarse": Link(quantum=10 ** random.uniform(-1.3, 0), on_silence=silence),
        "switching": Link(edges=[EdgeLink(edge, up=lambda t: ca.sin(pace * t) > 0)]),
    }[kind]


def random_attack(agent, target, graph, sends, size, random):
    start = random.uniform(3, 15)
    aim = {"start": start, "end": start + random.uniform(2, 10) if random.uniform() < 0.3 else None, "target": target}
    if target in ("message", "link") and random.uniform() < 0.4:
        aim["to"] = [int(random.choice(list(graph[agent])))]
    if target == "link":
        return ATTACKS["jam"](agent, period=random.uniform(1, 8), duty=random.uniform(0.1, 1), **aim)
    if target == "message":
        aim["field"] = str(random.choice(sends))
    value = 10 ** random.uniform(-2, 3 if target in ("measurement", "message") else 1) * random.normal(size=size)
    options = {
        "bias": {"size": value},
        "ramp": {"slope": value / 30},
        "sine": {"size": value, "frequency": 10 ** random.uniform(-1, 0.5)},
        "exponential": {"size": value / 10, "rate": 0.02},
        "scaling": {"factor": random.choice([-1, 0, 0.5, 3])},
        "freeze": {},
        "replay": {"length": start / 2, "samples": 5},
        "noise": {"size": np.abs(value), "bandwidth": 2.0, "seed": int(random.integers(1000))},
        "stealthy": {"direction": value},
        "table": {"times": start + np.arange(4) * 2.0, "values": random.uniform(-1, 1, (4, 1)) * value},
        "formula": {"signal": lambda t, x, size: size * ca.tanh(1 + x[0]), "parameters": {"size": value}},
    }
    kind = KINDS[random.integers(len(KINDS))]
    return ATTACKS[kind](agent, **options[kind], **aim)


def random_agent(size, optimizer, random):
    start = random.uniform(-1, 1, size)
    cost = quadratic(start, random.uniform(0.5, 2)) if random.uniform() < 0.7 else huber(start, width=2.0)
    own = {}
    if optimizer in ("bounded", "allocation"):
        own["bounds"] = {"low": random.uniform(-1, -0.1, size), "high": random.uniform(0.1, 1, size)}
    if optimizer == "allocation":
        own["demand"] = random.uniform(-0.1, 0.1, size)
    return Agent(PLANTS[size][random.integers(len(PLANTS[size]))], start, cost, **own)


def random_fleet(seed):
    random = np.random.default_rng(seed)
    optimizer, link = OPTIMIZERS[seed % len(OPTIMIZERS)], LINKS[seed % len(LINKS)]
    count, size = int(random.integers(4, 7)), 1 if random.uniform() < 0.8 else 2
    graph = random_graph(count, optimizer != "clipped" and random.uniform() < 0.5, random)
    design = "robust" if random.uniform() < 0.7 else "filtered"
    fleet = Fleet(
        graph,
        [random_agent(size, optimizer, random) for _ in graph],
        Control(design, on_wall="leave"),
        optimizer="primal-dual" if optimizer == "bounded" else optimizer,
        link=random_link(link, graph, random),
    )
    victims = random.choice(count, size=random.integers(1, 3), replace=False).tolist()
    targets = [TARGETS[seed % len(TARGETS)], str(random.choice(TARGETS))]
    if optimizer == "clipped" and random.uniform() < 0.7:
        targets[0] = "message"
    attacks = [
        random_attack(victim, target, graph, fleet.optimizer.sends, size, random)
        for victim, target in zip(victims, targets, strict=False)
    ]
    labels = [optimizer, f"{link} links", "directed" if fleet.directed else "undirected", design]
    return replace(fleet, attacks=attacks), labels + sorted({f"target {attack.target}" for attack in attacks})


def bounds_by_part(fleet, isolated):
    """For each part that has a bound and agents that are not honest: its honest agents, and that bound."""
    for part in fleet.parts(isolated):
        honest = [name for name in part if name in fleet.honest]
        others = [name for name in part if name not in honest]
        if others and (bound := harm_bound(fleet, honest, others)) is not None:
            yield honest, bound


def trial(seed, backend="vm"):
    fleet, labels = random_fleet(seed)
    has_bound = fleet.optimizer.kind == "clipped" and any(bounds_by_part(fleet, ()))
    run = compile_fleet(fleet, backend).simulate(SETTLED if has_bound else WATCHED, **BUDGET)
    # A liar or a jammed agent has nothing wrong with its own loop, so it counts as healthy too.
    struck = {str(attack.agent): attack.start for attack in fleet.attacks if attack.seen != "no"}
    false = [alarm["agent"] for alarm in run.summary["alarms"] if alarm["time"] < struck.get(alarm["agent"], np.inf)]
    found = Trial(labels, run.status, len(fleet.names) - len(struck), false)
    if has_bound and run.status == "completed":
        pairs = []
        for honest, bound in bounds_by_part(fleet, run.summary["isolated"]):
            last = np.array([run.signal(name, "position")[run.t >= 0.9 * SETTLED] for name in honest])
            errors = np.abs(last - find_optimum(fleet, honest).point).max(axis=(0, 1))
            pairs += zip(errors, bound, strict=True)
        if pairs:
            found.error, found.bound = max(pairs, key=lambda pair: pair[0] - pair[1])
    return found


def report(trials):
    counts = Counter(label for found in trials for label in found.labels)
    print("fleets:", len(trials), dict(sorted(counts.items())))
    print("statuses:", dict(Counter(found.status for found in trials)))
    print("healthy agents:", sum(found.healthy for found in trials))
    print("false alarms:", sum(len(found.false_alarms) for found in trials))
    bounded = [found for found in trials if found.bound is not None]
    excesses = [found.error - found.bound for found in bounded]
    print(f"clipped fleets with a bound: {len(bounded)}, at it: {sum(excess > -SLACK for excess in excesses)}")
    print(f"largest error less its bound: {max(excesses, default=np.nan):.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fleets", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--backend", default="c", choices=["auto", "c", "vm"])
    options = parser.parse_args()
    trials, began = [], time.process_time()
    for seed in range(options.first, options.first + options.fleets):
        found = trial(seed, options.backend)
        trials.append(found)
        verdict = ", ".join(found.broken) or found.status
        spent = time.process_time() - began
        print(f"seed {seed}: {verdict} ({', '.join(found.labels)}; {spent:.0f} s)", file=sys.stderr, flush=True)
    report(trials)
    print(f"processor time: {time.process_time() - began:.0f} s")
    return int(any(found.broken for found in trials))


if __name__ == "__main__":
    sys.exit(main())
