"""A whole family from one function."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from irjax._errors import InputError
from irjax._families.family import Family
from irjax._numerics.roots import find_root
from irjax._numerics.special import log1mexp, log_ceiling, masked_log, with_finite_gradients


class Defined(Family):
    """A law known through the log of one tail, from which the rest follows by autodiff and root finding."""

    _log_tail: ClassVar[Callable[..., Array]]
    _tail_is_survival: ClassVar[bool]

    def __init__(self, *values: Any, validate_args: bool | None = None, **named: Any) -> None:
        parameters = dict(zip(self.arg_constraints, values, strict=False)) | named
        if set(parameters) != set(self.arg_constraints) or len(parameters) != len(values) + len(named):
            raise InputError(f"{self._name} takes the parameters {', '.join(self.arg_constraints)}.")
        super().__init__(parameters, validate_args)

    def _evaluate(self, derive: Callable[[Callable[[Array], Array], Array], Array], time: Array) -> Array:
        """derive(log tail, time), guarded against overflow in the user's formula."""

        def function(time: Array, *values: Array) -> Array:
            parameters = dict(zip(self.arg_constraints, values, strict=True))
            return derive(lambda t: type(self)._log_tail(t, **parameters), time)

        return with_finite_gradients(function)(time, *self.get_args().values())

    def _side(self, survival: bool, time: Array) -> Array:
        if survival == self._tail_is_survival:
            return self._evaluate(lambda tail, t: tail(t), time)
        return self._evaluate(lambda tail, t: log1mexp(-tail(t)), time)

    def _log_cdf(self, time: Array) -> Array:
        return self._side(False, time)

    def _log_survival(self, time: Array) -> Array:
        return self._side(True, time)

    def _log_slope(self, tail: Callable[[Array], Array], time: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(tail, (time,), (time,))
        return value, masked_log(-slope if self._tail_is_survival else slope) - jnp.log(time)

    def _log_density(self, time: Array) -> Array:
        def log_density(tail: Callable[[Array], Array], time: Array) -> Array:
            value, log_slope = self._log_slope(tail, time)
            return jnp.where(value == -jnp.inf, -jnp.inf, value + log_slope)

        return self._evaluate(log_density, time)

    def _log_hazard(self, time: Array) -> Array:
        if self._tail_is_survival:
            return self._evaluate(lambda tail, t: self._log_slope(tail, t)[1], time)
        return super()._log_hazard(time)

    def _log_time_at(self, log_odds: Array) -> Array:
        # The double log makes both sides close to linear in log time for most laws.
        sign = 1 if self._tail_is_survival else -1
        wanted = jnp.log(jax.nn.softplus(sign * log_odds))

        def residual(log_time: Array) -> Array:
            return sign * (self._evaluate(lambda tail, t: masked_log(-tail(t)), jnp.exp(log_time)) - wanted)

        start = jnp.zeros(np.broadcast_shapes(self.batch_shape, jnp.shape(log_odds)))
        return find_root(residual, start, -log_ceiling(), log_ceiling())


def define_family(
    name: str,
    parameters: Mapping[str, Any],
    *,
    log_cdf: Callable[..., Array] | None = None,
    cumulative_hazard: Callable[..., Array] | None = None,
) -> type[Family]:
    """A lifetime law from its parameters' NumPyro constraints and either log F(t) or H(t) = -log(1 - F(t)).

    The function takes the time and then the parameters by name, and works elementwise in `jax.numpy`.

    >>> from numpyro.distributions.constraints import positive
    >>> Exponential = irjax.define_family(
    ...     "exponential", {"life": positive}, cumulative_hazard=lambda time, life: time / life
    ... )
    >>> round(float(irjax.fit(Exponential, [1.0, 2.0, 3.0]).estimate("life")), 6)
    3.0
    """
    if (log_cdf is None) == (cumulative_hazard is None):
        raise InputError("Give exactly one of log_cdf and cumulative_hazard.")
    if not parameters:
        raise InputError("A family needs at least one parameter.")
    for parameter, constraint in parameters.items():
        if not parameter.isidentifier() or parameter.startswith("_"):
            raise InputError(f"{parameter!r} cannot name a parameter: use letters, digits and inner underscores.")
        if not isinstance(constraint, constraints.Constraint) or constraint.is_discrete or constraint.event_dim:
            raise InputError(
                f"The support of {parameter} must be a continuous scalar constraint from "
                "numpyro.distributions.constraints, such as positive, real or interval(0, 1)."
            )

    def log_survival(time: Array, **values: Array) -> Array:
        assert cumulative_hazard is not None
        return -cumulative_hazard(time, **values)

    members = {
        "_name": name,
        "arg_constraints": dict(parameters),
        "_log_tail": staticmethod(log_cdf or log_survival),
        "_tail_is_survival": log_cdf is None,
    }
    return type(name.title().replace("-", ""), (Defined,), members)
