"""The figures of docs/threats.md: a lie against each optimiser, poor links, jamming, and directed graphs.

    python benchmarks/network/figures.py

The agents are ideal, x' = u, and agent j has the cost (s − 0.2 j)².
"""

from dataclasses import replace

import networkx as nx
import numpy as np

from shoal.blocks.coordination.optimizers.primal_dual import least_eta
from shoal.systems import Agent, Bias, Clipped, Fleet, Jam, Link, Scaling, compile_fleet, strict_feedback

IDEAL = strict_feedback([0], 0)
LIE_DURATION = 400.0


def fleet_on(graph, **options):
    return Fleet(graph, {j: Agent(IDEAL, 0.2 * j) for j in range(len(graph))}, **options)


def error_of(run, count, since=None):
    """The largest distance of the first `count` agents from their optimum: at the end, or from a time on."""
    rows = run.t >= (run.t[-1] if since is None else since)
    return np.abs(run.positions[rows, :count, 0] - 0.1 * (count - 1)).max()


def lies():
    print("| graph | lie | primal-dual | clipped | trimmed |\n|---|---|---|---|---|")
    graphs = {"complete, 6": nx.complete_graph(6), "4-regular, 10": nx.random_regular_graph(4, 10, seed=1)}
    for name, graph in graphs.items():
        liar = len(graph) - 1

        def lie(size, start=20.0, liar=liar):
            aim = {"start": start, "target": "message"}
            return [Scaling(liar, factor=0, **aim), Bias(liar, size=size, **aim)]

        optimizers = ("primal-dual", Clipped(1.0), "trimmed")
        models = [compile_fleet(fleet_on(graph, optimizer=each, attacks=lie(0)), "vm") for each in optimizers]
        for size in (None, 10, 1000):
            attacks, count = (lie(0, 2 * LIE_DURATION), liar + 1) if size is None else (lie(size), liar)
            runs = [model.simulate(LIE_DURATION, fleet=replace(model.fleet, attacks=attacks)) for model in models]
            print(f"| {name} | {size or 'none'} | {' | '.join(f'{error_of(run, count):.3g}' for run in runs)} |")


def links():
    compiled = compile_fleet(fleet_on(nx.cycle_graph(5), link=Link(period=1)), "c")
    for period, delay, loss in [(0.1, 0.05, 0.2), (0.1, 0.5, 0), (0.5, 0.2, 0.3)]:
        variant = replace(compiled.fleet, link=Link(period, delay=delay, loss=loss))
        run = compiled.simulate(150, fleet=variant, rtol=1e-12, atol=1e-14)
        print(f"period {period}, delay {delay}, loss {loss}: {error_of(run, 5):.1e} at 150 s")
    jams = [Jam(j, start=20, period=10, duty=0.3) for j in range(5)]
    for on_silence in ("hold", "drop"):
        fleet = fleet_on(nx.cycle_graph(5), attacks=jams, link=Link(on_silence=on_silence))
        run = compile_fleet(fleet, "vm").simulate(150)
        swing = max(np.abs(run.signal(j, "reference")[run.t >= 100] - 0.4).max() for j in range(5))
        print(f"jammed, {on_silence}: from 100 s on, y_r is off by {swing:.2g} and x by {error_of(run, 5, 100):.2g}")


def directed():
    for count in (5, 10, 20):
        fleet = fleet_on(nx.cycle_graph(count, nx.DiGraph))
        print(f"one-way ring of {count}: least eta {least_eta(fleet.task):.3g}, default {fleet.control_of(0).eta:g}")
    for seed in range(4):
        random, graph = np.random.default_rng(seed), nx.cycle_graph(10, nx.DiGraph)
        graph.add_edges_from((a, b) for a, b in random.integers(10, size=(10, 2)).tolist() if a != b)
        nx.set_edge_attributes(graph, {edge: random.uniform(0.5, 2) for edge in graph.edges}, "weight")
        run = compile_fleet(fleet_on(graph), "vm").simulate(400)
        # Without balancing, the flow weighs each cost by the Laplacian's left null vector.
        heard = nx.to_numpy_array(graph).T
        left = np.linalg.svd((np.diag(heard.sum(axis=1)) - heard).T)[2][-1]
        unbalanced = abs(left @ (0.2 * np.arange(10)) / left.sum() - 0.9)
        print(f"unbalanced graph {seed}: {error_of(run, 10):.1e} at 400 s; {unbalanced:.2g} if it were not balanced")


if __name__ == "__main__":
    lies()
    links()
    directed()
