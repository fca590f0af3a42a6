"""Users' laws whose likelihoods have several maxima, against SciPy and against dense grids."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import interval, positive
from scipy import optimize

import irjax

pytestmark = pytest.mark.long


def transmuted(cdf, lam):
    return jnp.log(cdf * (1 + lam - lam * cdf))


Transmuted = irjax.define_family(
    "transmuted-exponentiated",
    {"theta": positive, "alpha": positive, "lam": interval(-1, 1)},
    log_cdf=lambda t, theta, alpha, lam: transmuted(1 - (1 - jnp.exp(-theta / t**2)) ** alpha, lam),
)
OwnTIR = irjax.define_family(
    "own-tir",
    {"theta": positive, "lam": interval(-1, 1)},
    log_cdf=lambda t, theta, lam: transmuted(jnp.exp(-theta / t**2), lam),
)
NarrowLogCauchy = irjax.define_family(
    "log-cauchy", {"life": positive}, log_cdf=lambda t, life: jnp.log(jnp.arctan2(0.02, -jnp.log(t / life)) / jnp.pi)
)
TWO_PEAKS = np.array([0.5, 0.7, 0.9, 0.9, 1.0, 1.2, 1.2, 1.3, 1.4, 1.6])


def log_likelihood(times, theta, alpha, lam):
    x = theta / times**2
    rest = -np.expm1(-x)
    return np.sum(
        np.log(2 * alpha * x / times) - x + (alpha - 1) * np.log(rest) + np.log1p(lam * (2 * rest**alpha - 1))
    )


def profile_in_lam(times, lam):
    found = optimize.minimize(lambda x: -log_likelihood(times, *np.exp(x), lam), [0.0, 0.3])
    return -found.fun


@pytest.mark.quick
def test_the_mle_is_the_highest_maximum_in_every_member_of_a_batch():
    samples = np.asarray(Transmuted(1.0, 1.5, 0.5).sample(jax.random.key(0), (12, 30)))
    heights = jax.jit(jax.vmap(lambda times: irjax.mle(Transmuted, times).log_likelihood))(samples)
    best = [max(profile_in_lam(times, lam) for lam in np.linspace(-1, 1, 21)) for times in samples]
    np.testing.assert_allclose(heights, best, atol=0.02)
    assert np.all(heights > np.array(best) - 1e-6)


def test_a_second_maximum_is_named_and_lies_within_the_profile_interval():
    with pytest.warns(irjax.IrjaxWarning, match="second maximum .* lam = 1,"):
        found = irjax.mle(Transmuted, TWO_PEAKS)
    assert float(found.parameters["lam"]) == pytest.approx(-0.50996, abs=1e-4)
    ends = irjax.confidence_interval(Transmuted, TWO_PEAKS, "lam", level=0.5)
    inside = [
        lam for lam in np.linspace(-1, 1, 101) if profile_in_lam(TWO_PEAKS, lam) > found.log_likelihood - 0.4549 / 2
    ]
    np.testing.assert_allclose([ends.lower, ends.upper], [min(inside), max(inside)], atol=0.021)


def test_a_users_own_law_has_the_built_in_ones_spacings_estimate():
    samples = irjax.PTIR(1.0, 1.0, 0.9).sample(jax.random.key(1), (24, 15))
    own, built_in = (
        jax.jit(jax.vmap(lambda times, law=law: irjax.point_estimate(law, times, "mps").parameters["lam"]))(samples)
        for law in (OwnTIR, "tir")
    )
    np.testing.assert_allclose(own, built_in, atol=1e-3)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_quadrature_sums_two_distant_modes():
    logs = np.array([-0.01, 0.0, 0.012, 2.99, 3.0, 3.008])
    grid = np.linspace(-2, 5, 700_001)
    weights = np.prod(1 / (1 + ((logs[:, None] - grid) / 0.02) ** 2), axis=0) * np.exp(-((grid - 1) ** 2) / 8)
    posterior = irjax.fit(NarrowLogCauchy, np.exp(logs), prior="life=lognormal:1,2")
    assert float(posterior.estimate("life")) == pytest.approx(np.average(np.exp(grid), weights=weights), rel=1e-4)
    ends = np.exp(np.interp([0.025, 0.975], np.cumsum(weights) / weights.sum(), grid))
    np.testing.assert_allclose(posterior.interval("life"), ends, rtol=1e-3)


def test_a_prior_in_conflict_with_the_data_keeps_both_modes():
    times = 100 * np.random.default_rng(0).weibull(200.0, 12)
    mu = np.unique(np.append(np.linspace(4.55, 4.65, 1500), np.linspace(0, 16, 1500)))[:, None, None]
    log_k = np.linspace(-5, 7, 400)[:, None]
    z = np.exp(log_k) * (np.log(times) - mu)
    with np.errstate(over="ignore"):
        logs = np.sum(z + log_k - np.exp(z), axis=-1) - ((mu[..., 0] - 10.5) / 0.51) ** 2 / 2
    marginal = np.exp(logs - logs.max()).sum(axis=1) * np.gradient(mu.ravel())
    far = marginal[mu.ravel() > 6].sum() / marginal.sum()
    assert 0.02 < far < 0.98
    posterior = irjax.fit("weibull", times, prior="scale=lognormal:10.5,0.51")
    hazards = np.exp(np.minimum(np.exp(log_k[:, 0]) * (np.log(200.0) - mu[..., 0]), 50))
    expected = np.average(np.exp(-hazards), weights=np.exp(logs - logs.max()) * np.gradient(mu.ravel())[:, None])
    assert float(posterior.estimate("reliability:200")) == pytest.approx(expected, rel=2e-3)


def test_chains_start_in_both_modes_and_say_that_they_disagree():
    times = np.exp([-0.01, 0.0, 0.012, 2.99, 3.0, 3.008])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        irjax.fit(NarrowLogCauchy, times, prior="life=lognormal:1,2", engine=irjax.Metropolis(draws=200, warmup=100))
    assert any("chains disagree" in str(warning.message) for warning in said)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_a_value_that_the_formula_closes_over_is_differentiated():
    times = np.array([1.0, 2.0, 3.0, 4.5])

    def scale(power):
        law = irjax.define_family("own", {"life": positive}, cumulative_hazard=lambda t, life: (t / life) ** power[0])
        return irjax.mle(law, times).parameters["life"]

    exact = jax.grad(lambda power: jnp.mean(times ** power[0]) ** (1 / power[0]))(jnp.array([2.0, 0.0]))
    np.testing.assert_allclose(jax.jit(jax.grad(scale))(jnp.array([2.0, 0.0])), exact, rtol=1e-6)
    with pytest.raises(irjax.InputError, match="at most 64 numbers"):
        jax.grad(scale)(jnp.full(100, 2.0))
