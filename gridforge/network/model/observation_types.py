"""The kinds of observation, and the families that share an equation."""

from enum import StrEnum


class Kind(StrEnum):
    """One observed number. Angles are degrees with sigmas in arc-seconds; all else is metres."""

    DISTANCE = "distance"
    """Slope distance from the instrument to the target."""
    HORIZONTAL_DISTANCE = "horizontal_distance"
    """On the ground, at the mean height of the two marks."""
    GRID_DISTANCE = "grid_distance"
    """Between the two marks' grid coordinates."""
    ELLIPSOID_ARC = "ellipsoid_arc"
    ELLIPSOID_CHORD = "ellipsoid_chord"
    SEA_LEVEL_ARC = "sea_level_arc"
    DIRECTION = "direction"
    """A circle reading; those of one set share an orientation unknown."""
    ANGLE = "angle"
    """Clockwise from the backsight to the target."""
    AZIMUTH = "azimuth"
    """Astronomic, so measured about the plumb line."""
    GEODETIC_AZIMUTH = "geodetic_azimuth"
    GRID_BEARING = "grid_bearing"
    """Of the straight line on the grid, clockwise from grid north."""
    ZENITH = "zenith"
    VERTICAL_ANGLE = "vertical_angle"
    LEVEL = "level"
    """Orthometric height of the target minus that of the first mark."""
    EAST_DIFFERENCE = "east_difference"
    """Metres to grid east from the first mark to the target."""
    NORTH_DIFFERENCE = "north_difference"
    DX = "dx"
    DY = "dy"
    DZ = "dz"
    X = "x"
    Y = "y"
    Z = "z"
    EAST = "east"
    """The first coordinate in the network's CRS and its units. The sigma is in metres even for a longitude."""
    NORTH = "north"
    LATITUDE = "latitude"
    LONGITUDE = "longitude"
    ASTRONOMIC_LATITUDE = "astronomic_latitude"
    ASTRONOMIC_LONGITUDE = "astronomic_longitude"
    HEIGHT = "height"
    """Ellipsoidal."""
    ORTHOMETRIC_HEIGHT = "orthometric_height"


BASELINE = (Kind.DX, Kind.DY, Kind.DZ)
GEOCENTRIC = (Kind.X, Kind.Y, Kind.Z)
PLAN = (Kind.EAST, Kind.NORTH)
LATITUDES = (Kind.LATITUDE, Kind.ASTRONOMIC_LATITUDE)
LONGITUDES = (Kind.LONGITUDE, Kind.ASTRONOMIC_LONGITUDE)
HEIGHTS = (Kind.HEIGHT, Kind.ORTHOMETRIC_HEIGHT)
ELLIPSOID_DISTANCES = (Kind.ELLIPSOID_ARC, Kind.ELLIPSOID_CHORD, Kind.SEA_LEVEL_ARC)
REDUCED_DISTANCES = (*ELLIPSOID_DISTANCES, Kind.HORIZONTAL_DISTANCE)
DISTANCES = (Kind.DISTANCE, *REDUCED_DISTANCES, Kind.GRID_DISTANCE)
GRID_DIFFERENCES = (Kind.EAST_DIFFERENCE, Kind.NORTH_DIFFERENCE)
ON_GRID = (*GRID_DIFFERENCES, Kind.GRID_DISTANCE, Kind.GRID_BEARING)
"""These need a projected or a local CRS."""
ON_EARTH = frozenset((*BASELINE, *GEOCENTRIC, *LATITUDES, *LONGITUDES, *ELLIPSOID_DISTANCES))
"""These need a CRS on an ellipsoid."""
AZIMUTHS = (Kind.AZIMUTH, Kind.GEODETIC_AZIMUTH)
BEARINGS = (*AZIMUTHS, Kind.GRID_BEARING)
HORIZONTAL_ANGLES = (Kind.DIRECTION, Kind.ANGLE, *BEARINGS)
VERTICAL_ANGLES = (Kind.ZENITH, Kind.VERTICAL_ANGLE)
ANGULAR = frozenset((*HORIZONTAL_ANGLES, *VERTICAL_ANGLES, *LATITUDES, *LONGITUDES))
ABSOLUTE = frozenset((*GEOCENTRIC, *PLAN, *LATITUDES, *LONGITUDES, *HEIGHTS))
"""Observations of one mark's own position or height."""
HEIGHT_ONLY = (Kind.LEVEL, *HEIGHTS)
PLAN_ONLY = (*HORIZONTAL_ANGLES, *REDUCED_DISTANCES, *ON_GRID, *PLAN, *LATITUDES, *LONGITUDES)
