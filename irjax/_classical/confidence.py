"""Several confidence intervals from one sample, which share its maximum and its bootstrap."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from irjax._classical.bootstrap import Statistics, bootstrap, statistics
from irjax._classical.intervals import BOOTSTRAP_KINDS, Confidence, ConfidenceInterval, local_maximum, wald
from irjax._classical.maximum_likelihood import MaximumLikelihood
from irjax._classical.profile import profile
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, first_fault
from irjax._posterior.lost_digits import keeps_digits
from irjax._running.stages import stage

_statistics = stage(statistics)


def confidence_intervals(
    reparam: Reparameterisation,
    found: MaximumLikelihood,
    asked: list[Confidence],
    resample: Callable[[list[Any]], Statistics],
) -> list[ConfidenceInterval]:
    """The model has no priors. `resample` gives the bootstrap's refits of some targets, if any are needed."""
    targets = {id(one.target): one.target for one in asked if one.kind in BOOTSTRAP_KINDS}
    if targets:
        observed, refits = _statistics(reparam.model, reparam.data, [*targets.values()]), resample([*targets.values()])
    if any(one.kind not in BOOTSTRAP_KINDS for one in asked):
        maximum = local_maximum(reparam, found)

    def interval(one: Confidence) -> ConfidenceInterval:
        if one.kind in BOOTSTRAP_KINDS:
            return bootstrap(one, list(targets).index(id(one.target)), observed, refits)
        return (profile if one.kind == "profile" else wald)(maximum, one)

    def checked(one: Confidence) -> ConfidenceInterval:
        if not reparam.model.law.may_overflow:
            return interval(one)
        return _unless_digits_are_lost(interval(one), one, found)

    return list(map(checked, asked))


@stage
def _unless_digits_are_lost(
    interval: ConfidenceInterval, asked: Confidence, found: MaximumLikelihood
) -> ConfidenceInterval:
    is_sound = (found.status != Status.OK) | keeps_digits(asked.target, found.law)
    status = first_fault((is_sound, Status.LOST_DIGITS), (False, interval.status))
    return asked.judged(jnp.stack(interval[:2]), status, interval.failed_refits)
