"""Finding what many posteriors are asked for, in passes over ever smaller groups of those that still lack something."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._decision.futures import Future
from irjax._numerics.pytrees import member_of
from irjax._running.threads import side_by_side
from irjax._tabulated.fitting import Division, FittedNodes, fit_nodes
from irjax._tabulated.integrands import FromCdf, FromMeans, Needs, scales_of
from irjax._tabulated.inversion import Cdfs
from irjax._tabulated.levels import FEW_LEVELS, MOST_LEVELS, OfFuture, OfTarget
from irjax._tabulated.nodes import SharedNodes
from irjax._tabulated.products import Cdf, PosteriorRows, Scaling, weigh
from irjax._tabulated.remote import RemotePoints
from irjax._tabulated.statistics import statistics_of
from irjax._tabulated.tables import Tabulator

# Of a group's posteriors, which its nodes are meant to suit. The rest of a large group are cheaper in a later pass.
_SHARE_OF_MANY, _MANY = 0.9, 400
_FIT_IN_POSTERIORS = 2000  # fitting nodes takes about as long as weighing so many on the fewest nodes
_VARIANCE_KEPT = 0.36  # of the posteriors' means, in each half of a group: 1 - 2 / π for normal ones
_MOST_GENERATIONS = 6
_MOST_DOUBLINGS = 2
_SERIES_MARGIN = 2.0  # by which the pilot's series must be within their tolerance
# The passes may take about as long as fitting a twenty-fifth of the posteriors one by one, which is what follows them.
_FEWEST_FITS, _POSTERIORS_FOR_A_FIT = 20, 100
_FEWEST_LEVELS_IN_A_DEVIATION = 1.8
_NODES_FOR_A_FIT = 2**14  # a pass on so many takes as long as one more fit
_HOPELESS = 2.0  # times the most nodes: a group in which every posterior needs more is left to single fits
_GROUPS_AT_ONCE = 4  # the same on every machine, since it decides which groups the budget of fits allows
_RULE_CALL = 4096


class _Group(NamedTuple):
    posteriors: np.ndarray
    nodes: SharedNodes  # from which the fit starts
    generation: int = 0  # the passes that these posteriors have been through
    least_size: int = 0
    doublings: int = 0  # of the number of panels
    # A mean that rests on a far tail gets nodes of its own: its integrand multiplies each posterior, as a prior does.
    tilt: int | None = None
    remote: RemotePoints | None = None  # sought before the first pass


class _Progress(NamedTuple):
    cost: int  # in fits of nodes
    groups: list[_Group]  # that follow


def _largest_apart(groups: list[_Group]) -> tuple[list[_Group], list[_Group]]:
    """A few that have no posterior in common, and so can be worked on at once; and the others."""
    taken: list[_Group] = []
    others: list[_Group] = []
    for group in sorted(groups, key=lambda group: -len(group.posteriors)):
        has_room = len(taken) < _GROUPS_AT_ONCE
        is_apart = has_room and not any(np.isin(group.posteriors, other.posteriors).any() for other in taken)
        (taken if is_apart else others).append(group)
    return taken, others


class Passes:
    """A posterior's index is its sample's times the number of priors, plus its prior's. NaN marks what is lacking."""

    def __init__(self, tabulator: Tabulator, needs: Needs, data: Lifetimes, is_wanted: np.ndarray) -> None:
        """`is_wanted` is shaped (sample, prior, question)."""
        self._tabulator, self._needs, self._data, self._priors = tabulator, needs, data, is_wanted.shape[1]
        self._is_wanted = is_wanted.reshape(-1, is_wanted.shape[2])
        count, law = len(self._is_wanted), tabulator.reparam.model.law
        self._values = np.full((*self._is_wanted.shape, 2), np.nan)  # an answer of one number has the first place
        self._means, self._log_tilted_masses = np.full((2, count, len(needs.means)), np.nan)
        self._log_masses = np.full(count, np.nan)
        self._fits_allowed = _FEWEST_FITS + count // _POSTERIORS_FOR_A_FIT
        self._needs_mean, self._has_remote_mode = np.zeros((2, *self._means.shape), bool)
        for question, recipe in enumerate(needs.recipes):
            if isinstance(recipe, FromMeans):
                self._needs_mean[:, recipe.means] |= self._is_wanted[:, [question]]
        self._from_cdfs = {q: recipe for q, recipe in enumerate(needs.recipes) if isinstance(recipe, FromCdf)}
        scales = jax.device_get(scales_of(needs.integrands, tabulator.reparam, dict.fromkeys(law.free, 1.0)))
        self._cdfs = [
            OfFuture(of, law.may_overflow) if isinstance(of, Future) else OfTarget(of, place, scales[place])
            for place, of in enumerate(needs.cdfs)
        ]

    def answers(self, nodes: SharedNodes) -> tuple[np.ndarray, np.ndarray]:
        """The values, shaped (posterior, question, 2), and whether each needs a mean whose integrand has a remote mode.

        The largest groups are always taken first, to make the most of the time.
        """
        waiting, fits_left = [_Group(np.arange(len(self._values)), nodes)], self._fits_allowed
        while waiting and fits_left > 0:
            taken, waiting = _largest_apart(waiting)
            taken = [group for group in map(self._still_lacking, taken) if len(group.posteriors)]
            may_divide = fits_left > len(waiting) + 2 * len(taken)
            for cost, parts in side_by_side(partial(self._attempt, may_divide=may_divide), taken):
                fits_left, waiting = fits_left - cost, waiting + parts
        means = np.where(np.isnan(self._means), self._log_tilted_masses - self._log_masses[:, None], self._means)
        is_remote = np.zeros(self._is_wanted.shape, bool)
        for question, recipe in enumerate(self._needs.recipes):
            if isinstance(recipe, FromMeans):
                self._values[:, question, 0] = _by_rule(recipe, means)
                is_remote[:, question] = self._has_remote_mode[:, recipe.means].any(axis=1)
        return np.where(self._is_wanted[..., None] & np.isfinite(self._values), self._values, np.nan), is_remote

    def _lacks_means(self, posteriors: np.ndarray) -> np.ndarray:
        is_unknown = np.isnan(self._means[posteriors]) & np.isnan(self._log_tilted_masses[posteriors])
        return self._needs_mean[posteriors] & is_unknown

    def _lacks(self, posteriors: np.ndarray, question: int) -> np.ndarray:
        return self._is_wanted[posteriors, question] & np.isnan(self._values[posteriors, question, 0])

    def _still_lacking(self, group: _Group) -> _Group:
        """After two passes, a moment that alone is lacking is left to the group that is tilted for it."""
        own, lacks_means = group.posteriors, self._lacks_means(group.posteriors)
        if group.tilt is not None:
            return group._replace(posteriors=own[lacks_means[:, group.tilt] & ~np.isnan(self._log_masses[own])])
        is_left = np.array([mean.moment is not None and group.generation > 1 for mean in self._needs.means], bool)
        is_lacking = np.any(lacks_means & ~is_left, axis=1)
        is_lacking |= np.isnan(self._log_masses[own]) & self._needs_mean[own].any(axis=1)
        for question in self._from_cdfs:
            is_lacking |= self._lacks(own, question)
        return group._replace(posteriors=own[is_lacking])

    def _attempt(self, group: _Group, may_divide: bool) -> _Progress:
        try:
            return self._take(group, may_divide)
        except np.linalg.LinAlgError:  # nodes that have run off cannot be fitted, and give nothing
            return _Progress(1, [])

    def _take(self, group: _Group, may_divide: bool) -> _Progress:
        """Weigh a group, or divide it."""
        samples, priors = np.divmod(group.posteriors, self._priors)
        distinct, places = np.unique(samples, return_inverse=True)
        count = group.nodes.panels * 2**group.doublings
        panels, statistics = statistics_of(member_of(self._data, distinct), self._tabulator.reparam.model.law, count)
        posteriors = PosteriorRows(panels, statistics[places], priors, group.tilt)
        share = _SHARE_OF_MANY if len(samples) > _MANY else 1.0
        fit = fit_nodes(group.nodes, self._tabulator, posteriors, 1 - (1 - share) / 4)

        needed, sizes = np.quantile(fit.sizes_needed, share), fit.nodes.sizes
        if may_divide and len(samples) > 1 and not needed <= sizes[0]:
            division = Division.of(fit)
            if not needed <= sizes[-1] or _saves_time(division.variance_ratio, len(samples) * needed / sizes[0]):
                is_far = division.is_on_far_side(fit, posteriors)
                halves = [group.posteriors[side] for side in (is_far, ~is_far)]
                return _Progress(1, [group._replace(posteriors=half, nodes=fit.nodes) for half in halves])
        is_coarse = _SERIES_MARGIN * np.quantile(fit.series_errors, share) > fit.nodes.series_tolerance
        if is_coarse and may_divide and group.doublings < _MOST_DOUBLINGS:
            return _Progress(1, [group._replace(nodes=fit.nodes, doublings=group.doublings + 1)])
        size = next((size for size in sizes if size >= max(needed, group.least_size)), sizes[-1])
        if np.min(fit.sizes_needed) > _HOPELESS * sizes[-1]:
            return _Progress(1, [])
        scaling = Scaling.of(self._needs.means, fit.tables.values.integrands, fit.weights.mean(axis=0, dtype=float))
        if group.remote is None:
            is_wanted = self._needs_mean[group.posteriors].any(axis=0)
            group = group._replace(remote=RemotePoints.beyond(fit, self._tabulator, scaling, is_wanted))
        copies = fit.nodes.resized(size, needed).independent_copies(len(samples))

        def weigh_part(copy: tuple[SharedNodes, np.ndarray]) -> bool:
            own = group._replace(posteriors=group.posteriors[copy[1]])
            return self._weigh(own, copy[0], fit, scaling, posteriors.part(copy[1]), share)

        parts = np.array_split(np.arange(len(samples)), len(copies))
        are_followed = side_by_side(weigh_part, list(zip(copies, parts, strict=True)))
        doublings = min(group.doublings + (not all(are_followed)), _MOST_DOUBLINGS)
        left = self._left_from(group._replace(nodes=fit.nodes, doublings=doublings), size)
        return _Progress(1 + size // _NODES_FOR_A_FIT, left)

    def _weigh(
        self,
        group: _Group,
        nodes: SharedNodes,
        fit: FittedNodes,
        scaling: Scaling,
        posteriors: PosteriorRows,
        share: float,
    ) -> bool:
        """Enter what these nodes give, and say whether the series served for every posterior."""
        points, log_rule = nodes.points()
        tables, own = self._tabulator.at(points, posteriors.panels), group.posteriors
        fitted = [cdf.axis(fit.tables, fit.weights) for cdf in self._cdfs]
        deviations = [np.quantile(own, 1 - share) for _, own in fitted]
        is_easy = group.generation < 2 and min(deviations, default=1.0) * FEW_LEVELS > _FEWEST_LEVELS_IN_A_DEVIATION
        levels = FEW_LEVELS if is_easy else MOST_LEVELS
        asked = {q: recipe for q, recipe in self._from_cdfs.items() if group.tilt is None and self._lacks(own, q).any()}
        # Columns that nothing needs are left as zeros, which spares compiling a program without them.
        columns = [Cdf(np.zeros((levels, nodes.size), np.float32), np.ones(nodes.size)) for _ in self._cdfs]
        places = {self._needs.cdfs.index(recipe.of) for recipe in asked.values()}
        for place in places:
            columns[place] = self._cdfs[place].columns(nodes, tables, fitted[place][0], levels, deviations[place])
        results = weigh(nodes, tables, log_rule, scaling, columns, posteriors)
        assert group.remote is not None
        results, has_remote_mode = group.remote.checked(results, nodes, self._tabulator, scaling, posteriors)

        if group.tilt is not None:
            self._log_tilted_masses[own, group.tilt] = results.log_masses
            return bool(results.is_followed.all())
        self._has_remote_mode[own] |= has_remote_mode
        for known, found in ((self._log_masses, results.log_masses), (self._means, results.means)):
            known[own] = np.where(np.isnan(known[own]), found, known[own])
        for place in places:
            own_questions = [q for q, recipe in asked.items() if recipe.of == self._needs.cdfs[place]]
            is_lacking = np.any([self._lacks(own, question) for question in own_questions], axis=0)
            scale = fitted[place][0], self._cdfs[place].bounds
            cdfs = Cdfs.of(
                results.cdfs[place][is_lacking], results.cdf_errors[place][is_lacking], *scale, nodes.quantile_tolerance
            )
            for question in own_questions:
                known, found = self._values[own[is_lacking], question], asked[question].read(cdfs, nodes.is_random)
                self._values[own[is_lacking], question] = np.where(np.isnan(known), found, known)
        return bool(results.is_followed.all())

    def _left_from(self, weighed: _Group, size: int) -> list[_Group]:
        """The same posteriors with more nodes or, if the most have been tried, in two halves."""
        sizes, generation = weighed.nodes.sizes, weighed.generation + 1
        larger = next((other for other in sizes if other > size), sizes[-1])
        group = weighed._replace(generation=generation, least_size=larger)
        if generation == _MOST_GENERATIONS:
            return []
        parts = [self._still_lacking(group)]
        if size == sizes[-1]:
            halves = np.array_split(parts[0].posteriors, 2) if len(weighed.posteriors) > 1 else []
            parts = [group._replace(posteriors=half) for half in halves]
        if generation >= 2 and weighed.tilt is None:
            moments = [index for index, mean in enumerate(self._needs.means) if mean.moment is not None]
            parts += [
                self._still_lacking(group._replace(tilt=index, generation=2, least_size=sizes[len(sizes) // 2]))
                for index in moments
            ]
        return [part for part in parts if len(part.posteriors)]


def _saves_time(variance_ratio: float, count: float) -> bool:
    """Whether two halves would be quicker, for work like that of so many posteriors on the fewest nodes.

    The nodes that are needed grow as the width of the posteriors' average.
    """
    width = np.sqrt((1 + _VARIANCE_KEPT * variance_ratio) / (1 + variance_ratio))
    return bool(width * (count + 2 * _FIT_IN_POSTERIORS) < 0.9 * (count + _FIT_IN_POSTERIORS))


def _by_rule(recipe: FromMeans, means: np.ndarray) -> np.ndarray:
    """In calls of one length, so that a rule is compiled once."""
    filled = np.pad(means[:, recipe.means], ((0, -len(means) % _RULE_CALL), (0, 0)))
    calls = np.split(filled, len(filled) // _RULE_CALL)
    return np.concatenate([recipe.rule(*call.T) for call in calls])[: len(means)]
