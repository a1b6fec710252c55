"""A campaign of seeded random fleets in the filtered design, held against what the design promises.

    python benchmarks/campaign.py [--fleets 200] [--first 0]

The exit status is 1 if any promise was broken. docs/guarantees.md has the result.
"""

import argparse
import math
import sys
import time
from collections import Counter
from dataclasses import dataclass

import casadi as ca
import networkx as nx
import numpy as np

from shoal.graphs import connectivity, parts, topology
from shoal.systems import Agent, Fleet, benchmark_plant, compile_fleet, huber, log_sum_exp, quadratic, vehicle
from shoal.systems.attacks import ATTACKS
from shoal.systems.vehicles import VEHICLES

GRAPHS = ("ring", "tree", "wheel", "grid", "complete", "erdos-renyi", "small-world", "scale-free", "geometric")
KINDS = ("bias", "ramp", "sine", "exponential", "scaling", "freeze", "replay", "noise", "stealthy", "table", "formula")
WATCHED = 120.0
"""How long every fleet runs. One whose attackers were all caught then gets the time to settle."""
STEP = 0.05
TOLERANCE = 1e-3


@dataclass
class Outcome:
    seed: int
    agents: int
    attacks: list[dict]
    """Each with its kind, its peak, whether it was `due` to be caught, and its delay or None."""
    false_alarms: int
    completed: bool
    split: bool
    error: float | None
    """Of the survivors from their optimum and the rest from their safe points. None unless all were caught."""
    safe_error: float | None

    @property
    def broken(self):
        faults = [f"missed {attack['kind']}" for attack in self.attacks if attack["due"] and attack["delay"] is None]
        if not self.completed:
            faults.append("did not complete")
        if self.false_alarms:
            faults.append("false alarm")
        if self.error is not None and max(self.error, self.safe_error) > TOLERANCE:
            faults.append("did not settle")
        return faults


def random_attack(kind, agent, size, random):
    amplitude = 10 ** random.uniform(-2, 3)
    direction = random.normal(size=size)
    value = amplitude * direction / np.linalg.norm(direction)
    # The thresholds follow the funnel. An attack that ends or shrinks while that is still wide can be far above the
    # floor and unseen, so those start once it has closed.
    ends = kind == "table" or random.uniform() < 0.25
    start = random.uniform(35 if ends or kind == "stealthy" else 5, 60)
    window = {"start": start, "end": start + random.uniform(1.5, 20) if ends else None}
    options = {
        "bias": {"size": value},
        "ramp": {"slope": value / 60},
        "sine": {"size": value, "frequency": 10 ** random.uniform(-1, 0.7), "phase": random.uniform(0, 6)},
        "exponential": {"size": value / 20, "rate": random.uniform(0.01, 0.03)},
        "scaling": {"factor": 1 + amplitude / 2},
        "freeze": {},
        "replay": {"length": random.uniform(0.7, 1) * start, "samples": 11},
        "noise": {"size": np.abs(value), "seed": int(random.integers(1000))},
        "stealthy": {"fraction": random.uniform(0.5, 0.99), "direction": direction},
        "table": {"times": start + np.arange(6) * 2.0, "values": random.uniform(-1, 1, (6, 1)) * value},
        "formula": {
            "signal": lambda t, x, size: size * ca.tanh(1 + x[0]) * ca.cos(t / 4),
            "parameters": {"size": value},
        },
    }
    return ATTACKS[kind](agent, **options[kind], **window)


def random_fleet(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(5, 21))
    graph = topology(GRAPHS[seed % len(GRAPHS)], count, seed=seed)
    nx.set_edge_attributes(graph, {edge: random.uniform(1, 2) for edge in graph.edges}, "weight")
    if seed % 4 == 3:
        plants = [vehicle(name, unknown_inertia=unknown) for name in VEHICLES for unknown in (False, True)]
    else:
        plants = [benchmark_plant(order) for order in (1, 2, 3)]
    size, agents = plants[0].size, []
    for _ in graph:
        start, cost = random.uniform(-1, 1, size), (quadratic, huber, log_sum_exp)[random.integers(3)]
        agents.append(Agent(plants[random.integers(len(plants))], start, cost(start), random.uniform(-1, 1, size)))
    # An agent that has lost all its neighbours no longer uses its measurement, so each victim keeps a healthy one.
    while True:
        victims = random.choice(list(graph), size=random.integers(1, 4), replace=False).tolist()
        if all(set(graph[victim]) - set(victims) for victim in victims):
            break
    kinds = [KINDS[(seed + 4 * k) % len(KINDS)] for k in range(len(victims))]
    attacks = [random_attack(kind, victim, size, random) for kind, victim in zip(kinds, victims, strict=True)]
    return Fleet(graph, agents, attacks=attacks)


def settling_time(fleet, isolated):
    """Twelve time constants of the slowest mode, λ²/(H + (1+η) λ), with the largest curvature H = 2 of any cost."""
    graphs = [fleet.graph.subgraph(part) for part in parts(fleet.graph, without=isolated) if len(part) > 1]
    gap = min((connectivity(graph).algebraic for graph in graphs), default=1.0)
    return 400 + 12 * (2 + 3.5 * gap) / gap**2


def trial(seed):
    fleet = random_fleet(seed)
    compiled = compile_fleet(fleet, "vm")
    run = compiled.simulate(WATCHED, output_step=STEP)
    delays = {alarm["agent"]: alarm["delay"] for alarm in run.summary["alarms"]}
    attacks = []
    for attack in fleet.attacks:
        size = np.linalg.norm(run.signal(attack.agent, "attack"), axis=1)
        above = size > 2 * fleet.control_of(attack.agent).funnel.floor
        due = np.lib.stride_tricks.sliding_window_view(above, round(1 / STEP) + 1).all(axis=1).any()
        attacks.append({"kind": attack.kind, "peak": size.max(), "due": due, "delay": delays.get(str(attack.agent))})
    summary, error, safe_error = run.summary, None, None
    if run.status == "completed" and not summary["undetected"]:
        summary = compiled.simulate(settling_time(fleet, summary["isolated"])).summary
        error = max(part["error"] for part in summary["parts"])
        safe_error = max(summary["safe_error"].values()) if not summary["undetected"] else math.inf
    healthy = set(fleet.names) - {str(attack.agent) for attack in fleet.attacks}
    alarms = [*run.summary["alarms"], *summary["alarms"]]
    false_alarms = {alarm["agent"] for alarm in alarms if alarm["agent"] in healthy or alarm["delay"] is None}
    completed = summary["status"] == "completed"
    return Outcome(seed, len(fleet.names), attacks, len(false_alarms), completed, summary["split"], error, safe_error)


def report(outcomes):
    attacks = [attack for outcome in outcomes for attack in outcome.attacks]
    print(
        "| attack | made | largest | above twice the floor for 1 s | of those caught | others caught | median delay |"
    )
    print("|---|---|---|---|---|---|---|")
    for kind in (*KINDS, "all"):
        own = [attack for attack in attacks if kind in (attack["kind"], "all")]
        delays = [attack["delay"] for attack in own if attack["delay"] is not None]
        count = Counter((bool(attack["due"]), attack["delay"] is not None) for attack in own)
        largest = max((attack["peak"] for attack in own), default=0)
        delay = f"{np.median(delays):.2g} s" if delays else ""
        due, caught = count[True, True] + count[True, False], count[True, True]
        print(f"| {kind} | {len(own)} | {largest:.4g} | {due} | {caught} | {count[False, True]} | {delay} |")
    settled = [outcome for outcome in outcomes if outcome.error is not None]
    print(f"\nfleets: {len(outcomes)}, completed: {sum(outcome.completed for outcome in outcomes)}")
    print(f"healthy agents: {sum(outcome.agents for outcome in outcomes) - len(attacks)}")
    print(f"false alarms: {sum(outcome.false_alarms for outcome in outcomes)}")
    print(f"fleets with every attack caught: {len(settled)}, split: {sum(outcome.split for outcome in settled)}")
    print(f"largest distance of a survivor from its optimum: {max((o.error for o in settled), default=0):.1e}")
    print(f"largest distance from a safe point: {max((o.safe_error for o in settled), default=0):.1e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    outcomes, began = [], time.process_time()
    for seed in range(options.first, options.first + options.fleets):
        outcomes.append(trial(seed))
        verdict = ", ".join(outcomes[-1].broken) or "ok"
        print(f"seed {seed}: {verdict} ({time.process_time() - began:.0f} s so far)", file=sys.stderr, flush=True)
    report(outcomes)
    print(f"processor time: {time.process_time() - began:.0f} s")
    return int(any(outcome.broken for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
