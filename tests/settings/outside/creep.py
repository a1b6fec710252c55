from dataclasses import dataclass

import casadi as ca

from shoal.systems import Attack


@dataclass(frozen=True, kw_only=True)
class Creep(Attack):
    """A bias that creeps in."""

    kind = "creep"
    height: float
    lag: float = 2.0

    def value(self, now):
        return self.height * (1 - ca.exp(-now.elapsed / self.lag))
