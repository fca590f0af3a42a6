"""Remaining life, mean life and forecasts, against sums over a plain NumPy grid and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import LogNormal
from numpyro.distributions.constraints import positive
from scipy import integrate, optimize, special, stats

import irjax
from irjax._data.fleet import survivors
from irjax._decision.counts import Count
from irjax._laws.derived import Remaining
from irjax._posterior.nodes import Draws

pytestmark = pytest.mark.long

BEARINGS, CAGES = irjax.datasets.load("ball-bearings"), irjax.datasets.load("bearing-cage")
Lomax = irjax.define_family(
    "lomax", {"size": positive, "power": positive}, log_cdf=lambda t, size, power: jnp.log(1 - (1 + t / size) ** -power)
)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (irjax.Weibull(3.0, 0.3), stats.weibull_min(0.3, scale=3.0)),
        (irjax.Weibull(3.0, 12.0), stats.weibull_min(12.0, scale=3.0)),
        (irjax.Lognormal(0.5, 2.0), stats.lognorm(2.0, scale=np.exp(0.5))),
        (irjax.LogLogistic(2.0, 1.02), stats.fisk(1.02, scale=2.0)),
        (irjax.Rayleigh(1.0, 3.0), stats.rayleigh(3.0)),
        (Lomax(2.0, 1.5), stats.lomax(1.5, scale=2.0)),
    ],
)
def test_means_and_remaining_life_match_scipy(law, exact):
    @jax.jit
    def ours(law):
        rest = Remaining.of(law._law, 2.5)
        lives = jnp.exp(rest.log_time_at(jnp.array([-14.0, 0.0])))
        return irjax.MeanLife()(law), irjax.RestrictedMean(3.5)(law), irjax.MeanLife()(rest), lives, rest.log_cdf(lives)

    mean, restricted, residual, lives, log_cdf = ours(law)
    served = [integrate.quad(exact.sf, 0, end, points=[min(3.0, end / 1.1)], limit=200)[0] for end in (3.5, 2.5)]
    expected = exact.mean(), served[0], (exact.mean() - served[1]) / exact.sf(2.5)
    np.testing.assert_allclose([mean, restricted, residual], expected, rtol=3e-6)
    np.testing.assert_allclose(lives, exact.isf(exact.sf(2.5) * special.expit([14.0, 0.0])) - 2.5, rtol=1e-5)
    np.testing.assert_allclose(log_cdf, special.log_expit([-14.0, 0.0]), rtol=1e-7)


@pytest.mark.quick
def test_the_rest_of_a_life_and_the_mean_life_of_ball_bearings():
    posterior = irjax.fit("weibull", BEARINGS)
    used = posterior.at_age(60.0)
    assert used.estimate("reliability:20", "absolute") == pytest.approx(0.66128558, rel=1e-5)
    assert used.estimate("quantile:0.1", "absolute") == pytest.approx(5.7005467, rel=1e-5)
    assert used.estimate("shape") == posterior.estimate("shape")
    assert used.predict().cdf(20.0) == pytest.approx(1 - float(used.estimate("reliability:20")), rel=1e-6)
    assert used.answer(irjax.Estimate("quantile:0.1")).status == irjax.Status.DIVERGENT
    np.testing.assert_allclose(posterior.interval("mean"), [58.523478, 90.938664], rtol=1e-4)
    assert posterior.answer(irjax.Estimate("mean")).status == irjax.Status.DIVERGENT

    # Given the shape k, scale^-k is Gamma(n, Σ x^k), so E 1 / mean is a sum over k alone.
    times, k = BEARINGS.lower, np.linspace(0.3, 6, 2000)
    totals = np.sum(times ** k[:, None], axis=1)
    weights = special.softmax(21 * np.log(k) + k * np.log(times).sum() - 23 * np.log(totals))
    reciprocal = weights @ (special.poch(23, 1 / k) * totals ** (-1 / k) / special.gamma(1 + 1 / k))
    assert posterior.estimate("mean", "entropy") == pytest.approx(1 / reciprocal, rel=1e-6)


def test_a_mean_life_can_have_an_atom_at_infinity_and_still_a_median():
    times = stats.fisk(1.3, scale=5.0).ppf((np.arange(20) + 0.5) / 20)
    posterior = irjax.fit("log-logistic", times)
    log_scale, shape = np.linspace(-1, 4.5, 1500)[:, None], np.exp(np.linspace(-1, 1.4, 1501))
    weights = special.softmax(sum(stats.fisk.logpdf(t, shape, scale=np.exp(log_scale)) for t in times))
    means = np.where(shape > 1, np.exp(log_scale) / np.sinc(1 / shape), np.inf)
    lower, upper = posterior.interval("mean")
    assert 0.05 < weights[np.isinf(means)].sum() < 0.2 and upper == np.inf
    assert weights[means <= lower].sum() == pytest.approx(0.025, abs=1e-4)
    assert weights[means <= posterior.estimate("mean", "absolute")].sum() == pytest.approx(0.5, abs=2e-4)
    assert posterior.answer(irjax.Estimate("mean")).status == irjax.Status.DIVERGENT


def test_the_bearing_cages_forecast():
    posterior = irjax.fit("weibull", CAGES)
    assert posterior.forecast(300).mean() == pytest.approx(4.583361, rel=1e-6)
    assert [int(end) for end in posterior.forecast(300).interval()] == [0, 12]
    np.testing.assert_allclose(posterior.wait().interval(), [2.0054458, 372.40753], rtol=1e-4)
    with pytest.raises(irjax.InputError, match="Only 1,697"):
        posterior.wait(2000).median()
    with pytest.raises(irjax.InputError, match="No unit is still running"):
        irjax.fit("weibull", BEARINGS).forecast(5).mean()


@pytest.mark.parametrize("horizon", [0.02, 0.5, 1.5, 4.0])
@pytest.mark.quick
def test_the_count_at_given_parameters_is_the_convolution_of_binomials(horizon):
    ages, units = np.array([0.0, 0.3, 1.0, 2.0, 3.5]), np.array([40, 7, 300, 1, 12])
    chances = -np.expm1((ages / 2) ** 3 - ((ages + horizon) / 2) ** 3)
    mass = np.ones(1)
    for count, chance in zip(units, chances, strict=True):
        mass = np.convolve(mass, stats.binom.pmf(np.arange(count + 1), count, chance))
    fleet = survivors(irjax.Lifetimes(ages, np.full(5, np.inf), units.astype(float)))
    np.testing.assert_allclose(cdf_at_weibull(fleet, 2.0, 3.0, horizon, np.arange(361.0)), np.cumsum(mass), atol=1e-6)


@jax.jit
def cdf_at_weibull(fleet, scale, shape, horizon, counts):
    law = irjax.Weibull(jnp.full((1, 1), scale), shape)._law
    count = Count.within(law, law, fleet, horizon)
    return jax.vmap(lambda k: count.cdf(Draws(jnp.zeros((1, 1))), k)[0])(counts)


@pytest.mark.parametrize(("shape", "horizon"), [(0.5, 0.001), (2.0, 0.1), (8.0, 0.05)])
def test_grouping_the_ages_of_a_million_survivors_loses_little(shape, horizon):
    ages, units = np.random.default_rng(0).beta(1.0, 2.0, 10_000), np.full(10_000, 100.0)
    chances = -np.expm1((ages / 1.5) ** shape - ((ages + horizon) / 1.5) ** shape)
    mean, spread = units @ chances, np.sqrt(units @ (chances * (1 - chances)))
    counts = np.round(mean + spread * np.linspace(-3, 3, 361))
    z, skew = (counts + 0.5 - mean) / spread, units @ (chances * (1 - chances) * (1 - 2 * chances)) / spread**3
    edgeworth = stats.norm.cdf(z) - stats.norm.pdf(z) * skew / 6 * (z**2 - 1)
    fleet = survivors(irjax.Lifetimes(ages, np.full(10_000, np.inf), units))
    np.testing.assert_allclose(cdf_at_weibull(fleet, 1.5, shape, horizon, counts), edgeworth, atol=2e-3)


@pytest.mark.parametrize("horizon", [3.0, 30.0, 3000.0])
def test_a_forecast_far_larger_than_the_failures_seen_steps_between_nodes_and_is_still_right(horizon):
    """Five failures among a million, so the posterior's spread swamps the count's own."""
    data = irjax.Lifetimes.from_times([0.2, 0.4, 0.5, 0.7, 0.9, 1.0], [1] * 5 + [0], [1] * 5 + [1e6])
    forecast, rate = irjax.fit("exponential", data).forecast(horizon), stats.gamma(5, scale=1 / (1e6 + 2.7))
    rates = rate.ppf((np.arange(200_000) + 0.5) / 200_000)
    for count, probability in zip(forecast.interval(), (0.025, 0.975), strict=True):
        below, reached = (stats.binom.cdf(k, 10**6, -np.expm1(-rates * horizon)).mean() for k in (count - 1, count))
        assert below - 2e-5 < probability <= reached + 2e-5
        assert forecast.cdf(count) == pytest.approx(reached, abs=2e-5)


def test_forecast_bounds_are_calibrated_when_truths_come_from_the_prior():
    """The randomised probability transform of a count is uniform if, and only if, all its bounds hold."""
    random, size = np.random.default_rng(1), 400
    scale, shape = np.exp(random.normal([[0.7], [0.6]], 0.3, (2, size)))
    ages, lives = np.repeat([0.4, 0.8, 1.2], 10), scale[:, None] * random.weibull(shape[:, None], (size, 30))
    later = np.sum((lives > ages) & (lives <= ages + 0.6), axis=1)
    prior = {"scale": LogNormal(0.7, 0.3), "shape": LogNormal(0.6, 0.3)}

    def transform(lives, count):
        data = irjax.Lifetimes.from_times(jnp.minimum(lives, ages), lives <= ages)
        posterior = irjax.fit("weibull", data, prior=prior, engine=irjax.Quadrature((24, 24), tolerance=1e-2))
        return posterior.forecast(0.6).cdf(jnp.stack([count - 1, count]))

    below, reached = np.array(jax.jit(jax.vmap(transform))(lives, later)).T
    assert stats.kstest(random.uniform(below, reached), "uniform").pvalue > 0.01
    assert np.mean((reached >= 0.05) & (below < 0.95)) > 0.88


def test_forecasts_waits_and_ages_have_gradients():
    """With one failure the exponential rate is exponential, so each answer is a short formula in the exposure."""

    def answers(age, horizon):
        posterior = irjax.fit("exponential", irjax.Lifetimes.from_times(jnp.stack([1.0, age]), [1, 0], [1, 4]))
        used = posterior.at_age(age).estimate(irjax.Reliability(horizon))
        return jnp.stack([posterior.forecast(horizon).mean(), posterior.wait().median(), used])

    def exact(age, horizon):
        exposure = 1 + 4 * age
        return jnp.stack([4 * horizon / (exposure + horizon), exposure / 4, exposure / (exposure + horizon)])

    ours, theirs = (jax.jit(jax.jacrev(function, (0, 1)))(2.0, 3.0) for function in (answers, exact))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "fix", "name", "survival"),
    [
        ("weibull", {"shape": 1.5}, "scale", lambda t, x: stats.weibull_min.logsf(t, 1.5, scale=x)),
        ("lognormal", {"sigma": 0.8}, "mu", lambda t, x: stats.norm.logsf(np.log(t), x, 0.8)),
    ],
)
def test_with_no_failure_the_weibayes_bound_is_the_classical_one(model, fix, name, survival):
    clean = irjax.Lifetimes.from_times([3.0, 5.0, 9.0], [0, 0, 0], [4, 2, 10])
    with pytest.raises(irjax.ImproperPosteriorError, match=f"{name}=weibayes") as refusal:
        irjax.fit(model, clean, fix=fix)
    assert "fix a parameter" not in str(refusal.value)
    classical = optimize.brentq(lambda x: clean.count @ survival(clean.lower, x) - np.log(0.05), 1.0, 100.0)
    bound = irjax.fit(model, clean, fix=fix, prior=f"{name}=weibayes").interval(name, 0.9)[0]
    assert bound == pytest.approx(classical, rel=1e-4)


def test_with_no_failure_a_prior_on_the_shape_gives_a_lower_bound():
    clean = irjax.Lifetimes.from_times([100.0], [0], [30])
    posterior = irjax.fit("weibull", clean, prior=["scale=weibayes", "shape=lognormal:0.7,0.25"])
    bound = float(posterior.interval("scale", 0.9)[0])  # given the shape, 30 (100 / scale)^shape is exponential
    below = stats.lognorm(0.25, scale=np.exp(0.7)).expect(lambda shape: np.exp(-30 * (100 / bound) ** shape))
    assert below == pytest.approx(0.05, abs=1e-5)
