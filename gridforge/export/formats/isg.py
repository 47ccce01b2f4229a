"""A geoid in the format of the International Service for the Geoid."""

from gridforge.export.receivers import ReceiverFormat
from gridforge.grid.formats.common import GridFormat


class Isg(ReceiverFormat):
    role, ending = "isg", ".isg"
    file_format = GridFormat.ISG


FORMAT = Isg()
