"""What each classical estimator maximises. Each is scaled to curve about as a log-likelihood does."""

from dataclasses import replace
from functools import reduce
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma

from irjax._data.covariates import Columns, cells_of
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._data.sampling import Sampling
from irjax._errors import InputError, unknown
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood, sum_of
from irjax._numerics.checks import is_concrete
from irjax._numerics.pytrees import pytree
from irjax._running.loops import sum_rows

_FEWEST_IN_A_CELL = 3  # failures on average; a lone failure is drawn to the median, which says nothing of the spread


@pytree
class Objective:
    name: ClassVar[str]
    title: ClassVar[str]  # in a sentence

    def check(self, kinds: tuple[str, ...], late_entry: bool) -> None:
        """Raise unless it is defined for these kinds of row."""

    def check_sampling(self, sampling: Sampling) -> None:
        """Raise unless it is defined for this kind of data."""

    def check_data(self, data: Lifetimes) -> None:
        self.check(data._traits, data.entry is not None)

    def arranged(self, data: Lifetimes) -> Lifetimes:
        """The data in the form that calling it expects."""
        return data

    def __call__(self, law: Law, data: Lifetimes) -> Array:
        raise NotImplementedError


@pytree
class Likelihood(Objective):
    name, title = "mle", "maximum likelihood"

    def __call__(self, law: Law, data: Lifetimes) -> Array:
        return log_likelihood(law, data)


class _OfSortedFailures(Objective):
    """With covariates, failures are ranked within each cell: the units that ran under the same conditions."""

    def check_sampling(self, sampling: Sampling) -> None:
        if sampling.is_history:
            raise InputError(
                f"{self.name} needs independent lives of one law, which {sampling.value} are not. Use mle."
            )

    def check_data(self, data: Lifetimes) -> None:
        if data._is_exposure:
            raise InputError(f"{self.name} needs each failure's time, which totals of exposure do not give. Use mle.")
        self.check_sampling(data._sampling)
        super().check_data(data)
        if data.covariates and is_concrete(data):
            rows = Rows.of(data)
            failures = np.bincount(cells_of(rows.covariates, len(rows.count)), rows.count * (rows.upper < np.inf))
            if failures.sum() < _FEWEST_IN_A_CELL * np.count_nonzero(failures):
                raise InputError(
                    f"{self.name} ranks the failures that share the same covariates, and too few do. Use mle."
                )

    def arranged(self, data: Lifetimes) -> Lifetimes:
        """The failures come first, cell by cell, and in rising order."""
        keys = jax.lax.stop_gradient([data.upper, *(data.covariates or {}).values(), ~data.rows("exact")])
        order = jnp.lexsort(keys)
        return jax.tree.map(lambda column: jnp.asarray(column)[order], replace(data, count=data.weights))


def _opens_cell(data: Lifetimes) -> Array:
    changes = (column != jnp.roll(column, 1) for column in (data.covariates or {}).values())
    return reduce(jnp.logical_or, changes, jnp.arange(len(data.lower)) == 0)


@pytree
class Spacings(_OfSortedFailures):
    """Σ log(Fᵢ - Fᵢ₋₁) + log(1 - Fₙ), plus count · log S for the survivors. A tie takes the density for its spacing."""

    name, title = "mps", "maximum spacing"

    def check(self, kinds: tuple[str, ...], late_entry: bool) -> None:
        if late_entry or not set(kinds) <= {"exact", "right"}:
            raise InputError("mps needs exact or right-censored times, with no truncation. Use mle for these data.")

    def __call__(self, law: Law, data: Lifetimes) -> Array:
        failed, times, opens = data.rows("exact"), data.lower, _opens_cell(data)
        previous, first, last = jnp.roll(times, 1), failed & opens, failed & jnp.roll(opens | ~failed, -1)
        spaced = failed & ~first & (times > previous)
        # The units of a row after its first are ties, as is its first if it repeats the row before.
        ties = jnp.where(failed, data.weights - (first | spaced), 0.0)
        outliving = jnp.where(failed, last, data.weights * (times > 0))
        ones = replace(data, count=None)
        return (
            sum_of(law, "log_cdf", ones, first, times)
            + sum_of(law, "log_mass_between", ones, spaced, previous, times)
            + sum_of(law, "log_density", replace(data, count=ties), ties > 0, times)
            + sum_of(law, "log_survival", replace(data, count=outliving), outliving > 0, times)
        )


class _Distance(_OfSortedFailures):
    """Between the CDF and the ranks of a complete sample. A row of several units holds the ranks above `below`."""

    def check(self, kinds: tuple[str, ...], late_entry: bool) -> None:
        if late_entry or kinds != ("exact",):
            raise InputError(
                f"{self.name} needs a complete sample, since it has no agreed form under censoring. Use mle or mps."
            )

    def _term(self, law: Law, time: Array, below: Array, count: Array, n: Array) -> Array:
        raise NotImplementedError

    def __call__(self, law: Law, data: Lifetimes) -> Array:
        live, cell = data.weights > 0, jnp.cumsum(_opens_cell(data)) - 1
        units = jax.ops.segment_sum(data.weights, cell, len(cell))
        below = jnp.cumsum(data.weights) - data.weights - (jnp.cumsum(units) - units)[cell]
        columns = (data.lower, data.lower[0]), (below, 0.0), (data.weights, 1.0), (units[cell], 1.0)
        safe = [jnp.where(live, column, harmless) for column, harmless in columns]

        def term(covariates: Columns, *columns: Array) -> Array:
            return self._term(law.under(covariates), *columns)

        return sum_rows(term, law.batch_shape, live, None, data.covariates or {}, *safe)


_CURVATURE = 6.0  # one over the mean of p (1 - p), the variance of a unit's part in an empirical CDF


@pytree
class LeastSquares(_Distance):
    """Σ (Fᵢ - i / (n + 1))²."""

    name, title = "ls", "least squares"

    def _term(self, law: Law, time: Array, below: Array, count: Array, n: Array) -> Array:
        return -_CURVATURE * count * (jnp.exp(law.log_cdf(time)) - (below + (count + 1) / 2) / (n + 1)) ** 2


@pytree
class WeightedLeastSquares(_Distance):
    """Σ (Fᵢ - i / (n + 1))² / (i (n - i + 1))."""

    name, title = "wls", "weighted least squares"

    def _term(self, law: Law, time: Array, below: Array, count: Array, n: Array) -> Array:
        # Over a row's ranks, these are the sums of 1 / i and of 1 / (n - i + 1).
        upwards = digamma(below + count + 1) - digamma(below + 1)
        downwards = digamma(n - below + 1) - digamma(n - below - count + 1)
        return -(n + 1) * (upwards + downwards) * (jnp.exp(law.log_cdf(time)) - downwards / (upwards + downwards)) ** 2


@pytree
class CramerVonMises(_Distance):
    """Σ (Fᵢ - (2i - 1) / 2n)²."""

    name, title = "cvm", "Cramér-von Mises"

    def _term(self, law: Law, time: Array, below: Array, count: Array, n: Array) -> Array:
        return -_CURVATURE * count * (jnp.exp(law.log_cdf(time)) - (below + count / 2) / n) ** 2


@pytree
class AndersonDarling(_Distance):
    """-Σ (2i - 1) (log Fᵢ + log(1 - Fₙ₊₁₋ᵢ))."""

    name, title = "ad", "Anderson-Darling"

    def _term(self, law: Law, time: Array, below: Array, count: Array, n: Array) -> Array:
        position = (below + count / 2) / n
        return 2 * count * (position * law.log_cdf(time) + (1 - position) * law.log_survival(time))


LIKELIHOOD = Likelihood()
ESTIMATORS = {
    objective.name: objective
    for objective in (
        LIKELIHOOD,
        Spacings(),
        LeastSquares(),
        WeightedLeastSquares(),
        CramerVonMises(),
        AndersonDarling(),
    )
}


def objective_named(name: str) -> Objective:
    if name not in ESTIMATORS:
        raise unknown("estimator", name, ESTIMATORS)
    return ESTIMATORS[name]
