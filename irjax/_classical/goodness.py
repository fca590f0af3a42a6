"""Does a fitted law describe the data? A parametric bootstrap, and a quick look."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._classical import resampling
from irjax._classical.histories import distance_of_history, histories_like, rows_of_history
from irjax._classical.maximum_likelihood import TOLERANCE, MaximumLikelihood, best_fit
from irjax._classical.resampling import Curve
from irjax._classical.residuals import hazards_met, unevenness
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows, is_life_table, product_limit
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._numerics.pytrees import member_of
from irjax._running.stages import stage

_MOST_ROWS = 2000  # in a bootstrap sample; longer data are thinned at random
REPLICATIONS = 499
_POOR, _DOUBTFUL = 0.01, 0.05  # p-values
_SUSPICIOUS = 0.6  # Anderson and Darling's statistic; with a fitted shape its 5% point is about 0.75, or more
_DECISIVE = 6.0  # its 0.1% point for a law that is known. Fitting the law only makes it smaller
# The 10% point of a Brownian bridge's largest size. Over a short share s of the bridge, 2.3 √s is about its 5% point.
_BAND, _SHORT_BAND = 1.22, 2.3
_FEWEST_TESTED = 3  # failures
# A refit stops at a step of 1e-4 standard errors, which changes no ranking of distances. A search towards the end of a
# parameter's range gains only one digit in two steps, so the usual tolerance would make it half as long again.
_ROUGH_TOLERANCE = 1e-8


class Test(NamedTuple):
    p_value: float
    note: str


class Refit(NamedTuple):
    law: Law
    log_likelihood: Array
    status: Array
    standard_errors: dict[str, Array]
    hazards: Array  # the fitted cumulative hazard of each row, from its entry to its last known time


@stage
def _refit_block(model: Model, tolerance: float, samples: Lifetimes) -> Refit:
    def one(sample: Lifetimes) -> Refit:
        found = best_fit(model, sample, tolerance=tolerance)
        law = found.law.under(sample.covariates or {})

        def hazard_by(times: Array) -> Array:
            return jnp.where(times > 0, jax.nn.softplus(law.log_odds(jnp.where(times > 0, times, 1.0))), 0.0)

        hazards = hazard_by(jnp.where(sample.upper < jnp.inf, sample.upper, sample.lower))
        hazards -= 0.0 if sample.entry is None else hazard_by(sample.entry)
        return Refit(found.law, found.log_likelihood, found.status, found.standard_errors, hazards)

    return jax.vmap(one)(samples)


def refit(model: Model, samples: list[Rows], like: Lifetimes, tolerance: float = _ROUGH_TOLERANCE) -> Refit:
    return resampling.over_samples(partial(_refit_block, model, tolerance), samples, like)


def _residuals(rows: Rows, hazards: np.ndarray) -> Rows:
    """Cox and Snell's: under the law, the hazard that units meet after entry is a standard exponential life."""
    return Rows(hazards, np.where(rows.upper < np.inf, hazards, np.inf), rows.count)


def _needs_residuals(rows: Rows) -> bool:
    """Whether its units differ in the law of the life that they have left when they are first seen."""
    return rows.entry is not None or rows.covariates is not None


def _distance(rows: Rows, hazards: np.ndarray) -> float:
    """Cramér-von Mises distance to the product-limit estimate, on the scale that equalises variances."""
    rows = _residuals(rows, hazards) if _needs_residuals(rows) else rows
    steps, order = product_limit(rows), np.argsort(rows.upper)
    fitted = -np.expm1(-hazards[order[np.searchsorted(rows.upper[order], steps.times)]])
    gaps = np.arcsin(np.sqrt(steps.positions)) - np.arcsin(np.sqrt(np.maximum(fitted, 0.0)))
    return float(np.sum(steps.failures * gaps**2))


def _status_distance(rows: Rows, hazards: np.ndarray) -> float:
    """The same for units inspected once: the first half of the rows failed, and the second had not."""
    failed, working = np.split(rows.count, 2)
    hazards = np.where(failed > 0, *np.split(hazards, 2))
    gaps = np.arcsin(np.sqrt(failed / (failed + working))) - np.arcsin(np.sqrt(-np.expm1(-hazards)))
    return float(np.sum((failed + working) * gaps**2))


def _summed_over_cells(distance: Callable[[Rows, np.ndarray], float], rows: Rows, hazards: np.ndarray) -> float:
    """A failure between inspections has no residual, so each combination of the covariates is judged alone."""
    return sum(distance(rows.at(cell)._replace(covariates=None), hazards[cell]) for cell in rows.cells())


def _thinned(rows: Rows, random: np.random.Generator) -> Rows:
    """Few enough units that a simulated sample is short."""
    while np.any(rows.lower == rows.upper) or resampling.goes_unit_by_unit(rows):
        if (length := resampling.simulated_rows(rows)) <= _MOST_ROWS:
            break
        rows = rows._replace(count=random.binomial(rows.count.astype(int), min(0.9, _MOST_ROWS / length))).counted()
    return rows


def fit_for_test(model: Model, data: Lifetimes) -> Refit:
    """The MLE of data short enough to be tested whole, by the program that the bootstrap will need anyway."""
    found = refit(model, [Rows.of(data)], data, TOLERANCE)
    return jax.tree.map(lambda column: column[0], found)


def is_tested_whole(data: Lifetimes) -> bool:
    return len(data.lower) <= _MOST_ROWS


def bootstrap_test(model: Model, data: Lifetimes, replications: int, seed: int) -> Test:
    """Simulate from the fitted law under the data's censoring, refit each sample, and compare distances."""
    random, whole = np.random.default_rng(seed), Rows.of(data)
    if np.any(whole.count % 1):
        return Test(np.nan, "no test: the counts are not whole numbers")
    if data._sampling.is_history:
        return _test_of_history(model, data, replications, random)
    observed = _thinned(whole, random)
    sample, units = Lifetimes.from_intervals(*observed), observed.count.sum()
    notes = [] if units == whole.count.sum() else [f"tested on {units:,.0f} units drawn at random"]
    if not is_tested_whole(sample):
        return Test(np.nan, f"no test: there are over {_MOST_ROWS:,} inspection rows")
    try:
        samples = resampling.like(observed, fit_for_test(model, sample).law, replications, seed, random)
    except resampling.UnknownPlan as reason:
        return Test(np.nan, f"no test: {reason}")
    distance = _status_distance if resampling.is_inspected_once(observed) else _distance
    distance = partial(_summed_over_cells, distance) if resampling.is_inspected(observed) else distance
    found = refit(model, samples, sample)
    hazards = np.asarray(found.hazards, dtype=np.float64)
    return _ranked_among(found, lambda i: distance(samples[i], hazards[i, : len(samples[i].count)]), notes)


def _test_of_history(model: Model, data: Lifetimes, replications: int, random: np.random.Generator) -> Test:
    if data._sample_size + len(data.lower) > 2 * _MOST_ROWS:
        return Test(np.nan, f"no test: there are over {_MOST_ROWS:,} values")
    samples = histories_like(data, fit_for_test(model, data).law, replications, random)
    found = refit(model, samples, data)
    return _ranked_among(found, lambda i: distance_of_history(data._sampling, member_of(found.law, i), samples[i]), [])


def _ranked_among(found: Refit, distance_of: Callable[[int], float], notes: list[str]) -> Test:
    """The first of the refits is the data's own."""
    usable = found.status == Status.OK
    if not usable[0] or usable.sum() < len(usable) / 2:
        return Test(np.nan, "no test: most simulated samples have no maximum likelihood estimate")
    distances = np.array(list(map(distance_of, np.flatnonzero(usable).tolist())))
    lost = [] if usable.all() else [f"{np.sum(~usable)} of {len(usable) - 1} simulated samples could not be fitted"]
    return Test(float(np.mean(distances >= distances[0] * (1 - 1e-9))), "; ".join(notes + lost))


def _leaves_band(law: Law, data: Lifetimes) -> bool:
    """Whether the law leaves Hall and Wellner's band around the product-limit estimate.

    The band ignores that the law was fitted, so this errs towards silence.
    """
    rows = Rows.of(data)
    if not is_life_table(rows) or (_needs_residuals(rows) and resampling.is_inspected(rows)):
        return False
    if _needs_residuals(rows):
        steps = product_limit(_residuals(rows, np.subtract(*hazards_met(law, rows))))
        fitted = -np.expm1(-steps.times)
    else:
        steps = product_limit(rows)
        fitted = Curve(law).cdf(steps.times)
    assert steps.at_risk is not None
    units, kept = rows.count.sum(), np.flatnonzero(steps.at_risk > steps.failures)
    if not len(kept):
        return False
    survivors = np.maximum(steps.at_risk - steps.failures, 1)
    variance = units * np.cumsum(steps.failures / (steps.at_risk * survivors))[kept]
    gaps = np.abs(steps.positions - fitted)[kept]
    worst = np.sqrt(units) * np.max(gaps / ((1 - steps.cdf[kept]) * (1 + variance)))
    return bool(worst > min(_BAND, _SHORT_BAND * np.sqrt(variance[-1] / (1 + variance[-1]))))


class FitCheck(NamedTuple):
    verdict: str  # poor, doubtful, adequate or untested
    p_value: float = np.nan


def check_fit(model: Model, data: Lifetimes, found: MaximumLikelihood, seed: int, thorough: bool = True) -> FitCheck:
    """Two quick looks settle most cases. If they leave a suspicion, the test of `compare` decides.

    What was `found` is the model's `best_fit`.
    """
    found = jax.device_get(found)
    if int(found.status) != Status.OK or data._failures.sum() < _FEWEST_TESTED:
        return FitCheck("untested")
    if data._sampling.is_history:
        if distance_of_history(data._sampling, found.law, rows_of_history(data)) < _SUSPICIOUS:
            return FitCheck("adequate")
    elif data.recorded_until is not None or data._is_exposure:
        return FitCheck("untested")
    elif _leaves_band(found.law, data):
        return FitCheck("poor")
    elif set(data.kinds) <= {"exact", "right"}:
        statistic = unevenness(found.law, Rows.of(data))
        if statistic < _SUSPICIOUS or statistic > _DECISIVE:
            return FitCheck("adequate" if statistic < _SUSPICIOUS else "poor")
    p_value = bootstrap_test(model, data, REPLICATIONS, seed).p_value if thorough else np.nan
    if np.isnan(p_value):
        return FitCheck("untested")
    return FitCheck("poor" if p_value < _POOR else "doubtful" if p_value < _DOUBTFUL else "adequate", p_value)
