"""Runs made from closed forms, so that what displays them can be tested without a simulation."""

import networkx as nx
import numpy as np

from shoal.systems.runs.run import Run

ODD_NAMES = [
    "<img src=x onerror=window.ran=1>",
    "</script><script>window.ran=1</script>",
    "\"'&amp; {{ 7*7 }} <!--",
    r"$\frac{a$ %_",
    "_a.b",
    "水\x1b[31m\n\u202eé",
]


def made_run(graph=None, *, size=4, order=2, samples=161, end=80.0, attacks=None, alarms=None, **summary):
    """Survivors glide to the mean of their starts, and isolated agents to the origin.

    `attacks` and `alarms` map agents to times. By default the last agent is attacked at 30 s and caught at 31.5 s.
    """
    graph = nx.relabel_nodes(nx.cycle_graph(range(1, 5)) if graph is None else graph, str)
    agents = tuple(graph)
    attacks = {agents[-1]: 30.0} if attacks is None else attacks
    alarms = {agent: start + 1.5 for agent, start in attacks.items() if start + 1.5 < end} if alarms is None else alarms
    isolated = list(alarms) if summary.get("defence", True) else []
    t = np.linspace(0, end, samples)
    column = t[:, None]
    random = np.random.default_rng(1)
    starts = {agent: random.uniform(-1, 1, size) for agent in agents}
    goals, parts, signals = dict.fromkeys(isolated, np.zeros(size)), [], {}
    for members in nx.connected_components(graph.subgraph(set(agents) - set(isolated))):
        optimum = np.mean([starts[agent] for agent in sorted(members)], axis=0)
        goals.update(dict.fromkeys(members, optimum))
        where = optimum.tolist()
        parts.append({"agents": sorted(members), "optimum": where, "meeting_point": where, "error": 2.5e-5})
    for agent, start in starts.items():
        swing = np.cos(column * random.uniform(0.2, 0.6, size)) * np.exp(-12 * column / (end or 1))
        funnel = 0.4 + np.exp(-0.5 * t)
        threshold = 2 * funnel * (1 - np.exp(-7 * t))
        residual = 0.3 * threshold * np.abs(swing[:, 0])
        if agent in attacks:
            residual = residual + threshold * np.clip((t - attacks[agent]) / 1.5, 0, 1.01 if agent in alarms else 0.6)
        quantities = {
            "position": goals[agent] + (start - goals[agent]) * swing,
            **{f"x{k}": -0.2 * start * swing * np.sin(column) for k in range(2, order + 1)},
            "input": 500 * start * swing,
            "tracking_error": 0.5 * funnel[:, None] * swing * np.sin(column),
            "funnel": funnel,
            "residual_r": residual,
            "threshold_r": threshold,
            "residual_v": 0.7 * residual,
            "threshold_v": 2 * threshold,
            "theta": random.normal(size=3) * (1 - np.exp(-0.3 * column)),
        }
        signals.update({f"{agent}.{name}": values for name, values in quantities.items()})
    summary = {
        "format": 1,
        "status": "completed",
        "end_time": end,
        "design": "filtered",
        "defence": True,
        "attacks": [{"agent": agent, "kind": "bias", "start": start, "end": None} for agent, start in attacks.items()],
        "alarms": [{"agent": agent, "time": time, "test": "r", "delay": None} for agent, time in alarms.items()],
        "isolated": isolated,
        "final": {agent: goal.tolist() for agent, goal in goals.items()},
        "safe": {agent: [0.0] * size for agent in agents},
        "parts": parts,
        "peak_input": 500.0,
        "timings": {"build": 0.5, "solve": 0.25},
        **summary,
    }
    coordinates = ("x", "y", "z", "psi")[:size] if size <= 4 else tuple(f"x_{k}" for k in range(size))
    edges = tuple((a, b, 1.0) for a, b in graph.edges)
    return Run(t, agents, coordinates, edges, signals, summary, f"format = 1\nduration = {end}\n")


def _spoilt():
    run = made_run(size=3, order=1, samples=9, status="failed", peak_input=None)
    for values in run.signals.values():
        values[4], values[6], values[7], values[8] = np.nan, 1e308, -np.inf, np.inf
    run.summary["final"]["4"] = [None, float("inf"), 0]
    run.summary["parts"][0].update(meeting_point=[None] * 3, error=None)
    return run


def _mixed():
    run = made_run(size=2, order=3, samples=9)
    for key in ("1.x2", "1.x3", "2.x3", "3.theta"):
        del run.signals[key]
    run.signals["2.theta"], run.signals["4.theta"] = np.ones((9, 20)), np.ones((9, 0))
    return run


def _bare():
    run = made_run(size=1, samples=3)
    return Run(run.t, run.agents, run.coordinates, (), {}, {"status": "completed"})


AWKWARD = {
    "no sample": lambda: made_run(size=3, samples=0, end=0.0, status="failed"),
    "one sample": lambda: made_run(size=3, order=1, samples=1, end=0.0, status="interrupted"),
    "one agent": lambda: made_run(nx.empty_graph(1), size=1, order=5, samples=9, attacks={}),
    "not finite": _spoilt,
    "mixed plants": _mixed,
    "no signals": _bare,
    "nobody left": lambda: made_run(nx.path_graph(2), size=2, order=1, samples=9, attacks={"0": 1.0, "1": 2.0}),
}
