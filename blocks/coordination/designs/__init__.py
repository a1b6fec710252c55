"""The control designs. Each is one class in one file, with its law, keys, defaults, checks, identity and advice."""

from .design import DESIGNS, Design
from .filtered import FilteredDesign
from .paper import PaperDesign
from .records import Finding, Remedy
from .robust import RobustDesign

__all__ = ["DESIGNS", "Design", "FilteredDesign", "Finding", "PaperDesign", "Remedy", "RobustDesign"]
