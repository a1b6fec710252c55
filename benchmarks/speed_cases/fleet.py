"""Vehicles in the filtered design on a random 4-regular graph (for four, the complete one), for 80 s.

`solve` returns every position at every quarter second.
"""

import subprocess
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

STOP = 80.0
TIMES = np.linspace(0, STOP, 321)
STATES = 47
X1, R, Y_R, V, Y_HAT = (slice(first, first + 4) for first in (0, 8, 16, 20, 24))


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
            states = result.select([f"agent{k}.plant.x" for k in range(size)])
            return np.hstack([x[:, :4] for x in states.values()])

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


def _agent(ca):
    """One agent by hand, with monitor and thresholds but no events. It hears the sums of its neighbours' y and v."""
    theta = ca.DM([-3610, -4660, -11772, -7848, -952, -1361, -3561, -773, 0])
    gain, eta, gamma_theta, bandwidth, excess, floor, rate = 2.0, 2.5, 1e7, 0.7, 0.5, 0.02, 0.3
    delta, degree = ca.SX.sym("delta"), ca.SX.sym("degree")
    state, heard, centre = ca.SX.sym("state", STATES), ca.SX.sym("heard", 8), ca.SX.sym("centre", 4)
    parts = ca.vertsplit(state, [0, 4, 8, 12, 16, 20, 24, 28, 32, 36, 45, 46, 47])
    x1, x2, r, r1, y_r, v, y_hat, v_hat, pi_hat, theta_hat, bound_r, bound_v = parts
    delta_rate = -rate * (delta - floor / 2)
    beta, inverse, drift, phi = _vehicle(ca, x1, x2)
    r2 = bandwidth**2 * (y_r - r) - 2 * bandwidth * r1
    z1 = x1 - r
    z2 = x2 - (-gain * z1 + pi_hat - ca.atanh(z1 / delta) + r1)
    alpha_rate = -gain * (x2 - r1) - z1 - (delta * (x2 - r1) - z1 * delta_rate) / (delta**2 - z1**2) + r2
    u = inverse @ (-z1 - gain * z2 - phi @ theta_hat + alpha_rate - drift)
    coupling = degree * v - heard[4:]
    apart = degree * (z1 + y_r) - heard[:4]
    apart_hat = degree * y_hat - heard[:4]
    rates = ca.vertcat(
        *(x2, beta @ u + drift + phi @ theta, r1, r2),
        *(-2 * (y_r - centre) - coupling - (1 + eta) * apart, apart),
        *(-2 * (y_hat - centre) - coupling - (1 + eta) * apart_hat, apart_hat + degree * (v - v_hat)),
        *(-z1, gamma_theta * phi.T @ z2),
        *((1 + eta) * degree * (2 * delta - bound_r), degree * (bound_r + 2 * delta - bound_v)),
    )
    agent = ca.Function("agent", [delta, state, heard, centre, degree], [ca.cse(rates)])
    return agent, lambda t: (excess * ca.exp(-rate * t) + floor) / 2


def _fleet(ca, symbols, size):
    """The symbols of time and of all states, the agent, and its arguments with a column for each vehicle."""
    graph, starts = layout(size)
    agent, funnel = _agent(ca)
    senders, receivers = zip(*graph.to_directed().edges, strict=True)
    adjacency = ca.DM(ca.Sparsity.triplet(size, size, senders, receivers), 1)
    t, x = symbols.sym("t"), symbols.sym("x", STATES * size)
    states = ca.reshape(x, STATES, size)
    sent = ca.vertcat(states[X1, :] - states[R, :] + states[Y_R, :], states[V, :])
    return t, x, agent, [funnel(t), states, sent @ adjacency, starts.T, ca.sum1(adjacency)]


def _solver(ca, size, plugin, ode, tolerance, options):
    settings = {"reltol": tolerance, "abstol": tolerance, "max_num_steps": 10**6, **options}
    integrator = ca.integrator("fleet", plugin, ode, 0, TIMES, settings)
    start = np.zeros((size, STATES))
    for part in (X1, R, Y_R, Y_HAT):
        start[:, part] = layout(size)[1]
    # Through a buffer, because making a DM of the whole solution would take as long as a tenth of the solve.
    solution = np.zeros((len(TIMES), size, STATES))
    buffer, evaluate = integrator.buffer()

    def solve():
        buffer.set_arg(integrator.index_in("x0"), memoryview(start))
        buffer.set_res(integrator.index_out("xf"), memoryview(solution))
        evaluate()
        return solution[:, :, X1].reshape(len(TIMES), -1)

    return solve


# The options that were tried. `speed.py --tune fleet` times them all; the default is the quickest.
WAYS = {
    "direct": ("cvodes", {}),
    "gmres": ("cvodes", {"newton_scheme": "gmres", "use_preconditioner": False}),
    "preconditioned gmres": ("cvodes", {"newton_scheme": "gmres"}),
    "adams": (
        "cvodes",
        {
            "linear_multistep_method": "adams",
            "nonlinear_solver_iteration": "functional",
            "newton_scheme": "gmres",
            "use_preconditioner": False,
            "max_order": 5,
        },
    ),
    "runge-kutta": ("erk", {}),
}


def casadi_flat(way="gmres"):
    """One flat SX graph on CasADi's virtual machine. Compiling it would take minutes."""
    import casadi as ca

    def build(size, tolerance):
        t, x, agent, arguments = _fleet(ca, ca.SX, size)
        ode = {"t": t, "x": x, "ode": ca.vec(agent.map(size)(*arguments))}
        return _solver(ca, size, WAYS[way][0], ode, tolerance, WAYS[way][1])

    return build


def _compiled(ca, functions):
    generator = ca.CodeGenerator("agent")
    for function in functions:
        # Without the pattern of its Jacobian, the integrator would work out a dense one.
        generator.add(function, True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "agent.c").write_text(generator.dump())
        flags = ["-O3", "-march=native", "-ffast-math", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, "agent.c", "-o", "agent.so", "-lm"], cwd=folder, check=True)
        library = ca.Importer(str(Path(folder, "agent.so")), "dll")
        return [ca.external(function.name(), library) for function in functions]


def casadi_mapped(way="gmres"):
    """One agent's function compiled and mapped over the fleet, with each agent's own block as the Jacobian, if any."""
    import casadi as ca

    def build(size, tolerance):
        plugin, options = WAYS[way]
        t, x, agent, arguments = _fleet(ca, ca.MX, size)
        own = agent.sx_in()
        block = ca.Function("block", own, [ca.jacobian(agent(*own), own[1])])
        ode = ca.vec(agent.map(size)(*arguments))
        if plugin == "erk":
            (rates,) = _compiled(ca, [ca.Function("rates", [t, x], [ode])])
            return _solver(ca, size, plugin, {"t": t, "x": x, "ode": rates(t, x)}, tolerance, options)
        # CVODES takes its right-hand side and Jacobian ready-made from its cache, under these names.
        inputs = [t, x, *(ca.MX.sym(name, 0) for name in "zpu")]
        names = ["t", "x", "z", "p", "u"]
        functions = [ca.Function("daeF", inputs, [ode, ca.MX(0, 1)], names, ["ode", "alg"])]
        if options.get("use_preconditioner", True):
            pattern = ca.diagcat(*[block.sparsity_out(0)] * size)
            jacobian = ca.sparsity_cast(block.map(size)(*arguments), pattern)
            outputs = [jacobian, ca.MX(0, x.numel()), ca.MX(x.numel(), 0), ca.MX(0, 0)]
            functions.append(
                ca.Function("jacF", inputs, outputs, names, ["jac_ode_x", "jac_alg_x", "jac_ode_z", "jac_alg_z"])
            )
        if options.get("newton_scheme") == "gmres" and way != "adams":
            seed = ca.MX.sym("seed", x.numel())
            outputs = [ca.jtimes(ode, x, seed), ca.MX(0, 1)]
            functions.append(
                ca.Function(
                    "jtimesF",
                    [*inputs, seed, ca.MX.sym("z", 0)],
                    outputs,
                    [*names, "fwd_x", "fwd_z"],
                    ["fwd_ode", "fwd_alg"],
                )
            )
        cache = {function.name(): function for function in _compiled(ca, functions)}
        return _solver(ca, size, plugin, {"t": t, "x": x, "ode": ode}, tolerance, {**options, "cache": cache})

    return build


def reference(size):
    return casadi_flat("runge-kutta")(size, 1e-11)()
