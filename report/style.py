"""The look that the report's figures share with those of any model."""

from ..base.figures.files import check_format, figure_bytes
from ..base.figures.sheet import PAGE_WIDTH, new_figure
from ..base.figures.style import plain, style_axes, styled

__all__ = ["PAGE_WIDTH", "check_format", "figure_bytes", "new_figure", "plain", "style_axes", "styled"]
