"""Fitting nodes to some posteriors, and dividing posteriors that lie too far apart to share any."""

from typing import NamedTuple

import numpy as np

from irjax._tabulated.nodes import SharedNodes
from irjax._tabulated.products import PosteriorRows, log_likelihoods
from irjax._tabulated.tables import Tables, Tabulator

_PILOT = 128  # posteriors to which the nodes are fitted
_MOST_ROUNDS = 16
_TEMPERING, _LEAST_POWER = 0.4, 1e-12  # the factor by which the power of uneven weights is lowered, and its limit
_LEAST_LOG_WEIGHT = -70.0  # so that single precision has no subnormal numbers


class FittedNodes(NamedTuple):
    nodes: SharedNodes
    # The last nodes that were tried, which are nearly the same.
    points: np.ndarray
    tables: Tables
    weights: np.ndarray  # of the pilot, shaped (posterior, node)
    sizes_needed: np.ndarray
    series_errors: np.ndarray  # in the pilot's log likelihoods
    pilot: PosteriorRows
    log_peaks: np.ndarray  # of the pilot's densities in the coordinates, before they are normalised
    log_volume: float  # a typical posterior's mass over its highest density


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(np.fmax(log_weights, _LEAST_LOG_WEIGHT).astype(np.float32))
    return weights / weights.sum(axis=1, keepdims=True)


def _pilot_of(posteriors: PosteriorRows) -> PosteriorRows:
    """Always as many, so that one program serves."""
    return posteriors.part(np.resize(np.random.default_rng(0).permutation(len(posteriors.priors)), _PILOT))


def fit_nodes(nodes: SharedNodes, tabulator: Tabulator, posteriors: PosteriorRows, share: float) -> FittedNodes:
    """Starting from these nodes, to suit this share of the posteriors."""
    nodes, pilot = nodes.resized(nodes.sizes[0]), _pilot_of(posteriors)
    for _ in range(_MOST_ROUNDS):
        points, log_rule = nodes.points()
        tables = tabulator.at(points, pilot.panels)
        logs = log_likelihoods(pilot.statistics, tables) + pilot.log_measures(tables, log_rule)[pilot.priors]
        highest = logs.max(axis=1)
        logs -= highest[:, None]
        weights = tempered = _normalised(logs)
        power = 1.0
        while not nodes.can_fit_to(tempered) and power > _LEAST_POWER:
            power *= _TEMPERING
            tempered = _normalised(power * logs)
        tried = nodes
        nodes, is_final = tried.fitted(points, tempered, share)
        if is_final and power == 1:
            break
    errors_by_panel = np.einsum("pn,kn->pk", weights, tables.series_errors.astype(np.float32))
    errors = np.einsum("pk,pk->p", pilot.units_in_panels, errors_by_panel)
    peaks = np.max(logs - log_rule, axis=1)  # over the greatest weight
    log_volume = float(np.median(-np.log(weights.max(axis=1)) - peaks))
    return FittedNodes(
        nodes, points, tables, weights, tried.sizes_needed(weights), errors, pilot, highest + peaks, log_volume
    )


class Division(NamedTuple):
    """Of posteriors, across the direction in which their means differ most for their widths."""

    variance_ratio: float  # in that direction: of the means, over that within a posterior
    nodes: np.ndarray  # the indices of two, each typical of one side
    sides: np.ndarray  # of the pilot's posteriors

    @classmethod
    def of(cls, fit: FittedNodes) -> "Division":
        pooled = fit.weights.mean(axis=0, dtype=np.float64)
        offsets = fit.points - np.einsum("in,n->i", fit.points, pooled)[:, None]
        total = np.einsum("in,jn,n->ij", offsets, offsets, pooled)
        whiten = np.linalg.inv(np.linalg.cholesky(total + np.diag(1e-9 * np.diag(total) + 1e-200)))
        z_values = np.einsum("ij,jn->in", whiten, offsets)
        means = np.einsum("pn,in->pi", fit.weights, z_values.astype(np.float32))
        shares, directions = np.linalg.eigh(means.T @ means / len(means))
        along = means @ directions[:, -1]
        sides = along > along.mean()
        typical = [means[side].mean(axis=0) if side.any() else means[0] for side in (~sides, sides)]
        nodes = np.array([np.argmin(np.sum((z_values - mean[:, None]) ** 2, axis=0)) for mean in typical])
        return cls(float(shares[-1] / max(1 - shares[-1], 1e-6)), nodes, sides)

    def is_on_far_side(self, fit: FittedNodes, posteriors: PosteriorRows) -> np.ndarray:
        """For two or more posteriors, judged by the ratio of their densities at the two nodes. No side is empty."""
        series, log_priors = (
            np.diff(table[:, self.nodes])[:, 0] for table in (fit.tables.series, fit.tables.log_priors)
        )
        ratios, of_pilot = (
            np.einsum("pk,k->p", own.statistics, series) + log_priors[own.priors] for own in (posteriors, fit.pilot)
        )
        if self.sides.any() and not self.sides.all():
            is_far = ratios > (np.median(of_pilot[self.sides]) + np.median(of_pilot[~self.sides])) / 2
            if is_far.any() and not is_far.all():
                return is_far
        return np.argsort(np.argsort(ratios)) >= len(ratios) / 2
