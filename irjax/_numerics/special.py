"""Special functions in log space, with gradients that stay finite."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.pytrees import Real

LOG_2 = float(np.log(2))
LOG_SQRT_2PI = float(np.log(2 * np.pi) / 2)


def epsilon() -> float:
    return float(np.finfo(jnp.result_type(float)).eps)


def tiny() -> float:
    return float(np.finfo(jnp.result_type(float)).tiny)


def single_precision() -> bool:
    return epsilon() > 1e-10


def log_ceiling() -> float:
    """The largest exponent used, with room left for sums and derivatives."""
    return 80.0 if single_precision() else 680.0


def capped_exp(x: Real) -> Array:
    """exp(x), saturating rather than overflowing: a zero weight times infinity would be NaN."""
    return jnp.exp(jnp.minimum(x, log_ceiling()))


def overflowing_exp(x: Real) -> Array:
    """exp(x), whose derivative is zero rather than infinite where the value overflows."""
    fits = x < np.log(np.finfo(jnp.result_type(float)).max)
    return jnp.where(fits, jnp.exp(jnp.where(fits, x, 0.0)), jnp.inf + jax.lax.stop_gradient(x))


def floored_log(x: Real) -> Array:
    return jnp.log(jnp.maximum(x, tiny()))


def masked_log(x: Real) -> Array:
    """log(x), and minus infinity with a zero gradient where x is not positive."""
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), -jnp.inf)


def log1mexp(x: Real) -> Array:
    """log(1 - exp(-x)) for x >= 0, accurate at both ends."""
    small = x < LOG_2
    return jnp.where(
        small,
        floored_log(-jnp.expm1(-jnp.where(small, x, 1.0))),
        jnp.log1p(-jnp.exp(-jnp.where(small, 1.0, x))),
    )


def log1mexp_exp(log_x: Real) -> Array:
    """log(1 - exp(-x)) from log x, to absolute accuracy, also where x underflows."""
    bounded = jnp.clip(log_x, -40.0, 10.0)
    return jnp.where(log_x < -40.0, log_x, jnp.log(-jnp.expm1(-jnp.exp(bounded))))


def log_mixture(weight_a: Real, log_a: Array, weight_b: Real, log_b: Array) -> Array:
    """log(weight_a a + weight_b b), where one of the weights may be exactly zero."""
    shift = jax.lax.stop_gradient(
        jnp.maximum(jnp.where(weight_a > 0, log_a, -jnp.inf), jnp.where(weight_b > 0, log_b, -jnp.inf))
    )
    cap = log_ceiling() / 4
    a, b = (jnp.exp(jnp.minimum(term - shift, cap)) for term in (log_a, log_b))
    return shift + jnp.log(weight_a * a + weight_b * b)


@jax.custom_jvp
def log_product(factors: Array) -> Array:
    """The log of the product along the first axis: one `log` in place of many."""
    return floored_log(jnp.prod(factors, axis=0))


@log_product.defjvp
def _log_product_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_product(primals[0]), jnp.sum(tangents[0] / jnp.maximum(primals[0], tiny()), axis=0)


def with_finite_gradients(function: Callable[..., Array]) -> Callable[..., Array]:
    """An elementwise function whose partial derivatives are zero wherever they would not be finite.

    A user's formula overflows at remote quadrature nodes. Those nodes have no weight, yet one NaN
    among their derivatives would spoil the gradient of the whole sum.
    """
    guarded: Any = jax.custom_jvp(function)

    @guarded.defjvp
    def _jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value = guarded(*primals)
        change = jnp.zeros_like(value)
        for index, tangent in enumerate(tangents):

            def along(x: Array, index: int = index) -> Array:
                return function(*primals[:index], x, *primals[index + 1 :])

            partial = jax.jvp(along, (primals[index],), (jnp.ones_like(primals[index]),))[1]
            change += jnp.where(jnp.isfinite(partial) & jnp.isfinite(value), partial, 0.0) * tangent
        return value, change

    return lambda *arguments: guarded(*(jnp.asarray(a, dtype=float) for a in arguments))
