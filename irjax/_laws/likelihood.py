"""The likelihood of censored and truncated lifetimes.

`log_terms` defines it, row by row. `log_likelihood` is their sum at many values of the parameters at once. It goes kind
by kind, so that each formula meets only the blocks of rows that need it, and takes any shorter way that the law knows.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._running.loops import sum_rows

if TYPE_CHECKING:
    from irjax._laws.law import Law


def log_terms(law: "Law", rows: Lifetimes) -> Array:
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


def log_likelihood(law: "Law", data: Lifetimes) -> Array:
    """Σ count · log P(lower < T ≤ upper | T > entry), with the density for an exact time.

    Under right truncation, the condition is also that T ≤ recorded_until.
    """
    if (integrated := law.sufficiency.integrated_log_likelihood(data)) is not None:
        return integrated
    if data._sampling is Sampling.LOWER_RECORDS:  # where each density and the CDF that divides it would cancel

        def log_reversed_hazard(own: "Law", time: Array) -> Array:
            return own.log_reversed_hazard_of_log(jnp.log(time)) - jnp.log(time)

        of_records = sum_by_law(law, data, data.rows("exact"), log_reversed_hazard, data.upper)
        return of_records + sum_of(law, "log_cdf", data, data.rows("left"), data.upper)
    total, until = _if_all_recorded(law, data), data.recorded_until
    if until is None:
        return total
    is_limited = (until < jnp.inf) & (data.weights > 0)
    total -= sum_of(law, "log_cdf", data, is_limited & (data._entry_ages == 0), until)
    if data.entry is None:
        return total
    is_late = is_limited & (data.entry > 0)
    total += sum_of(law, "log_survival", data, is_late, data.entry)
    return total - sum_of(law, "log_mass_between", data, is_late, data.entry, until)


def _if_all_recorded(law: "Law", data: Lifetimes) -> Array:
    if (whole := law.sufficiency.log_likelihood_if_all_recorded(data)) is not None:
        return whole
    total = jnp.zeros(law.batch_shape)
    of_failures = law.sufficiency.sum_log_density(data) if "exact" in data.kinds else 0.0
    if of_failures is None and "right" in data.kinds:
        total += _sum_over_both(law, data)
    elif of_failures is None:
        total += sum_of(law, "log_density", data, data.rows("exact"), data.upper)
    else:
        survived = data.rows("right") & (data.lower > 0)
        total += of_failures
        total += sum_of(law, "log_survival", data, survived, data.lower) if "right" in data.kinds else 0.0
    if "left" in data.kinds:
        total += sum_of(law, "log_cdf", data, data.rows("left"), data.upper)
    if "interval" in data.kinds:
        total += sum_of(law, "log_mass_between", data, data.rows("interval"), data.lower, data.upper)
    if data.entry is not None:
        total -= sum_of(law, "log_survival", data, (data.entry > 0) & (data.weights > 0), data.entry)
    return total


def sum_of(law: "Law", formula: str, data: Lifetimes, live: Array, *times: Array) -> Array:
    return sum_by_law(law, data, live, lambda own, *at: getattr(own, formula)(*at), *times)


def _sum_over_both(law: "Law", data: Lifetimes) -> Array:
    """Failures and survivors in one pass, since a density and a survival share most of their arithmetic."""

    def term(columns: Columns, time: Array, failed: Array, survived: Array) -> Array:
        own = law.under(columns)
        log_density = jnp.where(failed > 0, own.log_density(time), 0.0)
        return failed * log_density + survived * jnp.where(survived > 0, own.log_survival(time), 0.0)

    times, failed, survived = data._tallied()
    live = failed + survived > 0
    safe = jnp.where(live, times, _harmless(data))
    return sum_rows(term, law.batch_shape, live, None, data.covariates or {}, safe, failed, survived)


def sum_over(
    law: "Law", data: Lifetimes, live: Array, term: Callable[..., Array], *times: Array, shape: Any = None
) -> Array:
    """Σ count · term(*times) over the live rows. `shape` is the term's, if it ignores some parameters."""
    return sum_by_law(law, data, live, lambda _, *at: term(*at), *times, shape=shape)


def sum_by_law(
    law: "Law", data: Lifetimes, live: Array, term: Callable[..., Array], *times: Array, shape: Any = None
) -> Array:
    """The same of term(law, *times), where each row has the law of its own covariates."""
    # The other rows are evaluated too, so they get harmless times, in rising order.
    safe = [jnp.where(live, column, _harmless(data) * (1 + index)) for index, column in enumerate(times)]
    return sum_rows(
        lambda columns, *at: term(law.under(columns), *at),
        law.batch_shape if shape is None else shape,
        live,
        None if data._is_unit_rows else data.count,
        data.covariates or {},
        *safe,
    )


def _harmless(data: Lifetimes) -> Array:
    """A time at which a row that does not count can be evaluated."""
    latest = jnp.max(jnp.where(data.upper < jnp.inf, data.upper, data.lower))
    return jax.lax.stop_gradient(jnp.where(latest > 0, latest, 1.0))
