"""CRSs, the ellipsoid, units, longitudes, areas, reference frames and plates."""
