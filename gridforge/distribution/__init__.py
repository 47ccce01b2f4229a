"""A bundle made ready to hand to an agency, or to anyone who has only PROJ."""

from gridforge.distribution.packaging import Package, package

__all__ = ["Package", "package"]
