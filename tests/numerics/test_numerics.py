import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special

import irjax
from irjax import losses
from irjax._numerics.gamma import log_gamma_quantile, log_gamma_ratio
from irjax._numerics.matrices import covariance_factor
from irjax._numerics.newton import maximise
from irjax._numerics.roots import find_root
from irjax._numerics.trapezoid import checked_sum, sinh_nodes


@pytest.mark.parametrize("shape", [0.05, 0.5, 1.0, 7.0, 300.0, 1e5])
def test_gamma_quantiles_match_scipy_far_into_both_tails(shape):
    z_values = np.linspace(-7, 7, 15)
    tails = special.ndtr(-np.abs(z_values))
    expected = np.where(z_values < 0, special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))
    np.testing.assert_allclose(log_gamma_quantile(shape, z_values), np.log(expected), atol=1e-10)


@pytest.mark.parametrize(("shape", "shift"), [(0.3, 2.0), (19.5, 1.0), (25.0, -2.0), (1e9, 0.5)])
def test_gamma_ratio_matches_mpmath(shape, shift):
    with mpmath.workdps(40):
        expected = float(mpmath.loggamma(mpmath.mpf(shape) + shift) - mpmath.loggamma(shape))
    assert log_gamma_ratio(shape, shift) == pytest.approx(expected, abs=1e-12)


def test_a_root_has_implicit_derivatives_of_second_order():
    def cube_root(a):
        return find_root(lambda x: x**3 - a, 50.0)

    assert jax.jit(jax.grad(jax.grad(cube_root)))(8.0) == pytest.approx(-2 / 9 * 8 ** (-5 / 3))
    assert np.isnan(find_root(lambda x: jnp.exp(x) + 1, 0.0))


def test_newton_climbs_a_curved_valley_and_reports_its_covariance():
    mode = jax.jit(lambda x: maximise(lambda p: -100 * (p[1] - p[0] ** 2) ** 2 - (1 - p[0]) ** 2, x, 1e-12))(
        jnp.array([-1.2, 1.0])
    )
    assert mode.converged
    np.testing.assert_allclose(mode.point, 1, atol=1e-8)
    precision = np.cov(np.random.default_rng(0).normal(size=(3, 9)))
    factor = jax.jit(covariance_factor)(precision)
    np.testing.assert_allclose(factor @ factor.T, np.linalg.inv(precision))


@pytest.mark.parametrize("count", [14, 22, 48, 128])
def test_the_error_estimate_bounds_the_error_of_tilted_normals(count):
    nodes, log_weights = sinh_nodes(count)
    tilts = np.linspace(0, 9, 37)
    terms = np.exp(np.asarray(log_weights) - (np.asarray(nodes) - tilts[:, None]) ** 2 / 2) / np.sqrt(2 * np.pi)
    totals, errors = jax.jit(jax.vmap(lambda row: checked_sum(row, smooth=True)))(terms)
    assert errors[0] < 1e-5
    assert np.all((np.abs(totals - 1) < errors + 1e-12) | (errors > 0.1))


def test_classes_with_the_same_fields_never_share_compiled_code():
    assert jax.tree.structure(losses.Squared()) != jax.tree.structure(losses.DeGroot())
    assert jax.tree.structure(losses.Linex(1.0)) != jax.tree.structure(losses.RelativeLinex(1.0))


def test_batched_equals_vmap_when_the_blocks_do_not_divide_the_batch():
    rows = np.arange(21.0).reshape(7, 3)
    np.testing.assert_array_equal(irjax.batched(jnp.dot, block=3)(rows, rows), (rows**2).sum(axis=1))
