"""The grid files that a bundle can hold. Each module here defines one, as `FORMAT`, and is found by itself."""

import pkgutil
from importlib import import_module

from gridforge.export.format import ExportFormat

_registered: list[ExportFormat] = []


def register(export_format: ExportFormat) -> None:
    """Add a format that lives outside this package."""
    _registered.append(export_format)


def formats() -> dict[str, ExportFormat]:
    """Every format, by its role in a bundle's manifest, in the order in which they are written."""
    own = [import_module(f"{__name__}.{module.name}").FORMAT for module in pkgutil.iter_modules(__path__)]
    return {each.role: each for each in sorted([*own, *_registered], key=lambda each: (each.order, each.role))}
