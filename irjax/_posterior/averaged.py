"""The posterior over several laws, each with its own nodes: p(g) = Σ P(law | data) · p(g | law, data)."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtr

from irjax._data.covariates import Columns
from irjax._errors import InputError
from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import gravest
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_log_density, normal_score
from irjax._numerics.pytrees import pytree, remembered
from irjax._numerics.special import floored_log, log_ceiling, overflowing_exp, single_precision, tiny
from irjax._posterior.joint import JointPosterior, Marginal
from irjax._posterior.quantiles import Quantiles
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_POINTS_A_Z_VALUE = 64  # of each law's quantiles. Straight lines between them are within about 3e-5 of a score


@pytree
class AveragedPosterior(JointPosterior):
    posteriors: tuple[JointPosterior, ...]
    reparams: tuple[Reparameterisation, ...]
    log_prior_masses: Array
    statuses: tuple[Array, ...]
    seed: Array | None = None
    known_probes: None = None

    @property
    def reparam(self) -> Reparameterisation:  # type: ignore[override]
        """The first law's, which serves for the data and the covariates."""
        return self.reparams[0]

    @property
    def log_weights(self) -> Array:
        return _log_weights(self.posteriors, self.reparams, self.log_prior_masses)

    @property
    def members(self) -> list[tuple[Real, JointPosterior]]:
        return list(zip(self.log_weights, self.posteriors, strict=True))

    def _marginal(self, target: Target) -> Marginal:
        return _AveragedMarginal(self, target)

    @property
    def tolerance(self) -> Real:
        return max(posterior.tolerance for posterior in self.posteriors)

    @property
    def relative_error(self) -> Real:
        return reduce(jnp.maximum, [posterior.relative_error for posterior in self.posteriors])

    def status(self) -> Real:
        return gravest(*self.statuses)

    @property
    def parts(self) -> int:
        return min((posterior.parts for posterior in self.posteriors if posterior.parts), default=0)

    @remembered
    def _part(self, index: Real) -> Self:
        """Its weights are its own too, so that their error counts."""
        posteriors = tuple(posterior._part(index) if posterior.parts else posterior for posterior in self.posteriors)
        return type(self)(posteriors, self.reparams, self.log_prior_masses, self.statuses)

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        raise InputError(ONE_LAW_ONLY)

    def sample(self, key: Array, count: int) -> Law:
        keys = jax.random.split(key, len(self.posteriors) + 1)
        laws = tuple(posterior.sample(own, count) for posterior, own in zip(self.posteriors, keys, strict=False))
        return _OneOf(laws=laws, choice=jax.random.categorical(keys[-1], self.log_weights, shape=(1, count)))


ONE_LAW_ONLY = "This concerns one law's parameters. Ask it of one of the average's members, or apply jax.grad."


@stage
def _log_weights(
    posteriors: tuple[JointPosterior, ...], reparams: tuple[Reparameterisation, ...], log_prior_masses: Array
) -> Array:
    log_masses = [posterior.log_mass(reparam) for posterior, reparam in zip(posteriors, reparams, strict=True)]
    return jax.nn.log_softmax(jnp.stack(log_masses) - log_prior_masses)


@pytree
class _OneOf(Law):
    """Draws, each of which follows the law of its `choice`. It has the formulas that pictures need."""

    laws: tuple[Law, ...] = ()
    choice: Real = 0

    @property
    def parameters(self) -> Mapping[str, Range]:
        return {}

    def _chosen(self, formula: Callable[[Law], Array]) -> Array:
        return sum(jnp.where(self.choice == index, formula(law), 0.0) for index, law in enumerate(self.laws))  # type: ignore[return-value]

    def log_odds(self, time: Array) -> Array:
        return self._chosen(lambda law: law.log_odds(time))

    def log_hazard(self, time: Array) -> Array:
        return self._chosen(lambda law: law.log_hazard(time))

    def log_time_at(self, log_odds: Array) -> Array:
        return self._chosen(lambda law: law.log_time_at(log_odds))

    def under(self, columns: Columns) -> Law:
        return _OneOf(laws=tuple(law.under(columns) for law in self.laws), choice=self.choice)


@pytree
class _AveragedMarginal(Marginal):
    """Every law has some probability, so a mean exists only if it does under each."""

    posterior: AveragedPosterior

    @property
    def _each(self) -> list[Marginal]:
        return [posterior.of(self.target) for posterior in self.posterior.posteriors]

    def range_status(self, needs_positive: bool) -> Real:
        return gravest(*(marginal.range_status(needs_positive) for marginal in self._each))

    def has_moment(self, moment: Moment, spares_test: bool = False) -> Real:
        return reduce(jnp.maximum, [marginal.has_moment(moment) for marginal in self._each])

    def has_mean_of(self, log_function: Callable[[Array], Array]) -> Real:
        return reduce(jnp.maximum, [marginal.has_mean_of(log_function) for marginal in self._each])

    def log_moment(self, moment: Moment, verdict: Real = Verdict.UNSETTLED) -> tuple[Array, Array]:
        return _mean_in_logs(
            self.posterior.log_weights, [marginal.log_moment(moment, verdict) for marginal in self._each]
        )

    def signed_mean(self) -> tuple[Array, Array]:
        means, errors = map(jnp.stack, zip(*(marginal.signed_mean() for marginal in self._each), strict=True))
        return jnp.sum(jnp.exp(self.posterior.log_weights) * means), jnp.max(errors)

    @remembered
    def quantiles(self) -> Quantiles:
        return _merged(self.posterior.log_weights, [_Curve.of(each.quantiles(), self.signed) for each in self._each])


@stage
def _mean_in_logs(log_weights: Array, means_and_errors: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    log_means, errors = map(jnp.stack, zip(*means_and_errors, strict=True))
    total = logsumexp(log_weights + log_means)
    return total, jnp.sum(jnp.where(errors > 0, jnp.exp(log_weights + log_means - total) * errors, 0.0))


def _infinite_level() -> float:
    """Stands for an infinite log, so that a line can be drawn to it."""
    return 10 * log_ceiling()


@pytree
class _Curve(Quantiles):
    """A quantile function at many normal scores. Its levels are the values if `signed`, and else their logs."""

    z_values: Array
    levels: Array
    log_slopes: Array  # of the values
    z_value_errors: Array
    is_infinite: Real
    signed: Real

    @staticmethod
    @stage
    def of(quantiles: Quantiles, signed: bool) -> "_Curve":
        reach = 5 if single_precision() else 8
        z_values = jnp.asarray(np.linspace(-reach, reach, 2 * reach * _POINTS_A_Z_VALUE + 1))
        values, log_slopes = quantiles.at(z_values)
        is_finite = values < jnp.inf
        logs = jnp.where(is_finite, floored_log(jnp.where(is_finite, values, 1.0)), _infinite_level())
        levels = jnp.where(signed, values, logs)
        log_slopes = jnp.clip(log_slopes, -_infinite_level(), _infinite_level())
        errors = jnp.nan_to_num(jnp.exp(floored_log(quantiles.error(z_values)) - log_slopes), posinf=1.0)
        errors = jnp.where(quantiles.error(z_values) > 0, jnp.minimum(errors, 1.0), 0.0)
        return _Curve(z_values, levels, log_slopes, jax.lax.stop_gradient(errors), quantiles.may_be_infinite, signed)

    @property
    def may_be_infinite(self) -> Real:
        return self.is_infinite

    def at(self, z_value: Array) -> tuple[Array, Array]:
        level, log_slope = (jnp.interp(z_value, self.z_values, column) for column in (self.levels, self.log_slopes))
        return jnp.where(self.signed, level, overflowing_exp(level)), log_slope

    def error(self, z_value: Array) -> Array:
        value, log_slope = self.at(z_value)
        return jnp.where(
            value < jnp.inf, jnp.interp(z_value, self.z_values, self.z_value_errors) * jnp.exp(log_slope), 0.0
        )


@stage
def _merged(log_weights: Array, curves: list[_Curve]) -> _Curve:
    """The laws' probabilities and densities are added, at the levels of all of them."""
    levels = jnp.sort(jnp.concatenate([curve.levels for curve in curves]))

    def at_levels(curve: _Curve, column: Array, **beyond: Any) -> Array:
        return jnp.interp(levels, curve.levels, column, **beyond)

    z_values = jnp.stack([at_levels(curve, curve.z_values) for curve in curves])
    slopes = [at_levels(c, c.log_slopes, left=_infinite_level(), right=_infinite_level()) for c in curves]
    log_densities = log_weights[:, None] + normal_log_density(z_values) - jnp.stack(slopes)
    below, above = (jnp.sum(jnp.exp(log_weights)[:, None] * ndtr(side * z_values), axis=0) for side in (1, -1))
    merged = jnp.where(below < above, 1, -1) * normal_score(jnp.maximum(jnp.minimum(below, above), tiny()))
    merged += jax.lax.stop_gradient(
        jax.lax.cummax(jax.lax.stop_gradient(merged)) - merged
    )  # rounding may undo the order
    # Each law's error in probability counts by its weight.
    errors = jnp.stack([at_levels(curve, curve.z_value_errors) for curve in curves])
    errors = jnp.sum(jnp.exp(log_weights[:, None] + (merged**2 - z_values**2) / 2) * errors, axis=0)
    log_slopes = normal_log_density(merged) - logsumexp(log_densities, axis=0)
    is_infinite = reduce(jnp.logical_or, [curve.is_infinite for curve in curves])
    return _Curve(merged, levels, log_slopes, errors, is_infinite, curves[0].signed)
