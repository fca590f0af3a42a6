"""Defective, threshold and mixture laws, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive, unit_interval
from scipy import integrate, optimize, stats

import irjax
from irjax._analysis.model_names import as_model
from irjax._data.ties import Ties
from irjax._families.builtin import split_models
from irjax._laws.derived import Remaining

FIRST, SECOND = stats.weibull_min(0.8, scale=2.0), stats.lognorm(0.1, scale=np.exp(4.0))
CASES = {
    "defective": (
        irjax.defective("weibull")(2.0, 0.8, 0.3),
        lambda t: 0.3 * FIRST.cdf(t),
        lambda t: 0.3 * FIRST.pdf(t),
    ),
    "threshold": (
        irjax.threshold(irjax.Weibull)(2.0, 0.8, 1.5),
        lambda t: FIRST.cdf(t - 1.5),
        lambda t: FIRST.pdf(t - 1.5),
    ),
    "mixture": (
        irjax.mixture("weibull", "lognormal")(2.0, 0.8, 4.0, 0.1, 0.25),
        lambda t: 0.25 * FIRST.cdf(t) + 0.75 * SECOND.cdf(t),
        lambda t: 0.25 * FIRST.pdf(t) + 0.75 * SECOND.pdf(t),
    ),
}
TIMES = np.array([0.1, 1.0, 1.6, 4.0, 30.0, 55.0, 70.0])


@pytest.mark.parametrize("kind", CASES)
def test_formulas_quantiles_and_means(kind):
    law, cdf, pdf = CASES[kind]
    shares = np.array([1e-6, 0.1, 0.249, 0.251, 0.29, 0.9])

    @jax.jit
    def figures(law):
        return (
            law.cdf(TIMES),
            law.log_prob(TIMES),
            law.icdf(shares),
            irjax.RestrictedMean(60.0)(law),
            irjax.MeanLife()(law),
        )

    cdfs, log_densities, quantiles, restricted, mean = map(np.asarray, figures(law))
    np.testing.assert_allclose(cdfs, cdf(TIMES), rtol=1e-10)
    np.testing.assert_allclose(np.exp(log_densities), pdf(TIMES), rtol=1e-10)
    comes = shares < cdf(1e9)
    np.testing.assert_allclose(cdf(quantiles[comes]), shares[comes], rtol=1e-7)
    assert np.isinf(quantiles[~comes]).all()
    assert restricted == pytest.approx(integrate.quad(lambda t: 1 - cdf(t), 0, 60, points=[1.5, 50])[0], rel=1e-6)
    whole = integrate.quad(lambda t: 1 - cdf(t), 0, 400, points=[1.5, 50, 80])[0] if comes.all() else np.inf
    assert mean == pytest.approx(whole, rel=1e-5)


@pytest.mark.parametrize("kind", CASES)
def test_the_likelihood_takes_every_kind_of_row_and_late_entry(kind):
    law, cdf, pdf = CASES[kind]
    data = irjax.Lifetimes.from_intervals([2, 5, 0, 1, 40], [2, np.inf, 3, 4, 50], [1, 3, 2, 1, 1], [0, 2, 0, 0.5, 0])
    expected = np.log(
        [pdf(2), (1 - cdf(5)) / (1 - cdf(2)), cdf(3), (cdf(4) - cdf(1)) / (1 - cdf(0.5)), cdf(50) - cdf(40)]
    )
    assert float(jax.jit(irjax.log_likelihood)(law, data)) == pytest.approx(expected @ [1, 3, 2, 1, 1], rel=1e-6)


def test_the_further_mean_life_of_a_mixture_reweighs_its_populations():
    law, cdf, _ = CASES["mixture"]
    expected = integrate.quad(lambda t: 1 - cdf(t), 3, 400, points=[50, 80])[0] / (1 - cdf(3))
    assert float(jax.jit(irjax.MeanLife())(Remaining.of(law._law, 3.0))) == pytest.approx(expected, rel=1e-5)


def test_names_nest_and_bad_ones_say_why():
    assert split_models("weibull, mixture:a.py:A,gamma,defective:ptir") == [
        "weibull",
        "mixture:a.py:A,gamma",
        "defective:ptir",
    ]
    assert as_model("defective:threshold:weibull").free == ("scale", "shape", "threshold", "fraction")
    assert as_model("mixture:rayleigh,frechet").free == ("theta1", "theta2", "beta2", "fraction")
    for name, words in [
        ("mixture:weibull", "must be written like"),
        ("defective:", "must be written like"),
        ("defective:weibul", "weibull"),
        ("defective:defective:weibull", "two parameters called fraction"),
        ("threshold:shifted-rayleigh", "has a threshold already"),
        ("threshold:mixture:weibull,weibull", "one population"),
        ("mixture:defective:weibull,weibull", "must be a plain one"),
    ]:
        with pytest.raises(irjax.InputError, match=words):
            as_model(name)


def test_a_users_formula_is_seen_to_start_late_or_stop_short():
    late = irjax.define_family(
        "late",
        {"life": positive, "start": positive},
        cumulative_hazard=lambda t, life, start: ((t - start) / life) ** 1.5,
    )
    short = irjax.define_family(
        "short", {"life": positive, "p": unit_interval}, log_cdf=lambda t, life, p: jnp.log(-p * jnp.expm1(-t / life))
    )
    assert [(law.threshold, law.may_never_fail) for law in (as_model(late).law, as_model(short).law)] == [
        ("start", False),
        (None, True),
    ]
    times = 5 + np.random.default_rng(0).weibull(1.5, 30)
    best = optimize.minimize(
        lambda x: -stats.weibull_min.logpdf(times, 1.5, x[1], x[0]).sum(), [1, 4.9], method="Nelder-Mead", tol=1e-10
    )
    found = irjax.mle(late, times).parameters
    np.testing.assert_allclose([found["life"], found["start"]], best.x, rtol=1e-6)


def test_a_mixtures_default_prior_is_the_same_in_any_unit_of_time():
    """The density of the natural values is compared, whose Jacobian is 1 under a change of unit."""
    gompertz = irjax.define_family(
        "gompertz", {"a": positive, "b": positive}, cumulative_hazard=lambda t, a, b: a / b * jnp.expm1(b * t)
    )
    model, times = as_model(irjax.mixture(gompertz, "frechet")), np.array([0.3, 1.0, 2.5, 7.0])

    @jax.jit
    def log_prior(unit):
        values = {"a1": 0.9 / unit, "b1": 0.2 / unit, "theta2": 30 * unit**3.0, "beta2": 1.5, "fraction": 0.4}
        return model.log_prior_ratio(model.law.at(values), irjax.Lifetimes.from_times(unit * times))

    assert np.isfinite(log_prior(1.0))
    assert float(log_prior(3600.0)) == pytest.approx(float(log_prior(1.0)), abs=1e-6)


def test_ties_are_found_within_each_set_of_conditions():
    def ties(times, **more):
        return tuple(Ties.of(irjax.Lifetimes.from_times(times, **more)))

    assert ties([5, 7, 7, 10]) == (True, False, 2)
    assert ties([5, 7, 10], count=[2, 1, 1]) == (True, True, 2)
    assert ties([5, 5, 8], covariates={"v": [1, 2, 2]}) == (False, False, 3)
    assert ties([5, 5, 8], failed=[1, 0, 1]) == (False, False, 3)
