"""The kinds of confidence interval, and Wald's, which comes from the curvature at the maximum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._classical.maximum_likelihood import MaximumLikelihood, curvature_factor
from irjax._decision.questions import probability_requirement
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, first_fault, void_unless_usable
from irjax._numerics.bounds import UNIT
from irjax._numerics.checks import Real, Requirement, all_hold
from irjax._numerics.normal import normal_score
from irjax._numerics.pytrees import pytree, static
from irjax._running.stages import stage

BOOTSTRAP_KINDS = ("bootstrap-p", "bootstrap-t")
CONFIDENCE_KINDS = ("wald", "log-wald", "profile", *BOOTSTRAP_KINDS)


class ConfidenceInterval(NamedTuple):
    """The ends, which are NaN unless the `Status` is OK, and how many of a bootstrap's refits gave no number."""

    lower: Array
    upper: Array
    status: Array
    failed_refits: Array


@pytree
class Confidence:
    """The request for one interval."""

    target: Any
    level: Real
    kind: str = static()

    @property
    def z_value(self) -> Array:
        return normal_score(jnp.asarray((1 + self.level) / 2))

    def requirements(self) -> list[Requirement]:
        return self.target._requirements() + probability_requirement(self.level, "level")

    def judged(self, ends: Array, status: Real, failed_refits: Real = 0) -> ConfidenceInterval:
        status = first_fault(
            (all_hold(self.requirements()), Status.BAD_SETTING),
            (status == Status.OK, status),
            (~jnp.any(jnp.isnan(ends)), Status.OVERFLOW),
        )
        lower, upper = void_unless_usable(status, ends)
        return ConfidenceInterval(lower, upper, status, jnp.asarray(failed_refits, dtype=jnp.int32))


class LocalMaximum(NamedTuple):
    """The likelihood's maximum in unconstrained coordinates, with the normal approximation `point + factor @ z`."""

    reparam: Reparameterisation
    point: Array
    factor: Array
    status: Array  # OK only if the maximum lies inside the parameters' range
    rivals: Array | None  # rows of coordinates, of any further maxima

    def law(self, point: Array) -> Law:
        return self.reparam.law(point)[0]

    def log_likelihood(self, point: Array) -> Array:
        return log_likelihood(self.law(point), self.reparam.data)

    def with_error(self, function: Callable[[Law], Array]) -> tuple[Array, Array]:
        """A function's estimate, and its standard error by the delta method."""
        slope, value = jax.jacfwd(lambda point: (function(self.law(point)),) * 2, has_aux=True)(self.point)
        return value, jnp.sqrt(jnp.sum(jnp.sum(slope[:, None] * self.factor, axis=0) ** 2))

    @property
    def status_of_errors(self) -> Array:
        """The data's range depends on a threshold, so the curvature says nothing of any estimate's variance."""
        regular = self.reparam.model.law.threshold not in self.reparam.names
        return first_fault((self.status == Status.OK, self.status), (regular, Status.IRREGULAR))


@stage
def local_maximum(reparam: Reparameterisation, found: MaximumLikelihood) -> LocalMaximum:
    point = jnp.stack(reparam.coordinates(found.law))
    factor = curvature_factor(lambda x: log_likelihood(reparam.law(x)[0], reparam.data), point)
    status = first_fault((found.status == Status.OK, found.status), (found._is_interior, Status.IRREGULAR))
    return LocalMaximum(reparam, point, factor, status, None if found._rivals is None else found._rivals.points)


@stage
def wald(maximum: LocalMaximum, asked: Confidence) -> ConfidenceInterval:
    """g ± z se or, for log-wald, the same in the logit of a probability or the log of any other positive target."""
    target, model = asked.target, maximum.reparam.model
    sides = asked.z_value * jnp.array([-1.0, 1.0])
    value, error = maximum.with_error(target)
    ends = value + sides * error
    if asked.kind == "log-wald" and target._range(model) is UNIT:
        logit, error = maximum.with_error(lambda law: target._unbounded(law, None)[0])
        ends = jax.nn.sigmoid(logit + sides * error)
    elif asked.kind == "log-wald" and not (target._is_parameter and target._signed(model.law)):
        ends = jnp.where(value > 0, value * jnp.exp(sides * error / jnp.where(value > 0, value, 1.0)), ends)
    return asked.judged(jnp.where(jnp.isfinite(value), ends, jnp.nan), maximum.status_of_errors)
