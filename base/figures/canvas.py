"""The figures' class, in a file of its own because it imports matplotlib, which the HTML report does not need."""

from typing import Any

from matplotlib.figure import Figure

from .files import figure_bytes
from .style import styled


class NotebookFigure(Figure):
    """A figure that keeps its look when it is saved, and shows itself though pyplot does not know of it."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)

    def show(self, warn: bool = True) -> None:
        """Open a window, and wait until it is closed."""
        from matplotlib import pyplot

        manager: Any = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas.manager
        manager.canvas.figure = self
        self.set_canvas(manager.canvas)
        with styled():
            pyplot.show()

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, dpi=130)
