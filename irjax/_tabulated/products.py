"""The two products, and the columns of the second.

    log weights (posterior, node)  =  statistics (posterior, term) @ series (term, node)  +  log prior
    sums (posterior, column)       =  exp(log weights) @ columns (node, column)

These programs know no law, prior or target, so they are compiled once and then kept.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.special import epsilon
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._running.stages import stage
from irjax._tabulated.integrands import Mean
from irjax._tabulated.nodes import Purpose, SharedNodes
from irjax._tabulated.statistics import TERMS, Panel
from irjax._tabulated.tables import Tables

# The checks are summed in single precision. So an integrand is cut at this many times its typical value, and a weight
# that could not matter even then is dropped, before it becomes a subnormal number and slows the product.
GREATEST_INTEGRAND, _LEAST_WEIGHT = 1e15, 1e-30
_GREATEST_ROUNDING = 1e-3  # of a log weight
_ERROR_BESIDE_VOID = 0.02  # for each row. A true cliff has several percent of the mass beside it, and chance puts less
_NEARLY_CONSTANT = 0.1  # the spread of a log integrand below which its mean is summed as an expm1, to keep its digits
_WEIGHTS_IN_A_BLOCK, _FEWEST_IN_A_BLOCK = 2**19, 16
_FEWEST_TERMS, _FEWEST_NODES = 64, 96
_AT_FEW_NODES = 1024  # posteriors in a block
_PARTS_OF_A_MAXIMUM = 16  # which divides every number of nodes


class Cdf(NamedTuple):
    """The columns of one quantity's CDF, shaped (level, node), and how far each node's may be wrong."""

    below: np.ndarray
    uncertainties: np.ndarray


class PosteriorRows(NamedTuple):
    panels: list[Panel]
    statistics: np.ndarray  # (posterior, panel · term)
    priors: np.ndarray  # the index of each one's
    tilt: int | None  # the index of a mean whose integrand multiplies them all

    def part(self, chosen: np.ndarray) -> "PosteriorRows":
        return self._replace(statistics=self.statistics[chosen], priors=self.priors[chosen])

    @property
    def units_in_panels(self) -> np.ndarray:
        by_panel = self.statistics.reshape(-1, len(self.panels), TERMS)
        is_exact = np.array([panel.is_exact for panel in self.panels])
        return (
            np.where(is_exact, np.einsum("pkt->pk", by_panel), by_panel[..., 0]) if is_exact.any() else by_panel[..., 0]
        )

    def log_measures(self, tables: Tables, log_rule: np.ndarray) -> np.ndarray:
        """Each prior's mass at each node. One too great to leave the likelihood any digits counts as none."""
        logs = tables.log_priors + log_rule + (0.0 if self.tilt is None else tables.values.integrands[self.tilt])
        return np.where(logs < _GREATEST_ROUNDING / epsilon(), logs, -np.inf)


class Results(NamedTuple):
    """For each posterior. Whatever failed its checks is NaN."""

    is_followed: np.ndarray  # whether the series were accurate enough
    log_masses: np.ndarray
    means: np.ndarray  # (posterior, mean)
    cdfs: list[np.ndarray]  # each (posterior, level)
    cdf_errors: list[np.ndarray]


class _Factors(NamedTuple):
    series: Real
    log_measures: Real  # (prior, node)
    precise: Real  # columns in the working precision
    rough: Real  # and in single precision
    series_errors: Real  # (panel, node)
    checked: Real  # a column for the mass and one for each mean, under which the series' error is averaged
    squared: Real | None  # by which the squared weights are summed


class _Sums(NamedTuple):
    highest: Array  # the log weight by which the others were divided
    precise: Array
    rough: Array
    series_errors: Array
    squares: Array | None


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")  # or a GPU would round single precision to ten bits


def _highest(values: Array) -> Array:
    """XLA does not vectorise a reduction to the maximum, but it does an elementwise one."""
    return jnp.max(reduce(jnp.maximum, jnp.split(values, _PARTS_OF_A_MAXIMUM)))


def _sums(factors: _Factors, posterior: tuple[Array, Array, Array]) -> _Sums:
    statistics, units_in_panels, prior = posterior
    log_weights = _product(statistics, factors.series) + factors.log_measures[prior]
    highest = _highest(log_weights)
    weights = jnp.exp(log_weights - highest)
    rough = jnp.where(weights > _LEAST_WEIGHT, weights, 0.0).astype(np.float32)
    errors = _product(units_in_panels, factors.series_errors)
    return _Sums(
        highest,
        _product(weights, factors.precise),
        _product(rough, factors.rough),
        _product(rough * errors, factors.checked),
        None if factors.squared is None else _product(rough * rough, factors.squared),
    )


def _filled_length(terms: int, least: int) -> int:
    """One of a few, so that passes share their programs."""
    step = 2 ** int(np.log2(terms)) // 2
    return max(terms + -terms % step, least)


def _filled(table: np.ndarray, axis: int, length: int) -> np.ndarray:
    spare = np.zeros(
        (length - len(table), table.shape[1]) if axis == 0 else (len(table), length - table.shape[1]), table.dtype
    )
    return np.concatenate([table, spare], axis) if spare.size else table


@stage
def _first_product(statistics: Real, series: Real) -> Array:
    return _product(statistics, series)


def log_likelihoods(statistics: np.ndarray, tables: Tables) -> np.ndarray:
    """Shaped (sample, node), for a few samples."""
    terms = _filled_length(len(tables.series), 2 * _FEWEST_TERMS)
    return np.asarray(_first_product(_filled(statistics, 1, terms), _filled(tables.series, 0, terms)))


def _highest_log_weight(factors: tuple[Real, Real], posterior: tuple[Array, Array]) -> Array:
    (series, log_measures), (statistics, prior) = factors, posterior
    return _highest(_product(statistics, series) + log_measures[prior])


def highest_log_weights(posteriors: PosteriorRows, tables: Tables, log_rule: np.ndarray) -> np.ndarray:
    """Of each posterior, at a few nodes."""
    terms, count = _filled_length(len(tables.series), _FEWEST_TERMS), tables.series.shape[1]
    nodes = np.arange(_filled_length(count + 1, _FEWEST_NODES)) % count
    factors = _filled(tables.series, 0, terms)[:, nodes], posteriors.log_measures(tables, log_rule)[:, nodes]
    members, block = (_filled(posteriors.statistics, 1, terms), posteriors.priors), members_at_once(_AT_FEW_NODES)
    return Batch(block).in_calls(_highest_log_weight, jax.device_put(factors), members, block)


class Scaling(NamedTuple):
    """The typical value and the spread of each of `AtNodes.integrands`."""

    means: list[Mean]
    centres: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, means: list[Mean], integrands: np.ndarray, weights: np.ndarray) -> "Scaling":
        """From quantiles, since a remote node's value may be vast."""
        order = np.argsort(integrands, axis=1)
        ranks = (np.cumsum(weights[order], axis=1)[..., None] < np.array([0.1, 0.5, 0.9])).sum(axis=1)
        low, centres, high = np.take_along_axis(integrands, np.take_along_axis(order, ranks, axis=1), axis=1).T
        return cls(means, np.nan_to_num(centres), np.nan_to_num(high - low) / 2 + 1e-12 * np.abs(centres) + 1e-300)

    def columns(self, integrands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each mean: what is summed, and a positive function like it on which the sum is checked."""
        summed, checked = np.empty(integrands.shape), np.empty(integrands.shape)
        for index, (values, mean, centre, spread) in enumerate(zip(integrands, *self, strict=True)):
            if mean.moment is None:
                summed[index] = ((values - centre) / spread) ** mean.order
                checked[index] = np.hypot(summed[index], 3.0)
            else:
                checked[index] = np.exp(values - centre)
                summed[index] = np.expm1(values - centre) if spread < _NEARLY_CONSTANT else checked[index]
        return summed, checked

    def undone(self, sums: np.ndarray) -> np.ndarray:
        """From the posterior means of the columns: each moment's log, and else the mean or the variance."""
        results = np.empty(sums.shape)
        for index, (mean, centre, spread) in enumerate(zip(*self, strict=True)):
            if mean.moment is not None:
                results[:, index] = centre + (np.log1p if spread < _NEARLY_CONSTANT else np.log)(sums[:, index])
            elif mean.order == 1:
                results[:, index] = centre + spread * sums[:, index]
            else:
                first = sums[:, self.means.index(mean._replace(order=1))]
                results[:, index] = spread**2 * (sums[:, index] - first**2)
        return results


def weigh(
    nodes: SharedNodes,
    tables: Tables,
    log_rule: np.ndarray,
    scaling: Scaling,
    cdfs: list[Cdf],
    posteriors: PosteriorRows,
) -> Results:
    ones, targets = np.ones((1, nodes.size)), [mean.target for mean in scaling.means]
    terms = _filled_length(len(tables.series), _FEWEST_TERMS * (1 if nodes.size <= nodes.sizes[1] else 2))
    statistics = _filled(posteriors.statistics, 1, terms)
    summed, checked = scaling.columns(tables.values.integrands)
    is_doubtful = ~(checked < GREATEST_INTEGRAND) | tables.values.is_doubtful[targets]
    summed, checked = (
        np.nan_to_num(table, nan=1.0).clip(-GREATEST_INTEGRAND, GREATEST_INTEGRAND) for table in (summed, checked)
    )
    checked = np.vstack([ones, checked]).astype(np.float32)

    checks = nodes.checks()
    on_sums = checked[:, None] * np.vstack([ones, checks.on_every_sum]).astype(np.float32)
    on_sums[1:, 1] += checked[1:] * is_doubtful
    if posteriors.tilt is not None:
        on_sums[0, 1] += tables.values.is_doubtful[targets[posteriors.tilt]]
    parts = [
        on_sums.reshape(-1, nodes.size),
        checks.on_mass_alone,
        *(np.vstack([cdf.uncertainties, cdf.below], dtype=np.float32) for cdf in cdfs),
    ]
    series_errors = tables.series_errors + _ERROR_BESIDE_VOID * nodes.beside(tables.is_void)
    factors = _Factors(
        _filled(tables.series, 0, terms),
        posteriors.log_measures(tables, log_rule),
        np.vstack([ones, summed]).T,
        np.vstack(parts, dtype=np.float32).T,
        _filled(series_errors, 0, terms // TERMS).astype(np.float32),
        checked.T,
        (checked * checked).T if nodes.is_random else None,
    )
    block = members_at_once(max(_WEIGHTS_IN_A_BLOCK // nodes.size, _FEWEST_IN_A_BLOCK))
    units = _filled(posteriors.units_in_panels, 1, terms // TERMS).astype(np.float32)
    members = (statistics, units, posteriors.priors.astype(np.int32))
    highest, sums, rough, errors, squares = Batch(block).in_calls(_sums, jax.device_put(factors), members, block)

    totals = rough[:, : len(parts[0]) : on_sums.shape[1]]  # of the weights, and of each mean's checked integrand
    effective = None if squares is None else totals**2 / squares
    # A mean may rest on a far tail, where the series are much less accurate than under the posterior itself.
    has_series = errors / totals < nodes.series_tolerance
    on_sums, on_mass, *below = np.split(rough / rough[:, :1], np.cumsum(list(map(len, parts)))[:-1], axis=1)
    on_sums = on_sums.reshape(len(sums), len(checked), -1)
    shares = on_sums[..., 1:] / on_sums[..., :1]
    of_mass = np.hstack([shares[:, 0], on_mass])
    is_followed = has_series[:, 0] & (np.abs(highest) < _GREATEST_ROUNDING / epsilon())

    has_mass = is_followed & nodes.is_accurate(of_mass, None if effective is None else effective[:, 0], Purpose.MASS)
    has_mean = (
        has_series & nodes.is_accurate(shares, effective, Purpose.MEAN) & (on_sums[..., 0] > 1 / GREATEST_INTEGRAND)
    )
    found = scaling.undone(sums[:, 1:] / sums[:, :1])
    return Results(
        is_followed & has_series.all(axis=1),
        np.where(has_mass, highest + np.log(sums[:, 0]), np.nan),
        np.where(has_mass[:, None] & has_mean[:, 1:], found, np.nan),
        [np.where(has_mass[:, None], table[:, 1:], np.float32(np.nan)) for table in below],
        [nodes.error_of_probabilities(of_mass) + table[:, 0] for table in below],
    )
