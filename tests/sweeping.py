"""A small model with a closed form, and the sweep of it that several tests share."""

from shoal.blocks import Block, Eq, Parameter, Variable, der
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.systems.sweeps.sweep import Uniform, run_sweep


class Growth(Block):
    """x = 1 / (1 - k t), which blows up at t = 1 / k, and y = gain * t."""

    def __init__(self):
        self.k = Parameter(0.1)
        self.gain = Parameter([1.0, 2.0])
        self.x = Variable(start=1.0)
        self.y = Variable(2, start=0.0)

    def equations(self):
        yield Eq(der(self.x), self.k * self.x**2)
        yield Eq(der(self.y), self.gain)


def growth(backend="auto", kind=Growth):
    diagram = Diagram()
    diagram.add("g", kind())
    return compile_diagram(diagram, backend=backend)


def two_hundred(model, **how):
    """The last ten members blow up before the end."""
    vary = {"g.k": [*(k / 10 for k in range(-10, 9)), 2.0], "g.gain[1]": Uniform(-1, 1)}
    return run_sweep(model, vary, draws=10, seed=7, stop=1.0, **how)
