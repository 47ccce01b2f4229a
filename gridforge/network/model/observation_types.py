"""The types of observation, and the families that share an equation."""

from enum import StrEnum


class ObservationType(StrEnum):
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


BASELINE = (ObservationType.DX, ObservationType.DY, ObservationType.DZ)
GEOCENTRIC = (ObservationType.X, ObservationType.Y, ObservationType.Z)
PLAN = (ObservationType.EAST, ObservationType.NORTH)
LATITUDES = (ObservationType.LATITUDE, ObservationType.ASTRONOMIC_LATITUDE)
LONGITUDES = (ObservationType.LONGITUDE, ObservationType.ASTRONOMIC_LONGITUDE)
HEIGHTS = (ObservationType.HEIGHT, ObservationType.ORTHOMETRIC_HEIGHT)
ELLIPSOID_DISTANCES = (ObservationType.ELLIPSOID_ARC, ObservationType.ELLIPSOID_CHORD, ObservationType.SEA_LEVEL_ARC)
REDUCED_DISTANCES = (*ELLIPSOID_DISTANCES, ObservationType.HORIZONTAL_DISTANCE)
DISTANCES = (ObservationType.DISTANCE, *REDUCED_DISTANCES, ObservationType.GRID_DISTANCE)
GRID_DIFFERENCES = (ObservationType.EAST_DIFFERENCE, ObservationType.NORTH_DIFFERENCE)
ON_GRID = (*GRID_DIFFERENCES, ObservationType.GRID_DISTANCE, ObservationType.GRID_BEARING)
"""These need a projected or a local CRS."""
ON_EARTH = frozenset((*BASELINE, *GEOCENTRIC, *LATITUDES, *LONGITUDES, *ELLIPSOID_DISTANCES))
"""These need a CRS on an ellipsoid."""
AZIMUTHS = (ObservationType.AZIMUTH, ObservationType.GEODETIC_AZIMUTH)
BEARINGS = (*AZIMUTHS, ObservationType.GRID_BEARING)
HORIZONTAL_ANGLES = (ObservationType.DIRECTION, ObservationType.ANGLE, *BEARINGS)
VERTICAL_ANGLES = (ObservationType.ZENITH, ObservationType.VERTICAL_ANGLE)
ANGULAR = frozenset((*HORIZONTAL_ANGLES, *VERTICAL_ANGLES, *LATITUDES, *LONGITUDES))
ABSOLUTE = frozenset((*GEOCENTRIC, *PLAN, *LATITUDES, *LONGITUDES, *HEIGHTS))
"""Observations of one mark's own position or height."""
HEIGHT_ONLY = (ObservationType.LEVEL, *HEIGHTS)
PLAN_ONLY = (*HORIZONTAL_ANGLES, *REDUCED_DISTANCES, *ON_GRID, *PLAN, *LATITUDES, *LONGITUDES)
