"""Draws in ArviZ's form."""

from typing import Any

import numpy as np
from jax import Array

from irjax._errors import InputError


def as_arviz(draws: dict[str, Array], statistics: dict[str, Array], batch_axes: int) -> Any:
    """Each array is shaped (*batch, chain, draw). ArviZ wants the chains and draws first."""
    try:
        import arviz
    except ImportError:
        raise InputError("ArviZ is not installed. Install irjax with its arviz extra.") from None
    members = ["member"] if batch_axes == 1 else [f"member_{axis}" for axis in range(batch_axes)]
    groups = {
        group: {name: np.moveaxis(np.asarray(table), (-2, -1), (0, 1)) for name, table in tables.items()}
        for group, tables in (("posterior", draws), ("sample_stats", statistics))
        if tables
    }
    dims = {name: members for tables in groups.values() for name in tables}
    return (
        arviz.from_dict(**groups, dims=dims)
        if arviz.__version__.startswith("0.")
        else arviz.from_dict(groups, dims=dims)
    )
