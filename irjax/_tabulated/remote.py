"""A search for mass that lies beyond some nodes, across a valley in which their own checks see nothing.

A prior that conflicts with the data can put a second mode there, and so can a user's law or the integrand of a moment.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from irjax._tabulated.fitting import Fit
from irjax._tabulated.nodes import SharedNodes
from irjax._tabulated.products import Posteriors, Results, Scaling, log_likelihoods
from irjax._tabulated.tables import Tables, Tabulator

_SCANNED, _REGIONS = 4096, 64  # points, and the regions whose best points then climb
_REACH, _STRETCH = 12.0, 2.8  # in each coordinate; a sinh map puts more points near the posteriors
_CLIMBING_STEPS, _TRIED_IN_A_STEP = (0.06, 0.03, 0.012, 0.005), 16  # of a random search, as shares of the whole scan
_UNSEEN_MARGIN = 15.0  # by which a posterior outside the pilot may have a higher log density at a point
_GREATEST_SERIES_ERROR = 1.0  # in a log likelihood; a point with more shows nothing


@cache
def _scan(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of a Kronecker sequence in [-1, 1], shaped (coordinate, point), and the region of each."""
    ratio = max(np.roots([1, *[0] * (dimension - 1), -1, -1]).real)  # the golden ratio, generalised
    points = 2 * (np.outer(ratio ** -np.arange(1.0, dimension + 1), np.arange(_SCANNED)) % 1) - 1
    return points, np.argmin(np.sum((points[:, :, None] - points[:, None, :_REGIONS]) ** 2, axis=0), axis=1)


def _log_priors(tables: Tables, posteriors: Posteriors) -> np.ndarray:
    """Shaped (prior, node). A node at which the series cannot be trusted has none."""
    errors = np.einsum("k,kn->n", posteriors.units_in_panels.mean(axis=0), tables.series_errors)
    return posteriors.log_measures(tables, np.where(errors < _GREATEST_SERIES_ERROR, 0.0, -np.inf))


def _log_integrands(tables: Tables, scaling: Scaling, is_wanted: np.ndarray) -> np.ndarray:
    """Of the moments, shaped (mean, node), wherever they can be trusted."""
    is_used = is_wanted & np.array([mean.moment is not None for mean in scaling.means], bool)
    is_doubtful = tables.values.is_doubtful[[mean.target for mean in scaling.means]]
    integrands = tables.values.integrands
    return np.where(is_used[:, None] & ~is_doubtful & np.isfinite(integrands), integrands, -np.inf)


class RemotePoints(NamedTuple):
    """The highest points outside some nodes, at which every posterior is then checked. Usually there are none."""

    points: np.ndarray  # (coordinate, point)

    @classmethod
    def beyond(cls, fit: Fit, tabulator: Tabulator, scaling: Scaling, is_wanted: np.ndarray) -> Self:
        """`is_wanted` says for each mean whether any posterior needs it."""
        centre = np.einsum("in,n->i", fit.points, fit.weights.mean(axis=0, dtype=float))[:, None]

        def points_at(positions: np.ndarray) -> np.ndarray:
            return centre + _REACH * np.sinh(_STRETCH * positions.clip(-1, 1)) / np.sinh(_STRETCH)

        def heights_at(positions: np.ndarray) -> np.ndarray:
            """The greatest log of a density over its peak, among the pilot's posteriors and their integrands."""
            tables, pilot = tabulator.at(points_at(positions), fit.pilot.panels), fit.pilot
            logs = log_likelihoods(pilot.statistics, tables) + _log_priors(tables, pilot)[pilot.priors]
            rises = _log_integrands(tables, scaling, is_wanted) - scaling.centres[:, None]
            heights = np.max(logs - fit.log_peaks[:, None], axis=0) + np.max(rises, axis=0, initial=0.0)
            return np.where(fit.nodes.covers(points_at(positions)) | np.isnan(heights), -np.inf, heights)

        scanned, regions = _scan(len(centre))
        heights, each = heights_at(scanned), np.arange(_REGIONS)
        best = scanned[:, np.argmax(np.where(regions == each[:, None], heights, -np.inf), axis=1)]
        generator = np.random.default_rng(0)
        for step in _CLIMBING_STEPS:
            moves = generator.normal(scale=step, size=(*best.shape, _TRIED_IN_A_STEP))
            tried = best[..., None] + moves * (np.arange(_TRIED_IN_A_STEP) > 0)
            heights = heights_at(tried.reshape(len(best), -1)).reshape(_REGIONS, -1)
            best = tried[:, each, heights.argmax(axis=1)]
        return cls(points_at(best[:, heights.max(axis=1) > np.log(fit.nodes.most_remote_mass) - _UNSEEN_MARGIN]))

    def checked(
        self,
        results: Results,
        nodes: SharedNodes,
        fit: Fit,
        tabulator: Tabulator,
        scaling: Scaling,
        posteriors: Posteriors,
    ) -> Results:
        """Without whatever may have mass at a point that the `nodes` left out. A mode there is taken to be as wide."""
        points = self.points[:, ~nodes.covers(self.points)]
        if points.size == 0:
            return results
        tables = tabulator.at(points, posteriors.panels)
        logs = np.einsum("pk,kn->np", posteriors.statistics, tables.series)
        logs += _log_priors(tables, posteriors).T[:, posteriors.priors]
        excess = logs + fit.log_volume - results.log_masses - np.log(nodes.most_remote_mass)
        lacks_mass = np.any(excess > 0, axis=0)
        integrands = _log_integrands(tables, scaling, np.ones(len(scaling.means), bool))
        lacks_mean = np.any(excess + integrands[..., None] > results.means.T[:, None], axis=1).T
        return results._replace(
            log_masses=np.where(lacks_mass, np.nan, results.log_masses),
            means=np.where(lacks_mass[:, None] | lacks_mean, np.nan, results.means),
            cdfs=[np.where(lacks_mass[:, None], np.float32(np.nan), table) for table in results.cdfs],
        )
