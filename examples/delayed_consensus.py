"""Four agents on a ring agree over delayed links, as long as the delay is below π/(2 λ) for the largest eigenvalue."""

import networkx as nx
import numpy as np
from scipy.special import lambertw

from shoal import Block, Eq, Parameter, Variable, compile_diagram, delay, der

LAPLACIAN = nx.laplacian_matrix(nx.cycle_graph(4)).toarray()
LARGEST = np.linalg.eigvalsh(LAPLACIAN).max()


class Consensus(Block):
    def __init__(self):
        self.latency = Parameter(0.1, unit="s")
        self.x = Variable(4, start=[1.0, -0.5, 2.0, 0.0])

    def equations(self):
        yield Eq(der(self.x), -LAPLACIAN @ delay(self.x, self.latency))


model = compile_diagram(Consensus())
for share in (1.1, 0.9):
    latency = share * np.pi / (2 * LARGEST)
    root = lambertw(-LARGEST * latency) / latency
    period = 2 * np.pi / root.imag
    result = model.simulate(12.0, times=[12 - period, 12], parameters={"latency": latency})
    # Only the pattern in which neighbours oppose each other is left by then.
    before, after = result["x"] @ [1, -1, 1, -1]
    growth = np.log(after / before) / period
    print(f"At {share:.0%} of that delay, the disagreement grows at {growth:+.4f} per second.")

    # The root of s + λ exp(−s τ) = 0 that lies farthest to the right is given by Lambert's function.
    np.testing.assert_allclose(growth, root.real, rtol=0, atol=1e-5)

model.simulate(12.0, parameters={"latency": latency}).plot("x", file="delayed_consensus.png", width=6)
