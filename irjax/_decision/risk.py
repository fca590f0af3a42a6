"""Exact risks in the conjugate models, as integrals over the gamma-distributed sufficient statistic."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from irjax._decision.losses import Loss
from irjax._decision.questions import Estimate
from irjax._engines.conjugate import GammaPosterior, law_at_rate, log_rate_of
from irjax._existence.decay import Paths, Verdict, distances
from irjax._model.model import Model
from irjax._model.status import Status, first_fault, void_unless_usable
from irjax._numerics.checks import Real
from irjax._numerics.gamma import log_gamma_density, log_gamma_ratio
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.roots import find_root
from irjax._numerics.special import already_known, default_tolerance, single_precision
from irjax._numerics.trapezoid import checked_sum, kinked_nodes
from irjax._posterior.targets import Target
from irjax._priors.kernels import Kernel

_NODES = 256
_NEGLIGIBLE_LOG = 60.0  # a term this far below the largest adds nothing, even to a derivative


@pytree
class DecisionProblem:
    """An estimator of a target after n failures, and the loss that scores it."""

    model: Model
    n: Real
    target: Target
    loss: Loss
    rule: Estimate | None  # a Bayes rule; without it or `function`, the MLE
    function: Callable[[Array, Real], Any] | None = static(default=None)

    def estimate(self, log_statistic: Array) -> tuple[Array, Array]:
        """The estimate, which is NaN where it is inaccurate, and whether it exists."""
        if self.function is not None:
            return jnp.asarray(self.function(jnp.exp(log_statistic), self.n), dtype=float), jnp.array(True)
        if self.rule is None:
            return self.truth(jnp.log(self.n) - log_statistic), jnp.array(True)
        posterior = GammaPosterior.after(self.model, self.n, log_statistic)
        outcome = self.rule._outcome(posterior)
        value = jnp.where(outcome.relative_error < default_tolerance(), outcome.value, jnp.nan)
        exists = (outcome.status != Status.DIVERGENT) & (outcome.status != Status.NOT_POSITIVE)
        return value, exists & (posterior.shape > 0)

    def truth(self, log_rho: Array) -> Array:
        return self.target(law_at_rate(self.model, log_rho))


class _Mean(NamedTuple):
    log_value: Array
    error: Array
    verdict: Array
    exists: Array  # whether the estimator does, for every sample


def _exact(log_value: Array, exists: Array | bool = True) -> _Mean:
    return _Mean(log_value, jnp.zeros(()), jnp.array(Verdict.FINITE), jnp.asarray(exists))


def _average(
    term: Callable[[Array], _Mean],
    log_density: Callable[[Array], Array],
    centre: Array,
    spread: Array,
    gap: Callable[[Array], Array] | None = None,
) -> _Mean:
    """The mean of a term over a log-scale variable. With a `gap`, the term has a kink at its root."""
    centre, spread = jax.lax.stop_gradient((centre, spread))
    reach = 16.0 if single_precision() else 120.0  # in logs; a loss may raise a value to a fourth power and more
    if gap is None:
        angles = np.linspace(-1, 1, _NODES) * jnp.arcsinh(reach / spread)
        offsets, log_weights = jnp.sinh(angles), jnp.log(jnp.cosh(angles) * (angles[1] - angles[0]))
    else:
        direction = jax.lax.stop_gradient(jnp.sign(gap(centre + spread) - gap(centre - spread)))
        kink = find_root(lambda y: direction * gap(y), centre, centre - 5 * spread, centre + 5 * spread, 1e-10)
        centre = jax.lax.stop_gradient(jnp.where(jnp.isnan(kink), centre, kink))
        offsets, log_weights = kinked_nodes(_NODES * 3 // 2, reach / spread)
    nodes = centre + spread * offsets
    away = distances(0.4, reach, 16)
    paths = centre + np.array([[1.0], [-1.0]]) * away

    # A first look, out to where floating point gives up, finds the nodes that are safe to differentiate.
    seen = jax.lax.stop_gradient(jax.vmap(term)(jnp.concatenate([nodes, paths.ravel()])))
    log_weights = log_weights + jnp.log(spread) + log_density(nodes)
    log_terms = jax.lax.stop_gradient(log_weights) + seen.log_value[: len(nodes)]
    log_terms = jnp.where(jnp.isfinite(log_terms), log_terms, -jnp.inf)
    alive = log_terms > jnp.max(log_terms) - _NEGLIGIBLE_LOG
    safe = jnp.where(alive, nodes, nodes[jnp.argmax(log_terms)])
    again = logsumexp(jnp.where(alive, log_weights + jax.vmap(term)(safe).log_value, -jnp.inf))
    log_mean = already_known(again, logsumexp(jnp.where(alive, log_terms, -jnp.inf)))

    shares = jax.nn.softmax(log_terms)
    error = checked_sum(shares, smooth=True)[1] + jnp.sum(jnp.where(alive, shares * seen.error[: len(nodes)], 0.0))
    never_loses = jnp.all(seen.log_value == -jnp.inf)
    along_paths = seen.log_value[len(nodes) :].reshape(paths.shape)
    verdict = Paths(jax.lax.stop_gradient(log_density(paths)), jnp.log(away)).of_mean(along_paths, decisive=False)
    verdict = jnp.maximum(verdict, jnp.max(jnp.where(alive, seen.verdict[: len(nodes)], Verdict.FINITE)))
    return _Mean(log_mean, jnp.where(never_loses, 0.0, error), verdict, jnp.all(seen.exists))


def _finish(mean: _Mean) -> tuple[Array, Array]:
    infinite = mean.verdict == Verdict.INFINITE
    value = jnp.exp(mean.log_value)
    status = first_fault(
        (mean.exists, Status.DIVERGENT),
        (mean.verdict != Verdict.UNSETTLED, Status.NOT_ESTABLISHED),
        (infinite | (mean.error <= default_tolerance()), Status.NOT_CONVERGED),
        (infinite | ~jnp.isinf(value), Status.OVERFLOW),
        (mean.verdict != Verdict.UNKNOWN, Status.UNPROVED),
    )
    # A product, so that an infinite risk has no finite derivative.
    value = jnp.where(~infinite | ((value > 0) & (value < jnp.inf)), value, 1.0) * jnp.where(infinite, jnp.inf, 1.0)
    return void_unless_usable(status, value), status


def frequentist_risk(problem: DecisionProblem, parameter: Real) -> tuple[Array, Array]:
    """The mean loss over samples at a fixed truth, where ρ T ~ Gamma(n, 1), and its status."""
    model = problem.model
    log_rho = log_rate_of(model, model.law.at({model.free[0]: parameter}))
    truth = problem.truth(log_rho)

    def term(log_x: Array) -> _Mean:
        estimate, exists = problem.estimate(log_x - log_rho)
        return _exact(problem.loss._log(estimate, truth), exists)

    def gap(log_x: Array) -> Array:
        return problem.estimate(log_x - log_rho)[0] - truth

    n = jnp.asarray(problem.n, dtype=float)
    kinked = gap if problem.loss._kinked else None
    return _finish(_average(term, lambda y: log_gamma_density(n, y), jnp.log(n), n**-0.5, kinked))


def bayes_risk(problem: DecisionProblem, truths: Kernel) -> tuple[Array, Array]:
    """The risk averaged over a proper prior: the posterior expected loss, averaged over T's marginal law.

    That order evaluates the estimator once for each T.
    """
    n = jnp.asarray(problem.n, dtype=float)
    shape = n + truths.shape

    def expected_loss(log_ratio: Array) -> _Mean:
        estimate, exists = problem.estimate(jnp.log(truths.rate) + log_ratio)
        log_rate = jnp.log(truths.rate) + jax.nn.softplus(log_ratio)

        def gap(log_x: Array) -> Array:
            return problem.truth(log_x - log_rate) - estimate

        return _average(
            lambda log_x: _exact(problem.loss._log(estimate, problem.truth(log_x - log_rate))),
            lambda y: log_gamma_density(shape, y),
            jnp.log(shape),
            shape**-0.5,
            gap if problem.loss._kinked else None,
        )._replace(exists=exists)

    def log_density(log_ratio: Array) -> Array:
        """T / rate has a beta prime law."""
        constant = log_gamma_ratio(n, truths.shape) - gammaln(truths.shape)
        return n * jax.nn.log_sigmoid(log_ratio) + truths.shape * jax.nn.log_sigmoid(-log_ratio) + constant

    return _finish(_average(expected_loss, log_density, jnp.log(n / truths.shape), jnp.sqrt(1 / n + 1 / truths.shape)))
