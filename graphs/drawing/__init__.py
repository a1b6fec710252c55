"""Pictures of diagrams."""

from .svg import diagram_svg

__all__ = ["diagram_svg"]
