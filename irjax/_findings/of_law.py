"""What `irjax law` reports: a law's properties at each combination of some values of its parameters."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._errors import InputError, unknown
from irjax._findings.figures import Cause, Figure, Inline, Reason
from irjax._laws.entropies import mode_of, renyi_entropy, shannon_entropy
from irjax._laws.law import Law
from irjax._laws.moments import standardised_moment
from irjax._model.status import Status
from irjax._numerics.checks import require
from irjax._running.stages import stage
from irjax._running.threads import at_once

MOST_ROWS = 1000


@dataclass(frozen=True)
class RenyiEntry:
    order: float
    value: Figure


@dataclass(frozen=True)
class Properties:
    truth: dict[str, float]
    mean: Figure
    variance: Figure
    skewness: Figure
    kurtosis: Figure
    median: Figure
    mode: Figure
    entropy: Figure
    renyi: list[RenyiEntry] | None = None


@dataclass(frozen=True)
class LawResult:
    model: str
    only: Inline[Properties | None]  # a single row is repeated at the top level
    rows: list[Properties]


def at_truths(law: Law, truths: Mapping[str, Sequence[float]]) -> Law:
    """The law at every combination of these values, along one axis."""
    for name in sorted(set(truths) - set(law.parameters)):
        raise unknown(f"parameter of {law.name}", name, law.parameters)
    given = {name: [law.default_values[name]] for name in law.fixed_by_default} | dict(truths)
    if lacking := [name for name in law.parameters if name not in given]:
        raise InputError(f"{law.name} needs a value for {' and '.join(lacking)}, as in --truth {lacking[0]}=1.")
    require((law.parameters[n].contains(np.array(x)), f"{n} must be {law.parameters[n]}.") for n, x in given.items())
    if np.prod([len(values) for values in given.values()]) > MOST_ROWS:
        raise InputError(f"The lists make over {MOST_ROWS:,} combinations. Shorten them.")
    columns = np.array(list(itertools.product(*(given[name] for name in law.parameters))), dtype=float).T
    return law.at(dict(zip(law.parameters, columns, strict=True)))


@stage
def _moments(law: Law) -> list[Array]:
    return [law.mean(), law.variance(), standardised_moment(law, 3), standardised_moment(law, 4)]


@stage
def _of_density(law: Law, orders: list[float]) -> list[Array]:
    median = jnp.exp(law.log_time_at(jnp.zeros(law.batch_shape)))
    return [median, mode_of(law), shannon_entropy(law), *(renyi_entropy(law, order) for order in orders)]


def _figure(value: float) -> Figure:
    if np.isnan(value):
        return Figure(value, reason=Reason(Status.LOST_DIGITS, "could not be computed: it rests on too far a tail"))
    return Figure(value, reason=Cause.INFINITE_PROPERTY.reason if np.isinf(value) else None)


def properties_of(law: Law, orders: list[float]) -> LawResult:
    require((0 < order < np.inf, "The order of Rényi's entropy must be positive.") for order in orders)
    moments, others = jax.device_get(at_once(lambda: _moments(law), lambda: _of_density(law, orders)))
    table = np.transpose([np.broadcast_to(column, law.batch_shape) for column in (*moments, *others)])

    def row(index: int, values: list[float]) -> Properties:
        mean, variance, skewness, kurtosis, median, mode, *entropies = map(_figure, values)
        if law.may_never_fail:
            entropies = [Figure(np.nan, reason=Cause.NO_DENSITY.reason)] * len(entropies)
        truth = {name: float(law[name][index]) for name in law.parameters}
        renyi = list(map(RenyiEntry, orders, entropies[1:])) or None
        return Properties(truth, mean, variance, skewness, kurtosis, median, mode, entropies[0], renyi)

    rows = [row(index, values) for index, values in enumerate(table.tolist())]
    return LawResult(law.name, rows[0] if len(rows) == 1 else None, rows)
