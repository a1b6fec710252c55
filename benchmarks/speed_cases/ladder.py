"""An RC ladder of 1 ohm and 1 F a section, on 1 V for 20 s. `solve` returns the first ten capacitors' voltages."""

import numpy as np

STOP = 20.0
SHOWN = 10


def reference(size):
    """In 20 s nothing reaches beyond a hundred sections."""
    from scipy.linalg import expm

    size = min(size, 100)
    matrix = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    matrix[-1, -1] = -1
    return (1 - expm(STOP * matrix).sum(axis=1))[:SHOWN]


def shoal():
    from shoal.blocks.electrical import Capacitor, ConstantVoltage, Ground, Resistor
    from shoal.compile import compile_diagram
    from shoal.graphs import Diagram

    def build(size, tolerance):
        diagram = Diagram()
        ground, source = diagram.add("ground", Ground()), diagram.add("source", ConstantVoltage(V=1.0))
        diagram.connect(source.n, ground.p)
        node = source.p
        for k in range(size):
            resistor, capacitor = diagram.add(f"r{k}", Resistor(R=1.0)), diagram.add(f"c{k}", Capacitor(C=1.0))
            diagram.connect(node, resistor.p)
            diagram.connect(resistor.n, capacitor.p)
            diagram.connect(capacitor.n, ground.p)
            node = capacitor.p
        model = compile_diagram(diagram)

        def solve():
            final = model.simulate(STOP, times=[STOP], rtol=tolerance, atol=tolerance).final
            return np.array([final[f"c{k}.v"] for k in range(SHOWN)])

        return solve

    return build


def casadi():
    import casadi as ca

    def build(size, tolerance):
        v, i = ca.SX.sym("v", size), ca.SX.sym("i", size)
        dae = {"x": v, "z": i, "ode": i - ca.vertcat(i[1:], 0), "alg": ca.vertcat(1, v[:-1]) - v - i}
        integrator = ca.integrator("ladder", "idas", dae, 0, STOP, {"reltol": tolerance, "abstol": tolerance})
        return lambda: integrator(x0=0)["xf"].full().ravel()[:SHOWN]

    return build


_PARTS = """
    connector Pin Real v; flow Real i; end Pin;
    partial model OnePort Pin p; Pin n; Real v; Real i; equation v = p.v - n.v; 0 = p.i + n.i; i = p.i; end OnePort;
    model Resistor extends OnePort; parameter Real R = 1; equation v = R*i; end Resistor;
    model Capacitor extends OnePort(v(start = 0, fixed = true)); parameter Real C = 1;
      equation i = C*der(v); end Capacitor;
    model Source extends OnePort; parameter Real V = 1; equation v = V; end Source;
    model Ground Pin p; equation p.v = 0; end Ground;
"""


def rumoca():
    import rumoca

    def build(size, tolerance):
        parts = "".join(f"Resistor r{k}; Capacitor c{k};" for k in range(size))
        nodes = ["source.p", *(f"c{k}.p" for k in range(size))]
        wires = "".join(
            f"connect({nodes[k]}, r{k}.p); connect(r{k}.n, c{k}.p); connect(c{k}.n, ground.p);" for k in range(size)
        )
        ladder = f"""
            model Ladder Ground ground; Source source; {parts}
            equation connect(source.n, ground.p); {wires} end Ladder;"""
        model = rumoca.Session().loads(_PARTS + ladder, model="Ladder")

        def solve():
            result = model.simulate(
                STOP, dt=STOP, config=rumoca.SimConfig(solver="rk-like", rtol=tolerance, atol=tolerance)
            )
            return np.array([result[f"c{k}.v"][-1] for k in range(SHOWN)])

        return solve

    return build
