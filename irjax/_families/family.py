"""What every lifetime law provides."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from irjax._numerics.blocks import sum_blocks
from irjax._numerics.pytrees import Real
from irjax._numerics.special import LOG_2, floored_log, log1mexp, log_ceiling, masked_log

_BLOCK_ELEMENTS = 4096


class Rate(NamedTuple):
    """Says that ρ = factor · theta^power enters the likelihood as about ρ^failures · exp(-ρ · exposure)."""

    power: float
    log_factor: float
    conjugate_kinds: frozenset[str]  # the kinds of row for which that form is exact


class Family(Distribution):
    """A lifetime law as a NumPyro distribution, accurate far into both tails.

    Read a parameter as `law["theta"]`, or as `law.theta` unless NumPyro uses that name itself.

    >>> law = irjax.InverseRayleigh(theta=4.0)
    >>> float(law.log_cdf(2.0)), float(law["theta"])
    (-1.0, 4.0)
    """

    support = constraints.positive
    _name: ClassVar[str]
    _rate: ClassVar[Rate | None] = None

    def __init__(self, parameters: Mapping[str, Any], validate_args: bool | None = None) -> None:
        self._store({name: jnp.asarray(value, dtype=float) for name, value in parameters.items()}, {})
        super().__init__(self._batch_shape, validate_args=validate_args)

    @classmethod
    def _at(cls, values: Mapping[str, Any], logs: Mapping[str, Any]) -> Self:
        """An unchecked instance. Parameters in `logs` may be too large to hold as plain numbers."""
        law = object.__new__(cls)
        law._store(values, logs)
        law._event_shape, law._validate_args = (), False
        return law

    def _store(self, values: Mapping[str, Any], logs: Mapping[str, Any]) -> None:
        self._logs = dict(logs)
        for name, value in values.items():
            setattr(self, self._attribute(name), value)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(value) for value in self.get_args().values()))

    @_batch_shape.setter
    def _batch_shape(self, _: tuple[int, ...]) -> None:
        """The shape follows the parameters, so that it stays right under `vmap`."""

    @staticmethod
    def _attribute(name: str) -> str:
        return f"{name}_" if hasattr(Family, name) else name

    def __getitem__(self, name: str) -> Array:
        return getattr(self, self._attribute(name))

    def get_args(self) -> dict[str, Array]:
        return {name: self[name] for name in self.arg_constraints}

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.get_args(), self._logs), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> Self:
        return cls._at(*children)

    def _log(self, name: str) -> Array:
        return self._logs[name] if name in self._logs else masked_log(self[name])

    # A law defines the next four for times inside its support. The two tail functions need only be
    # accurate where they are far from zero: the public methods take each from the other elsewhere.

    def _log_density(self, time: Array) -> Array:
        raise NotImplementedError

    def _log_cdf(self, time: Array) -> Array:
        raise NotImplementedError

    def _log_survival(self, time: Array) -> Array:
        raise NotImplementedError

    def _log_time_at(self, log_odds: Array) -> Array:
        """The log of the time by which a unit has failed with these log odds."""
        raise NotImplementedError

    def _log_hazard(self, time: Array) -> Array:
        return self._log_density(time) - self._log_survival(time)

    def _log_odds(self, time: Array) -> Array:
        return self._log_cdf(time) - self._log_survival(time)

    def _log_scale(self) -> Array:
        """The log of a characteristic life in the data's unit: the median, unless a law has its own."""
        return self._log_time_at(jnp.zeros(()))

    def _log_exposure(self, lower: Array, upper: Array, count: Array) -> Array:
        """For a law with a `Rate`, the log of what multiplies ρ in the exponent. It ignores `theta`."""
        raise NotImplementedError

    def _rows(self, column: Array) -> Array:
        """A column of data, with its rows on a new leading axis before the parameters' axes."""
        return column.reshape(-1, *[1] * len(self.batch_shape))

    def _sum_rows(self, term: Any, live: Array, count: Array | None, *columns: Array) -> Array:
        """Σ count · term(*columns) over the live rows."""

        def block(live: Array, count: Array | None, *columns: Array) -> Array:
            terms = jnp.where(self._rows(live), term(*map(self._rows, columns)), 0.0)
            return jnp.sum(terms if count is None else self._rows(count) * terms, axis=0)

        size = max(_BLOCK_ELEMENTS // int(np.prod(self.batch_shape)), 1)
        return sum_blocks(block, live, (count, *columns), size)

    def _sum_log_density(self, live: Array, count: Array | None, times: Array) -> Array:
        return self._sum_rows(self._log_density, live, count, times)

    def _extended(self, function: Any, time: Real, before: float, at_infinity: float) -> Array:
        time = jnp.asarray(time, dtype=float)
        early, late = time <= 0, time == jnp.inf
        value = function(jnp.where(early | late, 1.0, time))
        return jnp.where(early, before, jnp.where(late, at_infinity, value))

    def _tail(self, own: Any, other: Any, time: Array) -> Array:
        direct = own(time)
        rest = other(time)
        return jnp.where(direct < -LOG_2, direct, log1mexp(-jnp.minimum(rest, -LOG_2 / 2)))

    def log_prob(self, value: Real, intermediates: Any = None) -> Array:
        """log f(t)."""
        return self._extended(self._log_density, value, -np.inf, -np.inf)

    def log_cdf(self, value: Real) -> Array:
        """log F(t)."""
        return self._extended(lambda t: self._tail(self._log_cdf, self._log_survival, t), value, -np.inf, 0.0)

    def log_survival(self, value: Real) -> Array:
        """log(1 - F(t))."""
        return self._extended(lambda t: self._tail(self._log_survival, self._log_cdf, t), value, 0.0, -np.inf)

    def log_hazard(self, value: Real) -> Array:
        """log(f(t) / (1 - F(t)))."""
        return self._extended(self._log_hazard, value, -np.inf, np.nan)

    def cdf(self, value: Real) -> Array:
        """F(t), the probability of failing by t."""
        return jnp.exp(self.log_cdf(value))

    def survival(self, value: Real) -> Array:
        """1 - F(t), the reliability at t."""
        return jnp.exp(self.log_survival(value))

    def hazard(self, value: Real) -> Array:
        """f(t) / (1 - F(t)), the failure rate among survivors."""
        return jnp.exp(self.log_hazard(value))

    def icdf(self, q: Real) -> Array:
        """The time t with F(t) = q."""
        q = jnp.asarray(q, dtype=float)
        inside = (q > 0) & (q < 1)
        safe = jnp.where(inside, q, 0.5)
        time = jnp.exp(self._log_time_at(floored_log(safe) - jnp.log1p(-safe)))
        edge = jnp.where(q == 0, self.support.lower_bound, jnp.where(q == 1, jnp.inf, jnp.nan))
        return jnp.where(inside, time, edge)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws by inversion, so they are differentiable in the parameters."""
        log_odds = jax.random.logistic(key, sample_shape + self.batch_shape)
        return jnp.exp(self._log_time_at(jnp.clip(log_odds, -log_ceiling(), log_ceiling())))

    @property
    def has_rsample(self) -> bool:
        return True
