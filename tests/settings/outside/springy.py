from dataclasses import dataclass

from shoal.blocks.coordination.designs import FilteredDesign
from shoal.systems.settings import Number, setting


@dataclass(frozen=True)
class Springy(FilteredDesign):
    """The filtered design, with a barrier of any stiffness."""

    name = "springy"
    stiffness: float = setting(Number(above=0, symbol=True), 5.0, help="The slope of the barrier at 0.")

    def barrier(self, share):
        return self.stiffness * share / (1 - share**2)
