"""A search for mass that lies beyond some nodes, across a valley in which their own checks see nothing.

A prior that conflicts with the data can put a second mode there, and so can a user's law or the integrand of a moment.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from irjax._model.reparameterisation import Reparameterisation
from irjax._tabulated.fitting import FittedNodes
from irjax._tabulated.nodes import SharedNodes
from irjax._tabulated.products import (
    GREATEST_INTEGRAND,
    PosteriorRows,
    Results,
    Scaling,
    highest_log_weights,
    log_likelihoods,
)
from irjax._tabulated.tables import Tables, Tabulator

_SCANNED, _REGIONS = 4096, 64  # points, and the regions whose best points are then optimised
# How far the scan goes in a coordinate that is a log, a logit or a standard score, and in a real parameter itself.
_REACH, _REACH_IF_REAL = 12.0, 1e5
_EVEN_DISTANCE = 1.5  # beyond which a sinh map thins the points out
_SEARCH_STEPS, _TRIED_IN_A_STEP = (0.06, 0.03, 0.012, 0.005), 16  # of a random search, as shares of the whole scan
_UNSEEN_MARGIN = 15.0  # by which a posterior outside the pilot may have a higher log density at a point
_HIDDEN_RISE = 2.0  # of a log density above the nearest nodes. A lower mode shows in their own checks
_GREATEST_SERIES_ERROR = 1.0  # in a log likelihood; a point with more shows nothing


@cache
def _scan(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of a Kronecker sequence in [-1, 1], shaped (coordinate, point), and the region of each."""
    ratio = max(np.roots([1, *[0] * (dimension - 1), -1, -1]).real)  # the golden ratio, generalised
    points = 2 * (np.outer(ratio ** -np.arange(1.0, dimension + 1), np.arange(_SCANNED)) % 1) - 1
    return points, np.argmin(np.sum((points[:, :, None] - points[:, None, :_REGIONS]) ** 2, axis=0), axis=1)


def _highest(log_densities_at: Callable[[np.ndarray], np.ndarray], dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """For functions on [-1, 1]: the highest point of each region and of each function, and their values."""
    (scanned, regions), each, generator = _scan(dimension), np.arange(_REGIONS), np.random.default_rng(0)
    positions, log_densities = [scanned], [log_densities_at(scanned)]
    best = scanned[:, np.argmax(np.where(regions == each[:, None], log_densities[0].max(axis=0), -np.inf), axis=1)]
    for step in _SEARCH_STEPS:
        moves = generator.normal(scale=step, size=(*best.shape, _TRIED_IN_A_STEP))
        tried = best[..., None] + moves * (np.arange(_TRIED_IN_A_STEP) > 0)
        positions.append(tried.reshape(dimension, -1))
        log_densities.append(log_densities_at(positions[-1]))
        by_region = log_densities[-1].max(axis=0).reshape(_REGIONS, -1)
        best = tried[:, each, by_region.argmax(axis=1)]
    of_each = np.hstack(positions)[:, np.hstack(log_densities).argmax(axis=1)]
    return np.hstack([best, of_each]), np.append(by_region.max(axis=1), np.hstack(log_densities).max(axis=1))


def _reaches(reparam: Reparameterisation) -> np.ndarray:
    def is_real(name: str) -> bool:
        support = reparam.model.law.parameters[name]
        return name not in reparam.decorrelated and support.lower is None and support.upper is None

    return np.array([_REACH_IF_REAL if is_real(name) else _REACH for name in reparam.names])


def _log_densities(log_likelihoods: np.ndarray, tables: Tables, posteriors: PosteriorRows) -> np.ndarray:
    """Of the posteriors, shaped (posterior, node). There is none where the series cannot be trusted."""
    errors = np.einsum("pk,kn->pn", posteriors.units_in_panels, tables.series_errors)
    logs = log_likelihoods + posteriors.log_measures(tables, np.zeros(1))[posteriors.priors]
    return np.where(errors < _GREATEST_SERIES_ERROR, logs, -np.inf)


def _log_integrands(tables: Tables, scaling: Scaling, is_wanted: np.ndarray) -> np.ndarray:
    """Of the moments, shaped (mean, node), wherever they can be trusted."""
    is_used = is_wanted & np.array([mean.moment is not None for mean in scaling.means], bool)
    is_doubtful = tables.values.is_doubtful[[mean.target for mean in scaling.means]]
    integrands = tables.values.integrands
    return np.where(is_used[:, None] & ~is_doubtful & np.isfinite(integrands), integrands, -np.inf)


class RemotePoints(NamedTuple):
    """The highest points outside some nodes, at which every posterior is then checked."""

    points: np.ndarray  # (coordinate, point)
    log_volumes: np.ndarray  # of a mode at each: a posterior's own, widened as the scan is with distance

    @classmethod
    def beyond(cls, fit: FittedNodes, tabulator: Tabulator, scaling: Scaling, is_wanted: np.ndarray) -> Self:
        """`is_wanted` says for each mean whether any posterior needs it."""
        centre = np.einsum("in,n->i", fit.points, fit.weights.mean(axis=0, dtype=float))[:, None]
        stretches = np.arcsinh(_reaches(tabulator.reparam) / _EVEN_DISTANCE)[:, None]

        def points_at(positions: np.ndarray) -> np.ndarray:
            return centre + _EVEN_DISTANCE * np.sinh(stretches * positions.clip(-1, 1))

        def log_densities_at(positions: np.ndarray) -> np.ndarray:
            """For the mass and then each mean, the log of its integrand over its peak, at most among the pilot."""
            tables, pilot = tabulator.at(points_at(positions), fit.pilot.panels), fit.pilot
            logs = _log_densities(log_likelihoods(pilot.statistics, tables), tables, pilot)
            rises = np.pad(_log_integrands(tables, scaling, is_wanted) - scaling.centres[:, None], ((1, 0), (0, 0)))
            log_densities = np.max(logs - fit.log_peaks[:, None], axis=0) + rises
            return np.where(fit.nodes.covers(points_at(positions)) | np.isnan(log_densities), -np.inf, log_densities)

        positions, log_densities = _highest(log_densities_at, len(centre))
        log_widenings = np.log(np.cosh(stretches * positions.clip(-1, 1))).sum(axis=0)
        is_kept = log_densities + log_widenings > np.log(fit.nodes.most_remote_mass) - _UNSEEN_MARGIN
        return cls(points_at(positions[:, is_kept]), fit.log_volume + log_widenings[is_kept])

    def checked(
        self,
        results: Results,
        nodes: SharedNodes,
        tabulator: Tabulator,
        scaling: Scaling,
        posteriors: PosteriorRows,
    ) -> tuple[Results, np.ndarray]:
        """The results without each sum that has a mode which the `nodes` do not see, if that mode could matter.

        Also, for each posterior and mean, whether it is the integrand alone that has one.
        """
        if self.points.size == 0:
            return results, np.zeros(results.means.shape, bool)

        def log_factors(tables: Tables, greatest: float = np.inf) -> np.ndarray:
            """Of the density in the mass and then in each mean, shaped (sum, point)."""
            integrands = _log_integrands(tables, scaling, np.ones(len(scaling.means), bool))
            return np.pad(np.minimum(integrands, scaling.centres[:, None] + np.log(greatest)), ((1, 0), (0, 0)))

        def log_terms(tables: Tables, members: np.ndarray, greatest: float = np.inf) -> np.ndarray:
            """Shaped (posterior, sum, point)."""
            chosen = posteriors.part(members)
            logs = _log_densities(np.einsum("pk,kn->pn", chosen.statistics, tables.series), tables, chosen)
            return logs[:, None] + log_factors(tables, greatest)

        log_sums = results.log_masses[:, None] + np.pad(results.means, ((0, 0), (1, 0)))
        least_logs, tables = log_sums + np.log(nodes.most_remote_mass), tabulator.at(self.points, posteriors.panels)
        # A screen for all the sums at once, each measured from its typical value.
        centres = np.concatenate([np.zeros(1), scaling.centres])
        greatest_factors = np.max(log_factors(tables) - centres[:, None], axis=0) + self.log_volumes
        highest = highest_log_weights(posteriors, tables, greatest_factors)
        is_summed = np.isfinite(log_factors(tables)).any(axis=1)
        suspects = np.flatnonzero(highest > np.fmin.reduce((least_logs - centres)[:, is_summed], axis=1))
        at_points = log_terms(tables, suspects)
        is_missed = at_points > least_logs[suspects, :, None] - self.log_volumes
        if is_missed.any():
            nearest = tabulator.at(nodes.nearest_to(self.points).reshape(len(self.points), -1), posteriors.panels)
            beside = log_terms(nearest, suspects, GREATEST_INTEGRAND)  # as the sums saw them
            is_missed &= at_points > beside.reshape(*at_points.shape, -1).max(axis=-1) + _HIDDEN_RISE
        lacks = np.zeros(log_sums.shape, bool)
        lacks[suspects] = is_missed.any(axis=-1)
        if not lacks.any():
            return results, lacks[:, 1:]
        lacks_mass, lacks_mean = lacks[:, 0], lacks[:, 1:]
        kept = results._replace(
            log_masses=np.where(lacks_mass, np.nan, results.log_masses),
            means=np.where(lacks_mass[:, None] | lacks_mean, np.nan, results.means),
            cdfs=[np.where(lacks_mass[:, None], np.float32(np.nan), table) for table in results.cdfs],
        )
        return kept, lacks_mean & ~lacks_mass[:, None]
