"""Figures for a paper, and the HTML report. matplotlib is imported only when a figure is asked for."""

from typing import TYPE_CHECKING

from ..base.lazy import lazy_names

if TYPE_CHECKING:
    from ..systems.runs.verdict import verdict
    from .figures import comparison_figure, figure, figure_names, plot_files
    from .pages import comparison_html, report_html
    from .signal_plot import plot
    from .stress import stress_figure, stress_html
    from .style import figure_bytes
    from .sweep_plot import sweep_figure
else:
    # A process that only draws a saved run then loads neither the compiler nor the templates.
    _MODULES = ("style", "figures", "signal_plot", ".systems.runs.verdict", "pages", "sweep_plot", "stress")
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)

__all__ = [
    "comparison_figure",
    "comparison_html",
    "figure",
    "figure_bytes",
    "figure_names",
    "plot",
    "plot_files",
    "report_html",
    "stress_figure",
    "stress_html",
    "sweep_figure",
    "verdict",
]
