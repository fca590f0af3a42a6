"""Is a law's extra part needed? It is set against the simpler law that it becomes at the edge of a range."""

from typing import NamedTuple

import jax

from irjax._classical.maximum_likelihood import MaximumLikelihood, best_fit
from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.status import Status

_AT_BOUNDARY = 2.706  # twice the gain that one parameter at the edge of its range passes in 5% of samples
# A threshold is found more closely than a regular parameter, and so gains more by chance. This is the same point for
# two degrees of freedom, which simulation bears out for a Weibull shape of 2.
_AT_THRESHOLD = 4.605


def charged_parameters(model: Model) -> float:
    """For which an information criterion penalises it. One whose estimate lies at the edge of its range counts too."""
    return len(model.free) + model.law.search.parameters_for_search


class Need(NamedTuple):
    simpler: Law
    gain: float | None  # in log-likelihood, if that has a maximum
    is_needed: bool


def need_of(model: Model, data: Lifetimes, found: MaximumLikelihood) -> Need | None:
    """From the model's `best_fit`. None if there is no simpler law, or the likelihoods cannot tell."""
    law = model.law
    if not law.search.simpler or getattr(law.in_use, "own", None) not in model.free:
        return None
    simpler = [Model(plain, {}) for plain in law.search.simpler if plain.free]
    fits = [(jax.device_get(best_fit(plain, data)), plain) for plain in simpler]
    fits = [(fit, plain) for fit, plain in fits if int(fit.status) == Status.OK]
    found = jax.device_get(found)
    if not fits or int(found.status) != Status.OK:
        return None
    fit, plain = max(fits, key=lambda pair: pair[0].log_likelihood)
    gain = max(float(found.log_likelihood - fit.log_likelihood), 0.0)
    extra = charged_parameters(model) - charged_parameters(plain)
    by_chance = _AT_THRESHOLD if law.threshold == getattr(law.in_use, "own", None) else _AT_BOUNDARY
    return Need(plain.law, gain, gain > (extra if law.search.may_fit_best_at_edge else by_chance / 2))
