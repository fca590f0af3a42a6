import jax
import jax.numpy as jnp
import numpy as np
import pytest

from irjax._numerics.quick_logs import quick_log, quick_power, with_quick_logs

EPSILON = np.finfo(float).eps


def test_a_quick_log_has_every_digit_over_the_whole_range_and_near_one():
    random = np.random.default_rng(0)
    near_one = 1 + random.uniform(-1, 1, 2000) * 10 ** random.uniform(-15, -1, 2000)
    ends = [1.0, np.sqrt(0.5), np.nextafter(np.sqrt(0.5), 0), np.finfo(float).tiny, np.finfo(float).max]
    x = np.concatenate([10 ** random.uniform(-307, 308, 2000), random.uniform(0.5, 2, 2000), near_one, ends])
    np.testing.assert_allclose(quick_log(x), np.log(x), rtol=5 * EPSILON)
    np.testing.assert_array_equal(
        quick_log(np.array([0.0, -0.0, np.inf, -1.0, -np.inf, np.nan])), [-np.inf, -np.inf, np.inf, *[np.nan] * 3]
    )


def test_a_quick_power_is_numpys_for_bases_of_any_sign():
    bases = np.array([-3.0, -0.2, 0.0, 1e-200, 0.7, 1.0, 40.0, np.inf])[:, None]
    exponents = np.array([-3.0, -2.0, -0.5, 0.0, 0.3, 1.0, 2.0, 2.5, 7.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(quick_power(bases, exponents), bases**exponents, rtol=1e-13)


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_a_formula_keeps_its_values_and_second_derivatives(precision, tolerance):
    def formula(parameters, time):
        scale, shape, change = parameters
        worn = jnp.maximum(time - change, 0.0) ** (2 + shape)  # a base of zero
        series = jnp.sum((-time[:, None] / 9) ** jnp.arange(4, dtype=precision), axis=1)  # and a negative one
        return jnp.sum(jnp.log(-jnp.expm1(-((time / scale) ** shape) - worn)) + series + time**0.5)

    at = np.array([1.3, 1.7, 1.0], precision), np.linspace(0.2, 2.0, 300, dtype=precision)
    quick = with_quick_logs(formula)
    assert all(name in str(jax.make_jaxpr(quick)(*at)) for name in ("quick_log", "quick_power"))
    assert quick(*at).dtype == precision
    np.testing.assert_allclose(quick(*at), formula(*at), rtol=tolerance)
    np.testing.assert_allclose(jax.hessian(quick)(*at), jax.hessian(formula)(*at), rtol=tolerance)
