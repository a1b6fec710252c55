"""Find the narrow peaks and dips in a `casadi.interpolant`, which a step could pass without ending in them."""

from __future__ import annotations

import re
from functools import lru_cache

import casadi as ca
import numpy as np

from ..ir.calls import Callee
from ..ir.expressions import MUL, PAIR, SUB, Graph
from ..values import Vector

_NARROW = 0.01
"""Of an axis. The limit on the steps behind any table takes care of wider features."""
_MOST_SPIKES = 256
"""On one axis, the narrowest first. A table with more is noise, which keeps the steps short by itself."""
_LOOK_UP = re.compile(r"casadi_interpn\(res\[0\], \d+, (\w+), (\w+), (\w+),")
_SPLINE = re.compile(r"nd_boor_eval\)?\(\(?[^,]+,\d+,(\w+),(\w+),(\w+),\w+,(\w+),")


def spike_arguments(graph: Graph, call: int) -> list[int]:
    """For each narrow feature of the table that a node calls, a node that goes from -2 to 2 across it."""
    _, held, rest = graph.nodes[call]
    arguments: list[int] = []
    while graph.nodes[rest][0] == PAIR:
        _, rest, last = graph.nodes[rest]
        arguments.insert(0, last)
    arguments.insert(0, rest)
    found = []
    for axis, centre, half_width in _spikes(graph.nodes[held][1]):
        offset = graph.op(SUB, arguments[axis], graph.constant(centre))
        found.append(graph.op(MUL, offset, graph.constant(2 / half_width)))
    return found


@lru_cache(maxsize=64)
def _spikes(called: Callee) -> list[tuple[int, float, float]]:
    """The axis, the centre and the half width of each."""
    if called.function.class_name() not in ("LinearInterpolant", "BSplineInterpolant") or called.function.n_in() != 1:
        return []
    # CasADi shows a table's numbers nowhere but in its C.
    generator = ca.CodeGenerator("table")
    generator.add(called.function)
    text = generator.dump()
    if names := _LOOK_UP.search(text):
        grid, offsets, values = (_array(text, name) for name in names.groups())
        axes = np.split(grid, offsets[1:-1].astype(int))
    elif names := _SPLINE.search(text):
        knots, offsets, degrees, values = (_array(text, name) for name in names.groups())
        if not degrees.all():
            return []
        each = zip(np.split(knots, offsets[1:-1].astype(int)), degrees.astype(int).tolist(), strict=True)
        # A spline follows the polygon of its coefficients, which stand at the means of its knots (Greville's points).
        axes = [np.convolve(axis[1:-1], np.full(degree, 1 / degree), "valid") for axis, degree in each]
    else:
        return []
    if not values.any():  # CasADi writes a table of zeros as a single one.
        return []
    table = values.reshape((-1, *map(len, axes)), order="F")[called.output]
    return [(k, *spike) for k, axis in enumerate(axes) for spike in _along(axis, np.moveaxis(table, k, -1))]


def _array(text: str, name: str) -> Vector:
    body = text.partition(f" {name}[")[2].partition("{")[2].partition("}")[0]
    return np.array([float(number.replace("casadi_", "")) for number in body.split(",")])


def _along(axis: Vector, table: Vector) -> list[tuple[float, float]]:
    spikes: set[tuple[float, float]] = set()
    for line in table.reshape(-1, len(axis)):
        cells = np.flatnonzero(np.diff(line))
        rises = np.diff(line)[cells] > 0
        turns = np.flatnonzero(rises[:-1] != rises[1:])
        # A feature runs from the cell that leads into it, over any flat top, to the cell that leads out.
        into, out = cells[turns], cells[turns + 1]
        centres = (axis[into + 1] + axis[out]) / 2
        half_widths = np.minimum(centres - axis[into], axis[out + 1] - centres)
        narrow = half_widths < _NARROW * (axis[-1] - axis[0])
        spikes.update(zip(half_widths[narrow].tolist(), centres[narrow].tolist(), strict=True))
    return [(centre, half_width) for half_width, centre in sorted(spikes)[:_MOST_SPIKES]]
