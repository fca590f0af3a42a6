"""Tied failure times, which show that the times were rounded."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import KINDS, Lifetimes
from irjax._numerics.checks import Real


class Ties(NamedTuple):
    """Among the exact failures of units that ran under the same conditions."""

    anywhere: bool
    at_first: bool
    step: float  # the least gap between two failure times or from zero: they were rounded to no more than this

    @classmethod
    def of(cls, data: Lifetimes) -> Self:
        exact = np.asarray(data.rows("exact"))
        if not exact.any():
            return cls(False, False, np.nan)
        table = np.column_stack([*(data.covariates or {}).values(), data.upper])[exact]
        table, slot = np.unique(table, axis=0, return_inverse=True)
        is_tied = np.bincount(slot.ravel(), np.asarray(data.weights)[exact]) > 1
        opens_cell = np.append(True, np.any(table[1:, :-1] != table[:-1, :-1], axis=1))
        step = np.diff(np.unique(table[:, -1]), prepend=0.0).min()
        return cls(bool(is_tied.any()), bool(is_tied[opens_cell].any()), float(step))


def as_rounded(data: Lifetimes, step: Real) -> tuple[Lifetimes, Array]:
    """Each exact failure as one within half a step of its time, and the summed logs of those intervals' widths."""
    exact = data.lower == data.upper
    lower = jnp.where(exact, jnp.maximum(data.lower - step / 2, data._entry_ages), data.lower)
    upper = jnp.where(exact, data.upper + step / 2, data.upper)
    kinds = tuple(kind for kind in KINDS[1:] if kind in (*data.kinds, "interval"))
    log_widths = jnp.sum(data.weights * jnp.log(jnp.where(exact, upper - lower, 1.0)))
    return Lifetimes(lower, upper, data.count, kinds, data.entry, data.covariates, data.recorded_until), log_widths
