"""How much a posterior leaves unknown."""

import jax.numpy as jnp

from irjax._decision.outcome import Outcome
from irjax._decision.questions import AboutTarget
from irjax._numerics.pytrees import pytree
from irjax._posterior.joint import JointPosterior

_SLACK = 100.0  # times a mean's tolerance. The variances of many simulated tests are averaged, so 1% will do for each


@pytree
class LogVariance(AboutTarget):
    """The posterior variance of a target's log or, if it may be negative, of the target itself.

    No rule says when that exists. If it does not, the outermost nodes carry the sum, and it has not converged.
    """

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        marginal, nodes = posterior.of(self.target), posterior.nodes
        logs = marginal.values.linked
        weights, is_finite = jnp.exp(nodes.log_weight_for(logs)), jnp.isfinite(logs)
        logs = jnp.where(is_finite, logs, 0.0)
        squares = (logs - jnp.sum(weights * logs)) ** 2
        variance = jnp.sum(weights * squares)
        error = nodes.quadrature_error(jnp.log(squares + variance))
        error += jnp.sum(jnp.where(is_finite, 0.0, weights)) ** 0.5
        return Outcome(variance, marginal.range_status(False), error * variance, error / _SLACK)
