"""Stokes's integral over a cap: for a whole field by FFT along the parallels, and at single points by rings."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from gridforge._support.arrays import Floats
from gridforge._support.parallel import parallel_map
from gridforge.gravity.kernels import StokesKernel
from gridforge.gravity.normal import MEAN_RADIUS, normal_gravity

_NEAR_CELLS = 8
"""Within so many of a cell's longer side, 2 / psi is integrated exactly. Beyond, a cell's centre is right to 0.1%."""
_RINGS = 4000


def cap_width(cap: float, lat: float) -> float:
    """Degrees of longitude that a cap about this latitude reaches to either side: 180 if it holds a pole."""
    if abs(lat) + cap >= 90:
        return 180.0
    return math.degrees(math.asin(math.sin(math.radians(cap)) / math.cos(math.radians(lat))))


def stokes_integral(anomalies: Floats, lon: Floats, lat: Floats, kernel: StokesKernel, rows: slice) -> Floats:
    """Metres: R / (4 pi gamma) times the integral of K dg over the cap, at the centres of the cells in `rows`.

    `anomalies` are (fields, rows, columns) means over cells, and count as zero beyond them. Between two parallels the
    kernel depends only on the difference of longitude, so the sum along each is a convolution, which an FFT gives
    exactly (Haagmans, de Min and van Gelderen, 1993).
    """
    dx, dy = lon[1] - lon[0], lat[1] - lat[0]

    def reach(latitude: float) -> int:
        return min(int(cap_width(kernel.cap, latitude) / dx + 1e-6), len(lon) - 1)

    length = scipy.fft.next_fast_len(len(lon) + reach(np.abs(lat[rows]).max()) + 1, real=True)
    spectra = scipy.fft.rfft(anomalies, length)

    def parallel(row: int) -> Floats:
        near = _within(lat, lat[row], kernel.cap)
        weights = _weights(kernel, lat[row], lat[near], dx * np.arange(reach(lat[row]) + 1), (dx, dy))
        # The western half mirrors the eastern, so the whole has twice the real part of the half's spectrum.
        weights[:, 0] /= 2
        if math.isclose(dx * reach(lat[row]), 180):
            weights[:, -1] /= 2
        spectrum = np.einsum("rk,frk->fk", 2 * scipy.fft.rfft(weights, length).real, spectra[:, near])
        return np.asarray(scipy.fft.irfft(spectrum, length)[:, : len(lon)] * _metres_per_mgal(lat[row]))

    return np.stack(list(parallel_map(parallel, range(len(lat))[rows], "Integrating")), axis=1)


def kernel_changes(
    anomalies: Floats, lon: Floats, lat: Floats, places: Floats, first: StokesKernel, others: Sequence[StokesKernel]
) -> Floats:
    """(others, fields, places): the metres by which each of the `others` changes the integral of the `first` kernel.

    `places` are rows of longitude and latitude. The anomalies round each are summed into rings once, and a kernel is
    then one dot product. The difference of two kernels is finite at the centre, so no cell needs special care.
    """
    cap = max(kernel.cap for kernel in (first, *others))
    ring, cell = math.radians(cap) / _RINGS, math.radians(lon[1] - lon[0]) * math.radians(lat[1] - lat[0])
    middles = ring * (np.arange(_RINGS) + 0.5)
    differences = np.array([kernel(middles) - first(middles) for kernel in others])

    def at(place: Floats) -> Floats:
        rows, columns = _within(lat, place[1], cap), _within(lon, place[0], cap_width(cap, place[1]))
        rings = (_distances(place[1], lat[rows], lon[columns] - place[0]) / ring).astype(np.intp).ravel()
        masses = anomalies[:, rows, columns] * cell * np.cos(np.radians(lat[rows, None]))
        sums = np.array([np.bincount(rings, each.ravel(), _RINGS)[:_RINGS] for each in masses])
        return np.asarray(differences @ sums.T * _metres_per_mgal(place[1]))

    return np.stack([at(place) for place in places], axis=2)


def _metres_per_mgal(lat: float) -> float:
    return MEAN_RADIUS / (4 * math.pi * float(normal_gravity(np.array(lat))))


def _within(axis: Floats, centre: float, reach: float) -> slice:
    return slice(*np.searchsorted(axis, [centre - reach - 1e-9, centre + reach + 1e-9]))


def _distances(centre_lat: float, lat: Floats, eastward: Floats) -> Floats:
    """(lat, eastward) radians on the sphere, by the haversine formula."""
    centre, phi = math.radians(centre_lat), np.radians(lat)[:, None]
    haversine = np.sin((phi - centre) / 2) ** 2 + math.cos(centre) * np.cos(phi) * np.sin(np.radians(eastward) / 2) ** 2
    return np.asarray(2 * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


def _weights(kernel: StokesKernel, centre: float, lat: Floats, eastward: Floats, cell: tuple[float, float]) -> Floats:
    """The integral of K over each cell on the unit sphere, for the cells on a point's meridian and east of it."""
    dx, dy = np.radians(cell)
    area = dx * dy * np.cos(np.radians(lat))[:, None]
    psi = _distances(centre, lat, eastward)
    # Besides 2 / psi, K has a logarithm, whose mean over the point's own cell is about its value at this distance.
    psi = np.where(psi < 1e-12, np.sqrt(area) / 3, psi)
    weights = kernel(psi) * area
    width = dx * math.cos(math.radians(centre))
    near = psi <= min(_NEAR_CELLS * max(width, dy), math.radians(kernel.cap))
    rows, columns = np.nonzero(near)
    # A near cell is a rectangle on the plane that touches the sphere at the point, turned as the meridians converge.
    phi, turn = np.radians(lat[rows]), np.radians(eastward[columns])
    east = math.cos(math.radians(centre)) * np.sin(turn)
    north = np.sin(math.radians(centre) - phi) + np.sin(phi) * math.cos(math.radians(centre)) * (1 - np.cos(turn))
    exact = _over_rectangle(east, north, dx * np.cos(phi), dy)
    weights[near] += 2 * (exact - area[rows, 0] / psi[near])
    return np.asarray(weights)


def _over_rectangle(x: Floats, y: Floats, width: Floats, height: float) -> Floats:
    """The integral of 1 / distance over rectangles centred at x, y: x asinh(y/|x|) + y asinh(x/|y|) at the corners."""

    def corner(x: Floats, y: Floats) -> Floats:
        return np.asarray(x * np.arcsinh(y / (np.abs(x) + 1e-30)) + y * np.arcsinh(x / (np.abs(y) + 1e-30)))

    west, east, south, north = x - width / 2, x + width / 2, y - height / 2, y + height / 2
    return corner(east, north) - corner(west, north) - corner(east, south) + corner(west, south)
