"""The figures' class, in a file of its own because it imports matplotlib, which the HTML report does not need."""

from matplotlib.figure import Figure

from .style import figure_bytes


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook even if pyplot was never imported there."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, dpi=130)
