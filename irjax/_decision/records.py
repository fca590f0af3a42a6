"""The prediction of further record values."""

from dataclasses import field, replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from irjax._data.fleet import Fleet, Repaired
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._decision.digits import chances_keep_digits
from irjax._decision.forecasts import WaitBound
from irjax._decision.members import Member, members_of
from irjax._decision.outcome import Outcome
from irjax._decision.questions import Question
from irjax._errors import InputError
from irjax._laws.derived import after
from irjax._laws.log_scale import Raised
from irjax._numerics.checks import Real, Requirement, library
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.joint import JointPosterior


@pytree
class RecordBound(Question):
    """The quantiles of further record number `rank`.

    Beyond the last, upper records come as the failures of one repaired unit of that age. Lower records are the upper
    records of 1 / T.
    """

    probability: Real
    rank: Real = 1
    last: Real | None = field(default=None, kw_only=True)  # None stands for the last in the data
    is_lower: bool = static(default=False, kw_only=True)
    _is_polished = False

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        if not data._sampling.is_records:
            raise InputError("These data are no record values. Make them with Lifetimes.from_records.")
        is_lower, xp = data._sampling is Sampling.LOWER_RECORDS, library(data)
        is_record = data.rows("exact")  # and no padding
        last = xp.min(xp.where(is_record, data.upper, xp.inf)) if is_lower else xp.max(is_record * data.lower)
        return replace(self, last=last, is_lower=is_lower)

    @property
    def _age(self) -> Real:
        assert self.last is not None
        return 1 / self.last if self.is_lower else self.last

    def _members(self, posterior: JointPosterior) -> list[Member]:
        members = members_of(posterior)
        return [own._replace(law=Raised.of(own.law, -1.0)) for own in members] if self.is_lower else members

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        unit = Fleet(jnp.reshape(self._age, 1), jnp.ones(1), after_failure=Repaired())
        probability = 1 - self.probability if self.is_lower else self.probability
        wait = WaitBound(probability, self.rank, fleet=unit)._quantiles(self._members(posterior))
        value = self._age + wait.value
        return (
            wait._replace(value=1 / value, error=wait.error / value**2) if self.is_lower else wait._replace(value=value)
        )

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        members = [own._replace(law=after(own.law, self._age)) for own in self._members(posterior)]
        waits = (1 / value if self.is_lower else value) - self._age
        return chances_keep_digits(members, waits, 1.0, jnp.minimum(self.probability, 1 - self.probability))

    def _requirements(self) -> list[Requirement]:
        return WaitBound(self.probability, self.rank)._requirements()
