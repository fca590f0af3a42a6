"""Special functions in log space, with gradients that stay finite."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real

LOG_2 = float(np.log(2))
LOG_SQRT_2PI = float(np.log(2 * np.pi) / 2)


def epsilon() -> float:
    return float(np.finfo(jnp.result_type(float)).eps)


def tiny() -> float:
    return float(np.finfo(jnp.result_type(float)).tiny)


def single_precision() -> bool:
    return epsilon() > 1e-10


def default_tolerance() -> float:
    """The estimated relative error beyond which an answer is refused."""
    return 1e-3 if single_precision() else 1e-4


def log_ceiling() -> float:
    """The largest exponent used, with room left for sums and derivatives."""
    return 80.0 if single_precision() else 680.0


def capped_exp(x: Real) -> Array:
    """exp(x), saturating rather than overflowing: a zero weight times infinity would be NaN."""
    return jnp.exp(jnp.minimum(x, log_ceiling()))


def vanishing_log() -> float:
    """Below the exponential of this, a number is lost when added to 1."""
    return -18.0 if single_precision() else -38.0


@jax.custom_jvp
def overflowing_exp(x: Real) -> Array:
    """exp(x), whose derivative saturates at the ceiling, so that a remote node cannot spoil a gradient."""
    return jnp.exp(x)


overflowing_exp.defjvps(lambda change, _, x: change * capped_exp(x))


def floored_log(x: Real) -> Array:
    return jnp.log(jnp.maximum(x, tiny()))


def masked_log(x: Real) -> Array:
    """log(x), and minus infinity with a zero gradient where x is zero or less."""
    return jnp.where(x <= 0, -jnp.inf, jnp.log(jnp.where(x <= 0, 1.0, x)))


def log_plus(log_x: Array, y: Real | None) -> Array:
    """log(x + y) from log x. It has a derivative in y where y is zero, and None stands for that too."""
    if y is None:
        return log_x
    shift = jax.lax.stop_gradient(jnp.maximum(log_x, masked_log(y)))
    shift = jnp.where(shift == -jnp.inf, 0.0, shift)
    return shift + masked_log(jnp.exp(log_x - shift) + y * capped_exp(-shift))


def log1mexp(x: Real) -> Array:
    """log(1 - exp(-x)) for x >= 0, accurate at both ends."""
    small = x < LOG_2
    return jnp.where(
        small,
        masked_log(-jnp.expm1(-jnp.where(small, x, 1.0))),
        jnp.log1p(-jnp.exp(-jnp.where(small, 1.0, x))),
    )


def log1mexp_exp(log_x: Real) -> Array:
    """log(1 - exp(-x)) from log x, to absolute accuracy, also where x underflows."""
    bounded = jnp.clip(log_x, vanishing_log(), np.log(-2 * vanishing_log()).item())
    return jnp.where(log_x < vanishing_log(), log_x, jnp.log(-jnp.expm1(-jnp.exp(bounded))))


def log_exprel(x: Real) -> Array:
    """log((exp(x) - 1) / x), which is smooth through 0."""
    is_small = jnp.abs(x) < 0.1  # where the series below is within 1e-16, and the closed form's derivatives cancel
    size, square = jnp.where(is_small, 1.0, jnp.abs(x)), jnp.where(is_small, x, 0.0) ** 2
    series = x / 2 + square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    return jnp.where(is_small, series, jnp.maximum(x, 0.0) + jnp.log(-jnp.expm1(-size) / size))


def log_softplus(x: Real) -> Array:
    """log log(1 + exp(x)): from the log odds of failure, the log of the cumulative hazard."""
    return jnp.where(x < vanishing_log(), x, jnp.log(jax.nn.softplus(jnp.maximum(x, vanishing_log()))))


def log_odds_of_hazard(log_x: Real) -> Array:
    """The inverse of `log_softplus`: from the log of the cumulative hazard, the log odds of failure."""
    return capped_exp(log_x) + log1mexp_exp(log_x)


def other_cumulative_hazard(log_x: Array) -> Array:
    """log(-log(1 - p)) from log(-log p). It is its own inverse."""
    x = overflowing_exp(log_x)
    middle = jnp.log(-log1mexp(jnp.clip(x, np.exp(vanishing_log()).item(), -vanishing_log())))
    small = jnp.log(-jnp.minimum(log_x, vanishing_log()))
    return jnp.where(log_x < vanishing_log(), small, jnp.where(x > -vanishing_log(), -x, middle))


def log_mixture(weight_a: Real, log_a: Array, weight_b: Real, log_b: Array) -> Array:
    """log(weight_a a + weight_b b), where one of the weights may be exactly zero."""
    shift = jax.lax.stop_gradient(
        jnp.maximum(jnp.where(weight_a > 0, log_a, -jnp.inf), jnp.where(weight_b > 0, log_b, -jnp.inf))
    )
    shift, cap = jnp.where(shift == -jnp.inf, 0.0, shift), log_ceiling() / 4
    a, b = (jnp.exp(jnp.minimum(term - shift, cap)) for term in (log_a, log_b))
    return shift + jnp.log(weight_a * a + weight_b * b)


@jax.custom_jvp
def log_product(factors: Array) -> Array:
    """The log of the product along the first axis: one `log` in place of many."""
    return floored_log(jnp.prod(factors, axis=0))


@log_product.defjvp
def _log_product_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_product(primals[0]), jnp.sum(tangents[0] / jnp.maximum(primals[0], tiny()), axis=0)


@jax.custom_jvp
def already_known(computed: Array, known: Array) -> Array:
    """The known value with the computed one's derivative, so that only a gradient pays for computing it."""
    return known


@already_known.defjvp
def _known_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return primals[0], tangents[0]
