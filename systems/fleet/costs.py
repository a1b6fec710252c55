"""Ready costs. All are smooth and convex, and least at their centre."""

from __future__ import annotations

import casadi as ca

from ...base.errors import ModelError
from ...blocks.coordination.cost import Cost
from ...blocks.coordination.values import numbers, scalar
from ...blocks.language.symbols import Expression

__all__ = ["Cost", "huber", "log_sum_exp", "quadratic"]


def quadratic(center: Expression, weight: Expression = 1.0) -> Cost:
    """The cost Σ weight (s − center)².

    Args:
        center: Where it is least.
        weight: One number, or one for each coordinate.

    Returns:
        The cost.

    Raises:
        ModelError: A number is out of range.
    """
    if (numbers(weight, "The cost's weight") < 0).any():
        raise ModelError(f"The cost's weight cannot be negative, as the cost would not be convex: {weight!r}.")
    return _QUADRATIC.with_values(center=center, weight=weight)


def huber(center: Expression, width: float = 1.0, weight: float = 1.0) -> Cost:
    """Huber's cost in its smooth form: weight ‖s − center‖² near the centre, and linear well beyond `width`.

    Args:
        center: Where it is least.
        width: The distance at which it turns linear.
        weight: Half its curvature at the centre.

    Returns:
        The cost.

    Raises:
        ModelError: A number is out of range.
    """
    scalar(width, "The cost's width", above=0)
    scalar(weight, "The cost's weight", least=0)
    return _HUBER.with_values(center=center, width=width, weight=weight)


def log_sum_exp(center: Expression, sharpness: float = 1.0, weight: float = 1.0) -> Cost:
    """A smooth largest |s_i − center_i|: (weight/k) log Σ 2 cosh k (s_i − center_i).

    Args:
        center: Where it is least.
        sharpness: k. The larger it is, the closer the cost is to the largest distance.
        weight: Its slope far from the centre.

    Returns:
        The cost.

    Raises:
        ModelError: A number is out of range.
    """
    scalar(sharpness, "The cost's sharpness", above=0)
    scalar(weight, "The cost's weight", least=0)
    return _LOG_SUM_EXP.with_values(center=center, sharpness=sharpness, weight=weight)


def _fitting(s: ca.SX, **vectors: ca.SX) -> None:
    for name, value in vectors.items():
        if value.shape not in ((1, 1), s.shape):
            raise ModelError(f"its {name} has {value.numel()} entries, but the position has {s.numel()}.")


def _quadratic(s: ca.SX, center: ca.SX, weight: ca.SX) -> ca.SX:
    _fitting(s, center=center, weight=weight)
    return ca.SX(ca.sum1(weight * (s - center) ** 2))


def _huber(s: ca.SX, center: ca.SX, width: ca.SX, weight: ca.SX) -> ca.SX:
    _fitting(s, center=center)
    return ca.SX(2 * weight * width * (ca.sqrt(width**2 + ca.sumsqr(s - center)) - width))


def _log_sum_exp(s: ca.SX, center: ca.SX, sharpness: ca.SX, weight: ca.SX) -> ca.SX:
    _fitting(s, center=center)
    scaled = sharpness * (s - center)
    # Any shift near the largest entry keeps exp from overflowing. A high norm is smooth, whereas the derivative of
    # fmax holds comparisons, which would become events.
    shift = (1 + ca.sum1(scaled**32)) ** (1 / 32)
    return ca.SX(weight / sharpness * (shift + ca.log(ca.sum1(ca.exp(scaled - shift) + ca.exp(-scaled - shift)))))


# Costs made from one of these share its traced formula.
_QUADRATIC, _HUBER, _LOG_SUM_EXP = Cost(_quadratic), Cost(_huber), Cost(_log_sum_exp)
