from dataclasses import dataclass

from shoal.blocks.coordination.optimizers import Algorithm
from shoal.systems.settings import Number, setting


@dataclass(frozen=True)
class Proportional(Algorithm):
    """Gradient descent, with a pull towards the neighbours."""

    kind = "proportional"
    exact = False
    K: float = setting(Number(above=0), 1.0, help="The gain of the pull.")

    def rates(self, agent):
        return {"reference": -agent.gradient - self.K * agent.disagreement("position")}
