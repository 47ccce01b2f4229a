"""The local stochastic model of a set of marks, and the cross-validation of its estimation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import nearest
from gridforge._support.parallel import parallel_map, serial_blas, slices
from gridforge.collocation.calibration import KFold
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE
from gridforge.collocation.layout.sites import Sites, shuffled
from gridforge.collocation.layout.stations import averaging, stations_of
from gridforge.collocation.layout.thinning import compact_blocks, levels_of
from gridforge.collocation.local.amplitudes import Amplitudes
from gridforge.collocation.local.estimation import Estimator, Variances
from gridforge.collocation.local.nearby import NEAREST, Nearby
from gridforge.collocation.local.octaves import DENSE_MARKS, Octaves
from gridforge.collocation.local.spectrum import Observations, most_likely_spectrum
from gridforge.collocation.trend import Linearised

FEWEST_FOR_LOCAL = 30
_PLACE_SHARE = 1 / 300
"""Of the usual spacing. No grid can part marks that are closer, so they count as one, at their mean."""
_FOLDS, _FOLD_ROUNDS = 5, 3
_ENOUGH_TESTED, _MOST_TESTED = 1200, 10_000
"""The first fixes the share beyond a 95% point to 0.6%, and the second to 0.2%."""


@dataclass(frozen=True, eq=False)
class LocalModel:
    sites: Sites
    """The places that have weight, under `Octaves`."""
    place: Indices
    """For each mark that has weight, its row in `sites`."""
    mean: scipy.sparse.csr_array
    """Takes rows for those marks to rows for the places."""
    amplitudes: Amplitudes
    levels: Indices
    """Of the places. See `thinning.levels_of`."""
    excess_noise: Floats
    """(places,): the variance of their marks about their mean, and any noise that they have above the usual."""

    @cached_property
    def nearby(self) -> Nearby:
        return Nearby(self.sites, self.levels, self.excess_noise)

    def excess_around(self, stations: Indices) -> Floats:
        """(places,): the excess noise that other `stations` lead one to expect at each."""
        distance, members = self.nearby.nearest(self.sites.positions, NEAREST)
        return self.nearby.excess_at(np.where(stations[members] == stations[:, None], -1, members), distance)

    def sizes(self, component: int) -> Floats:
        """(3, places) metres: the distance to the nearest place, the root of the semivariance there, and the noise."""
        sites, terms = self.sites, self.sites.covariances[component].terms
        spacing = nearest(sites.positions, sites.positions, 2)[0][:, 1]
        rises = np.column_stack([term.variance - term(spacing) for term in terms])
        return np.array([spacing, np.sum(rises * sites.amplitude**2, axis=1) ** 0.5, sites.noise[:, component] ** 0.5])


@dataclass(frozen=True, eq=False)
class LocalFit:
    """The estimation of a local model."""

    estimator: Estimator
    variances: Variances
    """As the rounds left them."""
    place: Indices
    mean: scipy.sparse.csr_array
    known: Floats
    """(places, components): the variances that the marks' own sigmas give."""
    scatter: Floats
    """(places,): the mean square of their marks' differences from their mean."""
    spectra: Floats
    """(components, octaves + 1): each component's spectrum over that of them all."""

    @classmethod
    @serial_blas()
    def of(cls, positions: Floats, equations: Linearised, known: Floats, *, per_component: bool, robust: bool) -> Self:
        """From the marks that have weight. Unless `robust`, none of them loses any."""
        place = stations_of(positions, _PLACE_SHARE)
        # Neighbouring places follow each other, which the compiled loops need to be quick.
        place = np.argsort(np.argsort(compact_blocks(averaging(place) @ positions, 8), kind="stable"))[place]
        mean = averaging(place, known.mean(axis=1) + SMALLEST_VARIANCE)
        own = mean.power(2) @ known
        misfit, of_places = equations.misfit, equations.averaged(mean)
        basis = of_places.basis() if len(own) <= DENSE_MARKS else None
        estimator = Estimator(Observations(mean @ positions, of_places.misfit, own.mean(axis=1), basis), robust)
        variances = estimator.estimate()
        spectra = np.ones((misfit.shape[1], len(variances.spectrum)))
        final, observed = variances.rescaled(), estimator.observed
        if per_component:
            for component in range(misfit.shape[1]):
                alone = Observations(observed.positions, observed.values[:, [component]], own[:, component])
                spectra[component] = most_likely_spectrum(alone, np.zeros(len(own)), final.factors) / final.spectrum
        scatter = mean @ np.mean((misfit - observed.values[place]) ** 2, axis=1)
        return cls(estimator, variances, place=place, mean=mean, known=own, scatter=scatter, spectra=spectra)

    @cached_property
    def levels(self) -> Indices:
        return levels_of(self.estimator.observed.positions)

    def model(self, variances: Variances | None = None) -> LocalModel:
        final, observed = (variances or self.variances).rescaled(), self.estimator.observed
        assert final.amplitudes is not None
        spectra, compiled = self.spectra * final.spectrum, self.estimator.compiled
        covariances = tuple(Octaves.of(observed.lengths, spectrum, compiled=compiled) for spectrum in spectra)
        noise = self.known + final.factors[:, -1:] * spectra[:, -1]
        sites = Sites(observed.positions, covariances, noise, np.sqrt(final.factors[:, :-1]))
        excess = self.scatter + np.maximum(final.factors[:, -1] - 1, 0) * spectra[:, -1].mean()
        return LocalModel(sites, self.place, self.mean, final.amplitudes, self.levels, excess)

    @serial_blas()
    def k_fold(self, positions: Floats, misfit: Floats, stations: Indices, used: Mask) -> KFold:
        """Cross-validation of the variances as well as the solution. The arguments are of all marks, flagged or not.

        Leave-one-out takes a station out of the solution, but the variances around it have seen it. So a fifth of the
        stations at a time is set aside while they are estimated again.
        """
        fold = (np.argsort(shuffled(averaging(stations) @ positions)) % _FOLDS)[stations]
        mark_of_place = np.empty(len(self.known), dtype=np.intp)
        mark_of_place[self.place] = np.flatnonzero(used)
        order, parts = shuffled(positions), list[KFold]()
        for number in range(_FOLDS):
            aside, variances = fold[mark_of_place] == number, self.variances
            for _ in range(_FOLD_ROUNDS):
                variances = self.estimator.improved(variances, with_spectrum=False, aside=aside)
            # The others that were set aside help to predict, with the noise that the whole fit gave them.
            variances.factors[aside, -1] = self.variances.factors[aside, -1]
            tested = order[fold[order] == number][:_MOST_TESTED]
            predicted, variance = self._predicted(
                self.model(variances), positions[tested], stations[tested], stations[mark_of_place]
            )
            parts.append(KFold(tested, misfit[tested] - predicted, variance))
            if sum(len(part.tested) for part in parts) >= _ENOUGH_TESTED:
                break
        return KFold(*map(np.concatenate, zip(*parts, strict=True)))

    def _predicted(self, model: LocalModel, points: Floats, own: Indices, stations: Indices) -> tuple[Floats, Floats]:
        """The signal and its error variance at points, each from nearby places that are not of its `own` station."""
        nearby, values = model.nearby, self.estimator.observed.values[..., None]
        members = nearby.members(points)
        members[stations[members] == own[:, None]] = -1
        amplitude = model.amplitudes.at(points, compiled=self.estimator.compiled)

        def predict(rows: slice) -> tuple[Floats, Floats]:
            group = np.arange(rows.stop - rows.start)
            return nearby.predict(members[rows], group, points[rows, None], amplitude[rows, None], values)

        signal, variance = zip(*parallel_map(predict, slices(len(points), 64), "Cross-validating"), strict=True)
        return np.concatenate(signal)[:, 0, :, 0], np.concatenate(variance)[:, 0]
