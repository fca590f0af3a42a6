"""The open core: pointwise terms, a user's NumPyro model, draws that come back, and `Model`."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

import irjax

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")]
LIVES = 100 * np.random.default_rng(0).weibull(2.0, 40)
DATA = irjax.Lifetimes.from_times(np.minimum(LIVES, 110.0), failed=LIVES < 110)
PRIOR = {"scale": dist.LogNormal(4.5, 0.5), "shape": dist.LogNormal(0.5, 0.5)}
GAMMAS = np.random.default_rng(1).gamma(30.0, 1 / 15, (4, 2000))


def test_each_row_has_the_term_of_its_own_law():
    lower, upper = (
        np.array([2.0, 3.0, 0.0, 1.0, 2.0, 2.0, 1.5, 9.0]),
        np.array([2.0, np.inf, 1.0, 4.0, 2.0, 3.0, 1.5, 9]),
    )
    entry, until = np.array([0, 1.0, 0, 0.5, 0, 1.0, 0, 0]), np.array([*[np.inf] * 4, 5.0, 6.0, np.inf, np.inf])
    count, scales = np.array([1, 2, 3, 1, 2, 1, 4, 0.0]), np.linspace(1.5, 4, 8)
    data = irjax.Lifetimes.from_intervals(lower, upper, count, entry, recorded_until=until)
    law = stats.weibull_min(1.7, scale=scales)
    seen = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))

    def terms(scales):
        return irjax.log_likelihood(irjax.Weibull(scales, 1.7), data, pointwise=True)

    np.testing.assert_allclose(terms(scales), count * np.log(seen / (law.sf(entry) - law.sf(until))), rtol=1e-10)
    assert terms(2.0).sum() == pytest.approx(float(irjax.log_likelihood(irjax.Weibull(2.0, 1.7), data)))
    differences = (terms(scales + 1e-6) - terms(scales - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.grad(lambda x: terms(x).sum())(scales), differences, atol=1e-6)


def test_parameters_that_do_not_match_the_rows_are_refused():
    with pytest.raises(irjax.InputError, match=r"scale\[group\]"):
        irjax.log_likelihood(irjax.Weibull(np.ones(3), 2.0), DATA, pointwise=True)
    with pytest.raises(irjax.InputError, match="count several times"):
        irjax.observe("lives", irjax.Weibull(np.ones((3, 1)), 2.0), DATA)


def test_draws_from_a_numpyro_model_give_the_decisions_of_fit():
    def model():
        irjax.observe("lives", irjax.Weibull(**{name: numpyro.sample(name, PRIOR[name]) for name in PRIOR}), DATA)

    mcmc = MCMC(
        NUTS(model), num_warmup=500, num_samples=3000, num_chains=2, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    questions = [
        *(irjax.Estimate(t, loss) for t in ("shape", "scale") for loss in ("squared", "absolute", "entropy")),
        irjax.Estimate("reliability:80", "linex:3"),
        irjax.Estimate("hazard:50", lambda e, g: jnp.maximum(4 * (e - g), g - e)),
        irjax.Estimate("quantile:0.1"),
        irjax.Interval("scale", 0.9, "hpd"),
        irjax.PredictionBound(0.05, 2, 10),
        irjax.ExpectedFailures(30.0),
    ]
    brought = irjax.from_draws("weibull", mcmc.get_samples(group_by_chain=True), DATA).answers(questions)
    for ours, exact in zip(brought, irjax.fit("weibull", DATA, prior=PRIOR).answers(questions), strict=True):
        assert np.all(np.abs(ours.value - exact.value) < 4 * ours.error)
    assert numpyro.infer.log_likelihood(model, mcmc.get_samples())["lives"].shape == (6000, 40)


@pytest.mark.quick
def test_draws_say_that_existence_is_not_checked_and_withhold_a_mean_that_a_few_carry():
    with pytest.warns(irjax.IrjaxWarning, match="Existence is not checked"):
        posterior = irjax.from_draws("inverse-rayleigh", {"theta": GAMMAS, "unused": 1.0})
    questions = [irjax.Estimate("theta"), irjax.Estimate("reliability:1"), irjax.Estimate("theta", "linex:-20")]
    mean, bounded, infinite = posterior.answers(questions)
    assert mean.value == pytest.approx(GAMMAS.mean()) and mean.status == irjax.Status.UNPROVED
    assert bounded.value == pytest.approx(np.mean(-np.expm1(-GAMMAS))) and bounded.status == irjax.Status.OK
    assert np.isnan(infinite.value) and posterior.propriety == "not checked"


def test_draws_without_data_are_drawn_and_forecast_only_what_is_given():
    posterior = irjax.from_draws("inverse-rayleigh", {"theta": GAMMAS})
    for picture in (irjax.plots.reliability, irjax.plots.hazard, irjax.plots.probability):
        assert not {"data", "Kaplan-Meier"} & set(picture(posterior).get_legend_handles_labels()[1])
    plt.close("all")
    with pytest.raises(irjax.InputError, match="running"):
        posterior.forecast(1.0)
    running = irjax.Lifetimes.from_times([1.0], failed=[0], count=[10])
    expected = 10 * np.mean(1 - np.expm1(-GAMMAS / 4) / np.expm1(-GAMMAS))
    assert posterior.forecast(1.0, running).mean() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        ({"scale": GAMMAS}, "lack shape"),
        ({"scale": GAMMAS, "shape": GAMMAS[0]}, "one shape"),
        ({"scale": -GAMMAS, "shape": GAMMAS}, "Every draw of scale"),
        ({"scale": GAMMAS.T, "shape": GAMMAS.T}, "choose one"),
        ({"scale": GAMMAS, "shape": 2.0}, "fix"),
    ],
)
@pytest.mark.quick
def test_draws_that_cannot_be_meant_are_refused(draws, words):
    with pytest.raises(irjax.InputError, match=words):
        irjax.from_draws("weibull", draws)


def test_draws_of_what_a_special_case_holds_constant_bring_a_warning():
    draws = {name: np.linspace(0.5, 0.9, 400) for name in ("theta", "beta", "lam")}
    with pytest.warns(irjax.IrjaxWarning, match="lam are not used"):
        posterior = irjax.from_draws("frechet", draws)
    with pytest.raises(irjax.InputError, match="takes a prediction"):
        irjax.plots.predictive(posterior)


def test_a_models_density_integrates_to_the_posterior_of_fit():
    model = irjax.Model("weibull", prior=PRIOR)
    density = model.given(DATA)
    positions = density.start + np.moveaxis(np.mgrid[-1.5:1.5:80j, -1.5:1.5:80j], 0, -1)
    weights, values = jax.nn.softmax(jax.jit(density)(positions), axis=None), density.parameters(positions)
    for name in PRIOR:
        assert np.sum(weights * values[name]) == pytest.approx(float(irjax.fit(model, DATA).estimate(name)), rel=1e-5)
    np.testing.assert_allclose(density.position(values), positions, atol=1e-9)
    with pytest.raises(irjax.ImproperPosteriorError):
        irjax.Model("weibull").given([1.0])


def test_a_model_goes_wherever_a_family_does():
    settings = {"covariates": {"celsius": "arrhenius"}, "at": {"celsius": 10}, "fix": {"sigma": 1.0}}
    test, model = irjax.datasets.load("device-a"), irjax.Model("lognormal", prior="mu=normal:12,5", **settings)
    assert irjax.mle(model, test).parameters == irjax.mle("lognormal", test, **settings).parameters
    with pytest.raises(irjax.InputError, match="one place"):
        irjax.mle(model, test, fix={"sigma": 2.0})
    conjugate = irjax.Model("inverse-rayleigh", prior="theta=gamma:4,2")
    assert irjax.risk.bayes(conjugate, 5) == irjax.risk.bayes("inverse-rayleigh", 5, prior="theta=gamma:4,2")
    rivals = irjax.compare(DATA, [irjax.Model("weibull", fix={"shape": 1.0}), "exponential"], replications=0)
    assert rivals.log_likelihood[0] == pytest.approx(rivals.log_likelihood[1])


def test_a_summary_has_the_quantiles_of_the_gamma_posterior():
    posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0, 1.0])
    expected = stats.gamma(3, scale=1 / 3).ppf([0.5, 0.05, 0.95])
    np.testing.assert_allclose(posterior.summary(level=0.9).loc["theta"], expected, rtol=1e-5)
    assert "<table" in posterior._repr_html_() and "r_hat" in irjax.from_draws("rayleigh", {"theta": GAMMAS}).summary()


def test_arviz_can_leave_out_each_row():
    arviz = pytest.importorskip("arviz")
    exposures = 1 / (LIVES / 100) ** 2
    rest = exposures.sum() - exposures  # each row's predictive density, given the others, is in closed form
    exact = np.log(2 * exposures / (LIVES / 100) * 39 / rest) + 40 * np.log(rest / exposures.sum())
    found = arviz.loo(irjax.fit("inverse-rayleigh", LIVES / 100).to_arviz(), pointwise=True, reff=1.0)
    pointwise = np.asarray(found.elpd_i if hasattr(found, "elpd_i") else found.loo_i)
    np.testing.assert_allclose(pointwise[exposures < 10], exact[exposures < 10], atol=0.03)
