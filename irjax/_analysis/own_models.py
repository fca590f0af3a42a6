"""The likelihood, for models that users write themselves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.conditions import conditions_of
from irjax._data.covariates import names_in
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._errors import InputError
from irjax._laws import likelihood
from irjax._laws.law import Law, as_law


def _law_and_rows(law: Any, data: Any) -> tuple[Law, Lifetimes]:
    own = as_law(law)
    if isinstance(law, type) or not isinstance(own, Law):
        raise InputError(f"Pass a law with its parameters, such as irjax.Weibull(scale=1.0, shape=2.0), not {law!r}.")
    if isinstance(data, Lifetimes):
        rows = data
    else:
        rows = Lifetimes.from_times(data) if np.ndim(data) > 1 and not hasattr(data, "columns") else as_lifetimes(data)
    conditions = conditions_of(own)  # a covariate that the data leave out is as in use
    present = tuple(each for each in conditions.covariates if each.column in names_in(rows.covariates or {}))
    return own, conditions._replace(covariates=present).applied_to(rows) if present else rows


def _broadcast_shape(law: Law, shape: tuple[int, ...], what: str, remedy: str) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(law.batch_shape, shape)
    except ValueError:
        raise InputError(
            f"The law's parameters have the shape {law.batch_shape}, which does not broadcast against the {what} "
            f"{shape}. {remedy}"
        ) from None


def log_likelihood(law: Any, data: Any, pointwise: bool = False) -> Array:
    """Σ count · log P(lower < T ≤ upper | T > entry), with the density for an exact time.

    It has no combinatorial constant. Under right truncation, the condition is also that T ≤ recorded_until.

    Args:
        law: A `Family` with its parameters, which may be arrays.
        data: `Lifetimes`, or an array of failure times. Stacked samples have leading axes.
        pointwise: Whether to give each row's term. Only then do the parameters broadcast against the rows, so that
            each row may have a law of its own. Otherwise every value of the parameters meets all the rows.

    Returns:
        The totals, shaped as the parameters and the stacked samples broadcast. With `pointwise`, the terms, shaped as
        the parameters and the rows broadcast.

    >>> data = irjax.Lifetimes.from_times([2.0, 2.0], failed=[False, False])
    >>> round(float(irjax.log_likelihood(irjax.Rayleigh(1.0), data)), 6)
    -4.0
    >>> irjax.log_likelihood(irjax.Rayleigh(jnp.array([1.0, 2.0])), data, pointwise=True).round(6).tolist()
    [-2.0, -0.5]
    """
    own, rows = _law_and_rows(law, data)
    if pointwise:
        remedy = "Give each parameter a value for each row, as in scale[group], or a last axis of length 1."
        shape = _broadcast_shape(own, np.shape(rows.lower), "rows'", remedy)
        return jnp.broadcast_to(likelihood.log_terms(own, rows), shape)
    if not (members := np.shape(rows.lower)[:-1]):
        return likelihood.log_likelihood(own, rows)
    remedy = "For every pair, give the parameters a last axis of length 1."
    shape = _broadcast_shape(own, members, "stacked data's", remedy)
    laws = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), own)
    samples = jax.tree.map(
        lambda column: jnp.broadcast_to(column, (*shape, column.shape[-1])).reshape(-1, column.shape[-1]), rows
    )
    return jax.vmap(likelihood.log_likelihood)(laws, samples).reshape(shape)


def observe(name: str, law: Any, data: Any) -> None:
    """Add the censored and truncated log-likelihood of each row to the NumPyro model that is running.

    Args:
        name: Of the site, under which `numpyro.infer.log_likelihood` and ArviZ find the rows' terms.
        law: A `Family`. Each of its parameters is one number, or has a value for each row.
        data: `Lifetimes`, or an array of failure times.

    >>> from numpyro.infer.util import log_density
    >>> survivor = irjax.Lifetimes.from_times([2.0], failed=[False])
    >>> round(float(log_density(lambda: irjax.observe("lives", irjax.Rayleigh(1.0), survivor), (), {}, {})[0]), 6)
    -2.0
    """
    import numpyro  # slow to import, and most fits need none

    own, rows = _law_and_rows(law, data)
    terms = log_likelihood(own, rows, pointwise=True)
    if terms.size > np.size(rows.lower):
        raise InputError(
            f"The law's parameters have the shape {own.batch_shape} and the rows {np.shape(rows.lower)}, so each row "
            "would count several times. Give each parameter one number, or one for each row, as in scale[group]."
        )
    numpyro.factor(name, terms)
