"""The bundle: a folder that holds a transformation, and works wherever it is copied."""

from gridforge.bundle.reading import Bundle, open_bundle
from gridforge.operation.value import Transformed

__all__ = ["Bundle", "Transformed", "open_bundle"]
