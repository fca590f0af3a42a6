"""Questions that a posterior can answer. Each is a pytree, so its numbers can be batched and differentiated."""

from dataclasses import field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._decision.belief import Belief, Evidence
from irjax._decision.estimates import QUANTILE_SLACK, Outcome, bayes_estimate
from irjax._decision.futures import Future
from irjax._decision.intervals import interval_scores
from irjax._decision.losses import Custom, Squared
from irjax._decision.prediction import log_odds_by, predictive_mean, predictive_quantile, tail_error
from irjax._inference.draws import Draws
from irjax._inference.inference import tolerance
from irjax._inference.status import Status, first_fault, void_unless_usable
from irjax._numerics.pytrees import Real, Requirement, all_hold, pytree, static
from irjax._numerics.special import tiny


class Answer(NamedTuple):
    """A value, its `Status`, and an estimate of its absolute error.

    The value is NaN unless the status is OK or UNRELIABLE. The error is the quadrature's, or a sampler's
    Monte Carlo standard error.
    """

    value: Array
    status: Array
    error: Array

    @property
    def reason(self) -> str | None:
        """Why there is no number or it cannot be trusted, or None if all is well."""
        return None if self.status == Status.OK else Status(int(self.status)).reason


class Question:
    def _outcome(self, evidence: Evidence) -> Outcome:
        raise NotImplementedError

    def _requirements(self) -> list[Requirement]:
        return []

    @property
    def _needs_fine_rule(self) -> bool:
        return False


@pytree
class Estimate(Question):
    """The Bayes estimate of a target under a loss, with its status and error.

    >>> answer = irjax.fit("inverse-rayleigh", [1.0]).answer(irjax.Estimate("inverse_theta"))
    >>> answer.reason
    'does not exist, because a posterior expectation that it needs is infinite'
    """

    target: Any
    loss: Any = field(default_factory=Squared)

    def _outcome(self, evidence: Evidence) -> Outcome:
        return bayes_estimate(Belief(evidence, self.target), self.loss)

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements() + self.loss._requirements()

    @property
    def _needs_fine_rule(self) -> bool:
        return isinstance(self.loss, Custom)


def _probability(value: Real, name: str) -> list[Requirement]:
    return [((value > 0) & (value < 1), f"The {name} must lie strictly between 0 and 1, such as 0.95.")]


@pytree
class Interval(Question):
    """A credible interval, "equal-tailed" or "hpd" (the shortest). Its value is the pair of ends.

    >>> irjax.fit("inverse-rayleigh", [1.0]).answer(irjax.Interval("theta", 0.95, "hpd")).value.round(4).tolist()
    [0.0, 2.9957]
    """

    target: Any
    level: Real = 0.95
    kind: str = static(default="equal-tailed")

    def _outcome(self, evidence: Evidence) -> Outcome:
        belief, unit = Belief(evidence, self.target).standardised()
        scores = interval_scores(belief.marginal, self.level, self.kind)
        ends, error = belief.marginal.at(scores)[0], belief.marginal.error(scores)
        strain = jnp.max(error) / jnp.maximum(ends[1] - ends[0], 1e-3 * jnp.abs(ends[1]) + tiny()) / QUANTILE_SLACK
        return Outcome(unit * ends, first_fault((belief.defined, Status.OVERFLOW)), unit * error, strain)

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements() + _probability(self.level, "level")


@pytree
class AboutFuture(Question):
    future: Future = static()

    @property
    def _needs_fine_rule(self) -> bool:
        """An order statistic of many units is a sharp step in the parameters."""
        return min(self.future.rank, self.future.survivors) > 10


@pytree
class FutureQuantile(AboutFuture):
    probability: Real

    def _outcome(self, evidence: Evidence) -> Outcome:
        return _elementwise(lambda p: predictive_quantile(evidence, self.future, p), self.probability)

    def _requirements(self) -> list[Requirement]:
        return _probability(self.probability, "probability or level of a prediction")


@pytree
class FutureMean(AboutFuture):
    def _outcome(self, evidence: Evidence) -> Outcome:
        return predictive_mean(evidence, self.future)


@pytree
class FutureLaw(AboutFuture):
    time: Real
    density: bool = static()

    def _outcome(self, evidence: Evidence) -> Outcome:
        def at(time: Array) -> Outcome:
            inside = (time > 0) & (time < jnp.inf)
            log_time = jnp.log(jnp.where(inside, time, 1.0))
            log_odds, slope = jax.jvp(lambda t: log_odds_by(evidence, self.future, t), (log_time,), (jnp.ones(()),))
            cdf, survival = jax.nn.sigmoid(log_odds), jax.nn.sigmoid(-log_odds)
            value = cdf * survival * slope / jnp.exp(log_time) if self.density else cdf
            outside = jnp.where((time > 0) & (not self.density), 1.0, 0.0)
            error = jnp.where(inside, tail_error(evidence, self.future, log_time, log_odds < 0), 0.0)
            # The tolerance applies to the probability itself, not to its ratio to a vanishing tail.
            strain = error * jnp.minimum(cdf, survival)
            return Outcome(jnp.where(inside, value, outside), first_fault(), error * value if self.density else strain, strain)

        return _elementwise(at, self.time)

    def _requirements(self) -> list[Requirement]:
        return [(self.time == self.time, "A time must be a number.")]


def _elementwise(function: Any, points: Real) -> Outcome:
    """Map over an array of points one at a time, since each already spans every node."""
    points = jnp.asarray(points, dtype=float)
    value, status, error, strain = jax.lax.map(function, points.ravel())
    return Outcome(value.reshape(points.shape), jnp.max(status), error.reshape(points.shape), jnp.max(strain))


def respond(evidence: Evidence, status: Array, question: Question) -> tuple[Answer, Array]:
    """The answer, and the relative error by which it was judged."""
    outcome = question._outcome(evidence)
    error, strain = outcome.error, jnp.maximum(outcome.strain, evidence.error)
    if isinstance(evidence.cloud, Draws):
        error = evidence.cloud.monte_carlo_error(lambda part: question._outcome(replace(evidence, cloud=part)).value)
        strain = jnp.where(strain == jnp.inf, strain, 0.0)
    status = first_fault(
        (status <= Status.UNRELIABLE, status),
        (all_hold(question._requirements()), Status.BAD_SETTING),
        (outcome.status == Status.OK, outcome.status),
        (~jnp.any(jnp.isinf(outcome.value)) | (strain > tolerance(evidence.engine)), Status.OVERFLOW),
        ((strain <= tolerance(evidence.engine)) & jnp.all(jnp.isfinite(outcome.value)), Status.NOT_CONVERGED),
        (False, status),
    )
    error, strain = jax.lax.stop_gradient((error, strain))
    return Answer(void_unless_usable(status, outcome.value), status, void_unless_usable(status, error)), strain
