"""A grid of heights as lines of longitude, latitude and height."""

from gridforge.export.receivers import ReceiverFormat
from gridforge.grid.formats.common import GridFormat


class Xyz(ReceiverFormat):
    role, ending = "xyz", ".xyz"
    file_format = GridFormat.XYZ
    geoid_only = False


FORMAT = Xyz()
