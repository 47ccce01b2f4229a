"""Making unchanged programs use a bundle, through a database that PROJ_AUX_DB names.

Importing this does not import pyproj. `gridforge.plugin.installing` does.
"""

from gridforge.plugin.activation import activate
from gridforge.plugin.environment import environment, shell_command
from gridforge.plugin.registry import Installed, installed, uninstall

__all__ = ["Installed", "activate", "environment", "installed", "shell_command", "uninstall"]
