"""Sizes that default gains are fitted to."""

import numpy as np

_BEYOND_ANY_GAIN = 1e100


def rounded(value: float) -> float:
    """To two digits, so that a gain reads well and does not follow every small change of a start."""
    return float(f"{value:.2g}")


def largest(values: object) -> float:
    """The largest magnitude. Where a formula is not defined the checks and the run say so: it sets no gain."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return float(sizes[sizes < _BEYOND_ANY_GAIN].max(initial=0.0))
