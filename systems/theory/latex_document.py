"""A control law as a person would typeset it: the plant, the law by name, and the first partials written out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import casadi as ca

from ...blocks.coordination.backstepping import Derivation
from ...blocks.coordination.dynamics import RigidBody
from .derivation_listing import Line, Listing
from .latex_layout import LINE_WIDTH, Equation, aligned, latex_name, width
from .latex_outline import outline

_MOST_COLUMNS = 10
"""What amsmath allows a matrix."""
_ZEROS = "Entries count from 1, and those that are not listed are 0."


def typeset(derivation: Derivation, names: list[str] | None) -> str:
    """The whole law by name, or some terms written out entry by entry. It needs the amsmath package."""
    dynamics = derivation.dynamics
    title = f"The {derivation.design} design for order n = {dynamics.order} and size m = {dynamics.size}."
    equations = outline(derivation) if names is None else None
    if equations is None:
        listing = Listing(derivation.symbols, derivation, latex=True)
        paragraphs = [f"% {_ZEROS}", _aligned(listing.lines_for(names or derivation))]
    else:
        paragraphs = [*_plant(derivation), *_law(derivation, equations), *_first_partials(derivation)]
    return "\n".join([f"% {title}", "% It needs the amsmath package.", r"{\allowdisplaybreaks", *paragraphs]) + "}\n"


def _aligned(lines: Iterable[Line]) -> str:
    return aligned([Equation(line.left, line.right) for line in lines])


def _plant(derivation: Derivation) -> list[str]:
    dynamics = derivation.dynamics
    if isinstance(dynamics, RigidBody):
        return _rigid_body(derivation, dynamics)
    known = {f"phi_{i}": phi for i, phi in enumerate(derivation.phi, 1) if not phi.is_zero()}
    rates = []
    for i in range(1, dynamics.order + 1):
        terms = [latex_name(f"x_{i + 1}")] if i < dynamics.order else _driving_terms(derivation)
        if f"phi_{i}" in known:
            terms.append(rf"{latex_name(f'phi_{i}')}\, \theta")
        rates.append(Equation(latex_name(f"x_{i}_rate"), " + ".join(terms)))
    if not ca.sparsify(derivation.beta).is_eye():
        known["beta"] = derivation.beta
    if not derivation.drift.is_zero():
        known["f"] = derivation.drift
    return ["The plant is", aligned(rates), *_where(derivation.symbols, known)]


def _driving_terms(derivation: Derivation) -> list[str]:
    driven = "u" if ca.sparsify(derivation.beta).is_eye() else r"\beta\, u"
    return [driven] if derivation.drift.is_zero() else [driven, "f"]


def _rigid_body(derivation: Derivation, body: RigidBody) -> list[str]:
    velocities = {name: ca.SX.sym(name, body.size) for name in ("nu", "nu_v", "nu_v_rate")}
    known = {"J": body.rotation(derivation.x[0]), "Y": body.regressor(*velocities.values())}
    equations = [
        Equation(r"\dot{x}_{1}", r"x_{2} = J\, \nu"),
        Equation("u", r"M\, \dot{\nu} + C(\nu)\, \nu + D(\nu)\, \nu + g"),
        Equation(r"Y\, \theta", r"M\, \dot{\nu}_{v} + C(\nu)\, \nu_{v} + D(\nu)\, \nu + g"),
    ]
    return ["The plant is", aligned(equations), *_where({**derivation.symbols, **velocities}, known)]


def _where(symbols: Mapping[str, ca.SX], known: Mapping[str, ca.SX]) -> list[str]:
    """Each as one matrix if that fits, and else entry by entry."""
    matrices, too_wide = [], {}
    for name, matrix in known.items():
        if (written := _matrix(symbols, matrix)) is None:
            too_wide[name] = matrix
        else:
            matrices.append(Equation(latex_name(name), written))
    paragraphs = ["with", aligned(matrices)] if matrices else []
    if too_wide:
        lines = Listing(symbols, too_wide, latex=True, helper="chi").lines
        paragraphs += [f"{'and ' if matrices else ''}with these entries, all others being 0:", _aligned(lines)]
    return paragraphs


def _matrix(symbols: Mapping[str, ca.SX], matrix: ca.SX) -> str | None:
    if matrix.size2() > _MOST_COLUMNS:
        return None
    cells = []
    for i in range(matrix.size1()):
        listings = [Listing(symbols, {"entry": matrix[i, j]}, latex=True).lines for j in range(matrix.size2())]
        if any(len(lines) > 1 for lines in listings):
            return None
        cells.append([lines[0].right for lines in listings])
    if matrix.is_scalar():
        return cells[0][0]
    widest_row = " & ".join(max(column, key=width) for column in zip(*cells, strict=True))
    if width(widest_row) > LINE_WIDTH:
        return None
    rows = r" \\ ".join(" & ".join(row) for row in cells)
    return rf"\begin{{bmatrix}} {rows} \end{{bmatrix}}"


def _law(derivation: Derivation, equations: list[Equation]) -> list[str]:
    paragraphs = [f"The {_escaped(derivation.design)} design gives the control law", aligned(equations)]
    if derivation.dynamics.size > 1:
        paragraphs.append("Functions, powers and quotients of vectors act entry by entry.")
    return paragraphs


def _first_partials(derivation: Derivation) -> list[str]:
    """Those of later steps, and those of vectors, fill pages. `names` writes any of them out."""
    partials = {name: derivation[name] for name in derivation if name.startswith("dalpha_1/")}
    if derivation.dynamics.size > 1 or not partials:
        return []
    listing = Listing(derivation.symbols, {"z_1": derivation["z_1"], **partials}, latex=True)
    lines = [line for line in listing.lines if line.term != "z_1"]
    return [r"The partial derivatives of $\alpha_{1}$ are", _aligned(lines)]


def _escaped(name: str) -> str:
    return name.replace("_", r"\_")
