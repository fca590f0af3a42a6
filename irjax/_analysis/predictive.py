"""Predictive laws as users hold them: of a future failure, and of what the units still running will do."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from irjax._data.fleet import Fleet
from irjax._decision.forecasts import CountLaw, ExpectedFailures, WaitBound
from irjax._decision.future_questions import FutureLaw, FutureMean, FutureQuantile
from irjax._decision.futures import Future
from irjax._decision.questions import Question, probability_requirement
from irjax._decision.records import RecordBound
from irjax._errors import InputError
from irjax._numerics.checks import Real, as_numbers, library, require
from irjax._numerics.pytrees import pytree, static


@pytree
class _Predictive:
    _posterior: Any

    def _ask(self, question: Question, what: str) -> Array:
        return self._posterior._value(self._posterior.answer(question), f"The predictive {what}")

    def quantile(self, probability: Any) -> Array:
        raise NotImplementedError

    def median(self) -> Array:
        """The quantile at one half, which always exists."""
        return self.quantile(0.5)

    def interval(self, level: Real = 0.95) -> tuple[Array, Array]:
        """Two-sided bounds with equal tails."""
        require(probability_requirement(level, "level"))
        ends = self.quantile(library(level).stack([(1 - level) / 2, (1 + level) / 2], axis=-1))
        return ends[..., 0], ends[..., 1]

    def lower_bound(self, level: Real = 0.95) -> Array:
        """The value that is reached or passed with probability `level`."""
        return self.quantile(1 - level)

    def upper_bound(self, level: Real = 0.95) -> Array:
        """The value that is not passed, with probability `level`."""
        return self.quantile(level)


@pytree
class Prediction(_Predictive):
    """The predictive law of one future failure, from `Posterior.predict`. Times and probabilities may be arrays."""

    _future: Future = static()

    def cdf(self, time: Real) -> Array:
        """The probability that the failure has happened by `time`."""
        return self._ask(FutureLaw(self._future, jnp.asarray(time, dtype=float), density=False), "CDF")

    def density(self, time: Real) -> Array:
        """The derivative of `cdf`."""
        return self._ask(FutureLaw(self._future, jnp.asarray(time, dtype=float), density=True), "density")

    def quantile(self, probability: Any) -> Array:
        """The inverse of `cdf`."""
        return self._ask(FutureQuantile(self._future, as_numbers(probability)), "quantile")

    def mean(self) -> Array:
        """E Y. It does not exist while the shape is unknown, under the built-in priors."""
        if self._future.independent:
            raise InputError("The independence approximation gives bounds only. Use predict for the mean.")
        return self._ask(FutureMean(self._future), "mean")


@pytree
class Forecast(_Predictive):
    """The predictive law of how many running units fail within a horizon, from `Posterior.forecast`."""

    _fleet: Fleet | None
    _horizon: Real

    def mean(self) -> Array:
        """The expected number of failures."""
        return self._ask(ExpectedFailures(self._horizon, fleet=self._fleet), "mean")

    def cdf(self, count: Any) -> Array:
        """The probability of `count` failures or fewer."""
        return self._ask(CountLaw(self._horizon, as_numbers(count), inverse=False, fleet=self._fleet), "CDF")

    def quantile(self, probability: Any) -> Array:
        """The least count whose `cdf` reaches this probability. As a whole number it has no gradient."""
        return self._ask(CountLaw(self._horizon, as_numbers(probability), inverse=True, fleet=self._fleet), "quantile")


@pytree
class Wait(_Predictive):
    """The predictive law of the time until some more running units have failed, from `Posterior.wait`."""

    _fleet: Fleet | None
    _rank: Real

    def cdf(self, time: Real) -> Array:
        """The probability that they have failed within one positive `time`."""
        return 1 - Forecast(self._posterior, self._fleet, time).cdf(self._rank - 1)

    def quantile(self, probability: Any) -> Array:
        """The inverse of `cdf`."""
        return self._ask(WaitBound(as_numbers(probability), self._rank, fleet=self._fleet), "quantile")


@pytree
class NextRecord(_Predictive):
    """The predictive law of a further record value, from `Posterior.next_record`."""

    _rank: Real

    def quantile(self, probability: Any) -> Array:
        """The value that the record stays below with this probability."""
        return self._ask(RecordBound(as_numbers(probability), self._rank), "quantile")
