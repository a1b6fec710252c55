"""Where ticks go. matplotlib's own locators add ticks beyond the ends, which are costly to make and never drawn."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

_ROUNDING = 1e-9


class RoundValues(MaxNLocator):
    def __init__(self, most: int) -> None:
        super().__init__(most, steps=[1, 2, 5, 10])

    def tick_values(self, vmin: float, vmax: float) -> Any:
        values = np.asarray(super().tick_values(vmin, vmax))
        low, high = sorted((vmin, vmax))
        slack = _ROUNDING * (high - low)
        return values[(low - slack <= values) & (values <= high + slack)]


class Decades(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        values = np.asarray(super().tick_values(vmin, vmax))
        low, high = sorted((vmin, vmax))
        return values[(low * (1 - _ROUNDING) <= values) & (values <= high * (1 + _ROUNDING))]
