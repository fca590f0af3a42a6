"""A sample as a regression sees it: log times, and the offset g(x) - g(x in use) that each effect multiplies."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._numerics.checks import Real
from irjax._numerics.matrices import covariance_factor
from irjax._numerics.special import epsilon

_RIDGE = 1e-3  # an effect of which the failures say nothing is then guessed to be zero


class DesignMatrix(NamedTuple):
    log_times: Array  # at which the rows were last seen
    offsets: dict[str, Array]
    shares: Array  # of all units
    shares_of_failures: Array  # or of all units, if none failed
    log_stretches: Real = 0.0  # by the effects that are fixed

    @classmethod
    def of(cls, data: Lifetimes, offsets: dict[str, Array]) -> Self:
        times = jnp.where(data.upper < jnp.inf, data.upper, data.lower)
        units = jnp.where(times > 0, data.weights, 0.0)
        failed = jnp.where(data.upper < jnp.inf, units, 0.0)
        failed = jnp.where(jnp.sum(failed) > 0, failed, units)
        return cls(jnp.log(jnp.where(times > 0, times, 1.0)), offsets, units / jnp.sum(units), failed / jnp.sum(failed))

    def less(self, fixed: Mapping[str, Real]) -> Self:
        """The design of the other effects."""
        return self._replace(
            offsets={name: column for name, column in self.offsets.items() if name not in fixed},
            log_stretches=sum(fixed[name] * column for name, column in self.offsets.items() if name in fixed),
        )

    def typical(self, column: Array) -> Array:
        return jnp.sum(self.shares_of_failures * column)

    def spread_of_failures(self, column: Array) -> Array:
        """Its standard deviation over them. None counts as 1."""
        variance = self.typical((column - self.typical(column)) ** 2)
        return jnp.sqrt(jnp.where(variance > epsilon(), variance, 1.0))

    def log_ages(self, times: Array) -> Array:
        """From a typical failure's, once the fixed effects are taken out."""
        return jnp.log(times) - self.log_stretches - self.typical(self.log_times)

    def spread(self, effect: str) -> Array:
        """Of its offset over all units. If they share one offset, its distance from use stands in."""
        column = self.offsets[effect]
        mean = jnp.sum(self.shares * column)
        spread = jnp.sqrt(jnp.sum(self.shares * (column - mean) ** 2))
        return jnp.where(spread > epsilon() ** 0.5 * jnp.abs(mean), spread, jnp.where(mean == 0, 1.0, jnp.abs(mean)))

    def standardised(self, offsets: Mapping[str, Real]) -> list[Array]:
        """From those of a typical failure, in `spread`s."""
        return [(offsets[name] - self.typical(column)) / self.spread(name) for name, column in self.offsets.items()]

    def least_squares(self) -> dict[str, Array]:
        """The effects that best explain the failures' log times."""
        columns = jnp.stack(self.standardised(self.offsets))
        weighted = self.shares_of_failures * columns
        factor = covariance_factor(jnp.sum(weighted[:, None] * columns, axis=-1) + _RIDGE * jnp.eye(len(columns)))
        slopes = factor @ (factor.T @ jnp.sum(weighted * (self.log_times - self.log_stretches), axis=-1))
        return {name: slope / self.spread(name) for name, slope in zip(self.offsets, slopes, strict=True)}
