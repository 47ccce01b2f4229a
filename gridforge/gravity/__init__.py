"""Physical geodesy on plain arrays: global models, normal gravity, Stokes's integral and the terrain.

Angles are degrees, heights metres and gravity mGal. A field is an array of (rows, columns), south row first, at evenly
spaced geodetic latitudes `lat` and longitudes `lon`. Nothing here knows of a CRS.
"""
