"""The first half of a layered drawing (Sugiyama, Tagawa and Toda, 1981): each box's column, and each pin's side."""

from __future__ import annotations

from collections import deque

import networkx as nx

from .sketch import Box, Net, Pin, Sketch


def _walk(sketch: Sketch) -> tuple[list[Box], dict[Net, Pin]]:
    """The boxes in the order in which the flow reaches them, and the pin at which it enters each physical net."""

    def priority(box: Box) -> int:
        kinds = {pin.kind for pin in box.pins if pin.net}
        return 0 if box.edge == "left" else 3 if box.edge or box.ground else 1 if kinds == {"source"} else 2

    reached: dict[Box, None] = {}
    entries: dict[Net, Pin] = {}
    for start in sorted(sketch.boxes, key=priority):
        queue = deque([start])
        while queue:
            if (box := queue.popleft()) in reached:
                continue
            reached[box] = None
            if box.edge == "right":
                continue
            for pin in box.pins:
                if pin.net is None or pin.kind == "sink" or pin.net in entries:
                    continue
                if pin.net.physical:
                    entries[pin.net] = pin
                if not pin.net.rail:
                    queue.extend(other.box for other in pin.net.pins)
    return list(reached), entries


def _order(flow: nx.DiGraph[Box], walk: list[Box]) -> list[Box]:
    """An order in which few wires run backwards. Each loop is cut where the flow first enters it."""
    place = {box: k for k, box in enumerate(walk)}
    order: list[Box] = []
    pending = [walk]
    while pending:
        group = pending.pop()
        if len(group) <= 1:
            order += group
            continue
        inner = flow.subgraph(group).copy()
        if nx.is_strongly_connected(inner):
            inner.remove_edges_from(list(inner.in_edges(min(group, key=place.__getitem__))))
        loops = nx.condensation(inner)
        members = {node: sorted(loops.nodes[node]["members"], key=place.__getitem__) for node in loops}
        ranks = {node: place[boxes[0]] for node, boxes in members.items()}
        pending += [members[node] for node in nx.lexicographical_topological_sort(loops, key=ranks.__getitem__)][::-1]
    return order


def assign_layers(sketch: Sketch) -> None:
    walk, entries = _walk(sketch)
    flow: nx.DiGraph[Box] = nx.DiGraph()
    flow.add_nodes_from(walk)
    for net in sketch.nets:
        if not net.rail:
            tails = [pin for pin in net.pins if pin.kind == "source" or pin is entries.get(net)]
            flow.add_edges_from(
                (a.box, b.box) for a in tails for b in net.pins if b not in tails and a.box is not b.box
            )
    order = _order(flow, walk)
    place = {box: k for k, box in enumerate(order)}
    flow.remove_edges_from([(a, b) for a, b in flow.edges if place[a] > place[b]])

    for box in order:
        box.layer = 0 if box.edge == "left" else 1 + max((other.layer for other in flow.pred[box]), default=0)
    # A source moves up to what it feeds, which keeps its wires short.
    for box in reversed(order):
        if not box.edge and flow.out_degree(box) > flow.in_degree(box):
            box.layer = min(other.layer for other in flow.succ[box]) - 1
    for box in order:
        if box.ground and (rail := box.pins[0].net):
            box.layer = 1 + max(
                (pin.box.layer for pin in rail.pins if not pin.box.ground and not pin.box.edge), default=0
            )
    last = 1 + max((box.layer for box in order if box.edge != "right"), default=0)
    for box in order:
        if box.edge == "right":
            box.layer = last
    used = {layer: k for k, layer in enumerate(sorted({box.layer for box in order}))}
    for box in order:
        box.layer = used[box.layer]
    for box in order:
        if box.blocks:
            for pin in box.pins:
                pin.right = _faces_right(pin, entries)
        box.pins.sort(key=lambda pin: pin.net is not None and pin.net.rail)
    sketch.boxes = order


def _faces_right(pin: Pin, entries: dict[Net, Pin]) -> bool:
    if pin.kind != "physical":
        return pin.kind == "source"
    if pin.net is None:
        return any(other.kind == "physical" for other in pin.box.pins[: pin.box.pins.index(pin)])
    if pin.net.rail:
        # A part's return pin is opposite its other one, as in a schematic.
        alike = (other for other in pin.box.pins if type(other.members[0]) is type(pin.members[0]))
        others = [other for other in alike if other.net and not other.net.rail]
        return not pin.box.ground and not any(entries.get(other.net) is other for other in others if other.net)
    if any(other.net is pin.net for other in pin.box.pins[: pin.box.pins.index(pin)]):
        # Blocks alike that are joined end to end.
        return True
    return pin is entries.get(pin.net) or all(other.box.layer >= pin.box.layer for other in pin.net.pins)
