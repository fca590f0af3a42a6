"""Properties as targets, posterior risks, the balanced loss and stress-strength, against closed forms and SciPy."""

import json

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import irjax

pytestmark = pytest.mark.long

TIMES = np.array([0.4, 0.7, 1.1, 1.3, 1.9, 2.4, 3.0, 4.2])
SCALE = stats.invgamma(len(TIMES), scale=TIMES.sum())  # the exponential law's posterior under Jeffreys' prior


@pytest.mark.quick
def test_the_properties_of_an_exponential_law_have_their_closed_forms():
    posterior, mean_log = irjax.fit("exponential", TIMES), SCALE.expect(np.log)
    wanted = {"entropy": 1 + mean_log, "renyi:2": np.log(2) + mean_log, "moment:2": 2 * SCALE.moment(2), "cv": 1.0}
    np.testing.assert_allclose([posterior.estimate(name) for name in wanted], list(wanted.values()), rtol=1e-4)
    np.testing.assert_allclose(posterior.interval("entropy"), 1 + np.log(SCALE.ppf([0.025, 0.975])), rtol=1e-4)
    assert posterior.answer(irjax.Estimate("moment:8")).status == irjax.Status.DIVERGENT


def test_a_weibull_cv_has_a_median_and_has_a_mean_only_if_the_prior_bounds_the_shape():
    def cv(shape):
        return np.sqrt(special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1)

    posterior = irjax.fit("weibull", TIMES)
    assert posterior.answer(irjax.Estimate("cv")).status == irjax.Status.DIVERGENT
    assert posterior.estimate("cv", "absolute") == pytest.approx(cv(posterior.estimate("shape", "absolute")), rel=1e-3)

    def density(shape):
        return shape ** (len(TIMES) - 1) * np.prod(TIMES**shape) / np.sum(TIMES**shape) ** len(TIMES)

    wanted = integrate.quad(lambda k: cv(k) * density(k), 0.5, 5)[0] / integrate.quad(density, 0.5, 5)[0]
    assert irjax.fit("weibull", TIMES, prior="shape=uniform:0.5,5").estimate("cv") == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("squared", lambda e, g: (e - g) ** 2),
        ("absolute", lambda e, g: abs(e - g)),
        ("precautionary", lambda e, g: (e - g) ** 2 / e),
        ("entropy", lambda e, g: e / g - np.log(e / g) - 1),
        ("balanced:0.3", lambda e, g: 0.3 * (e - TIMES.mean()) ** 2 + 0.7 * (e - g) ** 2),
    ],
)
def test_a_posterior_risk_is_the_least_expected_loss(name, loss):
    posterior = irjax.fit("exponential", TIMES)
    estimate = float(posterior.estimate("scale", name))
    below, at, above = (SCALE.expect(lambda g, e=step * estimate: loss(e, g)) for step in (0.99, 1, 1.01))
    assert at < min(below, above)
    assert posterior.answer(irjax.PosteriorRisk("scale", name)).value == pytest.approx(at, rel=1e-3)


def test_a_study_of_the_balanced_loss_has_the_closed_form_mean():
    spec = {"model": "exponential", "truths": [{"scale": 2.0}], "sizes": [21], "replications": 200}
    means = irjax.study(spec | {"losses": ["balanced:0.3"]}).query("metric == 'mean'").set_index("estimator")["value"]
    assert means["balanced:0.3"] == pytest.approx(means["mle"] * (0.3 + 0.7 * 21 / 20))


@pytest.mark.parametrize(("s", "k"), [(1, 1), (2, 4)])
def test_stress_strength_agrees_with_the_law_of_a_ratio_of_rates(s, k):
    stresses = TIMES[:5] / 2
    found = irjax.stress_strength(irjax.fit("exponential", TIMES), irjax.fit("exponential", stresses), s, k)
    ratio = stats.betaprime(len(stresses), len(TIMES), scale=TIMES.sum() / stresses.sum())  # the stress's rate is above

    def reliability(x):
        return sum(special.comb(k, i) * x * special.beta(i + x, k - i + 1) for i in range(s, k + 1))

    assert found.estimate() == pytest.approx(ratio.expect(reliability), abs=4e-3)
    np.testing.assert_allclose(found.interval(0.9), reliability(ratio.ppf([0.05, 0.95])), atol=1e-2)


def test_stress_strength_between_two_laws_has_a_gradient():
    stress = irjax.fit("exponential", TIMES)

    def reliability(factor):
        return irjax.stress_strength(irjax.fit("inverse-rayleigh", factor * TIMES), stress).estimate()

    np.testing.assert_allclose(jax.grad(reliability)(1.0), (reliability(1.1) - reliability(0.9)) / 0.2, rtol=0.05)


@pytest.mark.quick
def test_the_law_command_gives_null_where_a_moment_is_infinite(cli):
    document = json.loads(cli("law", "inverse-rayleigh", "--truth", "theta=4", "--json")[1])
    assert document["mean"] == pytest.approx(2 * np.sqrt(np.pi)) and document["variance"] is None


def test_a_comparison_has_the_usual_criteria_and_no_distances_for_censored_data(cli):
    times = irjax.datasets.load("carbon-fibres").lower
    asked = ["--model", "lognormal", "--replications", 0, "--json"]
    (found,) = json.loads(cli("compare", "carbon-fibres", *asked)[1])["models"]
    law = stats.lognorm(*stats.lognorm.fit(times, floc=0))
    deviance = -2 * law.logpdf(times).sum()
    wanted = deviance + 4, deviance + 4 * np.log(np.log(len(times))), stats.kstest(times, law.cdf).statistic
    np.testing.assert_allclose([found[key] for key in ("aic", "hqic", "ks")], wanted, rtol=1e-6)
    assert json.loads(cli("compare", "bearing-cage", *asked)[1])["models"][0]["ks"] is None
