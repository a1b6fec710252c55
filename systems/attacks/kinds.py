"""The kinds of attack. Import them from the package."""

from . import *  # noqa: F403
from . import __all__ as __all__
