"""Parametric bootstrap intervals, from the refits of samples drawn from the fitted law."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._classical.intervals import Confidence, ConfidenceInterval, local_maximum
from irjax._classical.maximum_likelihood import maximise_likelihood
from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.schemes import Scheme
from irjax._model.status import Status, first_fault, void_unless_usable
from irjax._running.devices import members_at_once
from irjax._running.stages import stage

RESAMPLES, FEWEST_RESAMPLES, MOST_RESAMPLES = 1000, 40, 20_000
_REFITS_AT_ONCE = 100


class Statistics(NamedTuple):
    """Each target's MLE and standard error, along the last axis. They are NaN where there are none."""

    values: Array
    errors: Array
    status: Array
    status_of_errors: Array


def statistics(model: Model, sample: Lifetimes, targets: list[Any]) -> Statistics:
    found = maximise_likelihood(model, sample)
    maximum = local_maximum(Reparameterisation(model, sample), found)
    values = jnp.stack([target(found.law) for target in targets])
    errors = jnp.stack([maximum.with_error(target)[1] for target in targets])
    return Statistics(
        values, void_unless_usable(maximum.status_of_errors, errors), found.status, maximum.status_of_errors
    )


def resampled(model: Model, fitted: Law, scheme: Scheme, targets: list[Any], key: Array, count: int) -> Statistics:
    def refit(key: Array) -> Statistics:
        return statistics(model, scheme._draw(key, fitted), targets)

    # Whole blocks only, since a remainder would be compiled apart.
    blocks = -(-count // members_at_once(_REFITS_AT_ONCE))
    keys = jax.random.split(key, count)[jnp.arange(blocks * -(-count // blocks)).reshape(blocks, -1) % count]
    return jax.tree.map(lambda table: table.reshape(-1, *table.shape[2:])[:count], jax.lax.map(jax.vmap(refit), keys))


def _quantiles(values: Array, probabilities: Array) -> Array:
    """Of the B values that are not NaN: the order statistics (B + 1) p, interpolated."""
    ordered, last = jnp.sort(values), jnp.sum(~jnp.isnan(values)) - 1
    position = jnp.clip((last + 2) * probabilities - 1, 0, last)
    below, above = (ordered[rounded(position).astype(int)] for rounded in (jnp.floor, jnp.ceil))
    return jnp.where(above < jnp.inf, below + (position - jnp.floor(position)) * (above - below), above)


@stage
def bootstrap(asked: Confidence, column: int, observed: Statistics, refits: Statistics) -> ConfidenceInterval:
    """The percentiles of the refits or, for bootstrap-t, [g - t*(1 - α/2) se, g - t*(α/2) se]."""
    tails = jnp.stack([1 - asked.level, 1 + asked.level]) / 2
    value, replicates = observed.values[column], refits.values[:, column]
    if asked.kind == "bootstrap-p":
        ends, status = _quantiles(replicates, tails), observed.status
    else:
        replicates = (replicates - value) / refits.errors[:, column]
        ends, status = value - _quantiles(replicates, tails[::-1]) * observed.errors[column], observed.status_of_errors
    failed = jnp.sum(jnp.isnan(replicates))
    status = first_fault((status == Status.OK, status), (failed <= len(replicates) / 2, Status.REFITS_FAILED))
    return asked.judged(ends, status, failed)
