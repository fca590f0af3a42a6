"""The moments that are finite whatever the data: those of a bounded integrand, and those that the prior has.

If E g is finite under a proper prior, then by Fubini's theorem it is finite under the posterior for almost every
sample, whatever the law. These proofs are plain arithmetic, so on plain numbers they are made before any tracing.
"""

import numpy as np

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._model.model import Model
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real
from irjax._posterior.targets import Target


def factors(moment: Moment) -> list[Moment]:
    return [Moment(**{kind: number}) for kind, number in moment._asdict().items() if number is not None]


def is_bounded(factor: Moment, bounds: Bounds) -> Real:
    """Whether one factor is bounded for a target in this range."""
    has_lower, has_upper = bounds.lower is not None, bounds.upper is not None
    lower = -1.0 if bounds.lower is None else bounds.lower
    if factor.power is not None:
        return ((factor.power >= 0) & has_lower & has_upper) | ((factor.power <= 0) & (lower > 0))
    if factor.rate is not None:
        return ((factor.rate <= 0) & has_lower) | ((factor.rate >= 0) & has_upper)
    assert factor.inverse_rate is not None
    return ((factor.inverse_rate <= 0) & (lower >= 0)) | (lower > 0)


class _PriorsRule(TailRule):
    """Which moments the prior has. The posterior may have more, so only an answer of True is of use."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def parameter(self, name: str, moment: Moment) -> Finite:
        tails = self.model.prior_tails(name)
        if tails is None:
            return None
        if self.model.law.parameters[name].is_positive:
            return tails.allow(moment)
        # The tails are those of the value itself, and a normal one tames every power and exponential of it.
        tamed = (tails.lower.order == np.inf) & (tails.upper.order == np.inf)
        return moment.inverse_rate is None and tamed & (moment.power is None or moment.power >= 0)


def is_guaranteed(model: Model, target: Target, moment: Moment) -> Real:
    bounds, is_proper = target._range(model), model.has_proper_prior()
    guaranteed: Real = True
    for factor in factors(moment):
        by_prior = target._is_finite(_PriorsRule(model), factor)
        guaranteed &= is_bounded(factor, bounds) | (False if by_prior is None else is_proper & by_prior)
    return guaranteed
