"""What a notebook shows of a result or a run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape

from .chart import ALARM, Chart, chart_svg
from .labels import printable, shortened

LEVEL_COLOURS = {"good": "#2e7d32", "warning": "#b26a00", "bad": ALARM}


def card(
    level: str,
    headline: str,
    sentences: Iterable[str],
    charts: Iterable[Chart],
    footer: str,
    legend: Mapping[str, str] | None = None,
) -> str:
    """A headline, sentences and small charts. Styles are inline, so that nothing leaks into the notebook."""
    colour = LEVEL_COLOURS[level]
    items = "".join(f"<div>{escape(printable(sentence))}</div>" for sentence in sentences)
    pictures = "".join(chart_svg(chart, width=320, height=165) for chart in charts)
    keys = "".join(
        f'<span style="color:{paint}">●</span>&nbsp;{escape(shortened(name))}&emsp;'
        for name, paint in (legend or {}).items()
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:4px solid {colour};padding:2px 12px;'
        f'font-family:system-ui,sans-serif;line-height:1.5"><strong>{escape(printable(headline))}</strong>{items}'
        f'<div style="display:flex;flex-wrap:wrap;gap:4px;margin-top:6px">{pictures}</div>'
        f'<div style="font-size:90%">{keys}{escape(printable(footer))}</div></div>'
    )
