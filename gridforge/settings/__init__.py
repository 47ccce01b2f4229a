"""The typed settings that flags, recipes and Python keywords all become."""

from gridforge.settings.values import (
    ExportSettings,
    FitSettings,
    Form,
    HorizontalSettings,
    InputSettings,
    VerticalSettings,
)

__all__ = ["ExportSettings", "FitSettings", "Form", "HorizontalSettings", "InputSettings", "VerticalSettings"]
