"""The likelihood of censored and truncated lifetimes, row by row."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law


def log_terms(law: Law, rows: Lifetimes) -> Array:
    """count · log P(lower < T ≤ upper | entry < T ≤ recorded_until), with the density for an exact time.

    The law's parameters broadcast against the rows. A row of count 0 gives 0.
    """
    law, is_live = law.under(rows.covariates or {}), rows.weights > 0
    last_seen = jnp.where(rows.upper < jnp.inf, rows.upper, rows.lower)
    harmless = jnp.where(is_live & (last_seen > 0), last_seen, 1.0)

    def at_rows(chosen: Array, formula: str, *times: Array) -> Array:
        """The other rows are evaluated too. They get rising times of their own size, so that no gradient is NaN."""
        safe = [jnp.where(chosen, column, (1 + place) * harmless) for place, column in enumerate(times)]
        return jnp.where(chosen, getattr(law, formula)(*safe), 0.0)

    observed: dict[str, tuple[Any, ...]] = {
        "exact": ("log_density", rows.upper),
        "right": ("log_survival", rows.lower),
        "left": ("log_cdf", rows.upper),
        "interval": ("log_mass_between", rows.lower, rows.upper),
    }
    total = jnp.zeros(())
    for kind in rows.kinds:
        total += at_rows(rows.rows(kind) & (last_seen > 0), *observed[kind])

    entry, until = rows._filled("entry"), rows._filled("recorded_until")
    is_late, is_limited = is_live & (entry > 0), is_live & (until < jnp.inf)
    if rows.entry is not None:
        total -= at_rows(is_late & ~is_limited, "log_survival", entry)
    if rows.recorded_until is not None:
        total -= at_rows(is_limited & ~is_late, "log_cdf", until)
    if rows.entry is not None and rows.recorded_until is not None:
        total -= at_rows(is_late & is_limited, "log_mass_between", entry, until)
    return rows.weights * total
