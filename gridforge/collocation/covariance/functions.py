"""Covariance functions: a sum of kernels for the signal, and white noise."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.errors import InputError

SMALLEST_VARIANCE = 1e-10
"""(0.01 mm)**2: no mark is taken as better than this."""

ROUGH, ANOMALY = range(2)
"""The columns of an amplitude array: the factor on the rough signal, and the size of a local anomaly in metres."""


def plain_amplitude(count: int) -> Floats:
    """The amplitudes under which a covariance is the same everywhere."""
    return np.tile([1.0, 0.0], (count, 1))


def _kernel_named(name: str) -> Kernel:
    try:
        return Kernel(name)
    except ValueError:
        raise InputError(f"There is no kernel {name!r}. Give one of: {', '.join(Kernel)}.") from None


@dataclass(frozen=True)
class Term:
    """variance * kernel(distance / scale_length), in square metres and metres."""

    kernel: Kernel
    variance: float
    scale_length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", _kernel_named(self.kernel))
        sizes = self.variance, self.scale_length
        are_numbers = all(isinstance(size, Real) and math.isfinite(size) for size in sizes)
        if not are_numbers or self.variance < 0 or self.scale_length <= 0:
            raise InputError(
                f"A term's variance and length are {sizes}. Give square metres from 0, and metres above 0."
            )

    @classmethod
    def from_half_length(cls, kernel: Kernel, variance: float, half_length: float) -> Self:
        return cls(kernel, variance, half_length / _kernel_named(kernel).half_value)

    @property
    def half_length(self) -> float:
        """The distance at which the covariance has fallen to half the variance."""
        return self.scale_length * self.kernel.half_value

    @property
    def is_rough(self) -> bool:
        """Rough terms are the ones that the local amplitude multiplies."""
        return self.kernel is Kernel.EXPONENTIAL

    def __call__(self, distance: Floats) -> Floats:
        result = self.kernel.correlation(distance * (1 / self.scale_length))
        result *= self.variance
        return result


@dataclass(frozen=True)
class Covariance:
    """Signal terms, and the noise variance that every mark has on top of its own sigma.

    Between two places with amplitudes (a, b) and (a', b'), the signal's covariance is
    smooth(d) + a a' rough(d) + b b' exp(-d / anomaly_length).

    >>> model = Covariance((Term.from_half_length(Kernel.GAUSSIAN, 4.0, 1000.0),))
    >>> float(model.signal(np.array([1000.0]))[0].round(6))
    2.0
    """

    terms: tuple[Term, ...] = ()
    noise_variance: float = 0.0
    anomaly_length: float | None = None

    def __add__(self, other: Covariance) -> Covariance:
        return Covariance(self.terms + other.terms, self.noise_variance + other.noise_variance)

    @property
    def layers(self) -> list[tuple[Term, int | None]]:
        """Each kernel, and the amplitude column that multiplies it, if any."""
        layers = [(term, ROUGH if term.is_rough else None) for term in self.terms]
        if self.anomaly_length is not None:
            layers.append((Term(Kernel.EXPONENTIAL, 1.0, self.anomaly_length), ANOMALY))
        return layers

    @property
    def rough_variance(self) -> float:
        return sum(term.variance for term in self.terms if term.is_rough)

    def variance(self, amplitude: Floats) -> Floats:
        """The signal's variance at places with these amplitudes."""
        total = np.zeros(amplitude.shape[:-1])
        for term, column in self.layers:
            total += term.variance if column is None else term.variance * amplitude[..., column] ** 2
        return total

    def signal(self, distance: Floats, rows: Floats | None = None, columns: Floats | None = None) -> Floats:
        """Signal covariances at `distance`, whose last two axes have the amplitudes `rows` and `columns`."""
        total = None
        for term, layer in self.layers:
            if layer == ANOMALY:
                continue
            part = term(distance)
            if layer is not None and rows is not None and columns is not None:
                part *= rows[..., :, None, layer]
                part *= np.ascontiguousarray(columns[..., None, :, layer])
            total = part if total is None else np.add(total, part, out=total)
        total = np.zeros_like(distance) if total is None else total
        if self.anomaly_length is not None and rows is not None and columns is not None:
            self._add_anomalies(total, distance, rows[..., ANOMALY], columns[..., ANOMALY])
        return total

    def _add_anomalies(self, total: Floats, distance: Floats, rows: Floats, columns: Floats) -> None:
        """Few marks lie in anomalies, so only their rows are worked out."""
        some = np.nonzero(rows)
        if len(some[0]):
            total[some] += self.layers[-1][0](distance[some]) * rows[some][:, None] * columns[some[:-1]]

    def stable_noise(self, noise: Floats, amplitude: Floats) -> Floats:
        """Noise variances, raised just enough that coincident marks leave the matrix positive definite."""
        return np.maximum(noise, SMALLEST_VARIANCE + 1e-11 * self.variance(amplitude))

    def to_dict(self) -> dict[str, Any]:
        terms = [
            {
                "kernel": term.kernel.value,
                "variance_m2": term.variance,
                "sigma_m": term.variance**0.5,
                "scale_length_m": term.scale_length,
                "half_length_m": term.half_length,
            }
            for term in self.terms
        ]
        return {
            "terms": terms,
            "noise_variance_m2": self.noise_variance,
            "noise_sigma_m": self.noise_variance**0.5,
            "anomaly_scale_length_m": self.anomaly_length,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        terms = (Term(Kernel(t["kernel"]), float(t["variance_m2"]), float(t["scale_length_m"])) for t in data["terms"])
        return cls(tuple(terms), float(data["noise_variance_m2"]), data["anomaly_scale_length_m"])
