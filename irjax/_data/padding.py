"""Rows of count 0 that bring a sample to one of a few lengths, so that files share compiled programs."""

from typing import Any

import jax
import numpy as np

from irjax._data.joining import GROUP
from irjax._data.lifetimes import Lifetimes
from irjax._running.stages import is_direct

_SHORTEST = 128  # most files fit in this
_DOUBLING_FROM = 2048  # below this, compiling costs more than idle rows do, so the lengths are a factor of 4 apart


def padded_length(rows: int) -> int:
    length = _SHORTEST
    while length < rows:
        length *= 4 if length < _DOUBLING_FROM else 2
    return length


def padded(data: Lifetimes, *used_with: Any) -> Lifetimes:
    """One sample. The new rows repeat the last, and follow it. Inside a caller's own program none are needed.

    Pooled groups take their own rows from the sample, so its idle rows cost them nothing, and it may be long.
    """
    if not is_direct(data, used_with):
        return data
    shortest = _DOUBLING_FROM if GROUP in (data.covariates or ()) else 0
    spare = (0, padded_length(max(len(data.lower), shortest)) - len(data.lower))
    longer = jax.tree.map(lambda column: np.pad(column, spare, mode="edge"), data)
    return Lifetimes(**vars(longer) | {"count": np.pad(data.weights, spare), "_unit": None})
