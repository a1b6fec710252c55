"""A ring of Van der Pol oscillators: x'' = 5 (1 - x^2) x' - x + 0.5 (left + right - 2x), for 20 s.

Each contender imports what it needs and returns `build`; `build(size, tolerance)` returns `solve`, which returns the
final positions.
"""

import numpy as np

STOP = 20.0


def starts(size):
    return 1 + np.arange(size) / size


def numpy():
    from scipy.integrate import solve_ivp

    def build(size, tolerance):
        left, right = np.roll(np.arange(size), 1), np.roll(np.arange(size), -1)

        def rates(_, state):
            x, v = state[:size], state[size:]
            return np.concatenate([v, 5 * (1 - x * x) * v - x + 0.5 * (x[left] + x[right] - 2 * x)])

        start = np.concatenate([starts(size), np.zeros(size)])
        return lambda: solve_ivp(rates, (0, STOP), start, "DOP853", [STOP], rtol=tolerance, atol=tolerance).y[:size, -1]

    return build


def reference(size):
    return numpy()(size, 1e-13)()


def shoal():
    from shoal.blocks import Block, Eq, Input, Output, Variable, der
    from shoal.compile import compile_diagram
    from shoal.graphs import Diagram

    class Oscillator(Block):
        def __init__(self, start):
            self.left, self.right = Input(), Input()
            self.x, self.v = Output(start=start), Variable(start=0.0)

        def equations(self):
            x, v = self.x, self.v
            yield Eq(der(x), v)
            yield Eq(der(v), 5 * (1 - x * x) * v - x + 0.5 * (self.left + self.right - 2 * x))

    def build(size, tolerance):
        diagram = Diagram()
        ring = [diagram.add(f"o{k}", Oscillator(start)) for k, start in enumerate(starts(size))]
        for k, oscillator in enumerate(ring):
            diagram.connect(ring[k - 1].x, oscillator.left)
            diagram.connect(oscillator.x, ring[k - 1].right)
        model = compile_diagram(diagram)
        names = [f"o{k}.x" for k in range(size)]

        def solve():
            result = model.simulate(STOP, times=[STOP], rtol=tolerance, atol=tolerance)
            return np.concatenate(list(result.select(names).values()))

        return solve

    return build


def diffrax():
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def rates(_, state, __):
        x, v = state
        return v, 5 * (1 - x * x) * v - x + 0.5 * (jax.numpy.roll(x, 1) + jax.numpy.roll(x, -1) - 2 * x)

    def build(size, tolerance):
        controller = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        start = jax.numpy.asarray(starts(size)), jax.numpy.zeros(size)

        def run(start):
            term = diffrax.ODETerm(rates)
            solution = diffrax.diffeqsolve(
                term, diffrax.Tsit5(), 0.0, STOP, None, start, stepsize_controller=controller, throw=False
            )
            return solution.ys[0][-1]

        compiled = jax.jit(run).lower(start).compile()
        return lambda: np.asarray(compiled(start))

    return build


def numba():
    """Dormand and Prince's pair of orders 5 and 4, as one loop by hand."""
    import numba
    from scipy.integrate import RK45

    a, b, e = RK45.A, RK45.B, RK45.E

    @numba.njit(fastmath=True, error_model="numpy")
    def rates(state, out):
        size = len(state) // 2
        x, v, x_rate, v_rate = state[:size], state[size:], out[:size], out[size:]
        for k in range(size):
            x_rate[k] = v[k]
            v_rate[k] = 5 * (1 - x[k] * x[k]) * v[k] - 2 * x[k]
        left, right, inner = x[:-2], x[2:], v_rate[1:-1]
        for k in range(size - 2):
            inner[k] += 0.5 * (left[k] + right[k])
        v_rate[0] += 0.5 * (x[-1] + x[1])
        v_rate[-1] += 0.5 * (x[-2] + x[0])

    @numba.njit(fastmath=True, error_model="numpy")
    def run(y, tolerance):
        n = len(y)
        k0, k1, k2, k3, k4, k5, k6, z = [np.empty(n) for _ in range(8)]
        t, h = 0.0, 1e-3
        rates(y, k0)
        while t < STOP:
            h = min(h, STOP - t)
            for i in range(n):
                z[i] = y[i] + h * a[1, 0] * k0[i]
            rates(z, k1)
            for i in range(n):
                z[i] = y[i] + h * (a[2, 0] * k0[i] + a[2, 1] * k1[i])
            rates(z, k2)
            for i in range(n):
                z[i] = y[i] + h * (a[3, 0] * k0[i] + a[3, 1] * k1[i] + a[3, 2] * k2[i])
            rates(z, k3)
            for i in range(n):
                z[i] = y[i] + h * (a[4, 0] * k0[i] + a[4, 1] * k1[i] + a[4, 2] * k2[i] + a[4, 3] * k3[i])
            rates(z, k4)
            for i in range(n):
                z[i] = y[i] + h * (
                    a[5, 0] * k0[i] + a[5, 1] * k1[i] + a[5, 2] * k2[i] + a[5, 3] * k3[i] + a[5, 4] * k4[i]
                )
            rates(z, k5)
            for i in range(n):
                z[i] = y[i] + h * (b[0] * k0[i] + b[2] * k2[i] + b[3] * k3[i] + b[4] * k4[i] + b[5] * k5[i])
            rates(z, k6)
            total = 0.0
            for i in range(n):
                slip = e[0] * k0[i] + e[2] * k2[i] + e[3] * k3[i] + e[4] * k4[i] + e[5] * k5[i] + e[6] * k6[i]
                total += (slip / (1 + max(abs(y[i]), abs(z[i])))) ** 2
            error = h * np.sqrt(total / n) / tolerance
            if error <= 1:
                t += h
                y, z, k0, k6 = z, y, k6, k0
            h *= min(10.0, max(0.2, 0.9 * (error + 1e-30) ** -0.2))
        return y

    def build(size, tolerance):
        start = np.concatenate([starts(size), np.zeros(size)])
        run.compile((numba.typeof(start), numba.float64))
        return lambda: run(start.copy(), tolerance)[:size]

    return build


def rumoca():
    import rumoca

    def build(size, tolerance):
        parts = "".join(f"Oscillator o{k}(x0 = {float(start)!r});" for k, start in enumerate(starts(size)))
        wires = "".join(f"o{k}.left = o{(k - 1) % size}.x; o{k}.right = o{(k + 1) % size}.x;" for k in range(size))
        source = f"""
            model Oscillator
              parameter Real x0 = 1;
              input Real left; input Real right;
              output Real x(start = x0, fixed = true); Real v(start = 0, fixed = true);
            equation
              der(x) = v;
              der(v) = 5*(1 - x*x)*v - x + 0.5*(left + right - 2*x);
            end Oscillator;
            model Ring {parts} equation {wires} end Ring;"""
        model = rumoca.Session().loads(source, model="Ring")

        def solve():
            result = model.simulate(
                STOP, dt=STOP, config=rumoca.SimConfig(solver="rk-like", rtol=tolerance, atol=tolerance)
            )
            return np.array([result[f"o{k}.x"][-1] for k in range(size)])

        return solve

    return build


def _oscillator(x, v, left, right):
    return np.array([v, 5 * (1 - x * x) * v - x + 0.5 * (left + right - 2 * x)])


def python_control():
    import control

    def build(size, tolerance):
        ring = [
            control.nlsys(
                lambda t, s, u, p: _oscillator(*s, *u),
                lambda t, s, u, p: s[:1],
                states=2,
                inputs=["left", "right"],
                outputs=["x"],
                name=f"o{k}",
            )
            for k in range(size)
        ]
        wires = [
            [f"o{k}.{port}", f"o{(k + step) % size}.x"]
            for k in range(size)
            for port, step in (("left", -1), ("right", 1))
        ]
        system = control.interconnect(
            ring, wires, inplist=[], outlist=[f"o{k}.x" for k in range(size)], check_unused=False
        )
        start = np.column_stack([starts(size), np.zeros(size)]).ravel()
        options = {"solve_ivp_method": "DOP853", "solve_ivp_kwargs": {"rtol": tolerance, "atol": tolerance}}
        return lambda: control.input_output_response(system, [0, STOP], 0, start, **options).outputs[:, -1]

    return build


def pathsim():
    from pathsim import Connection, Simulation
    from pathsim.blocks import ODE
    from pathsim.solvers import RKDP87

    def build(size, tolerance):
        ring = [ODE(lambda s, u, t: _oscillator(*s, *u), np.array([start, 0.0])) for start in starts(size)]
        wires = [Connection(ring[k][0], ring[(k + 1) % size][0], ring[k - 1][1]) for k in range(size)]
        simulation = Simulation(
            ring, wires, Solver=RKDP87, tolerance_lte_rel=tolerance, tolerance_lte_abs=tolerance, log=False
        )

        def solve():
            simulation.run(STOP, reset=True)
            return np.array([oscillator.outputs[0] for oscillator in ring])

        return solve

    return build
