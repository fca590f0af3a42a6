"""Draws in ArviZ's form."""

from typing import Any

import jax
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError, warn
from irjax._laws.law import Law
from irjax._laws.likelihood import log_terms
from irjax._running.stages import stage

_MOST_TERMS = 250_000_000  # 2 GB


@stage
def _terms(law: Law, draws: dict[str, Array], data: Lifetimes) -> Array:
    if np.ndim(data.lower) > 1:
        return jax.vmap(_terms)(law, draws, data)
    return log_terms(law.at({name: values[..., None] for name, values in draws.items()}), data)


def terms_at_draws(law: Law, draws: dict[str, Array], data: Lifetimes) -> np.ndarray | None:
    """The pointwise log-likelihood, shaped (*batch, chain, draw, row). One sample's rows of count 0 are left out."""
    if next(iter(draws.values())).size * np.shape(data.lower)[-1] > _MOST_TERMS:
        warn("The pointwise log-likelihood would take over 2 GB, so it is left out. irjax.log_likelihood gives parts.")
        return None
    terms = np.asarray(_terms(law, dict(draws), data))
    return terms if np.ndim(data.lower) > 1 else terms[..., np.asarray(data.weights) > 0]


def as_arviz(draws: dict[str, Array], statistics: dict[str, Array], terms: np.ndarray | None, batch_axes: int) -> Any:
    """Each array is shaped (*batch, chain, draw), and the terms have rows too. ArviZ wants chains and draws first."""
    try:
        import arviz
    except ImportError:
        raise InputError("ArviZ is not installed. Install irjax with its arviz extra.") from None
    members = ["member"] if batch_axes == 1 else [f"member_{axis}" for axis in range(batch_axes)]
    by_row = {} if terms is None else {"lifetimes": terms}
    groups = {
        group: {
            name: np.moveaxis(np.asarray(table), (batch_axes, batch_axes + 1), (0, 1)) for name, table in tables.items()
        }
        for group, tables in (("posterior", draws), ("sample_stats", statistics), ("log_likelihood", by_row))
        if tables
    }
    dims = {name: members for tables in groups.values() for name in tables} | {
        name: [*members, "row"] for name in by_row
    }
    return (
        arviz.from_dict(**groups, dims=dims)
        if arviz.__version__.startswith("0.")
        else arviz.from_dict(groups, dims=dims)
    )
