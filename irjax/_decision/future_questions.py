"""Questions about a failure in a future test."""

from dataclasses import field, replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._decision.digits import chances_keep_digits, means_keep_digits
from irjax._decision.futures import Future, odds_table
from irjax._decision.members import members_of
from irjax._decision.outcome import Outcome
from irjax._decision.prediction import mean_failure_time, predictive_law, predictive_mean, predictive_quantiles
from irjax._decision.questions import Question, probability_requirement
from irjax._engines.engine import Resolution
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.joint import JointPosterior
from irjax._posterior.remote_modes import has_remote_mode
from irjax._posterior.targets import age_requirement

_SHARP_RANK = 10  # an order statistic with more failures on both sides is a sharp step in the parameters


@pytree
class AboutFuture(Question):
    future: Future = static()
    age: Real | None = field(default=None, kw_only=True)  # which all the future units have reached

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        return replace(self, age=age) if self.age is None else self

    def _requirements(self) -> list[Requirement]:
        return age_requirement(self.age)

    def _resolution(self, law: Law) -> Resolution:
        return Resolution.FINE if min(self.future.rank, self.future.survivors) > _SHARP_RANK else Resolution.STANDARD


@pytree
class FutureQuantile(AboutFuture):
    probability: Real

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return predictive_quantiles(posterior, self.future, self.age, self.probability)

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        tails = jnp.minimum(self.probability, 1 - self.probability)
        return chances_keep_digits(members_of(posterior, self.age), value, self.future.of, tails)

    def _requirements(self) -> list[Requirement]:
        return super()._requirements() + probability_requirement(self.probability, "probability of a prediction")


@pytree
class FutureMean(AboutFuture):
    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return predictive_mean(posterior, self.future, self.age)

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return means_keep_digits(posterior.of(mean_failure_time(self.future, self.age)), [1.0])

    def _has_remote_mode(self, posterior: JointPosterior) -> Real:
        return has_remote_mode(posterior, mean_failure_time(self.future, self.age), [Moment(power=1.0)])


@pytree
class FutureLaw(AboutFuture):
    time: Real
    density: bool = static()

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return predictive_law(members_of(posterior, self.age), odds_table(self.future), self.time, self.density)

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return chances_keep_digits(members_of(posterior, self.age), self.time, self.future.of, 1.0)

    def _requirements(self) -> list[Requirement]:
        return [*super()._requirements(), (self.time == self.time, "A time must be a number.")]
