"""The second half of a layered drawing: heights for the boxes, and right-angled routes for the nets.

Channel k is the gap to the left of layer k. A net has one vertical track in each channel that it touches, and crosses a
layer as a box without height. So feedback, self-loops and physical connections are all routed alike.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import accumulate, combinations, pairwise
from statistics import fmean, median_low

import networkx as nx

from .sketch import Box, Net, Pin, Sketch

GRID = 10
_TRACK = 10
_CLEARANCE = 18


@dataclass(eq=False)
class _Track:
    """A net within one channel, with the pins that it joins on either side."""

    net: Net
    left: list[Pin] = field(default_factory=list)
    right: list[Pin] = field(default_factory=list)
    slot: int = 0

    def span(self) -> tuple[int, int]:
        heights = [_height(pin) for pin in self.left + self.right]
        return min(heights), max(heights)


def _height(pin: Pin) -> int:
    return pin.box.y + pin.y


def _is_wire(box: Box) -> bool:
    return box.height == 0


def _touches_rail(box: Box) -> bool:
    return any(pin.net is not None and pin.net.rail for pin in box.pins)


def _is_rail(box: Box) -> bool:
    return box.ground or (_is_wire(box) and _touches_rail(box))


def arrange(sketch: Sketch) -> None:
    """Give places to boxes that have their layers and sizes, and strokes to the nets."""
    layers: list[list[Box]] = [[] for _ in range(1 + max(box.layer for box in sketch.boxes))]
    for box in sketch.boxes:
        layers[box.layer].append(box)
    channels: list[list[_Track]] = [[] for _ in range(len(layers) + 1)]
    for net in sketch.nets:
        touched = [pin.box.layer + pin.right for pin in net.pins]
        pins = list(net.pins)
        for layer in range(min(touched), max(touched)):
            wire = Box("", layer=layer)
            wire.pins = [Pin(wire, "", "physical", [], right, net=net) for right in (False, True)]
            layers[layer].append(wire)
            pins += wire.pins
        tracks = {channel: _Track(net) for channel in range(min(touched), max(touched) + 1)}
        for pin in pins:
            track = tracks[pin.box.layer + pin.right]
            (track.left if pin.right else track.right).append(pin)
        for channel, track in tracks.items():
            channels[channel].append(track)

    track_of = {pin: track for channel in channels for track in channel for pin in track.left + track.right}
    _untangle(layers, channels, track_of)
    _align(layers, track_of)
    _straighten(layers)
    slots = [_assign_slots(channel, layers[k:]) for k, channel in enumerate(channels)]
    _route(sketch, layers, channels, slots)


def _gap(above: Box, below: Box) -> int:
    return 3 * GRID if above.blocks and below.blocks else 2 * GRID if above.height or below.height else GRID


def _offsets(layer: list[Box]) -> list[int]:
    return [0, *accumulate(above.height + _gap(above, below) for above, below in pairwise(layer))]


def _pulls(box: Box, track_of: dict[Pin, _Track], rightwards: bool | None) -> list[int]:
    """The heights at which the box would make one of its wires straight, judged from one side or from both."""
    pulls = []
    for pin in box.pins:
        if pin in track_of and pin.right != rightwards:
            track = track_of[pin]
            across, beside = (track.right, track.left) if pin.right else (track.left, track.right)
            others = across or [other for other in beside if other.box is not box]
            if track.net.rail:
                others = [other for other in others if _is_rail(box) and _is_rail(other.box)]
            pulls += [_height(other) - pin.y for other in others]
    return pulls


def _crossings(channels: list[list[_Track]]) -> int:
    count = 0
    for channel in channels:
        ends = [(track.span(), [*map(_height, track.left)], [*map(_height, track.right)]) for track in channel]
        for a, b in combinations(ends, 2):
            if a[0][0] < b[0][1] and b[0][0] < a[0][1]:
                count += min(
                    sum(q[0][0] < y < q[0][1] for y in p[2]) + sum(p[0][0] < y < p[0][1] for y in q[1])
                    for p, q in ((a, b), (b, a))
                )
    return count


def _untangle(layers: list[list[Box]], channels: list[list[_Track]], track_of: dict[Pin, _Track]) -> None:
    """Sort each layer by where its neighbours are, back and forth, and keep the order with the fewest crossings."""

    def stack(layer: list[Box]) -> None:
        offsets = _offsets(layer)
        for box, offset in zip(layer, offsets, strict=True):
            box.y = offset - (offsets[-1] + layer[-1].height) // 2

    def wish(box: Box, rightwards: bool) -> tuple[bool, float]:
        # Of two boxes that want the same place, the one with a wire to the rail goes below.
        sag = 4 * GRID * _touches_rail(box)
        return _is_rail(box), fmean(_pulls(box, track_of, rightwards) or [box.y]) + box.height / 2 + sag

    for layer in layers:
        layer.sort(key=lambda box: (_is_rail(box), _touches_rail(box)))
        stack(layer)
    fewest, best = _crossings(channels), [list(layer) for layer in layers]
    for sweep in range(8):
        rightwards = sweep % 2 == 0
        for layer in layers if rightwards else layers[::-1]:
            layer.sort(key=lambda box: wish(box, rightwards))
            stack(layer)
        if (count := _crossings(channels)) < fewest:
            fewest, best = count, [list(layer) for layer in layers]
    layers[:] = best
    for layer in layers:
        stack(layer)


def _settle(layer: list[Box], wishes: list[list[int]]) -> None:
    """The heights closest to the wishes that keep the order and the gaps: pool adjacent violators, with medians."""
    offsets = _offsets(layer)
    pools: list[tuple[int, list[int]]] = []
    for offset, wanted in zip(offsets, wishes, strict=True):
        count, values = 1, [value - offset for value in wanted]
        while pools and median_low(pools[-1][1]) > median_low(values):
            count, values = count + pools[-1][0], values + pools.pop()[1]
        pools.append((count, values))
    levels = [median_low(values) // GRID * GRID for count, values in pools for _ in range(count)]
    for box, level, offset in zip(layer, levels, offsets, strict=True):
        box.y = level + offset


def _align(layers: list[list[Box]], track_of: dict[Pin, _Track]) -> None:
    for rightwards in (True, False, True, None, None, None):
        for layer in layers[::-1] if rightwards is False else layers:
            _settle(layer, [_pulls(box, track_of, rightwards) or [box.y] for box in layer])


def _straighten(layers: list[list[Box]]) -> None:
    """Bring the stretches of a long wire to one height, for as far as there is room beside them."""
    wires: dict[Net | None, list[Box]] = {}
    beside: dict[Box, tuple[list[Box], list[Box]]] = {}
    for layer in layers:
        for k, box in enumerate(layer):
            if _is_wire(box) or box.ground:
                wires.setdefault(box.pins[0].net, []).append(box)
                beside[box] = layer[:k][-1:], layer[k + 1 : k + 2]

    def room(box: Box) -> tuple[float, float]:
        above, below = beside[box]
        low = max((other.y + other.height + _gap(other, box) for other in above), default=-math.inf)
        high = min((other.y - box.height - _gap(box, other) for other in below), default=math.inf)
        return low + box.pins[0].y, high + box.pins[0].y

    # A wire that moves makes room for its neighbour, hence the repeats.
    for wire in 4 * list(wires.values()):
        start = 0
        while start < len(wire):
            stop, low, high = start, -math.inf, math.inf
            while stop < len(wire) and max(low, (free := room(wire[stop]))[0]) <= min(high, free[1]):
                stop, low, high = stop + 1, max(low, free[0]), min(high, free[1])
            run, start = wire[start:stop], max(stop, start + 1)
            heights = [_height(box.pins[0]) for box in run]
            for box in run:
                level = low if _is_rail(box) and low > -math.inf else min(max(median_low(heights), low), high)
                box.y = int(level) - box.pins[0].y


def _assign_slots(channel: list[_Track], beyond: list[list[Box]]) -> int:
    """Order a channel's tracks from left to right, and return how many places they need."""
    for _ in range(8):
        # Two nets with level pins on opposite sides would share a stroke unless the left one turns first.
        before: nx.DiGraph[_Track] = nx.DiGraph()
        before.add_nodes_from(channel)
        level = {_height(pin) + slack: track for track in channel for pin in track.right for slack in range(-2, 3)}
        before.add_edges_from(
            (track, other)
            for track in channel
            for pin in track.left
            if (other := level.get(_height(pin), track)) is not track
        )
        if nx.is_directed_acyclic_graph(before):
            break
        # Two wires swap places exactly. Moving all that follows off the grid lets them pass.
        for box in (box for layer in beyond for box in layer):
            box.y += GRID // 2
    else:
        before.clear_edges()

    def preference(track: _Track) -> tuple[int, int]:
        """U-turns hug their own side, and steps nest so that they do not cross."""
        low, high = track.span()
        if not track.left or not track.right:
            return (0, high - low) if track.left else (3, low - high)
        falls = fmean(map(_height, track.right)) > fmean(map(_height, track.left))
        return (2, -low) if falls else (1, low)

    placed: list[tuple[_Track, int, int]] = []
    for track in nx.lexicographical_topological_sort(before, key=preference):
        low, high = track.span()
        if low < high:
            track.slot = 1 + max(
                (other.slot for other, a, b in placed if low < b + GRID and a < high + GRID), default=-1
            )
            placed.append((track, low, high))
    return max((track.slot + 1 for track, _, _ in placed), default=0)


def _route(sketch: Sketch, layers: list[list[Box]], channels: list[list[_Track]], slots: list[int]) -> None:
    boxes = [box for layer in layers for box in layer]
    top = min(box.y for box in boxes)
    for box in boxes:
        box.y -= top
    x, starts = 0, []
    for k, channel in enumerate(channels):
        starts.append(x + _CLEARANCE)
        if channel or 0 < k < len(layers):
            x += 2 * _CLEARANCE + _TRACK * max(slots[k] - 1, 0)
        if k < len(layers):
            width = max(box.width for box in layers[k])
            for box in layers[k]:
                box.width = width if _is_wire(box) else box.width
                box.x = x + {"left": 0, "right": width - box.width, None: (width - box.width) // 2}[box.edge]
            x += width
    sketch.width, sketch.height = x, max(box.y + box.height for box in boxes)

    for start, channel in zip(starts, channels, strict=True):
        for track in channel:
            x, (low, high), net = start + _TRACK * track.slot, track.span(), track.net
            heights = [_height(pin) for pin in track.left + track.right]
            # The stroke over a layer is drawn once, as part of the channel before it.
            ends = [
                (pin.box.x + (pin.box.width if pin.right or _is_wire(pin.box) else 0), _height(pin))
                for pin in track.left + track.right
            ]
            if low == high and len(ends) == 2:
                net.strokes.append(ends)
            else:
                net.strokes += [[(x, low), (x, high)], *([(x, end[1]), end] for end in ends)]
            net.junctions += [(x, y) for y in dict.fromkeys(heights) if heights.count(y) + (y > low) + (y < high) > 2]
