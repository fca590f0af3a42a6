"""Moments of a target, from its `linked` values: the values themselves if it is `signed`, and else their logs."""

import jax
import jax.numpy as jnp
from jax import Array

from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import capped_exp, epsilon, masked_log, tiny
from irjax._posterior.nodes import Nodes
from irjax._posterior.targets import Target
from irjax._running.stages import stage


@pytree
class Values:
    """A target at some points of the parameter space."""

    linked: Array
    signed: bool = static()
    may_be_infinite: bool = static(default=False)

    def log_integrand(self, moment: Moment, capped: bool = True) -> Array:
        """log(g^power · exp(rate · g + inverse_rate / g)). A cap keeps sums and gradients finite at remote nodes."""
        log = masked_log(jnp.abs(self.linked)) if self.signed else self.linked
        exp, log = (capped_exp, jnp.maximum(log, -1 / tiny() ** 0.5)) if capped else (jnp.exp, log)
        total = jnp.zeros(())
        if moment.power is not None:
            total += moment.power * log
        if moment.rate is not None:
            total += moment.rate * (self.linked if self.signed else exp(log))
        if moment.inverse_rate is not None:
            total += moment.inverse_rate * exp(-log)
        return total


@stage
def log_moment(
    nodes: Nodes, values: Values, moment: Moment, known: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """The moment's log and its relative error, from these nodes unless they are `known` from others."""
    log_integrand = values.log_integrand(moment)
    log_mean, error = known or nodes.log_mean(log_integrand)
    # A target that is zero everywhere, like a hazard before a threshold, has an exact mean.
    error = jnp.where(log_mean < -(tiny() ** -0.25), 0.0, error)
    if moment.power is None:
        # A log mean near zero has lost its digits to rounding, and a short series still has them.
        x = jnp.clip(log_integrand, -1.0, 1.0)
        weights = jnp.exp(nodes.log_weight_for(x))
        series = jnp.log1p(jnp.sum(jnp.where(weights > 0, weights * x * (1 + x / 2 * (1 + x / 3)), 0.0)))
        rounding = 50 * epsilon() + (error if known else 0.0)
        log_mean = jnp.where(jnp.abs(series - log_mean) < rounding, series, log_mean)
    return log_mean, error


@stage
def signed_mean(nodes: Nodes, values: Array) -> tuple[Array, Array]:
    """E g where g may be negative, and an estimate of its error relative to the typical size of g."""
    values = jnp.where(jnp.isfinite(values), values, 1.0)
    weights = jnp.exp(nodes.log_weight_for(values))
    typical = jax.lax.stop_gradient(jnp.sum(weights * jnp.abs(values))) + tiny()
    error = nodes.log_mean(jax.lax.stop_gradient(jnp.log(jnp.hypot(values, 3 * typical))))[1]
    return jnp.sum(weights * values), error


@stage
def values_at(law: Law, target: Target) -> Values:
    return Values(target._linked(law), target._signed(law), target._may_be_infinite or target._may_never_come(law))
