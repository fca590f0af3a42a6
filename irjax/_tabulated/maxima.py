"""The highest maximum of each of many likelihoods that may have several.

The likelihood at shared nodes is a global search. Newton's method starts from the best node, and then from the best
nodes that lie apart from what has been found, if those are nearly as high. Last, each ridge is followed outwards.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._classical.maximum_likelihood import TOLERANCE
from irjax._data.lifetimes import Lifetimes
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import judged_end, logit_axes, multimodal_axes, runs_off
from irjax._numerics.checks import Real
from irjax._numerics.matrices import matrix_product
from irjax._numerics.multistart import FREE_TOLERANCE, OFFSETS
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import member_of
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._tabulated.answers import Simulated, first_nodes
from irjax._tabulated.fitting import fit_nodes
from irjax._tabulated.integrands import Integrands
from irjax._tabulated.products import PosteriorRows
from irjax._tabulated.searches import Searches, for_each, overwrite
from irjax._tabulated.statistics import Panel, statistics_of
from irjax._tabulated.tables import Tables, Tabulator

# A likelihood may level off, so the nodes are fitted to it under a wide normal prior about the truths. This is that
# prior's standard deviation in a coordinate, and the share of the coordinate's size that is added for one in a unit.
_PRIOR_SPREAD, _SPREAD_OF_SIZE = 2.5, 0.25
_FITTED_SHARE = 0.95
_PANELS = 4  # a start needs no accuracy
_MOST_SEARCHES = 4
_NEARLY_AS_HIGH = 0.5  # for each parameter: how far the best node on a peak may fall short of it
# A node is on a known peak within this many of its own standard deviations, but only within so many of all the
# likelihoods' together, since a peak may be level in some direction. The second is also the reach of a start.
_OWN_RADIUS, _COMMON_RADIUS = 3.0, 1.2
_FEWEST_TO_SHOW_LIMITS = 500  # samples; among so many, a limit that any but a few are drawn to has drawn one
_BLOCK, _CALL = 64, 512


class Maxima(NamedTuple):
    peaks: Optimum
    reference: Lifetimes  # it sets the coordinates that they share


class _Ends(NamedTuple):
    """The ends of some searches. A point's `linked` values are in the order of the model's free parameters."""

    mode: Optimum
    linked: Real
    factor: Real  # L, such that L Lᵀ is the covariance of the linked values that the curvature implies
    is_regular: Real  # whether it is a maximum that has not run off to infinity
    is_allowed: Real  # whether it may be the result at all


def _described(reparam: Reparameterisation, mode: Optimum) -> tuple[Array, Array, Array]:
    def linked_at(point: Array) -> Array:
        law = reparam.law(point)[0]
        return jnp.stack([law.linked(name) for name in reparam.model.free])

    factor = matrix_product(jax.jacfwd(linked_at)(mode.point), mode.factor)
    return linked_at(mode.point), factor, mode.converged & ~runs_off(reparam, mode)


def _is_allowed(reparam: Reparameterisation, sample: tuple[Lifetimes, Optimum]) -> Array:
    return judged_end(Reparameterisation(reparam.model, sample[0], reference=reparam.data), sample[1])[0]


class _JudgedSearches(Searches):
    def __init__(self, model: Model, data: Lifetimes) -> None:
        super().__init__(model, data, with_prior=False)
        self._data = data

    def _judged(self, samples: np.ndarray, peaks: Optimum) -> _Ends:
        """Only an end that is no regular maximum has to be checked against its rows."""
        linked, factor, is_regular = for_each(_described, self.reparam, peaks)
        is_allowed = is_regular.copy()
        if len(others := np.flatnonzero(~is_regular)):
            members = member_of(self._data, samples[others]), member_of(peaks, others)
            is_allowed[others] = Batch(_BLOCK).in_calls(_is_allowed, self.reparam, members, _BLOCK)
        return _Ends(peaks, linked, factor, is_regular, is_allowed)

    def ends_from_linked(self, samples: np.ndarray, linked_values: np.ndarray) -> _Ends:
        return self._judged(samples, self.from_linked(samples, linked_values, TOLERANCE))

    def ends_from_points(self, samples: np.ndarray, points: np.ndarray) -> _Ends:
        return self._judged(samples, self.from_points(samples, points, TOLERANCE))


class _UnderWidePrior(Tabulator):
    def at(self, points: np.ndarray, panels: list[Panel]) -> Tables:
        centres = np.median(self.true_points, axis=1, keepdims=True)
        spreads = _PRIOR_SPREAD + _SPREAD_OF_SIZE * np.abs(centres) + self.true_points.std(axis=1, keepdims=True)
        log_prior = -np.sum(((points - centres) / spreads) ** 2, axis=0, keepdims=True) / 2
        return super().at(points, panels)._replace(log_priors=log_prior)


class _Nodes(NamedTuple):
    series: Real
    monomials: Real  # of degree up to 2, in the standard scores of the linked values


def _best_node(nodes: _Nodes, sample: tuple[Array, Array]) -> tuple[Array, Array]:
    """Its index and value, among those at which none of some quadratic forms is below 1."""
    statistics, forms = sample
    is_apart = jnp.min(jnp.matmul(forms, nodes.monomials, precision="highest"), axis=0, initial=1.0) >= 1
    log_densities = jnp.where(is_apart, jnp.matmul(statistics, nodes.series, precision="highest"), -jnp.inf)
    highest, indices = jnp.max(log_densities), np.arange(len(log_densities), dtype=np.int32)
    return jnp.max(jnp.where(log_densities == highest, indices, 0)), highest  # XLA does not vectorise an argmax


def _form(centres: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """The coefficients of (x - centre)ᵀ precision (x - centre), for the monomials x ⊗ x, x and 1."""
    pulls = np.einsum("sij,sj->si", precisions, centres)
    squares = np.einsum("si,si->s", pulls, centres)
    return np.nan_to_num(np.column_stack([precisions.reshape(len(centres), -1), -2 * pulls, squares]), nan=1.0)


class _Search:
    def __init__(self, model: Model, samples: Simulated) -> None:
        self._model = model
        tabulator = _UnderWidePrior([model], Integrands([], [], (), ()), samples.reference(), samples.truths)
        panels, self._statistics = statistics_of(samples.data, model.law, _PANELS)
        posteriors = PosteriorRows(panels, self._statistics, np.zeros(len(self._statistics), int), None)
        fit = fit_nodes(first_nodes(tabulator, samples.seed), tabulator, posteriors, _FITTED_SHARE)
        self._linked_values = np.nan_to_num(fit.tables.linked_values.T.astype(np.float64))
        weights = fit.weights.mean(axis=0, dtype=np.float64)
        self._centre = np.einsum("n,ni->i", weights, self._linked_values)
        offsets = self._linked_values - self._centre
        covariance = np.einsum("n,ni,nj->ij", weights, offsets, offsets)
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-200)))
        z_values = self._z_values(self._linked_values).T.clip(-1e3, 1e3)
        monomials = np.vstack(
            [(z_values[:, None] * z_values).reshape(-1, len(offsets)), z_values, np.ones(len(offsets))]
        )
        self._nodes = jax.device_put(_Nodes(fit.tables.series, monomials.astype(np.float32)))

    def _z_values(self, linked_values: np.ndarray) -> np.ndarray:
        return np.einsum("ij,sj->si", self._whiten, linked_values - self._centre)

    def _covered_by(self, starts: np.ndarray, ends: _Ends) -> np.ndarray:
        """Two quadratic forms for each search, shaped (sample, 2, monomial)."""
        common = np.broadcast_to(np.eye(starts.shape[1]) / _COMMON_RADIUS**2, ends.factor.shape)
        factors = np.nan_to_num(self._whiten @ ends.factor).clip(-1e3, 1e3)
        own = np.linalg.inv(factors @ factors.mT + 1e-4 * common) / _OWN_RADIUS**2
        return np.stack(
            [_form(self._z_values(starts), common), _form(self._z_values(np.asarray(ends.linked)), own + common)],
            axis=1,
        )

    def _best_nodes(self, samples: np.ndarray, forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their linked values and log likelihoods, outside what the forms cover."""
        members = (self._statistics[samples], forms.reshape(len(samples), 2 * forms.shape[1], forms.shape[-1]))
        nodes, log_densities = Batch(members_at_once(_BLOCK)).in_calls(
            _best_node, self._nodes, members, members_at_once(_CALL)
        )
        return self._linked_values[nodes], log_densities

    def from_nodes(self, searches: _JudgedSearches) -> _Ends:
        samples, margin = np.arange(len(self._statistics)), _NEARLY_AS_HIGH * len(self._model.free)
        forms = np.zeros((len(samples), _MOST_SEARCHES - 1, 2, len(self._nodes.monomials)), np.float32)
        starts = self._best_nodes(samples, forms[:, :0])[0]
        ends = best = searches.ends_from_linked(samples, starts)
        for turn in range(1, _MOST_SEARCHES):
            forms[samples, turn - 1] = self._covered_by(starts, ends)
            starts, log_densities = self._best_nodes(samples, forms[samples, :turn])
            is_worth_it = ~best.is_allowed[samples] | (log_densities > best.mode.value[samples] - margin)
            if not is_worth_it.any():
                break
            samples, starts = samples[is_worth_it], starts[is_worth_it]
            ends = searches.ends_from_linked(samples, starts)
            _keep_better(best, samples, ends)
        return best


def _ways_out(reparam: Reparameterisation, best: _Ends) -> list[tuple[int, int]]:
    """The coordinates and signs along which a likelihood may rise to a limit: those that some searches have taken."""
    axes = [axis for axis in multimodal_axes(reparam) if not logit_axes(reparam)[axis]]
    if len(best.is_regular) < _FEWEST_TO_SHOW_LIMITS or not best.is_regular.any():
        return list(itertools.product(axes, (-1, 1)))
    points = np.asarray(best.mode.point)[:, axes]
    moves = np.nan_to_num(points[~best.is_regular] - np.median(points[best.is_regular], axis=0))
    return sorted({(axes[np.argmax(np.abs(move))], 1 if move.max() > -move.min() else -1) for move in moves if axes})


def _follow_ridge(searches: _JudgedSearches, best: _Ends, axis: int, sign: int) -> None:
    """From each regular maximum outwards, where too few nodes lie on the ridge to show that it rises again."""
    samples = np.flatnonzero(best.is_regular)
    points, anchors = np.array(best.mode.point[samples]), best.mode.point[samples, axis]
    if len(samples) == 0:
        return
    for offset in OFFSETS:
        points[:, axis] = anchors + sign * offset
        held = searches.on_ridge(samples, points, axis)
        points, is_high = np.array(held.point), held.value > best.mode.value[samples] - _NEARLY_AS_HIGH
        if is_high.any():
            own = samples[is_high]
            _keep_better(best, own, searches.ends_from_points(own, points[is_high]))


def _keep_better(best: _Ends, samples: np.ndarray, ends: _Ends) -> None:
    is_better = _rank(ends) > _rank(member_of(best, samples))
    overwrite(best, samples[is_better], member_of(ends, is_better))


def _rank(ends: _Ends) -> np.ndarray:
    """Of two that are equally high, the regular maximum is preferred."""
    return np.where(ends.is_allowed, ends.mode.value + FREE_TOLERANCE * ends.is_regular, -np.inf)


def highest_maxima(model: Model, samples: Simulated) -> Maxima | None:
    """For a model with no priors. None if no nodes could be fitted."""
    reparam = Reparameterisation(model, member_of(samples.data, 0))
    with np.errstate(all="ignore"):  # remote nodes overflow, and are then never the best
        searches = _JudgedSearches(model, samples.data)
        try:
            best = _Search(model, samples).from_nodes(searches)
        except np.linalg.LinAlgError:
            return None
        if len(lacking := np.flatnonzero(~best.is_regular)):  # a node may owe its value to a formula's rounding
            _keep_better(best, lacking, searches.ends_from_linked(lacking, samples.truths[lacking]))
        for axis, sign in _ways_out(reparam, best):
            _follow_ridge(searches, best, axis, sign)
    return Maxima(best.mode, searches.reparam.data)
