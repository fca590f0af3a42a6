import jax
import numpy as np
import pytest
from scipy import stats

import irjax
from irjax import Lifetimes, schemes
from irjax._data.nonparametric import estimate_cdf


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (irjax.PTIR(2.0, 0.8, -1.0), stats.invweibull(1.6, scale=4 ** (1 / 1.6))),
        (irjax.Rayleigh(1.5, 0.2), stats.rayleigh(0.2, 1.5)),
        (irjax.Weibull(2.0, 1.3), stats.weibull_min(1.3, scale=2.0)),
    ],
)
def test_one_likelihood_serves_every_kind_of_row(law, reference):
    data = Lifetimes.from_intervals(
        [1.0, 2.0, 0.0, 0.5, 6.0, 9.0], [1.0, np.inf, 0.7, 0.9, 7.0, 9.0], [2, 3, 1, 4, 1, 0]
    )
    chances = [
        reference.pdf(1),
        reference.sf(2),
        reference.cdf(0.7),
        *-np.diff(reference.sf([[0.5, 0.9], [6, 7]]))[:, 0],
    ]
    assert jax.jit(irjax.log_likelihood)(law, data) == pytest.approx(np.log(chances) @ [2, 3, 1, 4, 1], rel=1e-11)


def test_the_fast_kernel_equals_the_sum_of_log_densities_over_several_blocks():
    times = np.random.default_rng(0).lognormal(size=1100)
    law = irjax.PTIR(np.array([[0.5, 1.0, 2.0]]), np.array([[0.4], [0.9]]), 1.0)
    expected = jax.jit(lambda law: law.log_prob(times[:, None, None]).sum(axis=0))(law)
    np.testing.assert_allclose(jax.jit(irjax.log_likelihood)(law, Lifetimes.from_times(times)), expected, rtol=1e-11)


def test_progressive_samples_match_really_withdrawing_units():
    removals, random, simulated = [3, 0, 2, 1], np.random.default_rng(0), []
    for _ in range(3000):
        working, seen = list(random.rayleigh(size=10)), []
        for count in removals:
            seen.append(working.pop(np.argmin(working)))
            working = list(random.permutation(working)[count:])
        simulated.append(seen)
    keys = jax.random.split(jax.random.key(0), 3000)
    drawn = jax.jit(jax.vmap(schemes.Progressive(removals).sample, (0, None)))(keys, irjax.Rayleigh(1.0))
    assert all(stats.ks_2samp(np.array(drawn.lower[:, i]), np.array(simulated)[:, i]).pvalue > 0.005 for i in range(4))
    assert np.all(drawn.units("right") == 6)


def test_type_one_and_type_two_tests_stop_where_they_should():
    law, key = irjax.Rayleigh(1.0), jax.random.key(1)
    timed = jax.jit(schemes.TypeI(4000, 1.0).sample)(key, law)
    assert timed.lower.max() == 1.0
    assert timed.summary()["right"] / 4000 == pytest.approx(np.exp(-0.5), abs=0.025)
    counted = jax.jit(schemes.TypeII(10, 4).sample)(key, law)
    assert (counted.summary()["failures"], counted.summary()["right"], counted.lower[-1]) == (4, 6, counted.lower[3])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Lifetimes.from_times([1.0, 0.0]), "Row 2.*positive"),
        (lambda: Lifetimes.from_times([1.0, np.nan]), "Row 2"),
        (lambda: Lifetimes.from_times([np.inf]), "Row 1"),
        (lambda: Lifetimes.from_times([]), "no rows"),
        (lambda: Lifetimes.from_times(["soon"]), "numbers"),
        (lambda: Lifetimes.from_times([1.0], count=[-1]), "count"),
        (lambda: Lifetimes.from_times([1.0], failed=[2]), "only 1"),
        (lambda: Lifetimes.from_times([1.0, 2.0], count=[1]), "one length"),
        (lambda: Lifetimes.from_intervals([2.0], [1.0]), "lower bound"),
        (lambda: schemes.TypeII(3, 4), "cannot see"),
        (lambda: schemes.Progressive([1, -1]), "whole number"),
    ],
)
def test_bad_data_names_the_place_and_cause(build, words):
    with pytest.raises(irjax.InputError, match=words):
        build()


def test_nonparametric_estimates_match_scipy_and_isotonic_regression():
    fans = irjax.datasets.load("generator-fans")
    steps = estimate_cdf(fans)
    reference = stats.ecdf(stats.CensoredData.right_censored(fans.lower, fans.upper == np.inf))
    np.testing.assert_allclose(steps.cdf, reference.cdf.evaluate(steps.times))
    # Units inspected once, with 1, 4 and 2 of 5 failed: the last two fractions pool to 0.6.
    once = Lifetimes.from_intervals([0, 0, 0, 1, 2, 3], [1, 2, 3, np.inf, np.inf, np.inf], [1, 4, 2, 4, 1, 3])
    np.testing.assert_allclose(estimate_cdf(once).cdf, [0.2, 0.6, 0.6], atol=1e-5)
