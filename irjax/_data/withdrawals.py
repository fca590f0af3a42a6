"""The sample of a test that withdraws survivors at its failures."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import register


@register
class Withdrawals(Lifetimes):
    """The failures, and then the survivors at the same times in the same order.

    Knowing that layout, a likelihood evaluates the law once for each pair of rows.
    """

    @classmethod
    def at(cls, times: Array, failed: Real, withdrawn: Real) -> Self:
        upper = jnp.concatenate([times, jnp.full_like(times, jnp.inf)])
        count = jnp.concatenate([failed, withdrawn]).astype(float)
        return cls(jnp.concatenate([times, times]), upper, count, ("exact", "right"))

    def _tallied(self) -> tuple[Real, Real, Real]:
        half = len(self.lower) // 2
        return self.lower[:half], self.count[:half], self.count[half:]
