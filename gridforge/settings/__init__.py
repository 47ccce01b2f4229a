"""The typed settings that every fit has. Flags, recipes and Python keywords all become these."""

from gridforge._released import moved_names
from gridforge.settings.values import ExportSettings, FitSettings, InputSettings

# The other three are released names, whose classes now live with their kinds of model.
__all__ = ["ExportSettings", "FitSettings", "Form", "HorizontalSettings", "InputSettings", "VerticalSettings"]
__getattr__ = moved_names(__name__)
