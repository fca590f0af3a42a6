import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import irjax
from irjax import datasets

pytestmark = pytest.mark.long

TIMES = datasets.load("relief-times").lower


@pytest.mark.parametrize(("rank", "of"), [(1, 1), (3, 10), (1, 1000), (500, 1000), (1000, 1000)])
def test_order_statistics_match_direct_integration(rank, of):
    law = stats.gamma(len(TIMES), scale=1 / np.sum(TIMES**-2))
    prediction = irjax.fit("inverse-rayleigh", TIMES).predict(rank, of)

    def cdf(time):
        def term(theta):
            return law.pdf(theta) * special.betainc(rank, of - rank + 1, np.exp(-theta / time**2))

        return integrate.quad(term, 0.05, 15, epsabs=1e-12, limit=200)[0]

    ends = np.array(prediction.interval(0.9))
    np.testing.assert_allclose([cdf(end) for end in ends], [0.05, 0.95], atol=1e-7)
    np.testing.assert_allclose(prediction.cdf(ends), [0.05, 0.95], atol=1e-9)
    np.testing.assert_allclose(
        prediction.density(ends), [(cdf(y * 1.0001) - cdf(y * 0.9999)) / (2e-4 * y) for y in ends], rtol=1e-4
    )
    np.testing.assert_allclose([prediction.lower_bound(0.95), prediction.upper_bound(0.95)], ends)


@pytest.mark.quick
def test_a_progressive_future_matches_the_alternating_sum_in_high_precision():
    removals, rank = [1] * 30, 30
    prediction = irjax.fit("rayleigh", TIMES).predict(rank, removals=removals)
    median, on_test = float(prediction.median()), [60 - 2 * i for i in range(rank)]
    with mpmath.workdps(80):
        terms = [mpmath.fprod(mpmath.mpf(h) / (h - g) for h in on_test if h != g) for g in on_test]
        survival = sum(
            w * (1 + g * mpmath.mpf(median) ** 2 / float(np.sum(TIMES**2))) ** -20
            for w, g in zip(terms, on_test, strict=True)
        )
        standard = float(sum(w * mpmath.sqrt(mpmath.pi / (2 * g)) for w, g in zip(terms, on_test, strict=True)))
    assert float(survival) == pytest.approx(0.5, abs=1e-8)
    assert prediction.mean() == pytest.approx(
        standard * float(irjax.fit("rayleigh", TIMES).estimate("theta")), rel=1e-8
    )


def test_means_exist_only_where_they_should():
    posterior = irjax.fit("inverse-rayleigh", TIMES)
    assert posterior.predict().mean() == pytest.approx(np.sqrt(np.pi) * float(posterior.estimate("scale")), rel=1e-8)
    with pytest.raises(irjax.NoAnswerError, match="infinite"):
        irjax.fit("frechet", TIMES).predict(1, 10).mean()
    heavy = irjax.fit("frechet", TIMES, fix={"beta": 0.4})
    assert heavy.predict(1, 2).mean() > 0
    with pytest.raises(irjax.NoAnswerError, match="infinite"):
        heavy.predict(2, 2).mean()


def test_an_unknown_location_matches_brute_force():
    prediction = irjax.fit("shifted-rayleigh", TIMES).predict(3, removals=[2, 0, 4])
    np.testing.assert_allclose([*prediction.interval(), prediction.mean()], [1.0987825, 2.3007, 1.6566189], rtol=1e-5)


def test_the_independence_formula_is_prakashs_and_undercovers():
    posterior = irjax.fit("inverse-rayleigh", TIMES[:5], prior="theta=gamma:2.25,1.5")
    ends = np.array(posterior.predict_independent_approximation(1, 100).interval(0.95))
    z = (1 - np.array([0.975, 0.025]) ** 0.01) ** (-1 / 7.25)
    np.testing.assert_allclose(ends, ((np.sum(TIMES[:5] ** -2) + 1.5) * (z - 1)) ** -0.5, rtol=1e-7)
    assert np.diff(posterior.predict(1, 100).cdf(ends))[0] == pytest.approx(0.69, abs=0.005)


def withdraw(lives, removals):
    """The failures of a progressive test. Units are in random order, so the first survivors are a random choice."""
    seen = []
    for count in removals:
        first = lives.argmin(axis=1)
        seen.append(lives.min(axis=1))
        lives = lives[np.arange(lives.shape[1]) != first[:, None]].reshape(len(lives), -1)[:, count:]
    return np.column_stack(seen)


@pytest.mark.parametrize("model", ["rayleigh", "ptir"])
def test_intervals_cover_at_their_level_when_truths_come_from_the_prior(model):
    random, count, past, future = (
        np.random.default_rng(0),
        6000 if model == "rayleigh" else 1000,
        [1, 0, 2, 0, 0, 1],
        [2, 0, 4],
    )
    if model == "rayleigh":
        truth = {"theta": (2 * random.gamma(3, 1 / 2, count)) ** -0.5, "sigma": np.full(count, 0.5)}
        law, options = irjax.Rayleigh(**truth), {"fix": {"sigma": 0.5}, "prior": "theta=root-inverse-gamma:3,2"}
    else:
        truth = {"theta": random.gamma(4, 1 / 4, count), "beta": random.gamma(6, 1 / 4, count)}
        law, options = (
            irjax.PTIR(**truth, lam=0.7),
            {"fix": {"lam": 0.7}, "prior": ["theta=gamma:4,4", "beta=gamma:6,4"]},
        )
    lives = np.asarray(law.sample(jax.random.key(0), (19,))).T

    def intervals(times):
        posterior = irjax.fit(model, irjax.Lifetimes.progressive(times, np.array(past)), **options)
        bounds = posterior.predict(3, removals=future).interval(0.8)
        return jnp.array([posterior.interval("theta", 0.8, "hpd"), posterior.interval("reliability:1.2", 0.8), bounds])

    ends = np.asarray(irjax.batched(intervals)(withdraw(lives[:, :10], past)))
    truths = np.column_stack([truth["theta"], law.survival(1.2), withdraw(lives[:, 10:], future)[:, 2]])
    assert np.isfinite(ends).mean() > 0.995
    coverage = np.mean((ends[..., 0] <= truths) & (truths <= ends[..., 1]), axis=0)
    np.testing.assert_allclose(coverage, 0.8, atol=3 * np.sqrt(0.16 / count))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((11, 10), "between 1 and 10"),
        ((0, 10), "whole number"),
        ((1, 10, [1, 2]), "do not add up"),
        ((3, None, [1, 2]), "between 1 and 2"),
    ],
)
@pytest.mark.quick
def test_an_impossible_future_is_refused(arguments, words):
    with pytest.raises(irjax.InputError, match=words):
        irjax.fit("rayleigh", TIMES).predict(*arguments)
