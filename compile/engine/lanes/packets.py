"""Inputs that come from other subsystems, as a vehicle's neighbours' states do, are fetched in packets.

Gathering takes a load for every lane of every input. A packet holds one subsystem's values for as many inputs as there
are lanes. It is packed once for all who read it, and one packet for each lane is transposed into those inputs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...ir.kernels import Indices

_FEWEST_LANES = 4
_LEAST_READERS = 1.5
"""Of a packet, on average. With fewer, packing costs more than it saves."""


class Packets(NamedTuple):
    spare_of: Indices
    """For each input, its number among those that come in packets, or -1."""
    read: Indices
    """For each instance, the packet of each set of inputs."""
    places: Indices
    """A row for each packet. They fill whole rounds."""


def packets_for(gather: Indices, owners: Indices, lanes: int) -> Packets | None:
    """`owners` has the subsystem of each place, or -1. None if no input is worth it."""
    sets = _sets(gather, owners, lanes) if lanes >= _FEWEST_LANES else []
    if not sets:
        return None
    wanted = gather[:, np.array(sets)].reshape(-1, lanes)
    # Equal packets have equal marks, and they are sorted by their first places so that packing goes through in order.
    marks = wanted[:, 0].astype(np.int64) << 32 | (wanted @ np.arange(1, 2 * lanes, 2, dtype=np.int32)).view(np.uint32)
    _, firsts, read = np.unique(marks, return_index=True, return_inverse=True)
    places = wanted[firsts]
    if len(wanted) < _LEAST_READERS * len(places) or (places[read] != wanted).any():
        return None
    spare_of = np.full(gather.shape[1], -1, dtype=np.int32)
    spare_of[np.ravel(sets)] = np.arange(len(sets) * lanes)
    padded = places[np.minimum(np.arange(len(places) + -len(places) % lanes), len(places) - 1)]
    return Packets(spare_of, read.astype(np.int32).reshape(len(gather), -1), padded)


def _sets(gather: Indices, owners: Indices, lanes: int) -> list[list[int]]:
    """Inputs that are scattered over the vector, and that each instance takes from one subsystem, `lanes` at a time."""
    sample = gather[: 8 * lanes]
    steps = np.diff(sample, axis=0)
    is_scattered = 2 * ((steps == 0) | (steps == 1)).sum(axis=0) < len(steps)
    scattered = np.flatnonzero(is_scattered & (owners[sample[0]] >= 0))
    alike: dict[bytes, list[int]] = {}
    for column in scattered[np.argsort(sample[0, scattered])].tolist():
        alike.setdefault(owners[sample[:, column]].tobytes(), []).append(column)
    return [
        columns[first : first + lanes]
        for columns in alike.values()
        for first in range(0, len(columns) - lanes + 1, lanes)
    ]
