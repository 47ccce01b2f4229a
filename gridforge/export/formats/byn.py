"""A geoid in Natural Resources Canada's BYN."""

from gridforge.export.receivers import ReceiverFormat
from gridforge.grid.formats.common import GridFormat


class Byn(ReceiverFormat):
    role, ending = "byn", ".byn"
    file_format = GridFormat.BYN


FORMAT = Byn()
