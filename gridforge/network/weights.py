"""The stochastic model: each observation's variance, and the block-diagonal weight matrix."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Indices
from gridforge.errors import InputError
from gridforge.network import kinds
from gridforge.network.equations import Equations
from gridforge.network.geometry import Geometry
from gridforge.network.kinds import Kind
from gridforge.network.rows import Rows
from gridforge.network.values import Cluster


@dataclass(frozen=True, eq=False)
class Weights:
    variance: Floats
    matrix: sparse.csr_array
    """The inverse of the observations' covariance."""


def weigh(rows: Rows, equations: Equations, geometry: Geometry) -> Weights:
    sigma, ppm, instrument, target = np.array(
        [(o.sigma, o.ppm, o.instrument_centring, o.target_centring) for o in rows.observations], dtype=float
    ).T
    at, to = rows.ends[:, :2].T
    length = np.where(to >= 0, np.linalg.norm(geometry.xyz[to] - geometry.xyz[at], axis=1), 0.0)
    length = np.where(rows.are(kinds.DISTANCES), rows.value, length)
    per_metre = np.where(rows.are(kinds.ANGULAR), 0.0, 1e-6)
    own = (sigma + ppm * per_metre * length) ** 2
    # A centring error moves an end of the line horizontally, by the same amount in every direction.
    centring = equations.slopes[:, :, :2] * np.column_stack([instrument, target, target])[:, :, None]
    centring = centring.reshape(len(rows), 6)

    alone = np.ones(len(rows), dtype=bool)
    by_size: dict[int, list[tuple[int, Cluster]]] = defaultdict(list)
    for first, cluster in rows.clusters:
        alone[first : first + len(cluster.observations)] = False
        by_size[len(cluster.observations)].append((first, cluster))
    variance = own + (centring**2).sum(axis=1)
    if (unweighted := alone & (variance == 0)).any():
        raise InputError(f"{rows.observations[np.argmax(unweighted)].label} has no standard deviation. Give its sigma.")
    singles = np.flatnonzero(alone)
    parts = [(1 / variance[singles], singles, singles)]
    for size, group in by_size.items():
        index = np.array([first for first, _ in group])[:, None] + np.arange(size)
        clusters = [cluster for _, cluster in group]
        covariance = _covariances(clusters, own[index], centring[index], geometry.axes[at[index[:, ::3]]])
        variance[index] = np.diagonal(covariance, axis1=1, axis2=2)
        parts.append(_entries(_inverses(covariance, clusters), index))
    values, row, column = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Weights(variance, sparse.csr_array((values, (row, column)), shape=(len(rows), len(rows))))


def _covariances(clusters: list[Cluster], own: Floats, centring: Floats, axes: Floats) -> Floats:
    """(clusters, size, size) for clusters of one size."""
    covariance = np.array([cluster.covariance for cluster in clusters], dtype=float)
    size = covariance.shape[1]
    covariance[:, np.arange(size), np.arange(size)] += own
    for which, cluster in enumerate(clusters):
        if cluster.local_scale != (1, 1, 1):
            stretch = _stretch(cluster, axes[which])
            covariance[which] = stretch @ covariance[which] @ stretch.T
    same_vector = np.kron(np.eye(size // 3), np.ones((3, 3)))
    return np.asarray(covariance + same_vector * (centring @ centring.transpose(0, 2, 1)))


def _stretch(cluster: Cluster, axes: Floats) -> sparse.csr_array:
    """Scales each vector's error east, north and up."""
    factors = np.sqrt(cluster.local_scale)
    if cluster.observations[0].kind is Kind.LATITUDE:
        return sparse.csr_array(sparse.block_diag([sparse.coo_array(np.diag(factors[[1, 0, 2]]))] * len(axes)))
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(local.T @ np.diag(factors) @ local) for local in axes]))


def _inverses(covariance: Floats, clusters: list[Cluster]) -> Floats:
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    sigma = np.sqrt(np.where(variance > 1e-30, variance, 1.0))
    products = sigma[:, :, None] * sigma[:, None, :]
    correlation = covariance / products
    lopsided = np.abs(correlation - correlation.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-6
    if (bad := lopsided | (np.linalg.eigvalsh(correlation)[:, 0] < 1e-12)).any():
        which = int(np.argmax(bad))
        if not covariance[which].any():
            raise InputError(f"{clusters[which].label} has no standard deviations. Give its sigmas or covariance.")
        raise InputError(
            f"{clusters[which].label} has a covariance that is not symmetric and positive definite. "
            "Check the order and signs of its variances and correlations."
        )
    return np.asarray(np.linalg.inv(correlation) / products)


def _entries(blocks: Floats, index: Indices) -> tuple[Floats, Indices, Indices]:
    size = index.shape[1]
    return blocks.ravel(), np.repeat(index, size, axis=1).ravel(), np.tile(index, size).ravel()
