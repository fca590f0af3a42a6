"""Starting points for a law of whose parameters nothing is known but their ranges."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import first_failure, log_time_moments
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real

_MOST_GUESSES = 4096  # all the combinations for six parameters; for more, a fixed sample of them
_THRESHOLD_SHARES = (0.1, 0.6, 0.9, 0.99)  # of the first failure


def blind_guesses(free: Mapping[str, Range], threshold: str | None, data: Lifetimes) -> dict[str, Array]:
    """Each parameter is tried as a pure number, a time and a rate."""
    log_time, _ = log_time_moments(data)

    def options(name: str, limits: Range) -> list[Real]:
        if name == threshold:
            return [share * first_failure(data) for share in _THRESHOLD_SHARES]
        if limits.lower is None and limits.upper is None:
            return [0.0, log_time, jnp.exp(log_time)]
        coordinates: list[Real] = [0.0, log_time, -log_time, 2 * log_time] if limits.upper is None else [-2.0, 0.0, 2.0]
        return coordinates if limits.is_positive else [limits.bounds.constrain(x) for x in coordinates]

    lists = [jnp.array(options(name, limits)) for name, limits in free.items()]
    sizes = [len(column) for column in lists]
    if math.prod(sizes) <= _MOST_GUESSES:
        picks = np.indices(sizes).reshape(len(sizes), -1)
    else:
        picks = np.random.default_rng(0).integers(sizes, size=(_MOST_GUESSES, len(sizes))).T
    return {name: column[pick] for name, column, pick in zip(free, lists, picks, strict=True)}
