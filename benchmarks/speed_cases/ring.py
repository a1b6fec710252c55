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

        def solve():
            final = model.simulate(STOP, times=[STOP], rtol=tolerance, atol=tolerance).final
            return np.array([final[f"o{k}.x"] for k in range(size)])

        return solve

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
