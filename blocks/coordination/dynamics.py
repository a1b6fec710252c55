"""What a controller knows about its plant: everything but θ."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...base.errors import ModelError, listed
from ...base.values import whole
from ..language.symbols import Expression
from .batches import at_each_row
from .values import Array, closed, traced

StateFormula: TypeAlias = "Callable[[list[ca.SX]], Expression] | Expression"
"""A constant, or a function of the list [x_1, .., x_n]."""


class Dynamics:
    """A plant in strict-feedback form, with m = `size` entries in each of its n stages.

        x_i' = x_{i+1} + φ_i(x_1..x_i) θ   for i < n
        x_n' = β(x) u + f(x) + φ_n(x) θ

    Equal dynamics compare equal, so that agents share one derivation.

    Args:
        phi: One m-by-p matrix for each stage: a constant, or a function of the list [x_1, .., x_n].
        size: m.
        beta: β, a constant or such a function. It is 1 by default.
        drift: f, a constant or such a function. It is 0 by default.

    Raises:
        ModelError: The sizes do not fit, φ_i reads a later state, or β is singular everywhere.

    Example:
        >>> import casadi as ca
        >>> Dynamics([0, lambda x: [ca.sin(x[0]), x[1]]])
        <Dynamics of order 2 and size 1, 2 unknowns>
    """

    def __init__(
        self,
        phi: Sequence[StateFormula],
        *,
        size: int = 1,
        beta: StateFormula = None,
        drift: StateFormula = None,
    ) -> None:
        if not isinstance(phi, (list, tuple)) or not phi:
            raise ModelError("phi must be a list with one entry for each stage, such as [lambda x: sin(x[0])].")
        self.size = m = whole(size, "The plant's size", 1)
        self.order = len(phi)
        self.tuning: Mapping[str, Mapping[str, Any]] = {}
        """Default gains for this very plant, by design."""
        x = [ca.SX.sym(f"x{i + 1}", m) for i in range(self.order)]
        state = ca.vcat(x)

        regressors = [_regressor(formula, x, stage) for stage, formula in enumerate(phi, 1)]
        self.unknowns = max(matrix.size2() for matrix in regressors)
        """p, the number of entries of θ."""
        regressors = [_widened(matrix, stage, self.unknowns) for stage, matrix in enumerate(regressors, 1)]
        gain = _square(_value(1.0 if beta is None else beta, x, "beta"), m)
        free = _column(_value(0.0 if drift is None else drift, x, "The drift"), m)
        self.terms = closed("terms", [state], [ca.sparsify(e) for e in (*regressors, gain, free)], "The plant")
        """x -> φ_1, .., φ_n, β, f."""
        self._refuse_singular()

        u, theta = ca.SX.sym("u", m), ca.SX.sym("theta", self.unknowns)
        driven = [*x[1:], gain @ u + free]
        rate = ca.vcat([ahead + matrix @ theta for ahead, matrix in zip(driven, regressors, strict=True)])
        self.rate = ca.Function("rate", [state, u, theta], [ca.cse(rate)])
        """x, u, θ -> x'."""
        self._key = self.terms.serialize()

    def input_gain(self, state: Array) -> Array:
        """Evaluate β.

        Args:
            state: x_1 .. x_n, stacked.

        Returns:
            β as a square array.
        """
        return np.array(self.terms.call([ca.DM(state)])[-2].full())

    def is_singular(self, state: Array) -> bool:
        """Test β.

        Args:
            state: x_1 .. x_n, stacked.

        Returns:
            Whether it has no inverse there.
        """
        return bool(_lack_inverse(self.input_gain(state)[None])[0])

    def _refuse_singular(self) -> None:
        samples = np.random.default_rng(0).normal(size=(4, self.order * self.size))
        if all(self.is_singular(state) for state in (*samples, *np.abs(samples), *(100 * samples), *(samples / 100))):
            raise ModelError(
                "beta is singular, so some direction of the last stage cannot be driven. "
                "The controller inverts beta: give one independent input for each coordinate."
            )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and isinstance(other, Dynamics) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of order {self.order} and size {self.size}, {self.unknowns} unknowns>"


class RigidBody(Dynamics):
    """A body whose inertia is unknown too: x_1' = J(x_1) ν and M ν' + C(ν) ν + D(ν) ν + g = u, with x_2 = J ν.

    `rotation(x_1)` is the orthogonal J. `force(ν, ν_v, ν_v', σ)` is M ν_v' + C(ν) ν_v + D(ν) ν + g, linear in the
    `unknowns` parameters σ, with C skew-symmetric and M constant.
    """

    def __init__(
        self,
        rotation: Callable[[ca.SX], ca.SX],
        force: Callable[[ca.SX, ca.SX, ca.SX, ca.SX], ca.SX],
        *,
        size: int,
        unknowns: int,
    ) -> None:
        super().__init__([ca.DM(size, unknowns)] * 2, size=size)
        x1, x2, u = (ca.SX.sym(name, size) for name in ("x1", "x2", "u"))
        velocity, virtual, acceleration = (ca.SX.sym(name, size) for name in ("nu", "nu_v", "nu_v_rate"))
        sigma = ca.SX.sym("sigma", unknowns)
        turn, needed = rotation(x1), force(velocity, virtual, acceleration, sigma)
        self.rotation = ca.Function("rotation", [x1], [turn])
        turning = ca.reshape(ca.jtimes(ca.vec(turn), x1, x2), size, size)
        self.rotation_rate = ca.Function("rotation_rate", [x1, x2], [turning])
        self.regressor = ca.Function("regressor", [velocity, virtual, acceleration], [ca.jacobian(needed, sigma)])
        """ν, ν_v, ν_v' -> Φᵀ."""
        self.inertia = ca.Function("inertia", [sigma], [ca.jacobian(needed, acceleration)])

        body = turn.T @ x2
        pushed = ca.solve(self.inertia(sigma), u - force(body, body, ca.SX.zeros(size), sigma))
        rate = ca.vertcat(x2, turning @ body + turn @ pushed)
        self.rate = ca.Function("rate", [ca.vertcat(x1, x2), u, sigma], [ca.cse(rate)])
        self._key = self.rate.serialize()


def singular_at(dynamics: Dynamics, states: Array) -> NDArray[np.bool_]:
    """`is_singular` for each row of `states`."""
    state = ca.SX.sym("x", dynamics.order * dynamics.size)
    gain = ca.Function("beta", [state], [dynamics.terms.call([state])[-2].T])
    return _lack_inverse(at_each_row(gain, states).reshape(-1, dynamics.size, dynamics.size))


def _lack_inverse(gains: Array) -> NDArray[np.bool_]:
    # Inputs may have very different units, so each column is judged on its own scale.
    scales = np.abs(gains).max(axis=1, keepdims=True)
    lacking: NDArray[np.bool_] = ~(np.isfinite(scales) & (scales > 0)).all(axis=(1, 2))
    judged = ~lacking
    if judged.any():
        lacking[judged] = np.linalg.matrix_rank(gains[judged] / scales[judged]) < gains.shape[1]
    return lacking


def _value(formula: StateFormula, x: list[ca.SX], what: str) -> ca.SX:
    value = traced(formula if callable(formula) else lambda _: formula, what, list(x))
    closed("formula", [ca.vcat(x)], [value], what)
    return value


def _regressor(formula: StateFormula, x: list[ca.SX], stage: int) -> ca.SX:
    matrix, size = _value(formula, x, f"phi_{stage}"), x[0].numel()
    if matrix.numel() == 0:
        raise ModelError(f"phi_{stage} is empty. For a stage with no unknown part, give 0.")
    if size == 1 and matrix.is_column():
        matrix = matrix.T
    if matrix.is_scalar() and matrix.is_zero():
        matrix = ca.SX(size, 1)
    if matrix.size1() != size:
        raise ModelError(f"phi_{stage} has {matrix.size1()} rows, but needs {size}: one for each coordinate.")
    used = {symbol.element_hash() for symbol in ca.symvar(matrix)}
    later = [f"x{k + 1}" for k in range(stage, len(x)) if used & {s.element_hash() for s in ca.symvar(x[k])}]
    if later:
        allowed = "x1" if stage == 1 else f"x1 to x{stage}"
        raise ModelError(
            f"phi_{stage} depends on {listed(later)}, a later state. Backstepping needs strict-feedback form, "
            f"in which phi_{stage} uses only {allowed}. Choose other states, or move the term to a later stage."
        )
    return matrix


def _widened(matrix: ca.SX, stage: int, unknowns: int) -> ca.SX:
    if matrix.is_zero():
        return ca.SX(matrix.size1(), unknowns)
    if matrix.size2() != unknowns:
        raise ModelError(
            f"phi_{stage} has {matrix.size2()} columns, but another stage has {unknowns}. "
            "Every stage needs one column for each entry of theta; fill up with 0."
        )
    return matrix


def _square(gain: ca.SX, size: int) -> ca.SX:
    if gain.is_scalar():
        return ca.SX(gain * ca.SX.eye(size))
    if gain.shape != (size, size):
        raise ModelError(f"beta is {gain.size1()}x{gain.size2()}, but must be {size}x{size} or a scalar.")
    return gain


def _column(free: ca.SX, size: int) -> ca.SX:
    if free.is_scalar():
        return ca.SX(ca.repmat(free, size, 1))
    if free.numel() != size or not free.is_vector():
        raise ModelError(f"The drift has {free.numel()} entries, but needs {size}: one for each coordinate.")
    return ca.SX(ca.vec(free))
