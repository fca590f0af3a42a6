"""Which parameters of a law cannot be told apart.

A law is not identified if some change in its parameters leaves F as it is at every time. The derivatives of the log
odds in those parameters, taken at many times, are then linearly dependent.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._numerics.special import epsilon
from irjax._running.stages import stage

# Logs or logits of the parameters. They are unlike each other, and far enough from 0 that no generator is neutral.
_COORDINATES = (0.35, -0.55, 0.8, -0.3, 0.62, -0.74, 0.47, -0.41)
_LOG_ODDS = (-9.0, -7.0, -5.0, -4.0, -3.0, -2.0, -1.2, -0.5, 0.2, 0.9, 1.6, 2.5, 3.5, 5.0, 7.0, 9.0)
_DEPENDENT = 0.65  # a singular value below this power of the machine's precision, about 1e-10, is rounding


def not_identified(names: Sequence[str]) -> str:
    return f"the model is not identified: {' and '.join(names)} can move together and leave the law as it is"


@stage
def _slopes(law: Law) -> Array:
    """Of the log odds at some of the law's quantiles, shaped (time, parameter)."""

    def at(point: Array) -> Law:
        return law.at(
            {name: own.bounds.constrain(x) for (name, own), x in zip(law.parameters.items(), point, strict=True)}
        )

    point = jnp.asarray(np.resize(_COORDINATES, len(law.parameters)))
    log_times = at(point).log_time_at(jnp.array(_LOG_ODDS))
    return jax.jacfwd(lambda moved: at(moved).log_odds_at(log_times))(point)


@lru_cache(maxsize=256)
def _confounded_sets(structure: Any, precision: float) -> tuple[tuple[str, ...], ...]:
    law = jax.tree.unflatten(structure, [])
    with jax.core.eval_context():
        table = np.asarray(_slopes(law), dtype=np.float64)
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) <= len(law.parameters):
        return ()
    columns = dict(zip(law.parameters, (table / (np.linalg.norm(table, axis=0) + precision)).T, strict=True))
    found: list[tuple[str, ...]] = []
    for names in (names for size in range(2, len(columns) + 1) for names in combinations(columns, size)):
        least = np.linalg.svd([columns[name] for name in names], compute_uv=False)[-1]
        if least < precision**_DEPENDENT and not any(set(smaller) < set(names) for smaller in found):
            found.append(names)
    return tuple(found)


def confounded_sets(law: Law) -> tuple[tuple[str, ...], ...]:
    """The smallest sets of parameters that can move together and leave the law as it is."""
    leaves, structure = jax.tree.flatten(law)
    try:
        return () if leaves else _confounded_sets(structure, epsilon())
    except Exception:  # a user's formula has a fault or no derivative, which is reported where it is used
        return ()
