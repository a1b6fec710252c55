"""Vehicles in the filtered design on a random 4-regular graph (for four, the complete one), for 80 s.

`solve` returns every position at every quarter second.
"""

import networkx as nx
import numpy as np

STOP = 80.0
TIMES = np.linspace(0, STOP, 321)


def layout(size):
    starts = np.random.default_rng(0).uniform([-1, -1, 0, -0.5], [1, 1, 2, 0.5], (size, 4))
    return nx.random_regular_graph(min(4, size - 1), size, seed=0), starts


def shoal():
    """With monitors, thresholds and alarms."""
    from shoal.compile import compile_diagram
    from shoal.systems import Agent, Fleet, build_diagram, vehicle

    def build(size, tolerance):
        graph, starts = layout(size)
        rov = vehicle()
        model = compile_diagram(build_diagram(Fleet(graph, {k: Agent(rov, starts[k]) for k in range(size)})))

        def solve():
            result = model.simulate(STOP, times=TIMES, rtol=tolerance, atol=tolerance)
            return np.hstack([result[f"agent{k}.plant.x"][:, :4] for k in range(size)])

        return solve

    return build


def _vehicle(ca, x1, x2):
    """x2' = beta u + drift + phi theta."""
    inertia = np.array([4640.0, 4136.0, 5500.0, 2774.0])
    c, s = ca.cos(x1[3]), ca.sin(x1[3])
    rotation = ca.diagcat(ca.blockcat([[c, -s], [s, c]]), ca.SX.eye(2))
    nu = rotation.T @ x2
    coriolis = ca.vertcat(
        -inertia[1] * nu[1] * nu[3], inertia[0] * nu[0] * nu[3], 0, (inertia[1] - inertia[0]) * nu[0] * nu[1]
    )
    beta = rotation @ ca.diag(ca.DM(1 / inertia))
    drift = ca.vertcat(-x2[3] * x2[1], x2[3] * x2[0], 0, 0) - beta @ coriolis
    phi = beta @ ca.horzcat(ca.diag(nu), ca.diag(nu * ca.fabs(nu)), ca.sparsify(ca.DM([0, 0, 1, 0])))
    return beta, ca.diag(ca.DM(inertia)) @ rotation.T, drift, phi


def _flat(ca, size):
    """The same equations by hand, with monitors and thresholds but no events, and their start."""
    graph, starts = layout(size)
    theta = ca.DM([-3610, -4660, -11772, -7848, -952, -1361, -3561, -773, 0])
    gain, eta, gamma_theta, bandwidth, excess, floor, rate = 2.0, 2.5, 1e7, 0.7, 0.5, 0.02, 0.3
    t, states = ca.SX.sym("t"), ca.SX.sym("x", 47, size)
    delta = (excess * ca.exp(-rate * t) + floor) / 2
    delta_rate = -rate * (delta - floor / 2)
    own = [ca.vertsplit(states[:, k], [0, 4, 8, 12, 16, 20, 24, 28, 32, 36, 45, 46, 47]) for k in range(size)]
    sent = [x1 - r + y_r for x1, _, r, _, y_r, *_ in own]
    rates, start = [], np.zeros((size, 47))
    for k, (x1, x2, r, r1, y_r, v, y_hat, v_hat, pi_hat, theta_hat, bound_r, bound_v) in enumerate(own):
        start[k, [*range(4), *range(8, 12), *range(16, 20), *range(24, 28)]] = np.tile(starts[k], 4)
        beta, inverse, drift, phi = _vehicle(ca, x1, x2)
        r2 = bandwidth**2 * (y_r - r) - 2 * bandwidth * r1
        z1 = x1 - r
        z2 = x2 - (-gain * z1 + pi_hat - ca.atanh(z1 / delta) + r1)
        alpha_rate = -gain * (x2 - r1) - z1 - (delta * (x2 - r1) - z1 * delta_rate) / (delta**2 - z1**2) + r2
        u = inverse @ (-z1 - gain * z2 - phi @ theta_hat + alpha_rate - drift)
        degree, heard = graph.degree[k], sum(sent[j] for j in graph[k])
        coupling = degree * v - sum(own[j][5] for j in graph[k])
        apart, apart_hat = degree * sent[k] - heard, degree * y_hat - heard
        rates += [
            *(x2, beta @ u + drift + phi @ theta, r1, r2),
            *(-2 * (y_r - starts[k]) - coupling - (1 + eta) * apart, apart),
            *(-2 * (y_hat - starts[k]) - coupling - (1 + eta) * apart_hat, apart_hat + degree * (v - v_hat)),
            *(-z1, gamma_theta * phi.T @ z2),
            *((1 + eta) * degree * (2 * delta - bound_r), degree * (bound_r + 2 * delta - bound_v)),
        ]
    return {"t": t, "x": ca.vec(states), "ode": ca.cse(ca.vcat(rates))}, start.ravel()


def casadi(**options):
    """One flat SX graph, on CVODES with CasADi's default linear solver."""
    import casadi as ca

    def build(size, tolerance):
        ode, start = _flat(ca, size)
        settings = {"reltol": tolerance, "abstol": tolerance, "max_num_steps": 10**6, **options}
        integrator = ca.integrator("fleet", "cvodes", ode, 0, TIMES, settings)
        rows = (47 * np.arange(size)[:, None] + np.arange(4)).ravel().tolist()
        return lambda: integrator(x0=start)["xf"][rows, :].full().T

    return build


def reference(size):
    return casadi(linear_multistep_method="adams", nonlinear_solver_iteration="functional", max_order=5)(size, 1e-12)()
