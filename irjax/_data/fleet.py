"""The units that are still running, as a short table of ages."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._data.padding import padded_length
from irjax._data.sampling import Sampling
from irjax._errors import InputError
from irjax._numerics.checks import library
from irjax._numerics.pytrees import pytree
from irjax._running.stages import is_direct, stage

MOST_AGES = 48
_YOUNG = 2e-4  # of the oldest age; below this, bins need not narrow any further


@pytree
class Removed:
    """What becomes of a unit that fails: here it leaves the fleet. These classes are part of a program's structure."""


@pytree
class Repaired:
    """It goes on as it was just before it failed."""


@pytree
class Renewed:
    """A new unit takes its place at once."""


AfterFailure = Removed | Repaired | Renewed


class Fleet(NamedTuple):
    """`MOST_AGES` rows, or with covariates any number. Some may hold no units."""

    ages: Array
    units: Array
    covariates: dict[str, Array] | None = None
    leaves_at: Array | None = None  # the age beyond which a failure does not count
    after_failure: AfterFailure = Removed()


Fleet._column_table = Fleet._fields.index("covariates")  # type: ignore[attr-defined]  # as for `Lifetimes`


def _distinct(ages: Array, units: Array) -> tuple[Fleet, Array]:
    """A row for each age, and whether there was room for all."""
    known = jnp.unique(
        jax.lax.stop_gradient(jnp.where(units > 0, ages, jnp.inf)), size=MOST_AGES + 1, fill_value=np.inf
    )
    row = jnp.searchsorted(known, jax.lax.stop_gradient(ages))
    total, lived = (jax.ops.segment_sum(column, row, MOST_AGES) for column in (units, units * ages))
    return Fleet(lived / jnp.where(total > 0, total, 1.0), total), known[-1] == jnp.inf


def _grouped(ages: Array, units: Array) -> Fleet:
    """Two ages for each bin, which keep its number of units and the first three moments of their ages: a Gauss rule.

    The bins are even in a blend of age and log age, since a hazard can be steep at either end.
    """
    bins, constant = MOST_AGES // 2, jax.lax.stop_gradient(ages)
    youngest, oldest = jnp.min(jnp.where(units > 0, constant, jnp.inf)), jnp.max(jnp.where(units > 0, constant, 0.0))
    unit = jnp.where(oldest > 0, oldest, 1.0)

    def position(age: Array) -> Array:
        return jnp.log(age / unit + _YOUNG) / -np.log(_YOUNG).item() + age / unit

    share = (position(constant) - position(youngest)) / (position(oldest) - position(youngest))
    row = jnp.clip(jnp.nan_to_num(share * bins), 0, bins - 1).astype(int)
    total = jax.ops.segment_sum(units, row, bins)

    def average(values: Array) -> Array:
        return jax.ops.segment_sum(units * values, row, bins) / jnp.where(total > 0, total, 1.0)

    mean = average(ages / unit)
    variance, third = (average((ages / unit - mean[row]) ** order) for order in (2, 3))
    spread_out = variance > 1e-12
    variance = jnp.where(spread_out, variance, 1.0)
    lean = jnp.where(spread_out, third / (2 * variance), 0.0)
    half, side = jnp.sqrt(variance + lean**2), np.array([[-1.0], [1.0]])
    nodes = mean + lean + jnp.where(spread_out, side * half, 0.0)
    return Fleet(unit * jnp.maximum(nodes, 0.0).ravel(), (total * (1 - side * lean / half) / 2).ravel())


def after_failure_in(sampling: Sampling, renews: bool = False) -> AfterFailure:
    if renews and sampling is Sampling.REPAIRS:
        raise InputError("These units are repaired when they fail, and so not renewed. Leave out renew.")
    return Renewed() if renews else Repaired() if sampling is Sampling.REPAIRS else Removed()


def survivors(data: Lifetimes, after_failure: AfterFailure | None = None) -> Fleet:
    """The right-censored rows that have not left. By default, a failure is followed by what followed it in the data."""
    if not data._sampling.has_survivors:
        data = Lifetimes(data.lower, data.upper, data._running, data.kinds, None, data.covariates)
    return _still_running(data)._replace(after_failure=after_failure or after_failure_in(data._sampling))


def _still_running(data: Lifetimes) -> Fleet:
    if data.leaves_at is not None:
        xp, running = library(data), data._running
        staying = Lifetimes(data.lower, data.upper, running, data.kinds, None, data.covariates)
        return _still_running(staying)._replace(leaves_at=xp.max(xp.where(running > 0, data.leaves_at, 0.0)))
    if data.covariates is None:
        return _by_age(data)
    if not is_direct(data):
        return Fleet(data.lower, data._running, data.covariates)
    # Rows of count 0 would be dropped, and one must be left.
    return _by_age_and_covariates(Rows.of(replace(data, count=None))._replace(count=np.asarray(data._running)))


def fleet_of_rows(data: Lifetimes) -> tuple[Fleet, np.ndarray]:
    """The running units with no ages merged, and for each row of the data the row of that fleet which is like it."""
    running, xp = data._running, library(data)
    leaves_at = None if data.leaves_at is None else xp.max(xp.where(running > 0, data.leaves_at, 0.0))
    columns, rows = [data.lower, *(data.covariates or {}).values()], np.arange(len(data.lower))
    if is_direct(data):
        table, rows = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        spare, rows = (0, padded_length(len(table)) - len(table)), rows.ravel()
        columns, running = (
            list(np.pad(table, (spare, (0, 0)), mode="edge").T),
            np.pad(np.bincount(rows, running), spare),
        )
    covariates = dict(zip(data.covariates or {}, columns[1:], strict=True))
    return Fleet(columns[0], running, covariates or None, leaves_at), rows


def _by_age_and_covariates(rows: Rows) -> Fleet:
    """A row for each kind of unit. Rows that are alike lie close together, so that evenly spaced ones stand for all."""
    from scipy.spatial import KDTree  # slow to import, and most fits need none

    assert rows.covariates is not None
    running = rows.count > 0
    table = np.column_stack([rows.lower, *rows.covariates.values()])[running if running.any() else [0]]
    table, slot = np.unique(table, axis=0, return_inverse=True)
    units = np.bincount(slot.ravel(), rows.count[running]) if running.any() else np.zeros(1)
    order = KDTree(table / np.maximum(table.std(axis=0), 1e-300 + np.abs(table[0]) * 1e-9), leafsize=1).indices
    spare = (0, (MOST_AGES if len(order) <= MOST_AGES else padded_length(len(order))) - len(order))
    ages, *columns = np.pad(table[order], (spare, (0, 0)), mode="edge").T
    return Fleet(ages, np.pad(units[order], spare), dict(zip(rows.covariates, columns, strict=True)))  # type: ignore[arg-type]


@stage
def _by_age(data: Lifetimes) -> Fleet:
    """Exactly if there are few distinct ages, and otherwise grouped."""
    ages, units = jnp.asarray(data.lower), jnp.where(data.upper == jnp.inf, data.weights, 0.0)
    exact, fits = _distinct(ages, units)
    ages, units = (jnp.where(fits, *pair) for pair in zip(exact[:2], _grouped(ages, units)[:2], strict=True))
    return Fleet(jnp.where(units > 0, ages, jnp.max(ages)), units)
