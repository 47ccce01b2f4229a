"""The bundle: a folder that holds a transformation, and works wherever it is copied."""

from gridforge.bundle.reading import Bundle, Transformed, open_bundle

__all__ = ["Bundle", "Transformed", "open_bundle"]
