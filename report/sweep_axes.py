"""What the axes of a sweep's figure are called, and which scale suits their values."""

from __future__ import annotations

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..base.chart import with_unit
from ..systems.scenarios.keys import unit_of

_COLUMNS = {
    "end_time": "end time (s)",
    "first_alarm": "first alarm (s)",
    "detection_delay": "detection delay (s)",
    "undetected": "undetected attacks",
    "parts": "parts of the fleet",
    "error": "distance from the optimum",
    "funnel_use": "share of the funnel used",
}
# The last word of a key, where the method's symbol says more than the word does.
_WORDS = {
    "c": "feedback gain c",
    "eta": "coupling gain η",
    "gamma_theta": "adaptation gain γ of θ",
    "gamma_mu": "adaptation gain γ of μ",
    "gamma_rho": "adaptation gain γ of ρ",
    "gamma_pi": "integral gain γ of π",
    "bandwidth": "filter bandwidth b",
    "theta": "θ",
}
# These tables' keys are clear without the table's name.
_SILENT_TABLES = ("control", "diagnosis", "constants")
_SCENARIO_TABLES = (
    *_SILENT_TABLES,
    "plant",
    "graph",
    "agent",
    "agents",
    "attack",
    "link",
    "optimizer",
    "noise",
    "solver",
)
_ENTRY = re.compile(r"(.*?)((?:\[[\d,]+\])*)")

# Values are spaced logarithmically if that leaves them this much more even than a linear scale does.
_MORE_EVEN = 0.6
# Two values have no spacing, so only a wide span tells.
_WIDE_SPAN = 50


def axis_label(column: str) -> str:
    """A key or a column in words. The name of a model's variable stays as it is."""
    if column in _COLUMNS:
        return _COLUMNS[column]
    found = _ENTRY.fullmatch(column)
    name, entry = (found[1], found[2]) if found else (column, "")
    words = name.split(".")
    if len(words) > 1 and words[0] not in _SCENARIO_TABLES:
        return column
    if words[0] in _SILENT_TABLES and len(words) > 1:
        words = words[1:]
    if len(name.split(".")) > 1:
        words[-1] = _WORDS.get(words[-1], words[-1])
    return with_unit(" ".join(words).replace("_", " ") + entry, [unit_of(column)])


def grid_scale(values: NDArray[Any]) -> Literal["linear", "log", "symlog"]:
    """The scale on which the values of a varied key lie most evenly. "symlog" is for a logarithmic grid with a 0."""
    levels = np.unique(values[np.isfinite(values)]).astype(float)
    positive = levels[levels > 0]
    if len(positive) < 2 or levels[0] < 0:
        return "linear"
    has_zero = levels[0] == 0
    if len(positive) == 2:
        is_logarithmic = positive[1] >= _WIDE_SPAN * positive[0]
    else:
        # 0, 1, 2, 4 is as good as even, and 0, 0.01, 0.1, 1 is not.
        is_wide = not has_zero or positive[-1] >= 10 * positive[0]
        is_logarithmic = is_wide and _unevenness(np.log(positive)) < _MORE_EVEN * _unevenness(levels)
    if not is_logarithmic:
        return "linear"
    return "symlog" if has_zero else "log"


def result_scale(values: NDArray[Any]) -> Literal["linear", "log"]:
    """The scale for measured values, which may repeat and cluster."""
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() <= 0:
        return "linear"
    # Evenly spaced values from 1 to 1,000 also span three decades, but most of them lie in the top one.
    span = finite.max() / finite.min()
    is_bunched = span >= _WIDE_SPAN and np.quantile(finite, 0.4) < finite.max() / 4
    return "log" if span >= 1e4 or is_bunched else "linear"


def _unevenness(levels: NDArray[Any]) -> float:
    """How far sorted values are from equal steps, as a share of their range."""
    shares = (levels - levels[0]) / (levels[-1] - levels[0])
    return float(np.abs(shares - np.linspace(0, 1, len(levels))).max())
