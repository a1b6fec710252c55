"""Take a model out of Python, as C or as an FMU. A compiled model has the methods for it."""

from typing import TYPE_CHECKING

from .errors import ExportError

if TYPE_CHECKING:
    from .function import export_function

__all__ = ["ExportError", "export_function"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # Every model imports this package, and most never export.
        if name != "export_function":
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        from .function import export_function

        return export_function
