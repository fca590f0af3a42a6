"""A test's precision by Fisher's information, for any law.

With s the gradient of the log hazard in the parameters, the information is E Σ s sᵀ over the failures that the test
sees (Efron and Johnstone, 1990). So censoring only decides which failures count.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._laws.law import Law
from irjax._laws.moments import logistic_rule
from irjax._model.model import Model
from irjax._numerics.checks import Real, library
from irjax._numerics.special import epsilon, log_ceiling
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_REACH, _STEP = 36.0, 0.125  # of the rule over the failures that come before a test's end


class Local(NamedTuple):
    """A model near one truth, in the `linked` values of its parameters. A threshold is taken as known."""

    model: Model
    truth: dict[str, Real]

    @property
    def law(self) -> Law:
        return self.model.law.at(self.truth)

    @property
    def _names(self) -> list[str]:
        return [name for name in self.model.free if name != self.model.law.threshold]

    @property
    def _point(self) -> Array:
        return jnp.stack([self.law.linked(name) for name in self._names])

    def _law_at(self, point: Array) -> Law:
        return self.law.at_linked(dict(zip(self._names, point, strict=True)))

    def scores(self, log_odds: Array, columns: Columns) -> tuple[Array, Array]:
        """For failures with these log odds: each one's s, and its time. One that never comes has s = 0."""
        law = self.law.under(columns)
        times = jnp.exp(law.log_time_at(jnp.minimum(log_odds, self.law.farthest_log_odds())))
        comes = (times > 0) & (times < jnp.inf)
        safe = jnp.where(comes, times, 1.0)
        scores = jax.jacfwd(lambda point: self._law_at(point).under(columns).log_hazard(safe))(self._point)
        return jnp.where(comes[:, None] & jnp.isfinite(scores), scores, 0.0), times

    def slope(self, target: Target) -> Array:
        return jax.jacfwd(lambda point: target._linked(self._law_at(point)))(self._point)

    def prior_information(self) -> Array:
        """The curvature of any priors that were given, where it is that of a peak."""

        def log_prior(point: Array) -> Real:
            return sum(prior._log_density(self._law_at(point), name) for name, prior in priors.items())

        priors = {name: prior for name, prior in self.model.priors.items() if not prior._follows_likelihood}
        if not priors:
            return jnp.zeros((len(self._names),) * 2)
        curvatures, axes = jnp.linalg.eigh(-jnp.nan_to_num(jax.hessian(log_prior)(self._point)))
        return (axes * jnp.maximum(curvatures, 0.0)) @ axes.T

    def log_odds_by(self, end: Real, share: Real, columns: Columns) -> Array:
        """Of failing in a test that stops at `end`, or when this share of its units have failed."""
        by_end = jnp.where(end < jnp.inf, self.law.under(columns).log_odds(jnp.where(end < jnp.inf, end, 1.0)), jnp.inf)
        return jnp.clip(jnp.minimum(by_end, jax.scipy.special.logit(share)), -log_ceiling() / 4, log_ceiling() / 4)

    def unit_information(self, last_log_odds: Array, columns: Columns) -> Array:
        """Of one unit that is watched until it has failed with these log odds."""
        nodes, log_weights = logistic_rule(_REACH, _STEP)
        log_failed, log_working = jax.nn.log_sigmoid(last_log_odds), jax.nn.log_sigmoid(-last_log_odds)
        log_before, log_after = (log_failed + jax.nn.log_sigmoid(sign * nodes) for sign in (1, -1))
        scores, _ = self.scores(log_before - jnp.logaddexp(log_working, log_after), columns)
        return jnp.einsum("k,ki,kj->ij", jnp.exp(log_failed + log_weights), scores, scores)


def variance_from(information: Real, slope: Real) -> Real:
    """slopeᵀ information⁻¹ slope, over the last axes. A test that tells nothing gives a vast one, and no error."""
    xp = library(information)
    scale = xp.sqrt(xp.diagonal(information, axis1=-2, axis2=-1) + epsilon() ** 2)
    scaled = information / (scale[..., :, None] * scale[..., None, :]) + 10 * epsilon() * np.eye(scale.shape[-1])
    return xp.sum(slope / scale * xp.linalg.solve(scaled, (slope / scale)[..., None])[..., 0], axis=-1)


class Allocation(NamedTuple):
    """A test with so many `units` at each level of the `columns`, which stops at `end` or once a `share` fail."""

    units: Real
    columns: Columns
    end: Real = np.inf
    share: Real = 1.0


class Outlook(NamedTuple):
    """For each truth."""

    variance: Real  # of the target's log
    failing: Real  # the chance that a unit fails in the test, at each level


@stage
def outlook(model: Model, target: Target, truths: Mapping[str, Real], levels: Allocation) -> Outlook:
    def at_truth(truth: dict[str, Array]) -> Outlook:
        local = Local(model, truth)

        def at_level(units: Array, columns: Columns) -> tuple[Array, Array]:
            log_odds = local.log_odds_by(levels.end, levels.share, columns)
            return units * local.unit_information(log_odds, columns), jax.nn.sigmoid(log_odds)

        information, failing = jax.vmap(at_level)(levels.units, levels.columns)
        return Outlook(variance_from(information.sum(axis=0) + local.prior_information(), local.slope(target)), failing)

    return jax.vmap(at_truth)(dict(truths))
