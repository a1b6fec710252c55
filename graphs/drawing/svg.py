"""Any block or diagram as an SVG picture of boxes, ports and wires."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from html import escape

from ...base.errors import ModelError
from ...base.labels import printable, shortened
from ...base.values import is_whole
from ...blocks.language.block import Block
from ...blocks.language.symbols import Symbol
from .layers import assign_layers
from .layout import GRID, arrange
from .sketch import Box, Net, Pin, Sketch, inner_blocks, own_ports, sketch

_INK, _SOFT, _SIGNAL, _PHYSICAL, _OPEN = "#20262e", "#5b6673", "#34506b", "#0a8462", "#c62828"
_PITCH, _HEAD, _MARGIN = 20, 30, 20
# Unless told how deep to go, a drawing opens nested diagrams while it stays within this many boxes.
_COMFORTABLE = 16


def diagram_svg(diagram: Block, *, depth: int | None = None, most: int = 40) -> str:
    """Draw a diagram, or any block, with signals flowing from left to right.

    Args:
        diagram: What to draw.
        depth: How many levels of nested diagrams are opened. By default, as many as keep the picture small.
        most: Where a level has more blocks than this, those alike are drawn once.

    Returns:
        The text of an SVG picture.

    Raises:
        ModelError: It is no block, or a number is out of range.
    """
    if not isinstance(diagram, Block):
        raise ModelError(f"diagram_svg draws a Diagram or a Block, not a {type(diagram).__name__}.")
    if not is_whole(most) or most < 1 or (depth is not None and (not is_whole(depth) or depth < 0)):
        raise ModelError(f"A drawing needs most >= 1 and depth >= 0, as whole numbers, not {most=} and {depth=}.")
    drawn = _laid_out(diagram, own_ports(diagram), depth, most)
    notes = list(dict.fromkeys(_notes(drawn)))
    width = max([drawn.width, *(_width(note, 11) for note in notes)]) + 2 * _MARGIN
    height = drawn.height + 2 * _MARGIN + (8 + 16 * len(notes) if notes else 0)
    captions = (_text(0, drawn.height + 30 + 16 * k, note, 11, _SOFT, "start") for k, note in enumerate(notes))
    # It shrinks to fit its page, but only as far as the text stays legible.
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="Block diagram" width="{width}" '
        f'height="{height}" viewBox="{-_MARGIN} {-_MARGIN} {width} {height}" font-family="Helvetica,Arial,sans-serif" '
        f'class="tex2jax_ignore mathjax_ignore" '
        f'style="max-width:100%;min-width:{round(0.7 * width)}px;height:auto;background:#fff;border-radius:6px">'
        f"{''.join(_contents(drawn))}{''.join(captions)}</svg>"
    )


def _inner_count(box: Box) -> int:
    """How many blocks the box would show if it were opened. One that stands for unlike diagrams stays shut."""
    insides = {tuple((name, type(inner)) for name, inner in inner_blocks(block).items()) for block in box.blocks}
    return len(insides.pop()) if len(insides) == 1 else 0


def _notes(drawn: Sketch) -> Iterator[str]:
    yield from drawn.notes
    for box in drawn.boxes:
        if box.inside:
            yield from _notes(box.inside)


def _width(text: str, size: float) -> int:
    """An estimate on the wide side, as the font is the viewer's."""
    wide = (
        1.0 if unicodedata.east_asian_width(c) in "WF" or c in "mwMW…" else 0.72 if c.isupper() else 0.57 for c in text
    )
    return round(size * sum(wide))


def _subtitle(box: Box) -> str:
    kind = shortened(box.kind)
    if len(box.blocks) > 1:
        return f"{len(box.blocks):,} × {kind}" + (", the first shown" if box.inside else "")
    count = len(inner_blocks(box.blocks[0]))
    kind = "" if kind == box.name else kind
    return f"{kind}, {count:,} {'block' if count == 1 else 'blocks'}" if count and not box.inside else kind


def _laid_out(block: Block, boundary: list[Pin], depth: int | None, most: int, outside: int = 0) -> Sketch:
    """`outside` counts the boxes that the drawing has apart from the inside of this block."""
    drawn = sketch(block, boundary, most)
    assign_layers(drawn)
    nested = {box: size for box in drawn.boxes if (size := _inner_count(box))}
    total = outside + sum(bool(box.blocks) for box in drawn.boxes) + sum(nested.values())
    opening = total <= _COMFORTABLE if depth is None else depth > 0
    for box in drawn.boxes:
        if not box.blocks:
            box.width, box.height = _width(shortened(box.name), 11) + (12 if outside else 22), _PITCH
            box.pins[0].y = _PITCH // 2
        elif opening and box in nested:
            _open(box, _laid_out(box.blocks[0], box.pins, depth and depth - 1, most, total - nested[box]))
        else:
            _close(box)
    arrange(drawn)
    return drawn


def _title_width(box: Box) -> int:
    return max(_width(shortened(box.name, 32), 13), _width(_subtitle(box), 10)) + 20


def _close(box: Box) -> None:
    sides = [[pin for pin in box.pins if pin.right == right] for right in (False, True)]
    for side in sides:
        for k, pin in enumerate(side):
            pin.y = _HEAD + GRID + _PITCH * k
    labels = sum(max((_width(shortened(pin.name), 10.5) for pin in side), default=0) for side in sides)
    box.width = max(_title_width(box), labels + 30, 64)
    box.height = _HEAD + _PITCH * max(map(len, sides)) + GRID * (not box.pins) + GRID // 2 * bool(box.pins)
    box.height += -box.height % GRID


def _open(box: Box, inside: Sketch) -> None:
    box.inside = inside
    heights = {id(other.pins[0].members): other.y + other.pins[0].y for other in inside.boxes if other.edge}
    for pin in box.pins:
        pin.y = _HEAD + 2 * GRID + heights[id(pin.members)]
    box.width = max(inside.width + 2 * GRID, _title_width(box))
    box.height = _HEAD + 4 * GRID + inside.height
    box.height += -box.height % GRID


def _text(x: float, y: float, text: str, size: float, colour: str, anchor: str = "middle", extra: str = "") -> str:
    style = f'font-size="{size}" fill="{colour}" text-anchor="{anchor}"{extra}'
    return f'<text x="{x:g}" y="{y:g}" {style}>{escape(text)}</text>'


def _contents(drawn: Sketch, inset: int | None = None) -> Iterator[str]:
    """The elements of a sketch. `inset` is its distance from the frame of the box that it is in, if any."""
    yield from map(_wire, drawn.nets)
    for box in drawn.boxes:
        kind = "block" if box.blocks else "terminal"
        yield f'<g class="{kind}" transform="translate({box.x} {box.y})"><title>{escape(printable(box.name))}</title>'
        yield from _block(box) if box.blocks else _terminal(box, inset)
        yield "</g>"


def _stroke(pin: Pin) -> str:
    vector = any(isinstance(port, Symbol) and port.numel() > 1 for port in pin.members)
    colour = _PHYSICAL if pin.kind == "physical" else _SIGNAL
    return f'fill="none" stroke="{colour}" stroke-width="{2.2 if vector else 1.3}" stroke-linecap="round"'


def _wire(net: Net) -> str:
    ends = ", ".join(".".join(filter(None, (pin.box.name, pin.name))) for pin in net.pins)
    path = "".join(f"M{x0} {y0}L{x1} {y1}" for (x0, y0), (x1, y1) in net.strokes)
    dots = "".join(f'<circle cx="{x}" cy="{y}" r="3"/>' for x, y in net.junctions)
    kind, colour = ("physical", _PHYSICAL) if net.physical else ("signal", _SIGNAL)
    tip = f"<title>{escape(shortened(ends, 300))}</title>"
    return f'<g class="{kind}" fill="{colour}">{tip}<path d="{path}" {_stroke(net.pins[0])}/>{dots}</g>'


def _block(box: Box) -> Iterator[str]:
    width, height = box.width, box.height
    fill = "#fafbfc" if box.inside else "#fdf6e7" if inner_blocks(box.blocks[0]) else "#eef4fa"
    shape = f'width="{width}" height="{height}" rx="5" fill="{fill}" stroke="#7d8fa1"'
    if len(box.blocks) > 1:
        for shift in (8, 4):
            yield f'<rect x="{shift}" y="{-shift}" {shape}/>'
    yield f"<rect {shape}/>"
    yield _text(width / 2, 16, shortened(box.name, 32), 12, _INK, extra=' font-weight="bold"')
    yield _text(width / 2, 28, _subtitle(box), 10, _SOFT)
    if box.inside:
        inset = (width - box.inside.width) // 2
        yield f'<g transform="translate({inset} {_HEAD + 2 * GRID})">{"".join(_contents(box.inside, inset))}</g>'
    for pin in box.pins:
        yield _port(pin, width if pin.right else 0)
        if not box.inside:
            x, anchor = (width - 8, "end") if pin.right else (8, "start")
            yield _text(x, pin.y + 4, shortened(pin.name), 10.5, _INK, anchor)


def _port(pin: Pin, x: int) -> str:
    """An arrowhead for an input, a small dot for an output and a square for a connector; hollow if it has no wire."""
    port = pin.members[0]
    details = (
        [f"size {port.numel()}", *filter(None, [port.unit])] if isinstance(port, Symbol) else [type(port).__name__]
    )
    tip = f"<title>{escape(printable(', '.join([pin.name, *details])))}</title>"
    colour = _PHYSICAL if pin.kind == "physical" else _OPEN if pin.kind == "sink" and not pin.net else _SIGNAL
    paint = f'class="port" fill="{colour if pin.net else "#fff"}" stroke="{colour}"'
    if pin.kind == "sink":
        return f'<path d="M{x} {pin.y}l-8 -4v8z" {paint}>{tip}</path>'
    if pin.kind == "source":
        return f'<circle cx="{x}" cy="{pin.y}" r="2.5" {paint}>{tip}</circle>'
    return f'<path d="M{x - 3.5} {pin.y - 3.5}h7v7h-7z" {paint}>{tip}</path>'


def _terminal(box: Box, inset: int | None) -> Iterator[str]:
    """A port of the diagram itself: a tag, or within a frame, a labelled wire to that frame."""
    pin, name = box.pins[0], shortened(box.name)
    if inset is not None and box.edge:
        start = -inset if pin.right else 0
        if pin.net:
            yield f'<path d="M{start} {pin.y}h{box.width + inset}" {_stroke(pin)}/>'
        yield _text(box.width / 2, pin.y - 5, name, 10.5, _INK)
        return
    colour = _PHYSICAL if pin.kind == "physical" else _SIGNAL
    yield f'<rect width="{box.width}" height="{box.height}" rx="10" fill="#fff" stroke="{colour}"/>'
    yield _text(box.width / 2, 14, name, 11, _INK)
    yield _port(pin, box.width if pin.right else 0)
