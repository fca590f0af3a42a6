"""The power of time in which each parameter of a user's formula is measured: 1 for a scale, and -1 for a rate.

A change of unit leaves F as it is, so ∂F / ∂log t + Σ power · ∂F / ∂(linked value) = 0 at every time.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from irjax._families.law_checks import TIMES, trial
from irjax._running.effort import compiler_options

_TAIL = 1e-4  # a time at which less than this has failed, or is left, says too little
_AGREEMENT = 0.02  # between the powers found at different values of the parameters


class Power(NamedTuple):
    typical: float
    is_constant: bool  # it is not for θ in exp(-θ t^k), or for a law that has no scale


@lru_cache(maxsize=64)
def time_powers(definition: Any, digest: str) -> dict[str, Power]:
    ranges, found = definition.parameters, trial(definition, digest)

    def tail(logs: Any, time: Any, values: dict[str, Any]) -> Any:
        """After small changes in log time, and in each linked value."""
        changes = zip(ranges.items(), logs[1:], strict=True)
        moved = {n: values[n] * (1 + x) if limits.is_positive else values[n] + x for (n, limits), x in changes}
        return definition.function(time * (1 + logs[0]), **moved)

    def slopes(time: Any, values: dict[str, Any]) -> Any:
        return jax.jacfwd(tail)(jnp.zeros(1 + len(ranges)), time, values)

    with jax.core.eval_context():
        everywhere = jax.jit(jax.vmap(jax.vmap(slopes, (0, None)), (None, 0)), compiler_options=compiler_options())
        tables = np.asarray(everywhere(TIMES, found.values), dtype=np.float64)
    solved = []
    for cdf, table in zip(found.cdf, tables, strict=True):
        rows = table[(cdf > _TAIL) & (cdf < 1 - _TAIL) & np.isfinite(table).all(axis=1) & (table[:, 0] != 0)]
        if len(rows) > len(ranges):
            solved.append(np.linalg.lstsq(rows[:, 1:] / rows[:, :1], -np.ones(len(rows)), rcond=None)[0])
    powers = np.array(solved or [np.eye(len(ranges))[0]]).T
    return {
        name: Power(round(float(np.median(row)), 2), bool(np.ptp(row) < _AGREEMENT))
        for name, row in zip(ranges, powers, strict=True)
    }
