"""Questions that a posterior can answer. Each is a pytree, so its numbers can be batched and differentiated."""

from collections import defaultdict
from dataclasses import field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from irjax._data.lifetimes import Lifetimes
from irjax._decision.digits import means_keep_digits, quantiles_keep_digits
from irjax._decision.estimates import bayes_estimates
from irjax._decision.intervals import interval_z_values
from irjax._decision.losses import Custom, Squared
from irjax._decision.outcome import Outcome, quantile_slack
from irjax._engines.engine import Resolution
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.status import Status, first_fault, has_number, void_unless_usable
from irjax._numerics.checks import Real, Requirement, all_hold, finite, is_known
from irjax._numerics.normal import normal_log_density, normal_score
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.roots import find_root
from irjax._numerics.special import tiny
from irjax._posterior.guarantees import is_guaranteed
from irjax._posterior.joint import JointPosterior
from irjax._posterior.quantiles import Quantiles
from irjax._posterior.remote_modes import has_remote_mode
from irjax._posterior.targets import Parameter
from irjax._running.stages import stage, together

_SUREST_Z_VALUE = 8.0  # the normal score of a probability that rounds to 1


class Answer(NamedTuple):
    """A value, its `Status`, and an estimate of its absolute error.

    The value is NaN unless the status is OK, UNRELIABLE, UNPROVED, HANDED_OVER or CUT_SHORT. The error is the
    quadrature's, or a Monte Carlo standard error.
    """

    value: Array
    status: Array
    error: Array

    @property
    def reason(self) -> str | None:
        """Why there is no number or it cannot be trusted, or None if all is well."""
        return None if self.status == Status.OK else Status(int(self.status)).reason


class Question:
    """The base class of what `Posterior.answer` takes, such as `Estimate` and `Interval`."""

    @property
    def _is_polished(self) -> bool:
        """Whether an answer that is within the tolerance is still worth more nodes."""
        return True

    @property
    def _is_refined(self) -> bool:
        """Whether an answer that misses the tolerance is worth more nodes."""
        return True

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        """A question gives this, or else `_outcomes`."""
        return self._outcomes(posterior, [self])[0]

    @classmethod
    def _outcomes(cls, posterior: JointPosterior, questions: list[Any]) -> list[Outcome]:
        """Of several that have the same `_company`."""
        return [question._outcome(posterior) for question in questions]

    @property
    def _company(self) -> object:
        """What questions have in common that can share their work."""
        return type(self)

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        """Whether this answer is clear of any tail in which a user's formula has lost its digits."""
        return True

    def _has_remote_mode(self, posterior: JointPosterior) -> Real:
        """Whether a mean that it needs has much of its integral where the nodes do not reach."""
        return False

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        """As it is put to the posterior of these data, for a unit of this age. Doing so twice changes nothing."""
        return self

    def _requirements(self) -> list[Requirement]:
        return []

    def _resolution(self, law: Law) -> Resolution:
        return Resolution.STANDARD


@pytree
class AboutTarget(Question):
    target: Any

    @property
    def _is_polished(self) -> bool:
        return not self.target._is_costly

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        return self if age is None else replace(self, target=self.target._at_age(age))

    def _resolution(self, law: Law) -> Resolution:
        return Resolution.LEAN if self.target._is_parameter else Resolution.STANDARD


@pytree
class Estimate(AboutTarget):
    """The Bayes estimate of a target under a loss, with its status and error.

    >>> answer = irjax.fit("inverse-rayleigh", [1.0]).answer(irjax.Estimate("inverse_theta"))
    >>> answer.reason
    'does not exist, because a posterior expectation that it needs is infinite'
    """

    loss: Any = field(default_factory=Squared)
    _spares_test: bool = static(default=False, repr=False, kw_only=True)

    def _with_proof(self, model: Model) -> Self:
        """Marked as needing no numerical test, if it can be seen now that the estimate exists whatever the data."""
        moments = self.loss._moments() or ()
        proved = bool(moments) and all(is_known(is_guaranteed(model, self.target, moment)) for moment in moments)
        return replace(self, _spares_test=self._spares_test or proved)

    @property
    def _company(self) -> object:
        return id(self.target), self.loss._equivariant

    @classmethod
    def _outcomes(cls, posterior: JointPosterior, questions: list[Any]) -> list[Outcome]:
        losses, spare_tests = zip(*((question.loss, question._spares_test) for question in questions), strict=True)
        return bayes_estimates(posterior.of(questions[0].target), losses, spare_tests)

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        marginal = posterior.of(self.target)
        if moments := self.loss._moments():
            return means_keep_digits(marginal, [1.0 if moment.power is None else moment.power for moment in moments])
        return quantiles_keep_digits(marginal, value)

    def _has_remote_mode(self, posterior: JointPosterior) -> Real:
        return has_remote_mode(posterior, self.target, self.loss._moments() or ())

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements() + self.loss._requirements()

    def _resolution(self, law: Law) -> Resolution:
        return Resolution.FINE if isinstance(self.loss, Custom) else super()._resolution(law)


def probability_requirement(value: Real, name: str) -> list[Requirement]:
    return [((value > 0) & (value < 1), f"The {name} must lie strictly between 0 and 1, such as 0.95.")]


@pytree
class AtZValues(AboutTarget):
    """A question whose answer is some rising quantiles of its target."""

    def _z_values(self, quantiles: Quantiles) -> Array:
        """The normal scores of their probabilities."""
        raise NotImplementedError

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return quantiles_keep_digits(posterior.of(self.target), value)

    @classmethod
    def _outcomes(cls, posterior: JointPosterior, questions: list[Any]) -> list[Outcome]:
        scaled = [posterior.of(question.target).in_standard_units() for question in questions]
        quantiles = [marginal.quantiles() for marginal, _ in scaled]
        z_values = together(_z_values_for, [replace(question, target=None) for question in questions], quantiles)
        return [
            found.in_units(unit, range_status=marginal.range_status(False))
            for found, (marginal, unit) in zip(together(_at_z_values, quantiles, z_values), scaled, strict=True)
        ]


@pytree
class Interval(AtZValues):
    """A credible interval, "equal-tailed" or "hpd" (the shortest). Its value is the pair of ends.

    >>> ends = irjax.fit("inverse-rayleigh", [1.0]).answer(irjax.Interval("theta", 0.95, "hpd")).value
    >>> [round(end, 4) for end in ends.tolist()]
    [0.0, 2.9957]
    """

    level: Real = 0.95
    kind: str = static(default="equal-tailed")

    def _z_values(self, quantiles: Quantiles) -> Array:
        return interval_z_values(quantiles, self.level, self.kind)

    def _resolution(self, law: Law) -> Resolution:
        """Far from the unit of time, a location like θ spans powers of ten, and its HPD starts deep in a tail."""
        is_location = self.target == Parameter(law.location or "")
        return Resolution.STANDARD if self.kind == "hpd" and is_location else super()._resolution(law)

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements() + probability_requirement(self.level, "level")


@stage
def _z_values_for(question: AtZValues, quantiles: Quantiles) -> Array:
    return question._z_values(quantiles)


@stage
def _at_z_values(quantiles: Quantiles, z_values: Array) -> Outcome:
    """Rising quantiles, whose errors are judged against the width that they span."""
    values, error = quantiles.at(z_values)[0], quantiles.error(z_values)
    finite = jnp.where(values < jnp.inf, values, jnp.where(values[0] < jnp.inf, 2 * values[0], 1.0))
    finite = jnp.where(finite > -jnp.inf, finite, jnp.nan_to_num(jnp.max(finite), neginf=0.0) - 1)
    width = jnp.maximum(jnp.max(finite) - finite[0], 1e-3 * jnp.abs(finite[-1]) + tiny())
    relative_error = jnp.max(quantiles.relative_error(z_values, width)) / quantile_slack()
    return Outcome(values, first_fault(), error, relative_error, quantiles.may_be_infinite)


@pytree
class Percentiles(AtZValues):
    """Posterior quantiles of a target, at rising probabilities."""

    probabilities: Real

    def _z_values(self, quantiles: Quantiles) -> Array:
        return normal_score(self.probabilities)

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements() + probability_requirement(self.probabilities, "level")


@pytree
class Exceeds(AboutTarget):
    """The posterior probability that a target is above a value: where its quantile function passes that."""

    value: Real

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        marginal, unit = posterior.of(self.target).in_standard_units()
        return _beyond(marginal.quantiles(), self.value, unit).in_units(1.0, range_status=marginal.range_status(False))

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return quantiles_keep_digits(posterior.of(self.target), self.value)

    def _requirements(self) -> list[Requirement]:
        return [*self.target._requirements(), (finite(self.value), "The value to exceed must be a finite number.")]


@stage
def _beyond(quantiles: Quantiles, value: Real, unit: Real) -> Outcome:
    z_value = find_root(lambda z_value: quantiles.at(z_value)[0] - value / unit, 0.0, -_SUREST_Z_VALUE, _SUREST_Z_VALUE)
    log_density = normal_log_density(z_value) - quantiles.at(z_value)[1]
    error = jnp.where(jnp.abs(z_value) < _SUREST_Z_VALUE - 1, jnp.exp(log_density) * quantiles.error(z_value), 0.0)
    return Outcome(ndtr(-z_value), first_fault(), error, error / quantile_slack())


def respond(posterior: JointPosterior, status: Real, question: Question, with_errors: bool) -> tuple[Answer, Array]:
    """The answer, and the relative error by which it was judged. A Monte Carlo error doubles the work."""
    outcome = question._outcome(posterior)
    by_chance = posterior.monte_carlo_error(lambda part: question._outcome(part).value) if with_errors else None
    return _judged(posterior, status, question, outcome if by_chance is None else outcome._replace(error=by_chance))


def respond_together(posterior: JointPosterior, status: Real, questions: list[Question]) -> list[Answer]:
    """In as little code as they allow, and with no Monte Carlo errors."""
    companies = defaultdict(list)
    outcomes: dict[int, Outcome] = {}
    for index, question in enumerate(questions):
        companies[question._company].append(index)
    for indices in companies.values():
        company = [questions[index] for index in indices]
        outcomes |= dict(zip(indices, company[0]._outcomes(posterior, company), strict=True))
    return [_judged(posterior, status, question, outcomes[index])[0] for index, question in enumerate(questions)]


def _judged(posterior: JointPosterior, status: Real, question: Question, outcome: Outcome) -> tuple[Answer, Array]:
    may_overflow = any(own.model.law.may_overflow for _, own in posterior.members)
    keeps_digits = question._keeps_digits(posterior, outcome.value) if may_overflow else True
    well_posed, is_remote = all_hold(question._requirements()), question._has_remote_mode(posterior)
    return _judge(outcome, status, well_posed, keeps_digits, is_remote, posterior.relative_error, posterior.tolerance)


@stage
def _judge(
    outcome: Outcome,
    status: Array,
    well_posed: Array,
    keeps_digits: Real,
    is_remote: Real,
    grid_error: Real,
    limit: Real,
) -> tuple[Answer, Array]:
    relative_error = jax.lax.stop_gradient(jnp.maximum(outcome.relative_error, grid_error))
    value = jnp.where(outcome.may_be_infinite & jnp.isinf(outcome.value), 1.0, outcome.value)
    status = first_fault(
        (has_number(status), status),
        (well_posed, Status.BAD_SETTING),
        (has_number(outcome.status) | (outcome.status == Status.OVERFLOW), outcome.status),
        (keeps_digits, Status.LOST_DIGITS),
        (outcome.status != Status.OVERFLOW, Status.OVERFLOW),
        (~jnp.any(jnp.isinf(value)) | (relative_error > limit), Status.OVERFLOW),
        ((relative_error <= limit) & jnp.all(jnp.isfinite(value)), Status.NOT_CONVERGED),
        (jnp.logical_not(is_remote), Status.REMOTE_MODE),
        (status == Status.OK, status),
        (False, outcome.status),
    )
    error = void_unless_usable(status, jax.lax.stop_gradient(outcome.error))
    return Answer(void_unless_usable(status, outcome.value), status, error), relative_error
